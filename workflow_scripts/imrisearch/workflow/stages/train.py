"""Add signals from the bank to one chunk, and measure what the soft vetoes learn from."""

from collections.abc import Iterator
from dataclasses import dataclass

from imrisearch import tables
from imrisearch.bank.store import _load_for_fits
from imrisearch.coincidence import training
from imrisearch.conditioning.store import ConditionedReader
from imrisearch.seeds import generator
from imrisearch.tables._search import Training
from imrisearch.workflow.job import Job

# Each detector has half of the banks for this long, and then the other half.
_TURN_S = 4096


@dataclass(frozen=True)
class _Arguments:
    share: float = 1.0  # of the pieces, which get signals
    skipped: tuple[str, ...] = ()  # chunks that get none


def run(job: Job) -> None:
    config, args = job.config, job.arguments(_Arguments)
    share = 0 if args.skipped and job.chunk.name in args.skipped else args.share
    banks = _load_for_fits(job.one("bank"), config.modes)
    reader = ConditionedReader(job.input["conditioned"])
    settings = (
        config.training.signals_per_hour,
        config.filtering.threshold_offset,
        config.scoring.refine,
        config.seed,
    )

    def parts() -> Iterator[Training]:
        for number, detector in enumerate(config.detectors):
            for position, (start, _) in enumerate(reader.spans(detector)):
                if generator(config.seed, "training share", detector, int(start)).random() < share:
                    # Making a bank's templates is most of the cost, so the detectors take turns at each.
                    turn = int(start) // _TURN_S + sorted(config.detectors).index(detector)
                    own = banks[turn % 2 :: 2] or banks
                    piece = reader.piece(detector, position)
                    yield training.training_triggers(piece, number, own, config.modes, *settings)

    tables.write_table(job.output["training"], parts(), training.SCHEMA, training.KIND, job.settings)
