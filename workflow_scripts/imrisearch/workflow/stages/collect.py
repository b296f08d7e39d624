"""List the runs together, as the tables that users read."""

import json
from collections import Counter
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from imrisearch import __version__, tables
from imrisearch.bank.store import describe, read_record
from imrisearch.ranking import candidates
from imrisearch.ranking._detection import SingleTime
from imrisearch.ranking._pooling import pooled_p_astro
from imrisearch.ranking.model import RankingModel
from imrisearch.tables._ranked import Candidates
from imrisearch.tables._typed import loose, read_as
from imrisearch.workflow.job import Job, cpu_seconds_by_stage


@dataclass(frozen=True)
class _Arguments:
    costs: Path  # the folder of the CPU records
    simulated: bool


def _totals(runs: list[dict[str, Any]]) -> dict[str, Any]:
    totals: dict[str, Any] = {
        name: sum(each[name] for each in runs) for name in ("span_s", "live_time_s", "background_time_s")
    }
    for name in ("live_time_by_detectors_s", "left_out_s"):
        totals[name] = Counter[str]()
        for each in runs:
            totals[name].update(each[name])
    caps = [each["single_ifar_cap_yr"] for each in runs if "single_ifar_cap_yr" in each]
    return totals | ({"single_ifar_cap_yr": max(caps)} if caps else {})


def run(job: Job) -> None:
    args, network = job.arguments(_Arguments), job.config._network
    detectors, counts = job.config.detectors, {}
    runs = [json.loads(path.read_text(encoding="utf-8")) for path in job.input["summary"]]
    totals, live_s = _totals(runs), {each["run"]: each["live_time_s"] for each in runs}
    searched_s = sum(live_s.values())
    models = {
        name: read_record(path, RankingModel) for name, path in zip(live_s, job.input["model"], strict=False)
    }
    leaders = {each["run"]: each["leading_detectors"] for each in runs if "leading_detectors" in each}
    live_s |= {name: model.live_time_s for name, model in models.items() if name in leaders}
    for kind in ("candidates", "vetoed"):
        rows = tables.concatenate(read_as(Candidates, path, kind) for path in job.input[kind])
        if kind == "vetoed":
            rows = tables.take(rows, np.argsort(-rows["gaussian_score"], kind="stable"))
        else:
            rows = tables.take(rows, candidates.significance_order(rows))
            rows = candidates._with_false_alarm_probability(rows, searched_s, SingleTime.of(totals))
            rows["p_astro"] = pooled_p_astro(rows, models, live_s, detectors, leaders)
        schema = candidates._schema_in(network, vetoed=kind == "vetoed", of_all_runs=True)
        tables.write_table(job.output[kind], rows, schema, kind, job.settings)
        tables.write_csv(job.output[f"{kind}_csv"], {name: loose(rows)[name] for name in schema.names})
        counts[kind] = tables.row_count(rows)
    parts = (part for path in job.input["background"] for part in tables.iterate_table(path, "background"))
    schema = candidates._background_schema_in(network)
    tables.write_table(job.output["background"], parts, schema, "background", job.settings)

    summary = {
        "version": __version__,
        "format_version": tables.FORMAT_VERSION,
        "simulated": args.simulated,
        "detectors": list(detectors),
        "modes": list(job.config.modes),
        "templates": describe(job.one("bank"))["templates"],
        **totals,
        **counts,
        "cpu_s": cpu_seconds_by_stage(args.costs),
        "runs": {each["run"]: each for each in runs},
    }
    tables.write_json(job.output["summary"], summary)
