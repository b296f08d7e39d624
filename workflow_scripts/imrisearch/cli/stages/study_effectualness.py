"""Sum up every model's matches by bank."""

from imrisearch import tables
from imrisearch.bank.store import describe
from imrisearch.bank.studies import summarise_matches
from imrisearch.cli.job import Job
from imrisearch.cli.study_files import write_study


def run(job: Job) -> None:
    modes = describe(job.one("bank"))["modes"]
    matches = (tables.read_table(path, "matches") for path in job.input["matches"])
    write_study(job, "effectualness", [row for table in matches for row in summarise_matches(table, modes)])
