"""Run a waveform model on one shard of the binaries that test the bank."""

from dataclasses import dataclass

import numpy as np

from imrisearch.bank.store import write_record
from imrisearch.bank.studies.signals import generate_runs
from imrisearch.workflow.job import Job


@dataclass(frozen=True)
class _Arguments:
    model: str
    surrogate_range: bool  # whether to keep to the binaries that the surrogate covers
    waveforms: int  # in all shards
    shards: int
    shard: int


def run(job: Job) -> None:
    args = job.arguments(_Arguments)
    bank = job.config.bank
    number = np.array_split(np.arange(args.waveforms), args.shards)[args.shard]
    runs = generate_runs(
        args.model,
        bank.region,
        number,
        job.config.studies.seed,
        bank.surrogate_file,
        args.surrogate_range,
    )
    write_record(job.output["runs"], runs, job.settings)
