"""Build one bank's bases and order its candidate templates."""

from imrisearch.bank.clusters import Clusters
from imrisearch.bank.placement import place_bank
from imrisearch.bank.store import read_record, write_record
from imrisearch.cli.job import Job
from imrisearch.cli.stages.bank_clusters import read_library
from imrisearch.waveforms.noise_curves import load_psd


def run(job: Job) -> None:
    bank = job.config.bank
    placement = place_bank(
        read_library(job),
        read_record(job.one("clusters"), Clusters),
        int(job.args["bank"]),
        bank.samples.modes,
        load_psd(bank.placement.noise_curve),
        bank.placement,
        bank.seed,
    )
    write_record(job.output["placed"], placement, job.settings)
