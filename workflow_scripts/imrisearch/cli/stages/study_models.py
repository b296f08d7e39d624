"""Measure the volume that fewer modes, or another model, keep at a signal's own parameters."""

from imrisearch.bank.store import describe
from imrisearch.bank.studies_models import mode_content, model_matches
from imrisearch.cli.job import Job
from imrisearch.cli.study_files import read_runs, reference_psd, write_study


def run(job: Job) -> None:
    region, psd = job.config.bank.region, reference_psd(job)
    runs, signals = read_runs(job)
    modes = describe(job.one("bank"))["modes"]
    write_study(job, "mode_content", mode_content(runs, signals, modes, region, psd))
    rows = []
    for model in job.args["models"]:
        # The surrogate covers other binaries, so it has reference runs of its own.
        reference = read_runs(job, f"{model}_reference")[0] if job.input[f"{model}_reference"] else runs
        rows += model_matches(*read_runs(job, model), reference, region, psd)
    write_study(job, "model_matches", rows)
