"""Write the report."""

import json
from collections import defaultdict
from contextlib import chdir
from dataclasses import dataclass
from pathlib import Path

from imrisearch.bank.store import read_record
from imrisearch.ranking.model import RankingModel
from imrisearch.report.build import build_report
from imrisearch.report.sources import Sources
from imrisearch.results.folder import Results, WhitenedData
from imrisearch.tables import check_provenance, provenance, read_table, write_json
from imrisearch.tables._injections import Injections
from imrisearch.tables._typed import read_as
from imrisearch.workflow.job import Job, cpu_seconds_by_stage

_INDEX = Path("report/index.html")
_LAST_JOB, _JOB_KIND = "work/report-job.json", "report_job"


@dataclass(frozen=True)
class _Arguments:
    costs: Path  # the folder of the CPU records


def read_sources(job: Job) -> Sources:
    triggers: dict[str, list[Path]] = defaultdict(list)
    for path in job.input["triggers"]:
        triggers[path.parent.name].append(path)
    studies = {path.stem: read_table(path) for path in job.input["studies"]}
    if job.input["matches"]:
        studies["matches"] = read_table(job.one("matches"))
    return Sources(
        Results(job.one("summary").parent, job.settings),
        job.config,
        WhitenedData(job.input["segments"], job.input["conditioned"]),
        {path.parent.name: read_record(path, RankingModel) for path in job.input["model"]},
        triggers,
        studies,
        read_as(Injections, job.one("injections_22")) if job.input["injections_22"] else None,
    )


def run(job: Job) -> None:
    args = job.arguments(_Arguments)
    # summary.json is written before the injections end, so the records are added up afresh.
    cpu_s = cpu_seconds_by_stage(args.costs)
    cpu_s.pop("report", None)
    build_report(read_sources(job), job.output["index"].parent, cpu_s, job.threads)
    inputs = {key: list(map(str, paths)) for key, paths in job.input.items()}
    record = {"input": inputs, "costs": str(args.costs)} | json.loads(provenance(_JOB_KIND, job.settings))
    write_json(job.one("summary").parent / _LAST_JOB, record)


def _repeat(out: Path) -> Path | None:
    """Write a folder's report again as its last job did, unless the search has changed since."""
    if not (saved := out / _LAST_JOB).exists():
        return None
    record = check_provenance(saved.read_text(encoding="utf-8"), _JOB_KIND, saved)
    inputs = {key: list(map(Path, paths)) for key, paths in record["input"].items()}
    read = [out / path for paths in inputs.values() for path in paths]
    if not all(path.exists() and path.stat().st_mtime <= saved.stat().st_mtime for path in read):
        return None
    with chdir(out):
        run(Job(inputs, {"index": _INDEX}, record["settings"], {"costs": record["costs"]}))
    return out / _INDEX
