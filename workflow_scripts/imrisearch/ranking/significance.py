"""False-alarm rates from the scores of the background."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

YEAR_S = 365.25 * 86400
# A bank's shift is measured no nearer the top of its background than this rank, and carried up from there.
LEAST_ANCHOR_RANK = 10
# The loudest scores are all kept. Below them, ranks are kept in steps of this share.
EXACT_RANKS = 100_000
RANK_STEP = 1e-3
# A long run's weaker scores are only counted, rounded up to this step, over which noise thins by 0.1%.
_SCORE_STEP = 2.0**-9


def _kept_ranks(size: int) -> np.ndarray:
    ranks = np.arange(1, min(size, EXACT_RANKS) + 1)
    if size > EXACT_RANKS:
        steps = int(np.log(size / EXACT_RANKS) / RANK_STEP) + 2
        ranks = np.union1d(ranks, np.geomspace(EXACT_RANKS, size, steps).round().astype(int))
    return ranks


@dataclass(frozen=True)
class Tail:
    """The number of background events at or above each score."""

    scores: np.ndarray  # falling
    ranks: np.ndarray  # from 1

    @classmethod
    def of(cls, scores: np.ndarray) -> "Tail":
        falling = np.sort(scores)[::-1]
        ranks = _kept_ranks(len(falling))
        return cls(falling[ranks - 1].astype(float), ranks)

    @property
    def size(self) -> int:
        return int(self.ranks[-1]) if len(self.ranks) else 0

    def louder(self, scores: np.ndarray) -> np.ndarray:
        """Return how many background events score at least as high. Past EXACT_RANKS it errs upward."""
        position = np.searchsorted(-self.scores, -scores, side="right")
        return np.append(self.ranks - 1, self.size)[position]


class _ScoreCounter:
    """Takes any number of scores in bounded memory: the loudest as they are, and the rest as counts."""

    def __init__(self) -> None:
        self._loudest, self._levels = np.empty((2, 0), np.float32)
        self._counts = np.empty(0, int)

    def add(self, scores: np.ndarray) -> None:
        self._loudest = np.append(self._loudest, scores)
        if (surplus := len(self._loudest) - EXACT_RANKS) > EXACT_RANKS:
            weak, self._loudest = np.split(np.partition(self._loudest, surplus), [surplus])
            rounded = np.minimum(np.ceil(weak / _SCORE_STEP) * _SCORE_STEP, self._loudest.min())
            self._levels, which = np.unique(np.append(self._levels, rounded), return_inverse=True)
            self._counts = np.bincount(which, np.append(self._counts, np.ones(surplus))).astype(int)

    def counted(self) -> tuple[np.ndarray, np.ndarray]:
        """Return scores, and how many events each stands for."""
        return np.append(self._loudest, self._levels), np.append(
            np.ones(len(self._loudest), int), self._counts
        )


def _tail_of_counts(scores: np.ndarray, counts: np.ndarray) -> Tail:
    """Return the tail of a background that holds each score so many times."""
    order = np.argsort(-scores, kind="stable")
    ranks = _kept_ranks(int(counts.sum()))
    return Tail(scores[order][np.searchsorted(np.cumsum(counts[order]), ranks)].astype(float), ranks)


def ifar_years(louder: np.ndarray, background_time_s: float) -> np.ndarray:
    """Return the inverse false-alarm rate. The candidate counts as one of its own false alarms."""
    return background_time_s / YEAR_S / (louder + 1)


def bank_shifts(tails: Sequence[Tail], weights: np.ndarray, slides: float) -> np.ndarray:
    """Return the score in each bank above which it gives its share `weights` of one false alarm a run.

    slides : background time over live time. Scores are twice a log likelihood ratio, so the background thins
    as exp(-score / 2), which carries a measured rank to the wanted one. A bank with too little background
    gets the shift that its weight implies, from the other banks.
    """
    wanted = np.maximum(slides, 1) * weights
    shifts, ranks = np.zeros((2, len(tails)))
    for bank, tail in enumerate(tails):
        # The pair threshold has thinned the lower part of a short background.
        rank = min(max(wanted[bank], LEAST_ANCHOR_RANK), tail.size / 4)
        if rank >= LEAST_ANCHOR_RANK / 2:
            shifts[bank], ranks[bank] = (
                np.interp(rank, tail.ranks, tail.scores) + 2 * np.log(rank / wanted[bank]),
                rank,
            )
    implied = -2 * np.log(weights)
    common = np.average(shifts - implied, weights=ranks) if ranks.any() else 0.0
    return np.where(ranks > 0, shifts, implied + common)
