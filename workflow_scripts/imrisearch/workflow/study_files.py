"""The reading and writing that the stages of the bank studies share."""

from collections.abc import Mapping, Sequence

from imrisearch import tables
from imrisearch.bank.samples import Psd
from imrisearch.bank.store import describe, read_record
from imrisearch.bank.studies.schemas import SCHEMAS, from_rows
from imrisearch.bank.studies.signals import Runs, Signals, draw_signals, join_runs
from imrisearch.waveforms.noise_curves import load_psd
from imrisearch.workflow.job import Job


def reference_psd(job: Job) -> Psd:
    """Return the noise curve that the job's bank was built with."""
    return load_psd(describe(job.one("bank"))["settings"]["placement"]["noise_curve"])


def read_runs(job: Job, key: str = "runs") -> tuple[Runs, Signals]:
    """Return the runs under an input key, and the signals made from them."""
    runs = join_runs([read_record(path, Runs) for path in job.input[key]])
    return runs, draw_signals(runs, job.config.bank.region, job.config.studies.seed)


def write_study(job: Job, name: str, rows: Sequence[Mapping[str, object]]) -> None:
    """Write a study's table as Parquet and as CSV."""
    table = from_rows(rows, SCHEMAS[name])
    tables.write_table(job.output[name], table, SCHEMAS[name], name, job.settings)
    tables.write_csv(job.output[f"{name}_csv"], table)
