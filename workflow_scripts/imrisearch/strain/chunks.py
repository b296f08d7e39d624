"""Observing runs, and the chunks of GPS time that jobs work on."""

import logging
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from imrisearch.config import _runs
from imrisearch.config._network import Network
from imrisearch.config.data import GPS_MAX, SIMULATION_LENGTH_S, SIMULATION_START, DataConfig
from imrisearch.errors import UserError
from imrisearch.strain import segments
from imrisearch.strain._observing import time_of

RUNS = _runs.spans_with({})
OTHER_RUN = _runs.OTHER_RUN
SIMULATION_RUN = _runs.SIMULATION_RUN
# Snakemake needs minutes and gigabytes to plan the jobs of more chunks.
MAX_CHUNKS = 20_000
# Around the time that is searched, this much of each one's own data is kept for its PSD.
OWN_DATA_MARGIN_S = 1024
# Files span over 60% of every public run. With less than this, most jobs would be empty.
_SPARSE_SHARE = 0.25

log = logging.getLogger(__name__)


@dataclass(frozen=True)
class Chunk:
    """The GPS seconds [start, end) of one run."""

    run: str
    start: int
    end: int

    @property
    def name(self) -> str:
        return f"{self.run}-{self.start}-{self.end - self.start}"


def run_name(gps: float, _spans: Mapping[str, tuple[int, int]] = RUNS) -> str:
    """Return the observing run that holds a time."""
    return next((name for name, (start, end) in _spans.items() if start <= gps < end), OTHER_RUN)


def _spans_by_run(data: DataConfig) -> dict[str, np.ndarray]:
    """Return the time asked for of each of `data.runs`, unless the span leaves none."""
    limits = [data.start or 0, data.end or GPS_MAX]
    spans = {run: segments.intersect(data._all_runs[run], limits) for run in data.runs}
    return {run: span for run, span in spans.items() if len(span)}


def configured_span(data: DataConfig) -> np.ndarray | None:
    """Return the segments that the config asks for, or None if only the files can tell."""
    if data.event:
        raise ValueError("The event has no time yet: call strain.events.resolve_event first.")
    if data.runs:
        span = segments.union(*_spans_by_run(data).values())
        if not len(span):
            raise UserError(
                f"data.start and data.end lie outside data.runs ({', '.join(data.runs)}). Drop one."
            )
        return span
    if data.source == "simulation":
        start = data.start or SIMULATION_START
        if (end := data.end or start + SIMULATION_LENGTH_S) <= start:
            raise UserError(f"data.end is before the simulation's start, GPS {start}. Set data.start too.")
        return segments.union([start, end])
    return segments.union([data.start, data.end]) if data.start and data.end else None


def _span_of_files(covered: Sequence[np.ndarray], network: Network) -> np.ndarray:
    shared = time_of(network.kinds, dict(zip(network.detectors, covered, strict=True)))
    near = [shared[0, 0] - OWN_DATA_MARGIN_S, shared[-1, 1] + OWN_DATA_MARGIN_S]
    return segments.intersect(segments.union(*covered), near)


def _held_part(run: str, span: np.ndarray, covered: Sequence[np.ndarray], network: Network) -> np.ndarray:
    """Return a run's span, or just the time of its files if a mirror holds little of it."""
    held = _span_of_files([segments.intersect(each, span) for each in covered], network)
    if segments.total(held) >= _SPARSE_SHARE * segments.total(span):
        return span
    log.warning(
        f"The files hold only {segments.total(held):.0f} s of {run}'s {segments.total(span):.0f} s, between "
        f"GPS {held[0, 0]:.0f} and {held[-1, 1]:.0f}. The results are for that time alone."
    )
    return held


def plan_chunks(
    data: DataConfig,
    detectors: Sequence[str],
    chunk_s: int,
    _covered: Sequence[np.ndarray] | None = None,
    _singles: bool = False,
) -> list[Chunk]:
    """Cut the span at multiples of `chunk_s` and at the ends of runs, in order of time.

    Files are opened only if the config gives neither runs nor both ends of a span. Then cells of the grid
    that hold no file get no chunk.

    _covered : the time of each detector's files, if they have been surveyed.
    """
    span, network = configured_span(data), Network(tuple(detectors), _singles)
    if span is None:
        from imrisearch.strain.folder import StrainFolder

        limits = [data.start or 0, data.end or GPS_MAX]
        covered = _covered or StrainFolder(data._paths, data.channels.values()).survey(
            detectors, limits, _singles
        )
        span = _span_of_files(covered, network)
    elif _covered and data.runs:
        span = segments.union(*(_held_part(*each, _covered, network) for each in _spans_by_run(data).items()))
    if segments.total(span) > MAX_CHUNKS * chunk_s:
        raise UserError(
            f"The span of {segments.total(span) / 86400:.0f} days makes more than {MAX_CHUNKS} chunks of "
            f"{chunk_s} s. Raise jobs.chunk_s, or shorten the span."
        )
    runs = data._all_runs
    run_edges = [edge for run in runs.values() for edge in run]
    cells: dict[tuple[int, int], Chunk] = {}
    for start, end in span.astype(int).tolist():
        cuts = {start, end, *range(-(-start // chunk_s) * chunk_s, end, chunk_s)}
        if data.source != "simulation":
            cuts.update(edge for edge in run_edges if start < edge < end)
        edges = sorted(cuts)
        for low, high in zip(edges, edges[1:], strict=False):
            run = SIMULATION_RUN if data.source == "simulation" else run_name(low, runs)
            cell = (low // chunk_s, 0 if run == SIMULATION_RUN else sum(edge <= low for edge in run_edges))
            cells[cell] = Chunk(run, cells[cell].start if cell in cells else low, high)
    return list(cells.values())
