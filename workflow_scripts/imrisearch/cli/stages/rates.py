"""Turn the ranked injections into sensitive volumes and rate limits."""

import json
import logging

import numpy as np
import pyarrow as pa

from imrisearch.cli.job import Job
from imrisearch.sensitivity.rates import Curves, observed_times, rate_limits
from imrisearch.sensitivity.volume import Search
from imrisearch.tables import (
    Table,
    concatenate,
    provenance,
    read_table,
    write_csv,
    write_json,
    write_table,
)
from imrisearch.waveforms.noise_curves import load_psd

logger = logging.getLogger(__name__)


def _read(job: Job, key: str, columns: list[str] | None = None) -> Table:
    return concatenate(read_table(path, columns=columns) for path in job.input[key])


def _search(job: Job, suffix: str = "") -> Search:
    background = _read(job, f"background{suffix}", ["run", "gps", "score"])
    return Search(_read(job, f"injections{suffix}"), background, _read(job, f"live{suffix}"))


def run(job: Job) -> None:
    config = job.config
    search = _search(job)
    assert search.live is not None
    candidates = _read(job, "candidates", ["ifar_yr", "known_event"])
    is_new = np.array([not name for name in candidates["known_event"]], bool)
    curves = Curves(
        [load_psd(name) for name in config.injections.noise_curves],
        {each.name: load_psd(each.noise_curve) for each in config.rates.projections},
    )
    table, summary = rate_limits(
        search,
        candidates["ifar_yr"][is_new],
        observed_times(search.live, config.injections.runs),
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
