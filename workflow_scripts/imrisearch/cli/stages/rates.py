"""Turn the ranked injections into sensitive volumes and rate limits."""

import json
import logging
from dataclasses import replace

import numpy as np
import pyarrow as pa

from imrisearch.cli.job import Job
from imrisearch.sensitivity.background import _loudest_of_each_run
from imrisearch.sensitivity.cosmology import SECONDS_PER_YEAR
from imrisearch.sensitivity.rates import Curves, observed_times, rate_limits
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
    longest_s = max(
        (live["background_time_s"][live["run"] == run].sum() for run in set(live["run"])), default=0
    )
    return Search(
        _read(job, f"injections{suffix}"),
        _loudest_of_each_run(parts, _KEPT_EVENTS),
        live,
        longest_s / SECONDS_PER_YEAR / _RESAMPLED_RANKS,
    )


def run(job: Job) -> None:
    config = job.config
    search = _search(job)
    assert search.live is not None
    candidates = _read(job, "candidates")
    is_new = np.array([not name for name in candidates["known_event"]], bool)
    longest_s = np.max(candidates.get("background_time_s", 0), initial=0)
    times = observed_times(search.live, config.injections.runs)
    curves = Curves(
        [load_psd(name) for name in config.injections.noise_curves],
        {each.name: load_psd(each.noise_curve) for each in config.rates.projections},
    )
    table, summary = rate_limits(
        search,
        candidates["ifar_yr"][is_new],
        replace(times, longest_background=float(longest_s) / SECONDS_PER_YEAR),
        config.rates,
        config.bank.region,
        curves,
        config.seed,
        _search(job, "_22") if job.input["injections_22"] else None,
    )
    for warning in summary["warnings"]:
        logger.warning(warning)
    schema = pa.schema([(name, pa.from_numpy_dtype(values.dtype)) for name, values in table.items()])
    write_table(job.output["rates"], table, schema, "rates", job.settings)
    write_csv(job.output["rates_csv"], table)
    write_json(job.output["summary"], summary | json.loads(provenance("rates_summary", job.settings)))
