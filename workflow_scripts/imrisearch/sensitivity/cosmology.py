"""Distances and volumes in the Planck 2018 cosmology, tabulated once."""

from dataclasses import dataclass
from functools import cache

import numpy as np

# Far beyond the reach of any present or upgraded detector for these sources.
MAX_REDSHIFT = 4.0


@dataclass(frozen=True)
class Cosmology:
    """Functions of redshift on a fine grid."""

    z: np.ndarray
    distance_mpc: np.ndarray  # luminosity distance
    volume_gpc3: np.ndarray  # integral of dVc/dz / (1 + z) over the whole sky
    luminosity_volume_gpc3: np.ndarray  # 4 pi d_L^3 / 3
    luminosity_per_volume: np.ndarray  # the derivative of the last by the one before

    def distance_at(self, z: np.ndarray) -> np.ndarray:
        return np.interp(z, self.z, self.distance_mpc)


@cache
def planck18() -> Cosmology:
    from astropy.cosmology import Planck18

    z = np.linspace(0, MAX_REDSHIFT, 8001)
    middle = (z[1:] + z[:-1]) / 2
    hubble_gpc = Planck18.hubble_distance.to_value("Gpc")
    # Volumes are sums over shells, good to 1e-8. Their last digits decide which injections a seed draws.
    comoving = np.append(0, np.cumsum(hubble_gpc * Planck18.inv_efunc(middle) * z[1]))
    volume = np.append(0, np.cumsum(4 * np.pi / 3 * np.diff(comoving**3) / (1 + middle)))
    luminosity_volume = 4 * np.pi / 3 * ((1 + z) * comoving) ** 3
    distance_slope = 1 + z + comoving * Planck18.efunc(z) / hubble_gpc
    distance_mpc = Planck18.luminosity_distance(z).to_value("Mpc")
    return Cosmology(z, distance_mpc, volume, luminosity_volume, (1 + z) ** 3 * distance_slope)
