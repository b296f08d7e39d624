"""List the runs together, as the tables that users read."""

import json
from collections import Counter
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from imrisearch import __version__, tables
from imrisearch.bank.store import describe, read_record
from imrisearch.ranking import candidates
from imrisearch.ranking._pooling import pooled_p_astro
from imrisearch.ranking.model import RankingModel
from imrisearch.tables._ranked import Candidates
from imrisearch.tables._typed import loose, read_as
from imrisearch.workflow.job import Job, cpu_seconds_by_stage


@dataclass(frozen=True)
class _Arguments:
    costs: Path  # the folder of the CPU records
    simulated: bool


def run(job: Job) -> None:
    args = job.arguments(_Arguments)
    detectors, counts = job.config.detectors, {}
    runs = [json.loads(path.read_text(encoding="utf-8")) for path in job.input["summary"]]
    live_s = {each["run"]: each["live_time_s"] for each in runs}
    models = {
        name: read_record(path, RankingModel) for name, path in zip(live_s, job.input["model"], strict=False)
    }
    for kind in ("candidates", "vetoed"):
        rows = tables.concatenate(read_as(Candidates, path, kind) for path in job.input[kind])
        if kind == "vetoed":
            rows = tables.take(rows, np.argsort(-rows["gaussian_score"], kind="stable"))
            schema = candidates.candidate_schema(detectors, vetoed=True)
        else:
            rows = tables.take(rows, candidates.significance_order(rows))
            rows = candidates._with_false_alarm_probability(rows, sum(live_s.values()))
            rows["p_astro"] = pooled_p_astro(rows, models, live_s, detectors)
            schema = candidates._listed_schema(detectors)
        tables.write_table(job.output[kind], rows, schema, kind, job.settings)
        tables.write_csv(job.output[f"{kind}_csv"], {name: loose(rows)[name] for name in schema.names})
        counts[kind] = tables.row_count(rows)
    parts = (part for path in job.input["background"] for part in tables.iterate_table(path, "background"))
    tables.write_table(
        job.output["background"], parts, candidates.background_schema(detectors), "background", job.settings
    )

    left_out: Counter[str] = Counter()
    for each in runs:
        left_out.update(each["left_out_s"])
    summary = {
        "version": __version__,
        "format_version": tables.FORMAT_VERSION,
        "simulated": args.simulated,
        "detectors": list(detectors),
        "modes": list(job.config.modes),
        "templates": describe(job.one("bank"))["templates"],
        **{name: sum(each[name] for each in runs) for name in ("span_s", "live_time_s", "background_time_s")},
        "left_out_s": dict(left_out),
        **counts,
        "cpu_s": cpu_seconds_by_stage(args.costs),
        "runs": {each["run"]: each for each in runs},
    }
    tables.write_json(job.output["summary"], summary)
