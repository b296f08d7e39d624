"""Cutting windows of data into the overlapping blocks that the transform takes, LANES at a time."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from imrisearch.conditioning.drift import Drift
from imrisearch.conditioning.piece import Piece, _spectra_of
from imrisearch.filtering import _fixed_point, transform
from imrisearch.filtering.lanes import LANES

# Templates are grouped by the overlap between blocks that they need. Both are in seconds.
OVERLAPS_S = np.array([1, 2, 3, 4, 5, 6, 7, 8, 10, 12, 18, 30])
BLOCKS_S = (4, 8, 12, 16, 20, 24, 32, 36, 40, 48, 60, 64, 72, 80, 128)
# Of the overlap, this much follows the searched seconds: it holds the ringdown and the interpolation.
TRAIL_S = 0.5
# What it costs to make a template, and to cut a batch of blocks, in batches filtered with one template.
_TEMPLATE_COST, _CUTTING_COST = 0.6, 12.0
# A transform of this many points takes twice as long for each, as it falls out of the caches.
_SLOW_POINTS = 45_000


@dataclass(frozen=True)
class Window:
    """Whole GPS seconds of a piece in which to seek triggers."""

    piece: Piece
    drift: Drift
    start: int
    end: int


@dataclass(frozen=True)
class Blocks:
    """Blocks of data in batches of LANES."""

    block_s: int
    overlap_s: int
    window: np.ndarray  # (n_block,) position in the list of windows
    start: np.ndarray  # (n_block,) GPS of the first searched second
    spectra: np.ndarray  # (n_block, size) complex64
    weights: np.ndarray  # (size,) 4 df / S
    gains: np.ndarray  # (n_batch, n_second, LANES)
    missing: np.ndarray  # (n_batch, LANES, n_hole, 2)

    @property
    def plan(self) -> transform.TransformPlan:
        return transform.plan_transform(len(self.weights))

    @cached_property
    def equaliser(self) -> np.ndarray:
        return _fixed_point.equaliser(self.weights, self.block_s)[self.plan.order]

    @cached_property
    def in_fixed_point(self) -> tuple[np.ndarray, np.ndarray]:
        """The batches, (n_batch, size * POINT), and the gains times the worth of a count."""
        points, units = _fixed_point.to_lanes(self.spectra, self.plan.order, self.equaliser)
        return points, self.gains * units[:, None]

    @cached_property
    def in_floats(self) -> np.ndarray:
        return transform.to_lanes(self.spectra, self.plan)


def _cheapest_block(lengths_s: np.ndarray, overlap_s: int, rate: int, templates: int) -> tuple[float, int]:
    """Return the cost of filtering windows of some lengths in the best length of block, and that length."""

    def cost(block_s: int) -> float:
        batches = np.ceil(np.ceil(lengths_s / (block_s - overlap_s)).sum() / LANES)
        filtering = templates * (batches + _TEMPLATE_COST) * (1 + block_s * rate / _SLOW_POINTS)
        return block_s * (filtering + _CUTTING_COST * batches)

    return min(
        (cost(each), each) for each in BLOCKS_S if each > overlap_s and each * rate % transform.LEAF == 0
    )


def group_templates(
    needed_s: np.ndarray, windows: Sequence[Window], rate: int
) -> list[tuple[np.ndarray, int, int]]:
    """Return the rows, the block and the overlap of each group, given the overlap that each template needs.

    A group joins that of the next longer overlap where that is cheaper than cutting blocks of its own.
    """
    lengths_s = np.array([window.end - window.start for window in windows])
    overlaps = OVERLAPS_S[np.searchsorted(OVERLAPS_S, needed_s)]
    groups: list[tuple[np.ndarray, int, int]] = []
    for overlap_s in map(int, np.unique(overlaps)[::-1]):
        rows = np.flatnonzero(overlaps == overlap_s)
        cost, block_s = _cheapest_block(lengths_s, overlap_s, rate, len(rows))
        if groups:
            longer, _, longer_s = groups[-1]
            joined, joined_block_s = _cheapest_block(lengths_s, longer_s, rate, len(longer) + len(rows))
            if joined < cost + _cheapest_block(lengths_s, longer_s, rate, len(longer))[0]:
                groups[-1] = np.union1d(longer, rows), joined_block_s, longer_s
                continue
        groups.append((rows, block_s, overlap_s))
    return groups


def cut_blocks(windows: Sequence[Window], block_s: int, overlap_s: int, rate: int) -> Blocks:
    step, lead = block_s - overlap_s, overlap_s - TRAIL_S
    numbers, starts, strain, gains, missing = [], [], [], [], []
    for number, window in enumerate(windows):
        first = np.arange(window.start, window.end, step)
        seconds = first[:, None] + np.arange(step)
        numbers.append(np.full(len(first), number))
        starts.append(first)
        strain.append(window.piece._windows(first - lead, block_s))
        gains.append(window.drift.gain(seconds) * (seconds < window.end))
        holes = window.piece.missing
        low = np.searchsorted(holes[:, 1], first - lead, side="right")
        high = np.searchsorted(holes[:, 0], first + step + TRAIL_S)
        missing += [holes[i:j] - each for i, j, each in zip(low, high, first, strict=True)]
    spare = -len(missing) % LANES
    padded = np.zeros((len(missing) + spare, max(1, *map(len, missing)), 2))
    for row, holes in zip(padded, missing, strict=False):
        row[: len(holes)] = holes
    return Blocks(
        block_s,
        overlap_s,
        np.concatenate(numbers),
        np.concatenate(starts),
        _spectra_of(np.concatenate(strain), block_s * rate),
        windows[0].piece.whitener.weights(block_s)[: block_s * rate],
        np.pad(np.concatenate(gains), ((0, spare), (0, 0))).reshape(-1, LANES, step).swapaxes(1, 2).copy(),
        padded.reshape(-1, LANES, *padded.shape[1:]),
    )
