"""Populations of sources: normalised densities of source-frame masses."""

from collections.abc import Callable

import numpy as np
from scipy.special import ndtr

from imrisearch.config.bank import Region
from imrisearch.tables._injections import Drawn

# From a table of injections to the density at each row, per solar mass squared.
Population = Callable[[Drawn], np.ndarray]


def in_region(region: Region, m1: np.ndarray, m2: np.ndarray) -> np.ndarray:
    """Say which pairs of masses lie in the region."""
    return (
        (m1 >= region.m1_min)
        & (m1 <= region.m1_max)
        & (m2 >= np.maximum(region.m2_min, m1 / region.inverse_q_max))
        & (m2 <= m1 / region.inverse_q_min)
    )


def _normal(x: np.ndarray, mean: float, width: float) -> np.ndarray:
    return np.exp(-0.5 * ((x - mean) / width) ** 2) / (np.sqrt(2 * np.pi) * width)


def log_normal(region: Region, m1: float, inverse_q: float, width: float = 0.1) -> Population:
    """Return two log-normals around m1 and m1 / inverse_q, truncated to the region and renormalised."""
    centre_1, centre_2 = np.log(m1), np.log(m1 / inverse_q)
    log_m1 = np.linspace(np.log(region.m1_min), np.log(region.m1_max), 4001)
    low = np.maximum(np.log(region.m2_min), log_m1 - np.log(region.inverse_q_max))
    high = np.maximum(low, log_m1 - np.log(region.inverse_q_min))
    inner = ndtr((high - centre_2) / width) - ndtr((low - centre_2) / width)
    inside = np.trapezoid(_normal(log_m1, centre_1, width) * inner, log_m1)

    def density(table: Drawn) -> np.ndarray:
        first, second = table["m1_source"], table["m2_source"]
        in_logs = _normal(np.log(first), centre_1, width) * _normal(np.log(second), centre_2, width)
        return in_region(region, first, second) * in_logs / (first * second * inside)

    return density
