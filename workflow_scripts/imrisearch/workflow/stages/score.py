"""Refine, test and score one chunk's pairs in some banks."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import lru_cache, partial

import numpy as np

from imrisearch import tables
from imrisearch.bank.store import _load_for_fits
from imrisearch.coincidence import pairs, scoring
from imrisearch.coincidence.coherent import make_scorer
from imrisearch.conditioning.drift import measure_drift
from imrisearch.conditioning.store import ConditionedReader
from imrisearch.filtering.probe import Probe
from imrisearch.tables._search import Pairs, Scored
from imrisearch.tables._typed import Filter, read_as
from imrisearch.workflow.job import Job

# Seconds of the first detector scored at once. With the slides' reach they span up to three pieces of each
# detector, unless the data has gaps.
STRIDE_S = 2048
CACHED_PIECES = 8


@dataclass(frozen=True)
class _Arguments:
    banks: list[int] | None


def run(job: Job) -> None:
    args = job.arguments(_Arguments)
    config, chunk = job.config, job.chunk
    whole = {bank.index: bank for bank in _load_for_fits(job.one("bank"), config.modes, args.banks)}
    banks = {index: bank.with_modes(config.modes) for index, bank in whole.items()}
    reader = ConditionedReader(job.input["conditioned"])
    scorer = make_scorer(
        config.scoring.engine, config.detectors, config.modes, config.scoring.effective_samples
    )
    read_piece = lru_cache(CACHED_PIECES)(reader.piece)

    @lru_cache(CACHED_PIECES)
    def probe(index: int, detector: str, number: int) -> Probe:
        piece = read_piece(detector, number)
        return Probe(banks[index], piece, measure_drift(piece, banks[index]), whole[index])

    def probes(index: int, detector: int, times: np.ndarray) -> Iterator[tuple[Probe, np.ndarray]]:
        numbers = reader.locate(config.detectors[detector], times)
        for number in np.unique(numbers):
            yield probe(index, config.detectors[detector], int(number)), np.flatnonzero(numbers == number)

    def parts() -> Iterator[Scored]:
        for start in range(chunk.start, chunk.end, STRIDE_S):
            wanted: list[Filter] = [("event_time", ">=", start), ("event_time", "<", start + STRIDE_S)]
            found = tables.concatenate(
                read_as(Pairs, path, pairs.KIND, filters=wanted) for path in job.input["pairs"]
            )
            found = tables.take(found, np.lexsort((found["slide"], found["event_time"])))
            for index, bank in banks.items():
                yield scoring.score_pairs(
                    bank,
                    tables.take(found, found["bank"] == index),
                    partial(probes, index),
                    scorer,
                    config.scoring,
                    config.coincidence.slide_step_s,
                    config.seed,
                )

    tables.write_table(job.output["scored"], parts(), scoring.SCHEMA, scoring.KIND, job.settings)
