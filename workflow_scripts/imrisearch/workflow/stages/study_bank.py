"""Test each bank's amplitudes, weight and mode-ratio flow on fresh signals."""

import numpy as np

from imrisearch.bank.store import load_banks, read_centroids
from imrisearch.bank.studies.measures import assign_banks, describe_bank
from imrisearch.workflow.job import Job
from imrisearch.workflow.study_files import read_runs, reference_psd, write_study


def run(job: Job) -> None:
    runs, signals = read_runs(job)
    banks, psd = load_banks(job.one("bank")), reference_psd(job)
    assigned, volume = assign_banks(runs, signals, read_centroids(job.one("bank")), psd)
    found = [
        describe_bank(runs, signals.take(assigned == index), volume[assigned == index], banks[index], psd)
        for index in np.unique(assigned)
    ]
    write_study(job, "amplitude_matches", [row for amplitudes, _ in found for row in amplitudes])
    write_study(job, "banks", [row for _, row in found])
