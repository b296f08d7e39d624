"""Filter one chunk of every detector with some banks."""

from collections.abc import Iterator
from dataclasses import dataclass

from imrisearch import tables
from imrisearch.bank.store import load_banks
from imrisearch.conditioning.drift import measure_drift
from imrisearch.conditioning.store import ConditionedReader
from imrisearch.filtering import triggers
from imrisearch.filtering.matched import filter_piece
from imrisearch.filtering.thresholds import Thresholds
from imrisearch.tables._search import Triggers
from imrisearch.workflow.job import Job


@dataclass(frozen=True)
class _Arguments:
    banks: list[int] | None


def run(job: Job) -> None:
    args = job.arguments(_Arguments)
    config = job.config
    banks = load_banks(job.one("bank"), config.modes, args.banks)
    reader = ConditionedReader(job.input["conditioned"])

    def parts() -> Iterator[Triggers]:
        for number, detector in enumerate(config.detectors):
            for piece in reader.pieces(detector):
                for bank in banks:
                    thresholds = Thresholds.for_bank(
                        bank.size, len(bank.modes), config.filtering.threshold_offset
                    )
                    yield filter_piece(bank, piece, measure_drift(piece, bank), thresholds, number)

    tables.write_table(job.output["triggers"], parts(), triggers.SCHEMA, triggers.KIND, job.settings)
