"""Turn the ranked injections into sensitive volumes and rate limits."""

import itertools
import json
import logging
from collections import Counter
from dataclasses import dataclass, field, replace

import numpy as np
import pyarrow as pa

from imrisearch.bank.store import read_record
from imrisearch.config._network import LIGO
from imrisearch.follow_up._store import FOLDER
from imrisearch.follow_up._verdicts import Verdicts
from imrisearch.ranking._detection import DetectionRule, SingleTime
from imrisearch.ranking.model import RankingModel
from imrisearch.ranking.significance import YEAR_S
from imrisearch.sensitivity._ranges import RunNoise
from imrisearch.sensitivity.background import _loud_end, _loudest_of_each_run
from imrisearch.sensitivity.plan import has_injections
from imrisearch.sensitivity.rates import Curves, Times, observed_times, rate_limits
from imrisearch.sensitivity.volume import Search
from imrisearch.tables import _Typed, concatenate, provenance, write_csv, write_json, write_table
from imrisearch.tables._injections import Injections
from imrisearch.tables._ranked import Background, Candidates, Live
from imrisearch.tables._typed import iterate_as, loose, read_as
from imrisearch.waveforms.noise_curves import Psd, load_psd
from imrisearch.workflow.job import Job

logger = logging.getLogger(__name__)

# Only this many of a run's loudest background events are held. They are resampled down to a quarter of that
# rank, where their number is known to well under 1%.
_KEPT_EVENTS, _RESAMPLED_RANKS = 500_000, 125_000


@dataclass(frozen=True)
class _Arguments:
    noise_curves: dict[str, tuple[str, ...]] = field(default_factory=dict)  # by run with injections


def _curves(job: Job) -> Curves:
    config, by_run = job.config, job.arguments(_Arguments).noise_curves

    # Only a file of several detectors' curves needs their names.
    detectors = getattr(config, "detectors", (None, None))
    # A projection's curve is that of the LIGO detectors.
    scaled = [each in LIGO or not set(LIGO) <= set(detectors) for each in detectors]

    def load(curves: tuple[str, ...]) -> list[Psd]:
        return list(itertools.compress(map(load_psd, curves, detectors), scaled))

    return Curves(
        load(config.injections.noise_curves),
        {each.name: load_psd(each.noise_curve) for each in config.rates.projections},
        {
            tuple(run for run in by_run if by_run[run] == each): load(each)
            for each in sorted(set(by_run.values()))
        },
    )


def _read(kind: type[_Typed], job: Job, key: str) -> _Typed:
    return concatenate(read_as(kind, path) for path in job.input[key])


def _search(job: Job, model: RankingModel | None, suffix: str = "") -> Search:
    paths, live = job.input[f"background{suffix}"], _read(Live, job, f"live{suffix}")
    parts = (part for path in paths for part in iterate_as(Background, path, ["run", "gps", "score"]))
    longest_yr = observed_times(live, None).background
    # Injections that a stored model ranked do not follow this search's background.
    least_ifar_yr = np.inf if model else longest_yr / _RESAMPLED_RANKS
    return Search(
        _read(Injections, job, f"injections{suffix}"),
        _loudest_of_each_run(parts, _KEPT_EVENTS),
        live,
        least_ifar_yr,
        _loud_end(model.tail.scores, model.background_time_s / YEAR_S)
        if model and model.background_time_s
        else None,
    )


def _times(job: Job, model: RankingModel | None, live: Live) -> Times:
    times = observed_times(live, job.config.injections.runs)
    if not model:
        return times
    years = model.background_time_s / YEAR_S
    return replace(
        times, background=years, _runs=tuple(replace(run, background_yr=years) for run in times._runs)
    )


def _in_network(job: Job, times: Times) -> tuple[Times, SingleTime]:
    """Add what a search of several kinds of event knows of its time."""
    if not job.input["network_summary"]:
        return times, SingleTime()
    summary = json.loads(job.one("network_summary").read_text("utf-8"))
    first, years, coincident = set(job.config._network.kinds[0]), Counter[str](), 0.0
    for name, run in summary["runs"].items():
        own = {on: seconds / YEAR_S for on, seconds in run["live_time_by_detectors_s"].items()}
        coincident += sum(each for on, each in own.items() if first <= set(on.split()))
        years.update(own if has_injections(job.config.injections, name) else {})
    return replace(times, _by_observing=years, _coincident=coincident), SingleTime.of(summary)


def _unlike_rankings(job: Job) -> list[str]:
    """Warn of the runs in which one of the two searches had soft vetoes, and the other the hard cuts."""
    main, other = (
        [json.loads(path.read_text("utf-8")) for path in job.input[key]]
        for key in ("summaries", "summaries_22")
    )
    return [
        f"In {ours['run']} the search had {ours['vetoes']} vetoes and the 22-only search {theirs['vetoes']} "
        "ones, so their ratio is not the higher modes' gain alone. Search more data, or set "
        "ranking.vetoes: hard."
        for ours, theirs in zip(main, other, strict=True)
        if ours["vetoes"] != theirs["vetoes"]
    ]


def run(job: Job) -> None:
    config = job.config
    model = read_record(job.one("model"), RankingModel) if job.input["model"] else None
    search = _search(job, model)
    assert search.live is not None
    candidates = _read(Candidates, job, "candidates")
    times, singles = _in_network(job, _times(job, model, search.live))
    is_new = np.array([not name for name in candidates["known_event"]], bool)
    longest_yr = observed_times(search.live, None).background
    rule = DetectionRule.of(
        candidates,
        times.searched * YEAR_S,
        longest_yr * YEAR_S,
        config.rates.significant_ifar_yr,
        singles,
    )
    table, summary = rate_limits(
        search,
        candidates["ifar_yr"][is_new],
        times,
        config.rates,
        config.bank.region,
        _curves(job),
        config.seed,
        _search(job, model, "_22") if job.input["injections_22"] else None,
        rule,
        {path.stem: read_record(path, RunNoise) for path in job.input["noise"]},
        _read(Injections, job, "injections_second") if job.input["injections_second"] else None,
    )
    if ((out := job.output["summary"].parent) / FOLDER).is_dir():
        verdicts = Verdicts.of(out, candidates, rule)
        summary["detection"]["favour_ordinary"] = list(verdicts.ordinary)
        for part in (summary, summary["detection"]):
            part["statement"] = f"{part['statement']} {verdicts.caution}".rstrip()
    summary["warnings"] += _unlike_rankings(job)
    for warning in summary["warnings"]:
        logger.warning(warning)
    schema = pa.schema([(name, pa.from_numpy_dtype(values.dtype)) for name, values in loose(table).items()])
    write_table(job.output["rates"], table, schema, "rates", job.settings)
    write_csv(job.output["rates_csv"], table)
    write_json(job.output["summary"], summary | json.loads(provenance("rates_summary", job.settings)))
