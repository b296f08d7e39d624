"""Build one bank's bases and order its candidate templates."""

from dataclasses import dataclass

from imrisearch.bank.clusters import Clusters
from imrisearch.bank.placement import place_bank
from imrisearch.bank.store import read_record, write_record
from imrisearch.waveforms.noise_curves import load_psd
from imrisearch.workflow.job import Job
from imrisearch.workflow.stages.bank_clusters import read_library


@dataclass(frozen=True)
class _Arguments:
    bank: int


def run(job: Job) -> None:
    args = job.arguments(_Arguments)
    bank = job.config.bank
    placement = place_bank(
        read_library(job),
        read_record(job.one("clusters"), Clusters),
        args.bank,
        bank.samples.modes,
        load_psd(bank.placement.noise_curve),
        bank.placement,
        bank.seed,
    )
    write_record(job.output["placed"], placement, job.settings)
