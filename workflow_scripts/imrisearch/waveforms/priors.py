"""The priors over aligned-spin binaries that build, test and weight a bank.

All are log-uniform in q, uniform in chi_eff and then in chi_1, and differ in their law of total mass.
"""

import numpy as np

from imrisearch.config.bank import Region


def total_mass_range(region: Region, q: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return the least and greatest total mass that the region holds at each mass ratio q <= 1."""
    return np.maximum(region.m1_min, region.m2_min / q) * (1 + q), region.m1_max * (1 + q)


def q_range(region: Region) -> tuple[float, float]:
    """Return the least and greatest mass ratio q that the region holds."""
    return max(1 / region.inverse_q_max, region.m2_min / region.m1_max), 1 / region.inverse_q_min


def build_mass_density(region: Region, total_mass: np.ndarray) -> np.ndarray:
    """Return the density of total mass that builds and tests a bank: half M^-1, half M^(-1/3)."""
    low = region.m1_min * (1 + q_range(region)[0])
    high = region.m1_max * (1 + q_range(region)[1])
    flat_in_log = 1 / (total_mass * np.log(high / low))
    shallow = total_mass ** (-1 / 3) / (1.5 * (high ** (2 / 3) - low ** (2 / 3)))
    return (flat_in_log + shallow) / 2


def search_mass_density(total_mass: np.ndarray) -> np.ndarray:
    """Return the unnormalised density of total mass behind template priors and bank weights."""
    return total_mass**-2.0


def component_spins(
    region: Region, q: np.ndarray, chi_eff: np.ndarray, uniform: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Return chi_1 and chi_2 given chi_eff, with chi_1 at the quantile `uniform` of its allowed range."""
    total = (1 + q) * chi_eff
    low = np.maximum(-region.spin_max, total - region.spin_max * q)
    high = np.minimum(region.spin_max, total + region.spin_max * q)
    chi_1 = low + uniform * (high - low)
    return chi_1, (total - chi_1) / q


def inverse_square_masses(
    region: Region, q: np.ndarray, uniform: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Return total masses at the quantiles `uniform` of an M^-2 law within the region, and their density."""
    low, high = total_mass_range(region, q)
    span = 1 / low - 1 / high
    total_mass = 1 / (1 / low - uniform * span)
    return total_mass, total_mass**-2.0 / span


def detected_inclinations(uniform: np.ndarray) -> np.ndarray:
    """Return cos(inclination) in [0, 1] at quantiles of P ~ (1 + 6 cos^2 + cos^4)^(3/2), as detected."""
    cosine = np.linspace(0, 1, 2001)
    density = (1 + 6 * cosine**2 + cosine**4) ** 1.5
    cumulative = np.concatenate([[0], np.cumsum(density[1:] + density[:-1])])
    return np.interp(uniform, cumulative / cumulative[-1], cosine)
