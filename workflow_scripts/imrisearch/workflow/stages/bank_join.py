"""Put the finished banks in one file."""

from imrisearch.bank.clusters import Clusters
from imrisearch.bank.store import read_record, write_banks
from imrisearch.bank.templates import Bank
from imrisearch.workflow.job import Job


def run(job: Job) -> None:
    banks = [read_record(path, Bank) for path in job.input["finished"]]
    centroids = read_record(job.one("clusters"), Clusters).centroids
    write_banks(job.output["bank"], banks, centroids, job.settings["bank"])
    print(f"{sum(bank.size for bank in banks)} templates: {[bank.size for bank in banks]}")
