"""Observing runs, and the chunks of GPS time that jobs work on."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from imrisearch.config.data import GPS_MAX, SIMULATION_LENGTH_S, SIMULATION_START, DataConfig
from imrisearch.errors import UserError
from imrisearch.strain import segments

RUNS = {
    "O1": (1126051217, 1137254417),
    "O2": (1164556817, 1187733618),
    "O3a": (1238166018, 1253977218),
    "O3b": (1256655618, 1269363618),
    "O4a": (1368975618, 1389456018),
}
OTHER_RUN = "other"
SIMULATION_RUN = "simulation"
# Snakemake needs minutes and gigabytes to plan the jobs of more chunks.
MAX_CHUNKS = 20_000
# Around the time that both detectors share, this much of each one's own data is kept for its PSD.
OWN_DATA_MARGIN_S = 1024


@dataclass(frozen=True)
class Chunk:
    """The GPS seconds [start, end) of one run."""

    run: str
    start: int
    end: int

    @property
    def name(self) -> str:
        return f"{self.run}-{self.start}-{self.end - self.start}"


def run_name(gps: float) -> str:
    """Return the observing run that holds a time."""
    return next((name for name, (start, end) in RUNS.items() if start <= gps < end), OTHER_RUN)


def configured_span(data: DataConfig) -> np.ndarray | None:
    """Return the segments that the config asks for, or None if only the files can tell."""
    if data.event:
        raise ValueError("The event has no time yet: call strain.events.resolve_event first.")
    if data.runs:
        span = segments.intersect([RUNS[run] for run in data.runs], [data.start or 0, data.end or GPS_MAX])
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


def _span_of_files(data: DataConfig, detectors: Sequence[str]) -> np.ndarray:
    from imrisearch.strain.folder import StrainFolder

    limits = [data.start or 0, data.end or GPS_MAX]
    covered = StrainFolder(data._paths, data.channels.values()).survey(detectors, limits)
    shared = segments.intersect(*covered)
    near = [shared[0, 0] - OWN_DATA_MARGIN_S, shared[-1, 1] + OWN_DATA_MARGIN_S]
    return segments.intersect(segments.union(*covered), near)


def plan_chunks(data: DataConfig, detectors: Sequence[str], chunk_s: int) -> list[Chunk]:
    """Cut the span at multiples of `chunk_s` and at the ends of runs, in order of time.

    Files are opened only if the config gives neither runs nor both ends of a span. Then cells of the grid
    that hold no file get no chunk.
    """
    span = configured_span(data)
    if span is None:
        span = _span_of_files(data, detectors)
    if segments.total(span) > MAX_CHUNKS * chunk_s:
        raise UserError(
            f"The span of {segments.total(span) / 86400:.0f} days makes more than {MAX_CHUNKS} chunks of "
            f"{chunk_s} s. Raise jobs.chunk_s, or shorten the span."
        )
    run_edges = [edge for run in RUNS.values() for edge in run]
    cells: dict[tuple[int, int], Chunk] = {}
    for start, end in span.astype(int).tolist():
        cuts = {start, end, *range(-(-start // chunk_s) * chunk_s, end, chunk_s)}
        if data.source != "simulation":
            cuts.update(edge for edge in run_edges if start < edge < end)
        edges = sorted(cuts)
        for low, high in zip(edges, edges[1:], strict=False):
            run = SIMULATION_RUN if data.source == "simulation" else run_name(low)
            cell = (low // chunk_s, 0 if run == SIMULATION_RUN else sum(edge <= low for edge in run_edges))
            cells[cell] = Chunk(run, cells[cell].start if cell in cells else low, high)
    return list(cells.values())
