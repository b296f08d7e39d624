"""Divide the samples into amplitude banks."""

from imrisearch.bank.clusters import cluster_samples
from imrisearch.bank.library import Library, join_shards
from imrisearch.bank.samples import draw_samples
from imrisearch.bank.store import read_record, write_record
from imrisearch.waveforms.noise_curves import load_psd
from imrisearch.workflow.job import Job


def read_library(job: Job) -> Library:
    shards = [read_record(path, Library) for path in job.input["library"]]
    return join_shards(shards, job.config.bank.samples.modes)


def run(job: Job) -> None:
    bank = job.config.bank
    library = read_library(job)
    samples = draw_samples(library, bank.region, bank.placement.masses_per_waveform, bank.seed)
    psd = load_psd(bank.placement.noise_curve)
    clusters = cluster_samples(library, samples, psd, bank.placement.banks, bank.seed)
    write_record(job.output["clusters"], clusters, job.settings)
