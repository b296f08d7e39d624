"""Refine, test and score one chunk's pairs and singles in some banks."""

import itertools
from collections.abc import Iterator
from dataclasses import dataclass
from functools import lru_cache, partial
from typing import cast

import numpy as np

from imrisearch import tables
from imrisearch.bank.store import _load_for_fits
from imrisearch.bank.templates import Bank
from imrisearch.coincidence import _singles, pairs, scoring
from imrisearch.coincidence._third import Third
from imrisearch.coincidence.coherent import make_scorer
from imrisearch.conditioning.drift import measure_drift
from imrisearch.conditioning.store import ConditionedReader
from imrisearch.config._network import Kind
from imrisearch.filtering.probe import Probe
from imrisearch.strain import segments
from imrisearch.tables._search import Pairs, Scored, Singles, Transients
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
    config, chunk, network = job.config, job.chunk, job.config._network
    whole = {bank.index: bank for bank in _load_for_fits(job.one("bank"), config.modes, args.banks)}
    banks = {index: bank.with_modes(config.modes) for index, bank in whole.items()}
    reader, settings = ConditionedReader(job.input["conditioned"]), config.scoring
    scorers = {
        pair: make_scorer(settings.engine, pair, config.modes, settings.effective_samples)
        for pair in network.pairs
    }
    cached = CACHED_PIECES * max(2, len(network.detectors)) // 2
    read_piece = lru_cache(cached)(reader.piece)

    @lru_cache(cached)
    def probe(index: int, detector: str, number: int) -> Probe:
        piece = read_piece(detector, number)
        return Probe(banks[index], piece, measure_drift(piece, banks[index]), whole[index])

    def probes(index: int, kind: Kind, side: int, times: np.ndarray) -> Iterator[tuple[Probe, np.ndarray]]:
        numbers = reader.locate(kind[side], times)
        for number in np.unique(numbers):
            yield probe(index, kind[side], int(number)), np.flatnonzero(numbers == number)

    def read(kind: Kind, start: int) -> Pairs | Transients:
        wanted: list[Filter] = [("event_time", ">=", start), ("event_time", "<", start + STRIDE_S)]
        paths = job.input["pairs" + network.suffix(kind)]
        if len(kind) == 1:
            return tables.concatenate(
                read_as(Transients, path, _singles.TRANSIENTS, None, wanted) for path in paths
            )
        found = tables.concatenate(read_as(Pairs, path, pairs.KIND, filters=wanted) for path in paths)
        return tables.take(found, np.lexsort((found["slide"], found["event_time"])))

    def scored(kind: Kind, bank: Bank, found: Pairs | Transients) -> Scored | Singles:
        used = network.with_third(kind)
        own, views = tables.take(found, found["bank"] == bank.index), partial(probes, bank.index, used)
        if len(kind) == 1:
            return _singles.score_transients(bank, cast(Transients, own), partial(views, 0), settings.refine)
        third = Third(used, partial(segments.contains, reader.spans(used[2]))) if len(used) > 2 else None
        step_s = config.coincidence.slide_step_s
        return scoring.score_pairs(
            bank, cast(Pairs, own), views, scorers[kind], settings, step_s, config.seed, third
        )

    formats = {1: (_singles.SCHEMA, _singles.KIND), 2: (scoring.SCHEMA, scoring.KIND)}
    formats[3] = scoring.SCHEMA.append(scoring._THIRD_FIELD), scoring.KIND
    with job._writers_by_kind("scored", formats) as writers:
        for start in range(chunk.start, chunk.end, STRIDE_S):
            found = {kind: read(kind, start) for kind in network.kinds}
            # A bank's probes serve every kind before the next bank's are made.
            for bank, kind in itertools.product(banks.values(), network.kinds):
                writers[kind](scored(kind, bank, found[kind]))
