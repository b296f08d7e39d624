"""Pair one chunk's triggers in one block of slides, and find its singles."""

from dataclasses import dataclass
from functools import lru_cache

from imrisearch import tables
from imrisearch.bank.store import load_banks
from imrisearch.coincidence import _singles, pairs
from imrisearch.coincidence._unpaired import with_unpaired
from imrisearch.coincidence.sky import light_travel_time
from imrisearch.coincidence.slides import slide_range
from imrisearch.config._network import Kind
from imrisearch.filtering import triggers
from imrisearch.strain import segments
from imrisearch.tables._search import Pairs, Transients, Triggers
from imrisearch.tables._typed import Filter, read_as
from imrisearch.workflow.job import Job

# Seconds of the first detector paired at once, which bounds the memory.
STRIDE_S = 4096


@dataclass(frozen=True)
class _Arguments:
    block: int
    blocks: int  # into which the slides are cut
    span_s: float  # sets the pair threshold


def run(job: Job) -> None:
    args, network, chunk = job.arguments(_Arguments), job.config._network, job.chunk
    banks = load_banks(job.one("bank"), job.config.modes)
    slides = slide_range(job.config.coincidence, args.block, args.blocks)
    shifts = [slide * job.config.coincidence.slide_step_s for slide in slides]
    has_zero_lag = slides[0] <= 0 <= slides[1]

    @lru_cache(2 * len(network.detectors))
    def read(detector: str, start: float, end: float) -> Triggers:
        wanted: list[Filter] = [
            ("detector", "==", network.detectors.index(detector)),
            ("time", ">=", start - pairs.MARGIN_S),
            ("time", "<", end + pairs.MARGIN_S),
        ]
        return tables.concatenate(
            read_as(Triggers, path, triggers.KIND, filters=wanted) for path in job.input["triggers"]
        )

    def events(kind: Kind, start: int, end: int) -> Pairs | Transients:
        if len(kind) == 1:
            return _singles.find_transients(read(kind[0], start, end), banks, args.span_s)
        found = read(kind[0], start, end), read(kind[1], start + shifts[0], end + shifts[1])
        settings = pairs._settings_of(kind, network, job.config.coincidence)
        paired = pairs.find_pairs(found, banks, settings, light_travel_time(kind), slides, args.span_s)
        return with_unpaired(paired, found, banks) if has_zero_lag else paired

    formats = dict.fromkeys((2, 3), (pairs.SCHEMA, pairs.KIND))
    formats[1] = _singles.TRANSIENT_SCHEMA, _singles.TRANSIENTS
    with job._writers_by_kind("pairs", formats) as writers:
        for start in range(chunk.start, chunk.end, STRIDE_S):
            end = min(start + STRIDE_S, chunk.end)
            for kind in network.kinds if has_zero_lag else network.pairs:
                found = events(kind, start, end)
                writers[kind](tables.take(found, segments.contains([start, end], found["event_time"])))
