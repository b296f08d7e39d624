"""Thresholds on rho^2, set by tail probability so that they follow the number of modes."""

from dataclasses import dataclass

import numpy as np
from scipy import special

from imrisearch.config.search import FULL_SPAN_S

# The reference pipeline's rho^2 thresholds for three modes, and the bank sizes at which they step up.
THREE_MODE_LEVELS = (20.0, 22.0, 24.0, 26.0)
BANK_SIZE_STEPS = (100, 500, 4000)
# Gaussian noise pairs this many times in a run of a template's 3.1e11 trials at the level x; the pair
# threshold lies PAIR_DEPTH below x, so that the background reaches well under one false alarm a run.
PAIRS_PER_TRIAL = 5 / 3.1e11
PAIR_DEPTH = 7.0
PAIR_FLOOR = 60.0
# The marginalised score ties the modes together: in noise it has about 2 degrees of freedom with one mode,
# and under 4 with any more. So with one mode its threshold is this much lower.
_ONE_MODE_DROP = 4


def same_tail(level: float, dof: int, new_dof: int) -> float:
    """Return the chi-square level with `new_dof` that is as rare as `level` with `dof`."""
    return float(special.chdtri(new_dof, special.chdtrc(dof, level)))


@dataclass(frozen=True)
class Thresholds:
    """What a single-detector trigger must exceed."""

    rho2: float
    single: float  # the marginalised score

    @classmethod
    def for_bank(cls, size: int, modes: int, offset: float = 0.0) -> "Thresholds":
        level = THREE_MODE_LEVELS[int(np.searchsorted(BANK_SIZE_STEPS, size, side="right"))] + offset
        return cls(same_tail(level, 6, 2 * modes), level if modes > 1 else level - _ONE_MODE_DROP)

    def _with_fewer_modes(self, modes: int, left: int) -> "Thresholds":
        """Return the thresholds that are as rare in data whose band holds only some of the modes."""
        return Thresholds(
            same_tail(self.rho2, 2 * modes, 2 * left), self.single - _ONE_MODE_DROP * (left == 1)
        )


def _shortfall(span_s: float) -> float:
    """Return how far a threshold on rho^2 drops in short data, so that there is still a background."""
    return 2 * np.log(FULL_SPAN_S / np.clip(span_s, 1, FULL_SPAN_S))


def pair_threshold(size: int, modes: int, span_s: float = FULL_SPAN_S, offset: float = 0.0) -> float:
    """Return the least sum of rho^2 in two detectors that makes a pair, in a bank of this size."""
    level = max(PAIR_FLOOR, float(special.chdtri(6, PAIRS_PER_TRIAL / size)) - PAIR_DEPTH)
    return same_tail(level, 12, 4 * modes) - _shortfall(span_s) + offset
