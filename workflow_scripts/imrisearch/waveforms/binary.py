"""An aligned-spin binary, and the names of modes."""

from dataclasses import dataclass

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


def azimuthal_number(mode: int) -> int:
    """Return m of a mode written as the two digits l, m: 3 for 33."""
    return mode % 10
