"""An aligned-spin binary, and what a mode's name says of it."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

SOLAR_MASS_S = 4.925490947641267e-06


@dataclass(frozen=True)
class Binary:
    """Detector-frame masses in solar masses, and dimensionless spins along the orbital axis."""

    m1: float
    m2: float
    s1z: float = 0.0
    s2z: float = 0.0

    @property
    def total_mass(self) -> float:
        return self.m1 + self.m2


def _l_and_m(mode: int) -> tuple[int, int]:
    """Return the numbers of a mode that is written as their two digits: (2, 1) for 21."""
    return divmod(mode, 10)


def azimuthal_number(mode: int) -> int:
    """Return m: 3 for 33."""
    return _l_and_m(mode)[1]


def _azimuthal_numbers(modes: Sequence[int]) -> np.ndarray:
    return np.array([azimuthal_number(mode) for mode in modes], np.int64)


def _inclination_factors(sin_inclination: np.ndarray | float, azimuthal: np.ndarray) -> np.ndarray:
    """Return each l = m mode's amplitude over the 22 mode's, as a share of its edge-on value.

    The result is (..., n_mode). coincidence/coherent_kernel.py unrolls the same law.
    """
    return np.asarray(sin_inclination)[..., None] ** (azimuthal - 2)
