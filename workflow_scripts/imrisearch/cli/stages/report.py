"""Write the report."""

from collections import defaultdict
from pathlib import Path

from imrisearch.bank.store import read_record
from imrisearch.cli.job import Job, cpu_seconds_by_stage
from imrisearch.ranking.model import RankingModel
from imrisearch.report.build import build_report
from imrisearch.report.results import Results, WhitenedData
from imrisearch.report.sources import Sources
from imrisearch.tables import read_table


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
        read_table(job.one("injections_22")) if job.input["injections_22"] else None,
    )


def run(job: Job) -> None:
    # summary.json is written before the injections end, so the records are added up afresh.
    cpu_s = cpu_seconds_by_stage(job.args["costs"])
    cpu_s.pop("report", None)
    build_report(read_sources(job), job.output["index"].parent, cpu_s)
