"""Filter one chunk of every detector with some banks."""

from collections.abc import Iterator

from imrisearch import tables
from imrisearch.bank.store import load_banks
from imrisearch.cli.job import Job
from imrisearch.conditioning.store import ConditionedReader
from imrisearch.filtering import triggers
from imrisearch.filtering.drift import measure_drift
from imrisearch.filtering.matched import filter_piece
from imrisearch.filtering.thresholds import Thresholds


def run(job: Job) -> None:
    config = job.config
    banks = load_banks(job.one("bank"), config.modes, job.args["banks"])
    reader = ConditionedReader(job.input["conditioned"])

    def parts() -> Iterator[tables.Table]:
        for number, detector in enumerate(config.detectors):
            for piece in reader.pieces(detector):
                for bank in banks:
                    thresholds = Thresholds.for_bank(
                        bank.size, len(bank.modes), config.filtering.threshold_offset
                    )
                    yield filter_piece(bank, piece, measure_drift(piece, bank), thresholds, number)

    tables.write_table(job.output["triggers"], parts(), triggers.SCHEMA, triggers.KIND, job.settings)
