"""The filter's inputs in 16-bit fixed point, which makes its transform about three times as fast.

No sum can overflow, whatever the data. Data is at most _FULL in size and a template a quarter of that, which
covers the first two passes. By Cauchy and Schwarz, the norms of the two in each leaf bound the rest of that
leaf's passes, and every later pass takes a mean.

In the longest blocks, Gaussian noise gives a score about 150 counts, and rounding adds about one.
"""

from functools import lru_cache

import numba
import numpy as np
from scipy import ndimage

from imrisearch.filtering.lanes import LANES
from imrisearch.filtering.transform import _LEAF_GAINS, LEAF, POINT, aligned_zeros, plan_transform

_ONE = 2**15
# The rest of the range is left for rounding.
_FULL = 32_700.0
_LEAF_GAIN = float(np.prod(_LEAF_GAINS))
# The greatest norm of the data in a leaf: Gaussian noise reaches it and _FULL at about the same scale.
_DATA_NORM = 150_000.0
_TEMPLATE_NORM = _FULL * _ONE / _LEAF_GAIN / _DATA_NORM
# Lines are narrower than this, and a block's sharp ends fill their notches.
_SMOOTHING_HZ = 2.0
# The ends also leak up to about this share of the data's greatest amplitude into every other frequency.
_LEAKAGE = 0.05


def rounding_counts(size: int) -> float:
    """Return a bound on the rms error of a complex score. The leaves' errors shrink as they are averaged."""
    return 1.4 + 3 * (LEAF / size) ** 0.5


def equaliser(weights: np.ndarray, block_s: int) -> np.ndarray:
    """Return the shape of twice-whitened noise. Data over it, and a template times it, are about flat."""
    envelope = ndimage.maximum_filter1d(weights, int(_SMOOTHING_HZ * block_s) | 1)
    return np.sqrt(np.maximum(envelope / max(envelope.max(), 1e-300), _LEAKAGE**2)).astype(np.float32)


@lru_cache(maxsize=64)
def twiddles(size: int) -> np.ndarray:
    """Return a plan's twiddles times the gain of their pass, as int32 that hold each number twice."""
    plan = plan_transform(size)
    spans = 4 * np.cumprod(plan.radices) // plan.radices
    gains = np.concatenate([_LEAF_GAINS, 1 / plan.radices[len(_LEAF_GAINS) :]])
    scaled = plan.twiddles * np.repeat(gains, 2 * (plan.radices - 1) * spans) * _ONE
    return np.repeat(np.rint(scaled).clip(1 - _ONE, _ONE - 1).astype(np.int16), 2).view(np.int32)


@numba.njit(cache=True, fastmath=True, error_model="numpy")
def _scale(real: np.ndarray, imag: np.ndarray, shape: np.ndarray, peak: float, norm: float) -> float:
    """Return the greatest factor that keeps a spectrum times `shape` within a peak, and a leaf's norm."""
    # Positive floats are in the order of their bits, and a maximum of integers vectorises.
    power = np.empty(len(shape), np.float32)
    for k in range(len(shape)):
        power[k] = (real[k] * real[k] + imag[k] * imag[k]) * shape[k] * shape[k]
    bits, top, fullest = power.view(np.int32), np.zeros(1, np.int32), np.float32(0)
    highest = np.int32(0)
    for k in range(len(bits)):
        highest = max(highest, bits[k])
    for first in range(0, len(power), LEAF):
        total = np.float32(0)
        for k in range(LEAF):
            total += power[np.uint64(first + k)]
        fullest = max(fullest, total)
    top[0] = highest
    return min(peak / np.sqrt(top.view(np.float32)[0] + 1e-30), norm / np.sqrt(fullest + 1e-30))


@numba.njit(cache=True, fastmath=True, error_model="numpy")
def _fill_lanes(
    spectra: np.ndarray, order: np.ndarray, shape: np.ndarray, points: np.ndarray, units: np.ndarray
) -> None:
    real, imag = np.empty(len(order), np.float32), np.empty(len(order), np.float32)
    for block in range(len(spectra)):
        for k in range(len(order)):
            value = spectra[block, np.uint64(order[k])]
            real[k], imag[k] = value.real, value.imag
        scale = np.float32(_scale(real, imag, shape, _FULL, _DATA_NORM))
        batch, lane = points[block // LANES], block % LANES
        for k in range(len(order)):
            batch[np.uint64(k * POINT + lane)] = np.int32(np.rint(real[k] * shape[k] * scale))
            batch[np.uint64(k * POINT + LANES + lane)] = np.int32(np.rint(imag[k] * shape[k] * scale))
        units[block // LANES, lane] = 1 / scale


def to_lanes(spectra: np.ndarray, order: np.ndarray, shape: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return `transform.to_lanes` as int16, and what one count of each lane's series is worth.

    spectra : (n_block, >= size) complex64. order : of the plan. shape : the equaliser, in that order.
    The worth, (n_batch, LANES), is still to be multiplied by the result of `round_template`.
    """
    batches = -(-len(spectra) // LANES)
    points, units = aligned_zeros(batches, len(order) * LANES).view(np.int16), np.zeros((batches, LANES))
    _fill_lanes(spectra, order, 1 / shape, points, units)
    return points, units * (_ONE * len(order) / LEAF / _LEAF_GAIN)


@numba.njit(cache=True, fastmath=True, error_model="numpy")
def round_template(real: np.ndarray, imag: np.ndarray, shape: np.ndarray, factors: np.ndarray) -> float:
    """Fill int32 factors (n_mode, 2 size) from (n_mode, size) filters, and return the worth of a count."""
    scale = np.float32(1e30)
    for mode in range(len(real)):
        scale = min(scale, np.float32(_scale(real[mode], imag[mode], shape, _FULL / 4, _TEMPLATE_NORM)))
    for mode in range(len(real)):
        x, y, pairs = real[mode], imag[mode], factors[mode]
        for k in range(len(shape)):
            pairs[2 * k] = (np.int32(np.rint(x[k] * shape[k] * scale)) & 0xFFFF) * 0x10001
            pairs[2 * k + 1] = (np.int32(np.rint(y[k] * shape[k] * scale)) & 0xFFFF) * 0x10001
    return 1 / float(scale)
