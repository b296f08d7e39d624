"""The limits that noise alone would set in a search of another length, or with future detectors."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from scipy.stats import poisson

from imrisearch.config.sensitivity import RatesConfig
from imrisearch.ranking._detection import IFAR_TOLERANCE
from imrisearch.ranking.significance import YEAR_S
from imrisearch.sensitivity._columns import Grid
from imrisearch.sensitivity.outlook import snr_gain
from imrisearch.sensitivity.store import OK
from imrisearch.sensitivity.volume import INTERVAL
from imrisearch.tables import Table
from imrisearch.tables._injections import Rates
from imrisearch.waveforms.noise_curves import Psd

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


def _noise_limits(grid: Grid, years: float) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Return the median of the limits that noise would set in a time, and the ends of their 90% range."""
    low, median, high = (
        grid.limit(*outcome, years, extrapolate=True)["r90_per_gpc3_yr"]
        for outcome in noise_outcomes(grid.settings, years)
    )
    # Each has a Monte Carlo margin of its own, which must not put them out of order.
    return median, np.minimum(low, median), np.maximum(high, median)


def forecast_columns(
    grid: Grid, background_yr: float, years: float
) -> tuple[Rates, dict[str, Any] | None, dict[str, Any]]:
    """Return the columns for the median search of noise in another time, their mean gain, and a summary."""
    outcomes = noise_outcomes(grid.settings, years)
    beyond = [ifar_yr > background_yr * (1 + IFAR_TOLERANCE) for ifar_yr, _ in outcomes]
    table, gain = grid.volumes(outcomes[1][0], years, extrapolate=True)
    table |= grid.limit(*outcomes[1], years, extrapolate=True)
    table["r90_per_gpc3_yr"], table["r90_low_per_gpc3_yr"], table["r90_high_per_gpc3_yr"] = _noise_limits(
        grid, years
    )
    statement = (
        f"The limits are a forecast: the median, with its 90% range, of those that noise alone would set in "
        f"{years * YEAR_S / 86400:.4g} days. The median is at an IFAR of {outcomes[1][0]:.3g} yr."
    )
    if any(beyond):
        statement += (
            f" The background ends at {background_yr:.3g} yr, so the "
            f"{'median' if beyond[1] else 'upper end of the range'} rests on an extrapolation of it."
        )
    names = "low", "median", "high"
    points = {
        name: {"ifar_yr": ifar_yr, "candidates": count, "is_extrapolated": far}
        for name, (ifar_yr, count), far in zip(names, outcomes, beyond, strict=True)
    }
    return table, gain, points | {"statement": statement}


def projections(
    table: Rates, grid: Grid, drawn_for: Mapping[tuple[str, ...], Sequence[Psd]], future: Mapping[str, Psd]
) -> Table:
    """Scale the limits that noise would set in each future run's time as SNR^-3.

    drawn_for : the curves behind `reference_snr`, by the runs that share them. No run stands for all.
    """
    injections, masses = (
        grid.search.injections,
        list(zip(table["m1_source"], table["m2_source"], strict=True)),
    )
    live_yr = {run.name: run.live_yr for run in grid.runs if run.is_injected}
    cubes = {run.name: np.zeros(len(masses)) for run in grid.settings.projections}
    for runs, curves in drawn_for.items():
        made = (injections["status"] == OK) & (np.isin(injections["run"], runs) if runs else True)
        over_curves = (injections["optimal_snr"] / injections["reference_snr"])[made]
        data_gain = np.median(over_curves) if made.any() else 1
        share = sum(live_yr.get(run, 0) for run in runs) / sum(live_yr.values()) if runs and live_yr else 1
        for name in cubes:
            gain = np.array([snr_gain(*pair, curves, future[name]) for pair in masses])
            cubes[name] += share * (data_gain / gain) ** 3
    return {
        f"r90_{run.name.lower()}{end}_per_gpc3_yr": limit * cubes[run.name] * grid.mean_over_injected
        for run in grid.settings.projections
        for end, limit in zip(
            ("", "_low", "_high"), _noise_limits(grid, run.years * grid.live_per_coincident), strict=True
        )
    }
