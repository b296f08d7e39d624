"""Run the waveform model for one shard of the bank's samples."""

from imrisearch.bank.library import generate_shard
from imrisearch.bank.store import write_record
from imrisearch.cli.job import Job


def run(job: Job) -> None:
    bank = job.config.bank
    shard = generate_shard(bank.region, bank.samples, bank.seed, int(job.args["shard"]), bank.surrogate_file)
    write_record(job.output["library"], shard, job.settings)
