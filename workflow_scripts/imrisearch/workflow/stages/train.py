"""Add signals from the bank to one chunk, and measure what the soft vetoes learn from."""

from imrisearch import tables
from imrisearch.bank.store import _load_for_fits
from imrisearch.coincidence import training
from imrisearch.conditioning.store import ConditionedReader
from imrisearch.workflow.job import Job


def run(job: Job) -> None:
    config = job.config
    banks = _load_for_fits(job.one("bank"), config.modes)
    reader = ConditionedReader(job.input["conditioned"])
    settings = (
        config.training.signals_per_hour,
        config.filtering.threshold_offset,
        config.scoring.refine,
        config.seed,
    )
    parts = (
        training.training_triggers(piece, number, banks, config.modes, *settings)
        for number, detector in enumerate(config.detectors)
        for piece in reader.pieces(detector)
    )
    tables.write_table(job.output["training"], parts, training.SCHEMA, training.KIND, job.settings)
