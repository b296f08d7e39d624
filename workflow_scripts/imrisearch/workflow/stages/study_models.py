"""Measure the volume that fewer modes, or another model, keep at a signal's own parameters."""

from dataclasses import dataclass

from imrisearch.bank.store import describe
from imrisearch.bank.studies.models import mode_content, model_matches
from imrisearch.workflow.job import Job
from imrisearch.workflow.study_files import read_runs, reference_psd, write_study


@dataclass(frozen=True)
class _Arguments:
    models: list[str]


def run(job: Job) -> None:
    args = job.arguments(_Arguments)
    region, psd = job.config.bank.region, reference_psd(job)
    runs, signals = read_runs(job)
    modes = describe(job.one("bank"))["modes"]
    write_study(job, "mode_content", mode_content(runs, signals, modes, region, psd))
    rows = []
    for model in args.models:
        # The surrogate covers other binaries, so it has reference runs of its own.
        reference = read_runs(job, f"{model}_reference")[0] if job.input[f"{model}_reference"] else runs
        rows += model_matches(*read_runs(job, model), reference, region, psd)
    write_study(job, "model_matches", rows)
