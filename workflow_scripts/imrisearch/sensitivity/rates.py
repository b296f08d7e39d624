"""The table of volumes and rate limits on the grid of masses, and the summary that goes with it."""

from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import asdict, dataclass, field, replace
from typing import Any

import numpy as np

from imrisearch.config.bank import Region
from imrisearch.config.sensitivity import RatesConfig
from imrisearch.ranking._detection import DetectionRule
from imrisearch.ranking.significance import YEAR_S
from imrisearch.sensitivity._columns import Grid, RunTime
from imrisearch.sensitivity._forecast import forecast_columns, is_forecast, noise_outcomes, projections
from imrisearch.sensitivity._ranges import RunNoise, volumes_in
from imrisearch.sensitivity.budget import is_ideal, loss_budget
from imrisearch.sensitivity.limits import _INTERVAL_NOTE, Threshold, choose_threshold
from imrisearch.sensitivity.outlook import PREDICTIONS, PREDICTIONS_QUOTED_FROM
from imrisearch.sensitivity.plan import grid_points
from imrisearch.sensitivity.populations import Population, log_normal
from imrisearch.sensitivity.store import NOT_LIVE, WAVEFORM_FAILED
from imrisearch.sensitivity.volume import Search, is_found, weights
from imrisearch.tables import row_count
from imrisearch.tables._injections import Injections, Rates
from imrisearch.tables._ranked import Live
from imrisearch.tables._typed import has, loose
from imrisearch.waveforms.noise_curves import Psd

DAYS_PER_YEAR = 365.25
# A signal this loud should be found, so each one missed is listed.
LOUD_SNR = 20.0


@dataclass(frozen=True)
class Times:
    """Years of live time."""

    searched: float  # in all runs
    injected: float  # in the runs with injections
    background: float  # the longest of one run with injections
    _runs: tuple[RunTime, ...] = field(default=(), compare=False)  # those with live time
    _by_observing: Mapping[str, float] = field(
        default_factory=dict, compare=False
    )  # a network's, with injections
    _coincident: float = field(default=0.0, compare=False)  # there, that of the first pair


@dataclass(frozen=True)
class Curves:
    """The noise behind `reference_snr`, one curve a detector, and that of each projection by its name."""

    reference: Sequence[Psd]
    future: Mapping[str, Psd]
    _by_runs: Mapping[tuple[str, ...], Sequence[Psd]] = field(default_factory=dict)  # in place of `reference`


def observed_times(live: Live, injected_runs: Sequence[str] | None) -> Times:
    runs = [
        RunTime(
            name,
            float(live["live_time_s"][live["run"] == name].sum()) / YEAR_S,
            float(live["background_time_s"][live["run"] == name].sum()) / YEAR_S,
            injected_runs is None or name in injected_runs,
        )
        for name in sorted(set(live["run"]))
    ]
    return Times(
        sum(run.live_yr for run in runs),
        sum(run.live_yr for run in runs if run.is_injected),
        max((run.background_yr for run in runs if run.is_injected), default=0),
        _runs=tuple(run for run in runs if run.live_yr),
    )


def _failed_share(injections: Injections, population: Population) -> float:
    """Return the share of a population's live injections whose waveform failed."""
    weight = weights(injections, population) * injections["acceptance"]
    live = weight @ (injections["status"] != NOT_LIVE)
    return float(weight @ (injections["status"] == WAVEFORM_FAILED) / live) if live > 0 else 0.0


def _plain(value: Any) -> Any:
    """Return nested values as JSON holds them, with None for a number that is not finite."""
    if isinstance(value, dict):
        return {key: _plain(each) for key, each in value.items()}
    if isinstance(value, list):
        return [_plain(each) for each in value]
    value = value.item() if isinstance(value, np.generic) else value
    return None if isinstance(value, float) and not np.isfinite(value) else value


def _counts(injections: Injections, ifar_yr: float) -> dict[str, Any]:
    found = is_found(injections, ifar_yr)
    loud = np.flatnonzero((injections["optimal_snr"] > LOUD_SNR) & ~found)
    return {
        "injections": row_count(injections),
        "found": found.sum(),
        "waveform_failed": np.sum(injections["status"] == WAVEFORM_FAILED),
        "outcomes": dict(sorted(Counter(injections["outcome"].tolist()).items())),
        "loud_missed": [
            {
                name: injections[name][row]
                for name in ("injection", "gps", "optimal_snr", "outcome", "ifar_yr")
            }
            for row in loud
        ],
    }


def _warnings(
    table: Rates, injections: Injections, settings: RatesConfig, threshold: Threshold, times: Times
) -> list[str]:
    notes = []
    if not table["vt_gpc3_yr"].any():
        notes.append("No injection was found, so there is no limit. Raise injections.count.")
    elif flagged := table["flagged"].sum():
        notes.append(
            f"{flagged} of {row_count(table)} grid points rest on an effective number of injections below "
            f"{settings.min_effective_size:g}, so their values are rough. Raise injections.count."
        )
    if threshold.is_capped:
        notes.append("The threshold was lowered to the background time. Search more data, or more slides.")
    if has(injections, "observing"):
        found = is_found(injections, threshold.ifar_yr)
        if extrapolated := np.sum(found & injections["ifar_is_extrapolated"]):
            notes.append(
                f"{extrapolated} of the {found.sum()} injections found are singles with an extrapolated IFAR."
            )
    injected, others = ([run.name for run in times._runs if run.is_injected == own] for own in (True, False))
    if injected and others:
        how = "alone" if times._runs[0].volume is None else "and measured range, which does not see glitches"
        how += ", both for the first pair" * bool(times._by_observing)
        notes.append(
            f"The VT of {', '.join(others)} is taken from the injections of {', '.join(injected)}, "
            f"scaled by live time {how}. That is {1 - times.injected / times.searched:.0%} of the time."
        )
    if threshold.origin != "forecast" and (
        short := [run.name for run in times._runs if not run.reaches(threshold.ifar_yr)]
    ):
        notes.append(
            f"The background of {' and '.join(short)} is shorter than the threshold, so it adds no VT."
        )
    if settings.volume_ifar_yr and not has(table, "fixed_ifar_yr"):
        notes.append("The background is too short for rates.volume_ifar_yr, so VT is not given there.")
    if failed := np.sum(injections["status"] == WAVEFORM_FAILED):
        treated = "missed" if settings.failed_waveforms == "missed" else "found as often as the others"
        notes.append(f"The waveform failed for {failed} of the injections. They count as {treated}.")
    return notes


def _forecast_warnings(settings: RatesConfig, forecast_yr: float, stretch: float, cap_yr: float) -> list[str]:
    """Name the forecasts whose median threshold lies above every single of the time that was searched."""
    years = {f"the {each.name} projection": stretch * each.years for each in settings.projections}
    years = {"the forecast": forecast_yr} | years if forecast_yr else years
    names = [name for name, each in years.items() if 0 < cap_yr < noise_outcomes(settings, each)[1][0]]
    if not names:
        return []
    return [
        f"Singles add no VT to {' or '.join(names)}: this search gives them no IFAR above {cap_yr:.2g} yr."
    ]


def _model_warnings(model_ratio: dict[str, Any] | None, settings: RatesConfig) -> list[str]:
    if not model_ratio or not model_ratio["high"] < settings.waveform_match**3:
        return []
    return [
        f"The second model has {model_ratio['ratio']:.2f} of the VT, and the limits allow only for "
        f"{settings.waveform_match**3:.2f}. Consider a lower rates.waveform_match."
    ]


def _mean_share(parts: Mapping[str, np.ndarray], name: str) -> float | None:
    """Return one part's share of VT, averaged over the grid."""
    total = np.sum(list(parts.values()), axis=0)
    return float(np.mean(parts[name][total > 0] / total[total > 0])) if np.any(total > 0) else None


def _run_summary(
    run: RunTime, injections: Injections, vt_by_run: Mapping[str, np.ndarray], ifar_yr: float
) -> dict[str, Any]:
    own = injections["run"] == run.name
    return {
        "live_days": run.live_yr * DAYS_PER_YEAR,
        "is_scaled": not run.is_injected,
        "injections": np.sum(own & (injections["status"] != NOT_LIVE)),
        "found": np.sum(own & is_found(injections, ifar_yr)),
        "vt_share": _mean_share(vt_by_run, run.name),
    }


def _detection_summary(rule: DetectionRule, new_ifars_yr: np.ndarray) -> dict[str, Any]:
    chances = rule.chances(new_ifars_yr)
    return {
        "statement": rule.statement(new_ifars_yr),
        "significant": rule.count(new_ifars_yr),
        "significant_ifar_yr": rule.ifar_yr,
        "loudest_false_alarm_probability": chances.min() if len(chances) else None,
    }


def _highest_threshold_yr(
    times: Times, rule: DetectionRule, new_ifars_yr: np.ndarray, settings: RatesConfig
) -> float:
    """Return the IFAR that the threshold must not pass.

    A loud candidate takes time with it when it leaves the background, so its run falls short of its IFAR.
    """
    follows_loudest = settings.ifar_yr is None and not rule.count(new_ifars_yr)
    own = [run.background_yr for run in times._runs if follows_loudest and run.name == rule.loudest_run]
    return min([times.background, *filter(None, own)])


def rate_limits(
    search: Search,
    new_ifars_yr: np.ndarray,
    times: Times,
    settings: RatesConfig,
    region: Region,
    curves: Curves,
    seed: int = 0,
    search_22: Search | None = None,
    _rule: DetectionRule | None = None,
    _noise: Mapping[str, RunNoise] | None = None,
    _second: Injections | None = None,
) -> tuple[Rates, dict[str, Any]]:
    """Return the rates table and its summary. tables/_injections.py says what each column holds.

    new_ifars_yr : the IFARs of the candidates that are no known events.
    _noise : that of every run, by which VT is scaled to those without injections.
    _second : the same injections, made with another model.
    """
    injections = search.injections
    points = grid_points(settings.m1_source, settings.inverse_q, region)
    populations = [log_normal(region, *point, settings.width) for point in points]
    if _noise:
        volumes = volumes_in(_noise, points)
        times = replace(times, _runs=tuple(replace(run, volume=volumes[run.name]) for run in times._runs))
    rule = _rule or DetectionRule(times.searched, times.background, settings.significant_ifar_yr)
    if search_22 and search_22.live is not None and search_22._least_ifar_yr < np.inf:
        # The comparison has other holes, and must reach the threshold too.
        reach_yr = observed_times(search_22.live, None).background or np.inf
        times = replace(times, background=min(times.background, reach_yr))
    if has_background := times.background > 0 and times.injected > 0:
        reach_yr = _highest_threshold_yr(times, rule, new_ifars_yr, settings)
        measured = choose_threshold(settings, new_ifars_yr, times.searched, reach_yr, rule)
    else:
        why = "The runs with injections have no background time, so there is no limit."
        statement = f"{rule.statement(new_ifars_yr)} {why}"
        measured = Threshold(
            settings.significant_ifar_yr, "no_background", False, 0, rule.count(new_ifars_yr), statement
        )

    failed_share = np.array([_failed_share(injections, population) for population in populations])
    per_year = np.full(len(points), 1 / times.injected if times.injected > 0 else 0.0)
    if settings.failed_waveforms == "like_others":
        per_year /= np.where(failed_share < 1, 1 - failed_share, 1)
    stretch = times.searched / times._coincident if times._coincident else 1.0
    grid = Grid(search, search_22, populations, settings, seed, per_year, times._runs, stretch)
    years = stretch * settings.observing_days / DAYS_PER_YEAR if settings.observing_days else times.searched
    if has_background and is_forecast(years, times.searched):
        columns, gain, forecast = forecast_columns(grid, times.background, years)
        own = grid.limit(measured.ifar_yr, measured.candidates, times.searched)
        columns["r90_measured_per_gpc3_yr"] = own["r90_per_gpc3_yr"]
        said = (
            rule.statement(new_ifars_yr),
            *[_INTERVAL_NOTE] * bool(measured.significant),
            forecast["statement"],
        )
        median = {name: forecast["median"][name] for name in ("ifar_yr", "candidates")}
        threshold = replace(measured, origin="forecast", is_capped=False, statement=" ".join(said), **median)
    else:
        (columns, gain), forecast, threshold = grid.volumes(measured.ifar_yr, years), None, measured
        columns |= grid.limit(measured.ifar_yr, measured.candidates, years)

    m1, inverse_q = np.transpose(points)
    ideal = [weights(injections, each) @ is_ideal(injections) for each in populations]
    table: Rates = {
        "m1_source": m1,
        "q": 1 / inverse_q,
        "inverse_q": inverse_q,
        "m2_source": m1 / inverse_q,
        "observing_days": np.full(len(points), years * DAYS_PER_YEAR),
        **columns,
        "failed_share": failed_share,
        "ideal_vt_gpc3_yr": years * per_year * grid.mean_over_injected * ideal,
    }
    by_run = grid.by_run(threshold.ifar_yr, years, bool(forecast))
    if len(by_run) > 1:
        loose(table).update({f"vt_in_{run}_gpc3_yr": vt for run, vt in by_run.items()})
    found_in = grid.by_observing(threshold.ifar_yr, years, bool(forecast))
    by_observing = {on: found_in.get(on, np.zeros(len(points))) for on in {**times._by_observing, **found_in}}
    loose(table).update({f"vt_with_{on.replace(' ', '_')}_gpc3_yr": vt for on, vt in by_observing.items()})
    model_ratio = None
    if _second is not None:
        second, model_ratio = grid.second_model(_second, threshold.ifar_yr, years, bool(forecast))
        model_ratio["waveform_failed"] = np.sum(_second["status"] == WAVEFORM_FAILED)
        table |= second
    if measured.significant and has_background:
        # The candidates came from the time that was searched, whatever time VT is scaled to, and
        # count though rates.ifar_yr may lie above them.
        ifar_yr = min(measured.ifar_yr, rule.ifar_yr)
        counted = measured.candidates if ifar_yr == measured.ifar_yr else measured.significant
        table |= grid.interval(ifar_yr, counted, times.searched)
    if years > 0:
        loose(table).update(
            projections(table, grid, curves._by_runs or {(): curves.reference}, curves.future)
        )
    fixed_ifar_yr = fixed_gain = None
    if settings.volume_ifar_yr and settings.volume_ifar_yr <= times.background:
        fixed, fixed_gain = grid.volumes(settings.volume_ifar_yr, years)
        fixed_ifar_yr = fixed["ifar_yr"][0]
        loose(table).update({f"fixed_{name}": values for name, values in loose(fixed).items()})

    # No injection's IFAR passes the background time, though a forecast's may.
    found_ifar_yr = min(threshold.ifar_yr, times.background or np.inf)
    has_matches = has(injections, "template_snr")
    summary = {
        "statement": threshold.statement,
        "warnings": _warnings(table, injections, settings, threshold, times)
        + _forecast_warnings(settings, years * bool(forecast), stretch, rule.singles.cap_yr)
        + _model_warnings(model_ratio, settings),
        "detection": _detection_summary(rule, new_ifars_yr),
        "threshold": {key: value for key, value in asdict(threshold).items() if key != "statement"},
        "forecast": forecast,
        "live_days": times.searched * DAYS_PER_YEAR,
        "injected_live_days": times.injected * DAYS_PER_YEAR,
        "observing_days": years * DAYS_PER_YEAR,
        "runs_without_injections": [run.name for run in times._runs if not run.is_injected],
        "runs": {run.name: _run_summary(run, injections, by_run, found_ifar_yr) for run in times._runs},
        "second_model": model_ratio,
        "found_ifar_yr": found_ifar_yr,
        **_counts(injections, found_ifar_yr),
        "mean_vt_ratio": gain,
        "fixed_ifar_yr": fixed_ifar_yr,
        "fixed_mean_vt_ratio": fixed_gain,
        "loss_budget": asdict(loss_budget(injections, populations, found_ifar_yr)) if has_matches else None,
        "predictions": [asdict(each) for each in PREDICTIONS],
        "predictions_quoted_from": PREDICTIONS_QUOTED_FROM,
    }
    if by_observing:
        summary["detector_sets"] = {
            on: {
                "live_days": times._by_observing.get(on, 0.0) * DAYS_PER_YEAR,
                "vt_share": _mean_share(by_observing, on),
            }
            for on in by_observing
        }
    return table, _plain(summary)
