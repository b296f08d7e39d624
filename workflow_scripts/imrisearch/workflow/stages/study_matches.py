"""Match one model's fresh signals with the bank."""

from imrisearch import tables
from imrisearch.bank.store import load_banks, read_centroids
from imrisearch.bank.studies.measures import assign_banks, match_table
from imrisearch.bank.studies.schemas import matches_schema
from imrisearch.workflow.job import Job
from imrisearch.workflow.study_files import read_runs, reference_psd


def run(job: Job) -> None:
    runs, signals = read_runs(job)
    banks, psd = load_banks(job.one("bank")), reference_psd(job)
    assigned = assign_banks(runs, signals, read_centroids(job.one("bank")), psd)[0]
    table = match_table(runs, signals, assigned, banks, psd, job.config.studies.signals_per_bank)
    tables.write_table(
        job.output["matches"], table, matches_schema(len(banks[0].modes)), "matches", job.settings
    )
