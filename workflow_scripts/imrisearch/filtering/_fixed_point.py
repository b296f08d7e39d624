"""The filter's inputs in 16-bit fixed point, which makes its transform about three times as fast.

No sum can overflow, whatever the data. Data is at most _FULL in size and a template an eighth of that, which
covers the first two passes. By Cauchy and Schwarz, the norms of the two in each leaf bound the third, and
every later pass takes a mean.

In the longest blocks, Gaussian noise gives a score about 150 counts, and rounding adds under two.
"""

import numba
import numpy as np
from scipy import ndimage

from imrisearch.filtering._fourier import LEAF, LEAF_GAIN, ROW, TILE, Plan, aligned
from imrisearch.filtering.lanes import (
    _RUN,
    LANES,
    _as_counts,
    _lane,
    _larger,
    _nearest,
    helper,
    load,
    spread,
    store,
)

_ONE = 2**15
# The rest of the range is left for rounding.
_FULL = 32_700.0
# The greatest norm of the data in a leaf: Gaussian noise reaches it and _FULL at about the same scale.
_DATA_NORM = 150_000.0
_TEMPLATE_NORM = _FULL * _ONE / LEAF_GAIN / _DATA_NORM
# Lines are narrower than this, and a block's sharp ends fill their notches.
_SMOOTHING_HZ = 2.0
# The ends also leak up to about this share of the data's greatest amplitude into every other frequency.
_LEAKAGE = 0.05


def rounding_counts(size: int) -> float:
    """Return a bound on the rms error of a complex score. The leaves' errors shrink as they are averaged."""
    return 1.7 + 3 * (LEAF / size) ** 0.5


def equaliser(weights: np.ndarray, block_s: int) -> np.ndarray:
    """Return the shape of twice-whitened noise. Data over it, and a template times it, are about flat."""
    envelope = ndimage.maximum_filter1d(weights, int(_SMOOTHING_HZ * block_s) | 1)
    return np.sqrt(np.maximum(envelope / max(envelope.max(), 1e-300), _LEAKAGE**2)).astype(np.float32)


@helper
def _round(values: np.ndarray, peak: float, norm: float, counts: np.ndarray) -> float:
    """Scale spectra as far as a peak and a leaf's norm allow, round them, and return the worth of a count."""
    highest, fullest = spread(0), 0.0
    for tile in range(0, len(values), 2 * TILE):
        for first in range(tile, tile + ROW, LANES):
            totals = spread(0)
            for at in range(first, tile + 2 * TILE, 2 * ROW):
                real, imag = load(values, at), load(values, at + ROW)
                power = real * real + imag * imag
                highest, totals = _larger(highest, power), totals + power
            # A leaf lies in one run of lanes.
            for run in range(0, LANES, _RUN):
                total = 0.0
                for lane in range(_RUN):
                    total += _lane(totals, run + lane)
                fullest = max(fullest, total)
    top = 0.0
    for lane in range(LANES):
        top = max(top, _lane(highest, lane))
    scale = np.float32(min(peak / np.sqrt(top + 1e-30), norm / np.sqrt(fullest + 1e-30)))
    for at in range(0, len(values), LANES):
        store(counts, at, _as_counts(_nearest(load(values, at) * spread(scale))))
    return 1 / np.float64(scale)


@numba.njit(cache=True, error_model="numpy")
def round_template(filters: np.ndarray, counts: np.ndarray) -> float:
    """Fill the int16 `counts` from the flat spectra of all its modes, and return the worth of a count."""
    return _round(filters, _FULL / 8, _TEMPLATE_NORM, counts)


@numba.njit(cache=True, error_model="numpy")
def _arrange(
    spectra: np.ndarray, bins: np.ndarray, factors: np.ndarray, floats: np.ndarray, counts: np.ndarray
) -> np.ndarray:
    units = np.empty(len(spectra))
    for block in range(len(spectra)):
        for k in range(len(bins)):
            value, at = spectra[block, np.uint64(bins[k])], np.uint64(k + (k & -ROW))
            floats[block, at] = value.real * factors[k]
            floats[block, at + np.uint64(ROW)] = value.imag * factors[k]
        units[block] = _round(floats[block], _FULL, _DATA_NORM, counts[block])
    return units


def arrange(
    spectra: np.ndarray, plan: Plan, factors: np.ndarray
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Return spectra for the transform, in float32 and in int16, and what a count of a series is worth.

    spectra : (n_block, >= size) complex64. factors : (size,) to multiply them by.
    The worth, (n_block,), is still to be multiplied by the result of `round_template`.
    """
    floats, counts = (aligned((len(spectra), 2 * len(plan.bins)), dtype) for dtype in (np.float32, np.int16))
    # Only the first place holds bin 0. The others are padding.
    in_order = factors[plan.bins].astype(np.float32)
    in_order[1:] *= plan.bins[1:] > 0
    units = _arrange(np.ascontiguousarray(spectra), plan.bins, in_order, floats, counts)
    return floats, counts, units * (_ONE * plan.size / LEAF / LEAF_GAIN)
