"""Run a waveform model on one shard of the binaries that test the bank."""

import numpy as np

from imrisearch.bank.store import write_record
from imrisearch.bank.studies_signals import generate_runs
from imrisearch.cli.job import Job


def run(job: Job) -> None:
    bank, args = job.config.bank, job.args
    number = np.array_split(np.arange(args["waveforms"]), args["shards"])[args["shard"]]
    runs = generate_runs(
        args["model"],
        bank.region,
        number,
        job.config.studies.seed,
        bank.surrogate_file,
        args["surrogate_range"],
    )
    write_record(job.output["runs"], runs, job.settings)
