"""Sets of time as (n, 2) float64 arrays of half-open [start, end) rows, and positions on regular grids.

Functions take rows in any order, overlapping or not, and return them sorted and disjoint.
"""

from typing import Literal

import numpy as np
from numpy.typing import ArrayLike

# A float64 GPS time is good to 2.4e-7 s, and a sum of a few to about four times that.
_ROUNDING_ULPS = 4
_INDEX_TOLERANCE = 1e-9


def union(*lists: ArrayLike) -> np.ndarray:
    """Return the time in any of the lists. Rows that touch are joined, and empty ones dropped."""
    rows = np.concatenate([np.empty((0, 2)), *(np.asarray(each, float).reshape(-1, 2) for each in lists)])
    rows = rows[rows[:, 1] > rows[:, 0]]
    if not len(rows):
        return rows
    rows = rows[np.argsort(rows[:, 0])]
    reach = np.maximum.accumulate(rows[:, 1])
    opens = np.append(True, rows[1:, 0] > reach[:-1])
    return np.column_stack([rows[opens, 0], reach[np.append(opens[1:], True)]])


def _complement(segments: ArrayLike) -> np.ndarray:
    return union(np.concatenate([[-np.inf], union(segments).ravel(), [np.inf]]))


def intersect(*lists: ArrayLike) -> np.ndarray:
    """Return the time in every one of the lists."""
    return _complement(union(*map(_complement, lists)))


def subtract(segments: ArrayLike, removed: ArrayLike) -> np.ndarray:
    """Return the time in the first list and not in the second."""
    return _complement(union(_complement(segments), removed))


def pad(segments: ArrayLike, seconds: float) -> np.ndarray:
    """Widen each stretch at both ends, or shrink it if `seconds` is negative."""
    return union(union(segments) + [-seconds, seconds])


def total(segments: ArrayLike) -> float:
    """Return the seconds covered, each counted once."""
    return float(np.diff(union(segments)).sum())


def _spread(segments: ArrayLike, count: int) -> np.ndarray:
    """Return times that divide the segments evenly, or none if they are empty."""
    spans = union(segments)
    if not len(spans):
        return np.empty(0)
    ends = np.cumsum(np.diff(spans)[:, 0])
    elapsed = (np.arange(count) + 0.5) / count * ends[-1]
    which = np.searchsorted(ends, elapsed, side="right")
    return spans[which, 1] - (ends[which] - elapsed)


def _elapsed_at_ends(spans: np.ndarray) -> np.ndarray:
    """Return the seconds that sorted, separate segments hold before each of their 2 n ends."""
    return np.repeat(np.append(0, np.cumsum(np.diff(spans))), 2)[1:-1]


def _elapsed(segments: ArrayLike, times: ArrayLike) -> np.ndarray:
    """Return the seconds that the segments hold before each time."""
    if not len(spans := union(segments)):
        return np.zeros(np.shape(times))
    return np.interp(np.asarray(times, float), spans.ravel(), _elapsed_at_ends(spans))


def contains(segments: ArrayLike, times: ArrayLike) -> np.ndarray:
    """Return for each time whether a segment holds it."""
    return np.searchsorted(union(segments).ravel(), np.asarray(times, float), side="right") % 2 == 1


def runs(mask: ArrayLike, start: float = 0.0, step: float = 1.0) -> np.ndarray:
    """Return the stretches in which a mask is true. Its entry i covers start + [i, i + 1) * step."""
    edges = np.flatnonzero(np.diff(np.asarray(mask, bool), prepend=False, append=False))
    return float(start) + float(step) * edges.reshape(-1, 2)


def seconds_inside(segments: ArrayLike, start: int, end: int) -> np.ndarray:
    """Return for each GPS second of [start, end) whether the segments hold all of it."""
    rows = union(segments)
    return contains(np.column_stack([np.ceil(rows[:, 0]), np.floor(rows[:, 1])]), np.arange(start, end))


def seconds_touched(segments: ArrayLike, start: int, end: int) -> np.ndarray:
    """Return for each GPS second of [start, end) whether the segments hold any of it."""
    return ~seconds_inside(_complement(segments), start, end)


def grid_index(
    value: float, step: float, origin: float = 0.0, rounding: Literal["down", "up", "nearest"] = "down"
) -> int:
    """Return the index of a time or frequency on the grid origin + i * step.

    A value that lies on the grid but for rounding gets that point's index, whichever way is asked for.
    """
    value, step, origin = float(value), float(step), float(origin)
    position = (value - origin) / step
    tolerance = _INDEX_TOLERANCE + _ROUNDING_ULPS * np.spacing(max(abs(value), abs(origin))) / step
    if rounding == "nearest" or abs(position - round(position)) <= tolerance:
        return round(position)
    return int(np.floor(position) if rounding == "down" else np.ceil(position))


def grid_slice(low: float, high: float, step: float, origin: float = 0.0) -> slice:
    """Return the grid points in [low, high), from index 0 on. Equal spans get equal lengths."""
    return slice(*(max(0, grid_index(edge, step, origin, "up")) for edge in (low, high)))
