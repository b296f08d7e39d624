"""Search a short window around each injection of one set."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from imrisearch import tables
from imrisearch.bank.store import _load_for_fits
from imrisearch.coincidence.coherent import make_scorer
from imrisearch.coincidence.sky import light_travel_time
from imrisearch.conditioning.pipeline import MARGIN_S
from imrisearch.conditioning.store import ConditionedReader
from imrisearch.sensitivity import recovery, store
from imrisearch.strain.store import StrainReader
from imrisearch.tables._injections import Drawn, Recovered
from imrisearch.tables._typed import of_detector, read_as
from imrisearch.workflow.job import Job

# Windows searched together: enough to share the cost of making the templates, in a few hundred MB.
BATCH = 160
# Reading one window costs as much as reading on for this many seconds.
_DENSE_S = 100


@dataclass(frozen=True)
class _Arguments:
    span_s: float  # sets the pair threshold


def run(job: Job) -> None:
    args = job.arguments(_Arguments)
    config, detectors = job.config, job.config.detectors
    drawn = read_as(Drawn, job.one("drawn"), store.DRAWN)
    drawn = tables.take(drawn, drawn["status"] == store.OK)
    hole_banks = _load_for_fits(job.one("bank"), config.modes)
    banks = [bank.with_modes(config.modes) for bank in hole_banks]
    conditioned = ConditionedReader(job.input["conditioned"])
    near = len(job.input["strain"]) // len(detectors)
    strain = [StrainReader(job.input["strain"][k * near : (k + 1) * near]) for k in range(len(detectors))]
    scorer = make_scorer(config.scoring.engine, detectors, config.modes, config.scoring.effective_samples)

    def windows(k: int, piece: int, batch: Drawn) -> recovery.DetectorWindows:
        signals = [
            recovery.Signal(merger, *store.read_signal(job.one("signals"), injection, detectors[k]))
            for injection, merger in zip(
                batch["injection"], of_detector(batch, "gps", detectors[k]), strict=True
            )
        ]
        base = conditioned.piece(detectors[k], piece)
        mergers, read = [int(signal.merger) for signal in signals], strain[k].read
        if np.ptp(mergers) < _DENSE_S * len(mergers):
            read = strain[k]._read_again
            read(min(mergers) - MARGIN_S, max(mergers) + MARGIN_S)
        return recovery.DetectorWindows(
            read, base, signals, hole_banks, config.conditioning.keep_loud_signals
        )

    def parts() -> Iterator[Recovered]:
        if not tables.row_count(drawn):
            return
        pieces = np.column_stack(
            [conditioned.locate(name, of_detector(drawn, "gps", name)) for name in detectors]
        )
        for numbers in np.unique(pieces, axis=0):
            rows = np.flatnonzero((pieces == numbers).all(1))
            for part in np.array_split(rows, -(-len(rows) // BATCH)):
                batch = tables.take(drawn, part)
                sides = [windows(k, int(number), batch) for k, number in enumerate(numbers)]
                yield recovery.recover(
                    sides,
                    batch["injection"],
                    banks,
                    config,
                    scorer,
                    light_travel_time(detectors),
                    args.span_s,
                )

    tables.write_table(job.output["recovered"], parts(), recovery.SCHEMA, recovery.KIND, job.settings)
