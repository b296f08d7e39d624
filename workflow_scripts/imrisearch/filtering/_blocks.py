"""Cutting windows of data into the overlapping blocks that the transform takes."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
import scipy.fft

from imrisearch.conditioning.drift import Drift
from imrisearch.conditioning.piece import Piece
from imrisearch.filtering import _fixed_point, _fourier
from imrisearch.strain.series import SAMPLE_RATE

# Templates are grouped by the overlap between blocks that they need. Both are in seconds.
OVERLAPS_S = np.array([1, 2, 3, 4, 5, 6, 7, 8, 9, 10, 11, 12, 14, 18, 30])
BLOCKS_S = (4, 5, 6, 8, 9, 10, 12, 15, 16, 18, 20, 24, 32, 36, 40, 48, 60, 64, 72, 80, 96, 128)
# Of the overlap, this much follows the searched seconds: it holds the ringdown and the interpolation.
TRAIL_S = 0.5
# Measured costs in ns, of which only the ratios matter. For each point of a mode: the first three passes of
# the transform, each later pass, and making the template.
_LEAVES_NS, _PASS_NS, _TEMPLATE_NS = 0.16, 0.045, 1.2
# For each sample of the strain in a block, and for setting up a group.
_CUTTING_NS, _GROUP_NS = 5.0, 2e6
# A transform of this many points takes twice as long for each, as it falls out of the caches.
_SLOW_POINTS = 100_000


@dataclass(frozen=True)
class Window:
    """Whole GPS seconds of a piece in which to seek triggers."""

    piece: Piece
    drift: Drift
    start: int
    end: int

    @cached_property
    def _gains(self) -> np.ndarray:
        return self.drift.gain(np.arange(self.start, self.end))

    @cached_property
    def _missing(self) -> list[list[float]]:
        """The piece's missing segments that a block can reach."""
        low, high = self.piece.missing.T
        return self.piece.missing[(high > self.start - OVERLAPS_S[-1]) & (low < self.end + TRAIL_S)].tolist()


class Blocks(NamedTuple):
    """The blocks of some windows, in their order."""

    lead: int  # samples before the first searched second
    window: np.ndarray  # (n_block,) position in the list of windows
    second: np.ndarray  # (n_block,) of the window, at which the searched seconds start
    seconds: np.ndarray  # (n_block,) how many are searched
    gains: np.ndarray  # (n_block, n_second) drift corrections
    holes: np.ndarray  # (n_block,) how many are missing
    missing: np.ndarray  # (n_block, n_hole, 2) s from the first searched second
    floats: np.ndarray  # this and the next two are from `_fixed_point.arrange`
    counts: np.ndarray
    units: np.ndarray


def group_templates(
    needed_s: np.ndarray, windows: Sequence[Window], rate: int, modes: int
) -> list[tuple[np.ndarray, int, int]]:
    """Return the rows, the block and the overlap of the cheapest groups, given each template's overlap."""
    overlaps, level, counts = np.unique(
        OVERLAPS_S[np.searchsorted(OVERLAPS_S, needed_s)], return_inverse=True, return_counts=True
    )
    passes = {each: _fourier.later_radices(each * rate) for each in BLOCKS_S}
    blocks_s, later = np.array([(each, len(some)) for each, some in passes.items() if some is not None]).T
    lengths_s = np.array([window.end - window.start for window in windows])
    steps = blocks_s - overlaps[:, None]
    blocks = np.ceil(lengths_s / np.maximum(steps, 1)[..., None]).sum(-1)
    size = blocks_s * rate
    padded = size + -size % _fourier.TILE
    transform_ns = (_LEAVES_NS * padded + _PASS_NS * later * size) * (1 + size / _SLOW_POINTS)
    each_ns = modes * (blocks * transform_ns + _TEMPLATE_NS * padded)
    shared_ns = np.where(steps > 0, _GROUP_NS + _CUTTING_NS * blocks * blocks_s * SAMPLE_RATE, np.inf)
    # The cheapest way to filter all the templates below each overlap, as its cost and its groups.
    ways: list[tuple[float, list[tuple[int, int, int]]]] = [(0.0, [])]
    for last in range(len(overlaps)):
        options = []
        for first, (before_ns, groups) in enumerate(ways):
            costs = before_ns + counts[first : last + 1].sum() * each_ns[last] + shared_ns[last]
            options.append((costs.min(), [*groups, (first, last, int(blocks_s[costs.argmin()]))]))
        ways.append(min(options))
    return [
        (np.flatnonzero((first <= level) & (level <= last)), block_s, int(overlaps[last]))
        for first, last, block_s in ways[-1][1]
    ]


def cut_blocks(
    windows: Sequence[Window], block_s: int, overlap_s: int, rate: int, shape: np.ndarray
) -> Blocks:
    """The spectra are divided by `shape`, (block_s * rate,)."""
    step, lead_s = block_s - overlap_s, overlap_s - TRAIL_S
    lengths_s = np.array([max(window.end - window.start, 0) for window in windows])
    numbers = np.repeat(np.arange(len(windows)), -(-lengths_s // step))
    second = step * (np.arange(len(numbers)) - np.searchsorted(numbers, numbers))
    seconds = np.minimum(step, lengths_s[numbers] - second)
    strain = np.zeros((len(numbers), block_s * SAMPLE_RATE), np.float32)
    gains, missing = np.zeros((len(numbers), step)), []
    for row, (number, offset, count) in enumerate(
        zip(numbers.tolist(), second.tolist(), seconds.tolist(), strict=True)
    ):
        window, start = windows[number], windows[number].start + offset
        first = round((start - lead_s - window.piece.start) * SAMPLE_RATE)
        part = window.piece.twice_whitened[max(first, 0) : max(first + strain.shape[1], 0)]
        strain[row, max(-first, 0) :][: len(part)] = part
        gains[row, :count] = window._gains[offset : offset + count]
        missing.append(
            [
                (low - start, high - start)
                for low, high in window._missing
                if high > start - lead_s and low < start + count + TRAIL_S
            ]
        )
    counts = np.array(list(map(len, missing)))
    padded = np.zeros((len(missing), counts.max(), 2))
    for row in np.flatnonzero(counts).tolist():
        padded[row, : counts[row]] = missing[row]
    spectra = scipy.fft.rfft(strain)
    return Blocks(
        round(lead_s * rate),
        numbers,
        second,
        seconds,
        gains,
        counts,
        padded,
        *_fixed_point.arrange(spectra, _fourier.plan_for(block_s * rate), 2 / block_s / shape),
    )
