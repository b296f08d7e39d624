"""The table of volumes and rate limits on the grid of masses, and the summary that goes with it."""

from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import asdict, dataclass
from typing import Any

import numpy as np

from imrisearch.config.bank import Region
from imrisearch.config.sensitivity import RatesConfig
from imrisearch.sensitivity.budget import is_ideal, loss_budget
from imrisearch.sensitivity.cosmology import SECONDS_PER_YEAR
from imrisearch.sensitivity.limits import Threshold, choose_threshold, poisson_limit, signal_count_interval
from imrisearch.sensitivity.outlook import PREDICTIONS, PREDICTIONS_QUOTED_FROM, snr_gain
from imrisearch.sensitivity.plan import grid_points
from imrisearch.sensitivity.populations import Population, log_normal
from imrisearch.sensitivity.store import NOT_LIVE, OK, WAVEFORM_FAILED
from imrisearch.sensitivity.volume import Search, is_found, sensitive_volume, vt_ratio, weights
from imrisearch.tables import Table, row_count
from imrisearch.waveforms.noise_curves import Psd

DAYS_PER_YEAR = 365.25
# A signal this loud should be found, so each one missed is listed.
LOUD_SNR = 20.0


@dataclass(frozen=True)
class Times:
    """Years of coincident time."""

    searched: float  # in all runs
    injected: float  # in the runs with injections
    background: float  # the longest of one run with injections


@dataclass(frozen=True)
class Curves:
    """The noise behind `reference_snr`, one curve a detector, and that of each projection by its name."""

    reference: Sequence[Psd]
    future: Mapping[str, Psd]


def observed_times(live: Table, injected_runs: Sequence[str] | None) -> Times:
    runs = set(live["run"]) if injected_runs is None else set(injected_runs)
    by_run = [live["run"] == run for run in sorted(runs)]
    return Times(
        float(live["live_time_s"].sum()) / SECONDS_PER_YEAR,
        sum(float(live["live_time_s"][rows].sum()) for rows in by_run) / SECONDS_PER_YEAR,
        max((float(live["background_time_s"][rows].sum()) for rows in by_run), default=0) / SECONDS_PER_YEAR,
    )


def _over(numerator: float | np.ndarray, denominator: float | np.ndarray) -> np.ndarray:
    """Divide, with inf where no volume was measured and NaN for 0 / 0."""
    with np.errstate(divide="ignore", invalid="ignore", over="ignore"):
        return np.divide(numerator, denominator)


def _failed_share(injections: Table, population: Population) -> float:
    """Return the share of a population's live injections whose waveform failed."""
    weight = weights(injections, population) * injections["acceptance"]
    live = weight @ (injections["status"] != NOT_LIVE)
    return float(weight @ (injections["status"] == WAVEFORM_FAILED) / live) if live > 0 else 0.0


def _projections(table: Table, injections: Table, settings: RatesConfig, curves: Curves) -> Table:
    """Scale the limit of a search with no detection as SNR^-3 / T."""
    made = injections["status"] == OK
    data_gain = (
        np.median((injections["optimal_snr"] / injections["reference_snr"])[made]) if made.any() else 1
    )
    undetected = table["r90_per_gpc3_yr"] / table["poisson_factor"] * poisson_limit(0)
    masses = list(zip(table["m1_source"], table["m2_source"], strict=True))
    columns = {}
    for run in settings.projections:
        gain = np.array([snr_gain(*pair, curves.reference, curves.future[run.name]) for pair in masses])
        shorter = table["observing_days"] / DAYS_PER_YEAR / run.years
        columns[f"r90_{run.name.lower()}_per_gpc3_yr"] = undetected * shorter * (data_gain / gain) ** 3
    return columns


def _plain(value: Any) -> Any:
    """Return nested values as JSON holds them, with None for a number that is not finite."""
    if isinstance(value, dict):
        return {key: _plain(each) for key, each in value.items()}
    if isinstance(value, list):
        return [_plain(each) for each in value]
    value = value.item() if isinstance(value, np.generic) else value
    return None if isinstance(value, float) and not np.isfinite(value) else value


def _counts(injections: Table, ifar_yr: float) -> dict[str, Any]:
    found = is_found(injections, ifar_yr)
    loud = np.flatnonzero((injections["optimal_snr"] > LOUD_SNR) & ~found)
    names = "injection", "gps", "optimal_snr", "outcome", "ifar_yr"
    return {
        "injections": row_count(injections),
        "found": found.sum(),
        "waveform_failed": np.sum(injections["status"] == WAVEFORM_FAILED),
        "outcomes": dict(sorted(Counter(injections["outcome"].tolist()).items())),
        "loud_missed": [{name: injections[name][row] for name in names} for row in loud],
    }


def _warnings(table: Table, injections: Table, settings: RatesConfig, threshold: Threshold) -> list[str]:
    notes = []
    if not is_found(injections, threshold.ifar_yr).any():
        notes.append("No injection was found, so there is no limit. Raise injections.count.")
    elif flagged := table["flagged"].sum():
        notes.append(
            f"{flagged} of {row_count(table)} grid points rest on an effective number of injections below "
            f"{settings.min_effective_size:g}, so their values are rough. Raise injections.count."
        )
    if threshold.is_capped:
        notes.append("The threshold was lowered to the background time. Search more data, or more slides.")
    if failed := np.sum(injections["status"] == WAVEFORM_FAILED):
        treated = "missed" if settings.failed_waveforms == "missed" else "found as often as the others"
        notes.append(f"The waveform failed for {failed} of the injections. They count as {treated}.")
    return notes


def rate_limits(
    search: Search,
    new_ifars_yr: np.ndarray,
    times: Times,
    settings: RatesConfig,
    region: Region,
    curves: Curves,
    seed: int = 0,
    search_22: Search | None = None,
) -> tuple[Table, dict[str, Any]]:
    """Return the rates table and its summary. docs/rates.md says what each column holds.

    new_ifars_yr : the IFARs of the candidates that are no known events.
    """
    injections = search.injections
    points = grid_points(settings.m1_source, settings.inverse_q, region)
    populations = [log_normal(region, *point, settings.width) for point in points]
    if times.background > 0 and times.injected > 0:
        threshold = choose_threshold(settings, new_ifars_yr, times.searched, times.background)
    else:
        statement = "The runs with injections have no background time, so there is no limit."
        threshold = Threshold(settings.significant_ifar_yr, "no_background", False, 0, 0, statement)
    how = populations, threshold.ifar_yr, settings.bootstrap, seed
    ratio = vt_ratio(search, search_22, *how) if search_22 else None
    volumes = ratio.first if ratio else sensitive_volume(search, *how)

    failed_share = np.array([_failed_share(injections, population) for population in populations])
    observing_yr = settings.observing_days / DAYS_PER_YEAR if settings.observing_days else times.searched
    scale = np.full(len(points), observing_yr / times.injected if times.injected > 0 else 0.0)
    if settings.failed_waveforms == "like_others":
        scale /= np.where(failed_share < 1, 1 - failed_share, 1)
    vt, low, high = scale * volumes.vt, scale * volumes.low, scale * volumes.high
    # The estimate can fall below the 5th percentile when a few injections sit at the threshold.
    safe_vt = np.minimum(low, vt) if settings.monte_carlo_margin else vt
    poisson, waveform = poisson_limit(threshold.candidates), settings.waveform_match**-3

    m1, inverse_q = np.transpose(points)
    everywhere = np.ones(len(points))
    table = {
        "m1_source": m1,
        "q": 1 / inverse_q,
        "inverse_q": inverse_q,
        "m2_source": m1 / inverse_q,
        "ifar_yr": threshold.ifar_yr * everywhere,
        "observing_days": observing_yr * DAYS_PER_YEAR * everywhere,
        "vt_gpc3_yr": vt,
        "vt_low_gpc3_yr": low,
        "vt_high_gpc3_yr": high,
        "effective_size": volumes.effective_size,
        "flagged": (volumes.effective_size < settings.min_effective_size) | (vt == 0),
        "failed_share": failed_share,
        "ideal_vt_gpc3_yr": scale
        * [weights(injections, each) @ is_ideal(injections) for each in populations],
        "poisson_factor": poisson * everywhere,
        "monte_carlo_factor": np.where(vt > 0, _over(vt, safe_vt), 1.0),
        "waveform_factor": waveform * everywhere,
        "r90_per_gpc3_yr": _over(poisson * waveform, safe_vt),
    }
    if threshold.significant:
        # The candidates came from the time that was searched, whatever time VT is scaled to.
        few, many = signal_count_interval(threshold.candidates, times.searched / threshold.ifar_yr)
        per_searched = observing_yr / times.searched
        generous_vt = np.maximum(high, vt) if settings.monte_carlo_margin else vt
        table["rate_low_per_gpc3_yr"] = np.where(vt > 0, _over(few * per_searched, generous_vt), 0.0)
        table["rate_high_per_gpc3_yr"] = _over(many * per_searched * waveform, safe_vt)
    table |= _projections(table, injections, settings, curves) if observing_yr > 0 else {}
    if ratio:
        table |= {"vt_22_gpc3_yr": scale * ratio.second.vt, "effective_size_22": ratio.second.effective_size}
        table |= {"vt_ratio": ratio.ratio, "vt_ratio_low": ratio.low, "vt_ratio_high": ratio.high}

    has_matches = "template_snr" in injections
    summary = {
        "statement": threshold.statement,
        "warnings": _warnings(table, injections, settings, threshold),
        "threshold": {key: value for key, value in asdict(threshold).items() if key != "statement"},
        "live_days": times.searched * DAYS_PER_YEAR,
        "injected_live_days": times.injected * DAYS_PER_YEAR,
        "observing_days": observing_yr * DAYS_PER_YEAR,
        **_counts(injections, threshold.ifar_yr),
        "mean_vt_ratio": ratio and {"ratio": ratio.mean, "low": ratio.mean_low, "high": ratio.mean_high},
        "loss_budget": asdict(loss_budget(injections, populations, threshold.ifar_yr))
        if has_matches
        else None,
        "predictions": [asdict(each) for each in PREDICTIONS],
        "predictions_quoted_from": PREDICTIONS_QUOTED_FROM,
    }
    return table, _plain(summary)
