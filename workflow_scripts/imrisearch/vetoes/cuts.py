"""The hard cuts on a trigger's consistency statistics. Their allowances grow with rho^2."""

import numpy as np
from scipy import special

from imrisearch.tables import _migrations
from imrisearch.tables._search import Statistics

FALSE_DISMISSAL = 0.004
# The share of rho^2 that a true signal may leave in a test. Weak triggers get what the bank misses of the
# average precessing signal. Loud ones get that of strong precession, since there the noise no longer hides
# it.
MISMATCH_RHO2 = (100.0, 400.0)
MISMATCH, _FORMER_MISMATCH = (0.2, 0.33), (0.04, 0.33)
# The same for what is left once the sidebands of precession are fitted too, which takes some of chi^2's
# degrees of freedom. No signal has sidebands of over so many times its aligned rho^2, beyond the noise's 20.
_PRECESSING_MISMATCH, _PRECESSING_DOF, _MOST_IN_SIDEBANDS = (0.1, 0.2), 26, 2.0
# A blip must beat the template by this margin, which shrinks as the noise stops deciding between them.
BLIP_MARGIN = (6.0, 0.0)
# The template loses half of what it fits with unphysical modes, up to what a signal's mismatch could give.
MISFIT_SHARE = 0.04
FAST_DRIFT = 1.5


def allowance(rho2: np.ndarray, _former: bool = False) -> np.ndarray:
    """Return the SNR^2 of the residual that a signal may leave."""
    return rho2 * np.interp(rho2, MISMATCH_RHO2, _FORMER_MISMATCH if _former else MISMATCH)


def _exceeds(statistic: np.ndarray, dof: int, non_centrality: np.ndarray) -> np.ndarray:
    # Far above the mean the series is slow and the answer is known.
    failed = statistic > 4 * (dof + non_centrality) + 50
    unsure = ~failed & (statistic > dof + non_centrality)
    failed[unsure] = special.chndtr(statistic[unsure], dof, non_centrality[unsure]) > 1 - FALSE_DISMISSAL
    return failed


def fits_a_blip_better(statistics: Statistics) -> np.ndarray:
    rho2 = statistics["fit_rho2"]
    fit = rho2 - np.minimum(statistics["mode_misfit"], MISFIT_SHARE * rho2) / 2
    return statistics["blip_rho2"] > fit + np.interp(rho2, MISMATCH_RHO2, BLIP_MARGIN)


def _residual_cuts(statistics: Statistics, allowed: np.ndarray, precessing: bool) -> np.ndarray:
    """Return which triggers leave too much power, and which too large a chi^2, (2, n)."""
    power = statistics["residual"] > np.sqrt(1 + 1.5 * allowed)
    chi2 = _exceeds(statistics["chi2_6"], 10, allowed) | _exceeds(statistics["chi2_18"], 34, allowed)
    if not (is_fitted := _migrations.has_precessing_fit(statistics) & precessing).any():
        return np.array([power, chi2])
    rho2 = statistics["fit_rho2"].astype(float)
    allowed = rho2 * np.interp(rho2, MISMATCH_RHO2, _PRECESSING_MISMATCH)
    with_sidebands = [
        statistics["precessing_residual"] > np.sqrt(1 + 1.5 * allowed),
        _exceeds(statistics["precessing_chi2"], _PRECESSING_DOF, allowed)
        | (statistics["precessing_rho2"] - rho2 > _MOST_IN_SIDEBANDS * rho2 + 20),
    ]
    return np.where(is_fitted, with_sidebands, [power, chi2])


def failed_cuts(
    statistics: Statistics, glitch_hypothesis: bool = True, _former: bool = False, _precessing: bool = True
) -> dict[str, np.ndarray]:
    """Return, by the name of each cut, which triggers fail it. A trigger without statistics (NaN) passes."""
    rho2 = statistics["fit_rho2"].astype(float)
    allowed = allowance(rho2, _former)
    power, chi2 = _residual_cuts(statistics, allowed, _precessing and not _former)
    return {
        "residual_power": power,
        "chi2": chi2,
        "split": _exceeds(statistics["split"], 2, allowed),
        "secondary_peak": rho2 < 0.9 * statistics["secondary_rho2"] - 5,
        "fast_drift": (statistics["fast_drift"] > FAST_DRIFT) & (rho2 / statistics["fast_drift"] < 40),
        "blip": fits_a_blip_better(statistics) & glitch_hypothesis,
    }
