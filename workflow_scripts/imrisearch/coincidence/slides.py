"""Time slides and their exact live time. Slide j pairs a time t with t + j * step in the second detector."""

import numpy as np

from imrisearch.config.search import CoincidenceConfig
from imrisearch.strain import segments

# Segments times slides handled at once.
BATCH = 2_000_000


def slide_range(settings: CoincidenceConfig, block: int = 0, blocks: int = 1) -> tuple[int, int]:
    """Return the first and last slide of a block. Zero lag is slide 0, in whichever block holds it."""
    half = settings.slides // 2
    edges = -half + (2 * half + 1) * np.array([block, block + 1]) // blocks
    return int(edges[0]), int(edges[1]) - 1


def background_shifts(settings: CoincidenceConfig) -> np.ndarray:
    """Return the shift in seconds of every slide but zero lag."""
    steps = np.arange(1, settings.slides // 2 + 1)
    return np.concatenate([-steps[::-1], steps]) * settings.slide_step_s


def shared_time(first: np.ndarray, second: np.ndarray, shifts: np.ndarray, edges: np.ndarray) -> np.ndarray:
    """Return the seconds, summed over shifts, for which t is in `first` and t + shift is in `second`.

    The result has one value for each interval of t between consecutive `edges`.
    """
    first, second = segments.intersect(first, edges[[0, -1]]), segments.union(second)
    if not (len(first) and len(second)):
        return np.zeros(len(edges) - 1)
    cuts = np.union1d(first.ravel(), edges)
    inside = segments.contains(first, (cuts[1:] + cuts[:-1]) / 2)
    low, high = cuts[:-1][inside], cuts[1:][inside]
    origin = edges[0]  # small numbers keep the sums exact
    knots = second.ravel() - origin
    elapsed = segments._elapsed_at_ends(second)
    totals = np.empty(len(low))
    for rows in np.array_split(np.arange(len(low)), 1 + len(low) * len(shifts) // BATCH):
        ends = [np.interp((each[rows, None] - origin) + shifts, knots, elapsed) for each in (low, high)]
        totals[rows] = (ends[1] - ends[0]).sum(1)
    return np.bincount(np.searchsorted(edges, low, side="right") - 1, totals, len(edges) - 1)
