"""How many singles noise gives above a score: counted where there are enough, and extrapolated beyond."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from imrisearch.ranking.significance import Tail

# Up to this rank the count is too uncertain, and an exponential tail through these loudest takes its place.
FITTED_RANKS = 50
# The fitted tail is made longer by this many of its standard errors, so that an IFAR is seldom overstated.
MARGIN_SIGMAS = 2.0
# Gaussian noise thins by a factor e over this much score, and no other noise thins faster.
LEAST_SCALE = 2.0
# No single is said to be rarer than once in this many times its detector's live time. That keeps its
# false-alarm probability at 2% or more, so it is never a detection.
CAP_RUNS = 50.0


@dataclass(frozen=True)
class SingleTail:
    """The scores of one detector's singles in one run."""

    counted: Tail
    anchor_rank: int  # the fit starts from the single of this rank; 0 if there is none
    scale: float  # the score over which the fitted number falls by a factor e

    @classmethod
    def of(cls, scores: np.ndarray) -> Self:
        tail = Tail.of(scores)
        # The threshold shapes the lower part of a short sample.
        top = tail.scores[: 1 + min(FITTED_RANKS, max(2, tail.size // 3))]
        if len(top) < 3:
            return cls(tail, len(top), LEAST_SCALE * (1 + MARGIN_SIGMAS))
        # The loudest may be a signal, so it only counts as being louder than the second.
        measured = len(top) - 2
        scale = np.sum(np.minimum(top, top[1]) - top[-1]) / measured
        return cls(tail, len(top), float(max(LEAST_SCALE, scale) * (1 + MARGIN_SIGMAS / np.sqrt(measured))))

    def expected(self, scores: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return the number of singles as loud in a run like this one, and whether that is extrapolated."""
        if not self.anchor_rank:
            return np.ones(len(scores)), np.zeros(len(scores), bool)
        louder = self.counted.louder(np.nextafter(scores.astype(float), np.inf))
        excess = scores - self.counted.scores[self.anchor_rank - 1]
        fitted = self.anchor_rank * np.exp(-np.maximum(excess, 0) / self.scale)
        # Where the noise has a longer tail than the fit, the count wins.
        count = np.where(excess > 0, np.maximum(fitted, louder), louder + 1)
        return np.maximum(count, 1 / CAP_RUNS), (excess > 0) & (fitted > louder)
