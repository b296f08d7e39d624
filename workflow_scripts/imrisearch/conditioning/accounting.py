"""The table that says of every second whether it was searched, and what was left out why."""

from collections.abc import Iterable, Sequence

import numpy as np

from imrisearch.conditioning.piece import Piece
from imrisearch.conditioning.pipeline import MIN_STRETCH_S
from imrisearch.strain import segments
from imrisearch.strain.series import Flag, Status
from imrisearch.tables._search import (
    Accounts,
)
from imrisearch.tables._typed import (
    schema_of,
)

KIND = "segments"
SCHEMA = schema_of(Accounts)
SEARCHED = "searched"
LOUD = "loud_signal_kept"
# A trigger this close to a hole is vetoed, since the glitch may reach past the cut.
HOLE_GUARD_S = 1.0


def guarded_holes(piece: Piece) -> np.ndarray:
    """Return the time that holes take from a piece's live time."""
    return segments.intersect(segments.pad(piece.holes, HOLE_GUARD_S), piece.searched)


def to_table(detector: str, by_reason: Iterable[tuple[str, np.ndarray]]) -> Accounts:
    rows = [(reason, low, high) for reason, spans in by_reason for low, high in segments.union(spans)]
    return {
        "detector": np.full(len(rows), detector, object),
        "reason": np.array([row[0] for row in rows], object),
        "start": np.array([row[1] for row in rows], float),
        "end": np.array([row[2] for row in rows], float),
    }


def state_reasons(
    status: np.ndarray,
    flags: np.ndarray,
    start: int,
    span: tuple[int, int],
    searched: Sequence[Sequence[int]],
) -> list[tuple[str, np.ndarray]]:
    """Return what the state of each second, from `start` on, says about a span."""
    good = segments.runs(status == Status.GOOD, start)
    short = good[np.diff(good)[:, 0] < MIN_STRETCH_S]
    reasons = [(str(each.name).lower(), segments.runs(status == each, start)) for each in Status if each]
    reasons += [(str(each.name).lower(), segments.runs(flags & each, start)) for each in Flag]
    reasons += [("too_short", short), ("edge", segments.subtract(good, segments.union(short, searched)))]
    reasons.append((SEARCHED, segments.union(searched)))
    return [(reason, segments.intersect(spans, span)) for reason, spans in reasons]


def spans_of(table: Accounts, detector: str, *reasons: str) -> np.ndarray:
    """Return a detector's segments with any of these reasons."""
    rows = (table["detector"] == detector) & np.isin(table["reason"], reasons)
    return segments.union(np.column_stack([table["start"][rows], table["end"][rows]]))
