"""Turn the ranked injections into sensitive volumes and rate limits."""

import json
import logging
from dataclasses import replace

import numpy as np
import pyarrow as pa

from imrisearch.bank.store import read_record
from imrisearch.cli.job import Job
from imrisearch.ranking._detection import DetectionRule
from imrisearch.ranking.model import RankingModel
from imrisearch.sensitivity.background import _loudest_of_each_run
from imrisearch.sensitivity.cosmology import SECONDS_PER_YEAR
from imrisearch.sensitivity.rates import Curves, Times, observed_times, rate_limits
from imrisearch.sensitivity.volume import Search
from imrisearch.tables import (
    Table,
    concatenate,
    iterate_table,
    provenance,
    read_table,
    write_csv,
    write_json,
    write_table,
)
from imrisearch.waveforms.noise_curves import load_psd

logger = logging.getLogger(__name__)

# Only this many of a run's loudest background events are held. They are resampled down to a quarter of that
# rank, where their number is known to well under 1%.
_KEPT_EVENTS, _RESAMPLED_RANKS = 500_000, 125_000


def _read(job: Job, key: str) -> Table:
    return concatenate(read_table(path) for path in job.input[key])


def _search(job: Job, suffix: str = "") -> Search:
    paths, live = job.input[f"background{suffix}"], _read(job, f"live{suffix}")
    parts = (part for path in paths for part in iterate_table(path, columns=["run", "gps", "score"]))
    longest_yr = observed_times(live, None).background
    # Injections that a stored model ranked do not follow this search's background.
    least_ifar_yr = np.inf if job.input["model"] else longest_yr / _RESAMPLED_RANKS
    return Search(
        _read(job, f"injections{suffix}"), _loudest_of_each_run(parts, _KEPT_EVENTS), live, least_ifar_yr
    )


def _times(job: Job, live: Table) -> Times:
    times = observed_times(live, job.config.injections.runs)
    if not job.input["model"]:
        return times
    years = read_record(job.one("model"), RankingModel).background_time_s / SECONDS_PER_YEAR
    return replace(
        times, background=years, _runs=tuple(replace(run, background_yr=years) for run in times._runs)
    )


def run(job: Job) -> None:
    config = job.config
    search = _search(job)
    assert search.live is not None
    candidates, times = _read(job, "candidates"), _times(job, search.live)
    is_new = np.array([not name for name in candidates["known_event"]], bool)
    longest_yr = observed_times(search.live, None).background
    rule = DetectionRule.of(
        candidates,
        times.searched * SECONDS_PER_YEAR,
        longest_yr * SECONDS_PER_YEAR,
        config.rates.significant_ifar_yr,
    )
    curves = Curves(
        [load_psd(name) for name in config.injections.noise_curves],
        {each.name: load_psd(each.noise_curve) for each in config.rates.projections},
    )
    table, summary = rate_limits(
        search,
        candidates["ifar_yr"][is_new],
        times,
        config.rates,
        config.bank.region,
        curves,
        config.seed,
        _search(job, "_22") if job.input["injections_22"] else None,
        rule,
    )
    for warning in summary["warnings"]:
        logger.warning(warning)
    schema = pa.schema([(name, pa.from_numpy_dtype(values.dtype)) for name, values in table.items()])
    write_table(job.output["rates"], table, schema, "rates", job.settings)
    write_csv(job.output["rates_csv"], table)
    write_json(job.output["summary"], summary | json.loads(provenance("rates_summary", job.settings)))
