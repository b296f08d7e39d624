"""The thresholds and counts that noise alone would give a search of another length."""

import numpy as np
from scipy.stats import poisson

from imrisearch.config.sensitivity import RatesConfig
from imrisearch.sensitivity.volume import INTERVAL

# Of the limit: the lower end of its 90% range, its median, and the upper end.
QUANTILES = np.array([INTERVAL[0], 0.5, INTERVAL[1]])
# A stated time this close to the live time only rounds it.
SAME_TIME = 0.01


def is_forecast(observing_yr: float, searched_yr: float) -> bool:
    return abs(observing_yr - searched_yr) > SAME_TIME * searched_yr


def noise_outcomes(settings: RatesConfig, observing_yr: float) -> list[tuple[float, int]]:
    """Return the IFAR threshold in years, and the candidates above it, at each of QUANTILES.

    In a time T noise gives T / IFAR candidates on average, so its loudest stays under an IFAR with the
    chance exp(-T / IFAR).
    """
    if settings.ifar_yr is None:
        return [(float(ifar_yr), 0) for ifar_yr in observing_yr / -np.log(QUANTILES)]
    return [(settings.ifar_yr, int(n)) for n in poisson.ppf(QUANTILES, observing_yr / settings.ifar_yr)]
