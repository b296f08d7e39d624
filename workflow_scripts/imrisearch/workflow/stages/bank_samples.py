"""Run the waveform model for one shard of the bank's samples."""

from dataclasses import dataclass

from imrisearch.bank.library import generate_shard
from imrisearch.bank.store import write_record
from imrisearch.workflow.job import Job


@dataclass(frozen=True)
class _Arguments:
    shard: int


def run(job: Job) -> None:
    args = job.arguments(_Arguments)
    bank = job.config.bank
    shard = generate_shard(bank.region, bank.samples, bank.seed, args.shard, bank.surrogate_file)
    write_record(job.output["library"], shard, job.settings)
