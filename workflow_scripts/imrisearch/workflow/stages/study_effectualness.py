"""Sum up every model's matches by bank."""

from imrisearch.bank.store import describe
from imrisearch.bank.studies.measures import summarise_matches
from imrisearch.tables._studies import Matches
from imrisearch.tables._typed import read_as
from imrisearch.workflow.job import Job
from imrisearch.workflow.study_files import write_study


def run(job: Job) -> None:
    modes = describe(job.one("bank"))["modes"]
    matches = (read_as(Matches, path, "matches") for path in job.input["matches"])
    write_study(job, "effectualness", [row for table in matches for row in summarise_matches(table, modes)])
