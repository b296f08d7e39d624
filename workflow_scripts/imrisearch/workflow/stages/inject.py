"""Search a short window around each injection of one set."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

from imrisearch import tables
from imrisearch.bank.store import _load_for_fits
from imrisearch.coincidence import pairs
from imrisearch.coincidence._third import Third
from imrisearch.coincidence.coherent import make_scorer
from imrisearch.coincidence.sky import light_travel_time
from imrisearch.conditioning.pipeline import MARGIN_S
from imrisearch.conditioning.store import ConditionedReader
from imrisearch.config._network import Kind
from imrisearch.sensitivity import recovery, store
from imrisearch.strain.store import StrainReader
from imrisearch.tables._injections import Drawn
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
    config, detectors, network = job.config, job.config.detectors, job.config._network
    drawn = read_as(Drawn, job.one("drawn"), store.DRAWN)
    drawn = tables.take(drawn, drawn["status"] == store.OK)
    hole_banks = _load_for_fits(job.one("bank"), config.modes)
    banks = [bank.with_modes(config.modes) for bank in hole_banks]
    conditioned = ConditionedReader(job.input["conditioned"])
    near = len(job.input["strain"]) // len(detectors)
    strain = [StrainReader(job.input["strain"][k * near : (k + 1) * near]) for k in range(len(detectors))]
    scorers = {
        pair: make_scorer(config.scoring.engine, pair, config.modes, config.scoring.effective_samples)
        for pair in network.pairs
    }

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

    def piece_numbers(detector: str) -> np.ndarray:
        """Return the piece that holds each injection, or -1 if the detector was off."""
        numbers, is_on = (
            np.full(tables.row_count(drawn), -1),
            np.isfinite(of_detector(drawn, "optimal_snr", detector)),
        )
        if is_on.any():
            numbers[is_on] = conditioned.locate(detector, of_detector(drawn, "gps", detector)[is_on])
        return numbers

    def search(batch: Drawn, numbers: np.ndarray) -> Iterator[tuple[Kind, Any]]:
        on = [name for name, number in zip(detectors, numbers, strict=True) if number >= 0]
        sides = [windows(k, int(number), batch) for k, number in enumerate(numbers) if number >= 0]
        filtered = recovery._Filtered(sides, batch["injection"], banks, config)
        for kind in network.possible(on):
            used = network.with_third(kind)
            own = [on.index(name) for name in used if name in on]
            if len(kind) == 1:
                yield kind, filtered.as_single(own[0], args.span_s)
                continue
            third = (
                Third(used, partial(np.full_like, fill_value=len(own) > 2, dtype=bool))
                if len(used) > 2
                else None
            )
            how = (
                pairs._settings_of(kind, network, config.coincidence),
                scorers[kind],
                light_travel_time(kind),
            )
            yield kind, filtered.as_pair(own, *how, args.span_s, third)

    pieces = np.column_stack([piece_numbers(name) for name in detectors])
    formats = {2: (recovery.SCHEMA, recovery.KIND), 1: (recovery._SINGLE_SCHEMA, recovery._SINGLE_KIND)}
    formats[3] = recovery._SCHEMA_WITH_THIRD, recovery.KIND
    with job._writers_by_kind("recovered", formats) as writers:
        for numbers in np.unique(pieces, axis=0):
            rows = np.flatnonzero((pieces == numbers).all(1))
            for part in np.array_split(rows, -(-len(rows) // BATCH)):
                for kind, recovered in search(tables.take(drawn, part), numbers):
                    writers[kind](recovered)
