"""The filter's inverse Fourier transform, on LANES blocks of data at once.

With one block in each lane, a butterfly needs no shuffles and the template multiplies in the first pass.
That is several times faster than FFTW on one block at a time. The transform is in place, by decimation in
time, so it takes frequencies in digit-reversed order and gives times in natural order.

A series is a flat array of points: LANES real parts, then LANES imaginary parts. It is float32, or int16 as
`_fixed_point` lays out.
"""

from dataclasses import dataclass
from functools import lru_cache
from typing import Any

import numba
import numpy as np

from imrisearch.filtering.lanes import LANES, _damped, _fraction, _spread_entry, helper, inlined, load, store

POINT = 2 * LANES
# The first passes finish on this many points, which fit the first-level cache, before they move on.
LEAF = 256
# In fixed point, a leaf's passes after the first have these gains, and each later pass divides by its radix.
_LEAF_GAINS = (0.25, 0.5, 1.0)


@dataclass(frozen=True)
class TransformPlan:
    """How to transform one size: LEAF times a product of 2, 3 and 5."""

    radices: np.ndarray  # of the passes after the first, which is of radix 4
    twiddles: np.ndarray  # float32 pairs, pass after pass
    order: np.ndarray  # the frequency bin that goes at each position


@lru_cache(maxsize=64)
def plan_transform(size: int) -> TransformPlan:
    radices, rest = [4, 4, 4, 4], size // LEAF
    for radix in (4, 2, 3, 5):
        while rest and rest % radix == 0:
            radices.append(radix)
            rest //= radix
    if np.prod(radices) != size:
        raise ValueError(f"{size} is not {LEAF} times a product of 2, 3 and 5.")
    order, twiddles = np.zeros(1, int), []
    for radix in radices:
        turns = np.arange(len(order))[:, None] * np.arange(1, radix) / (radix * len(order))
        twiddles.append(np.exp(2j * np.pi * turns).ravel())
        order = (radix * order + np.arange(radix)[:, None]).ravel()
    pairs = np.concatenate(twiddles[1:]).astype(np.complex64).view(np.float32)
    return TransformPlan(np.array(radices[1:]), pairs, order)


def aligned_zeros(*shape: int) -> np.ndarray:
    """Return float32 zeros that start on a cache line, so that no point straddles two."""
    size = int(np.prod(shape))
    raw = np.zeros(size + POINT, np.float32)
    skip = -raw.ctypes.data % 64 // 4
    return raw[skip : skip + size].reshape(shape)


def to_lanes(spectra: np.ndarray, plan: TransformPlan) -> np.ndarray:
    """Arrange (n_block, size) complex spectra as (n_batch, size * POINT) series, padded with empty blocks."""
    batches, size = -(-len(spectra) // LANES), spectra.shape[1]
    padded = np.pad(
        spectra[:, plan.order].astype(np.complex64, order="C"), ((0, -len(spectra) % LANES), (0, 0))
    )
    result = aligned_zeros(batches, size, 2, LANES)
    result[...] = padded.view(np.float32).reshape(batches, LANES, size, 2).transpose(0, 2, 3, 1)
    return result.reshape(batches, -1)


@inlined
def _times(series: np.ndarray, at: int, factors: np.ndarray, k: int) -> Any:
    """Return the point at a float offset times the complex number at factors[k], factors[k + 1]."""
    real, imag = load(series, at), load(series, at + LANES)
    cos, sin = _spread_entry(factors, k), _spread_entry(factors, k + 1)
    return real * cos - imag * sin, real * sin + imag * cos


@inlined
def _unturned(series: np.ndarray, at: int, gain: float) -> Any:
    """Return the point that needs no twiddle, with the gain that the twiddles give to the others."""
    factor = _fraction(series, gain)
    return _damped(load(series, at), factor), _damped(load(series, at + LANES), factor)


@inlined
def _put(series: np.ndarray, at: int, real: Any, imag: Any) -> None:
    store(series, at, real)
    store(series, at + LANES, imag)


@inlined
def _put_opposite(series: np.ndarray, first: int, second: int, even: Any, odd: Any) -> None:
    """Store even + i odd and even - i odd."""
    _put(series, first, even[0] - odd[1], even[1] + odd[0])
    _put(series, second, even[0] + odd[1], even[1] - odd[0])


@inlined
def _butterfly_4(series: np.ndarray, at: int, stride: int, a: Any, b: Any, c: Any, d: Any) -> None:
    even, odd = (a[0] + c[0], a[1] + c[1]), (b[0] + d[0], b[1] + d[1])
    _put(series, at, even[0] + odd[0], even[1] + odd[1])
    _put(series, at + 2 * stride, even[0] - odd[0], even[1] - odd[1])
    _put_opposite(
        series, at + stride, at + 3 * stride, (a[0] - c[0], a[1] - c[1]), (b[0] - d[0], b[1] - d[1])
    )


@helper
def _pass_4(
    series: np.ndarray, start: int, end: int, span: int, twiddles: np.ndarray, first: int, gain: float
) -> None:
    """Join transforms of `span` points, four at a time, between two float offsets."""
    stride = span * POINT
    for group in range(start, end, 4 * stride):
        for j in range(span):
            at, k = group + j * POINT, first + 6 * j
            a = _unturned(series, at, gain)
            b = _times(series, at + stride, twiddles, k)
            c = _times(series, at + 2 * stride, twiddles, k + 2)
            _butterfly_4(series, at, stride, a, b, c, _times(series, at + 3 * stride, twiddles, k + 4))


@helper
def _pass_2(series: np.ndarray, start: int, end: int, span: int, twiddles: np.ndarray, first: int) -> None:
    stride = span * POINT
    for group in range(start, end, 2 * stride):
        for j in range(span):
            at = group + j * POINT
            a = _unturned(series, at, 1 / 2)
            b = _times(series, at + stride, twiddles, first + 2 * j)
            _put(series, at, a[0] + b[0], a[1] + b[1])
            _put(series, at + stride, a[0] - b[0], a[1] - b[1])


@helper
def _pass_3(series: np.ndarray, start: int, end: int, span: int, twiddles: np.ndarray, first: int) -> None:
    stride, half, sin = span * POINT, _fraction(series, 0.5), _fraction(series, np.sin(2 * np.pi / 3))
    for group in range(start, end, 3 * stride):
        for j in range(span):
            at, k = group + j * POINT, first + 4 * j
            a = _unturned(series, at, 1 / 3)
            b, c = _times(series, at + stride, twiddles, k), _times(series, at + 2 * stride, twiddles, k + 2)
            total = b[0] + c[0], b[1] + c[1]
            _put(series, at, a[0] + total[0], a[1] + total[1])
            even = a[0] - half * total[0], a[1] - half * total[1]
            _put_opposite(
                series, at + stride, at + 2 * stride, even, (sin * (b[0] - c[0]), sin * (b[1] - c[1]))
            )


@helper
def _pass_5(series: np.ndarray, start: int, end: int, span: int, twiddles: np.ndarray, first: int) -> None:
    stride = span * POINT
    cos1, sin1 = _fraction(series, np.cos(0.4 * np.pi)), _fraction(series, np.sin(0.4 * np.pi))
    cos2, sin2 = _fraction(series, np.cos(0.8 * np.pi)), _fraction(series, np.sin(0.8 * np.pi))
    for group in range(start, end, 5 * stride):
        for j in range(span):
            at, k = group + j * POINT, first + 8 * j
            a = _unturned(series, at, 1 / 5)
            b, e = _times(series, at + stride, twiddles, k), _times(series, at + 4 * stride, twiddles, k + 6)
            c = _times(series, at + 2 * stride, twiddles, k + 2)
            d = _times(series, at + 3 * stride, twiddles, k + 4)
            sum1, sum2 = (b[0] + e[0], b[1] + e[1]), (c[0] + d[0], c[1] + d[1])
            gap1, gap2 = (b[0] - e[0], b[1] - e[1]), (c[0] - d[0], c[1] - d[1])
            _put(series, at, a[0] + sum1[0] + sum2[0], a[1] + sum1[1] + sum2[1])
            even = a[0] + cos1 * sum1[0] + cos2 * sum2[0], a[1] + cos1 * sum1[1] + cos2 * sum2[1]
            odd = sin1 * gap1[0] + sin2 * gap2[0], sin1 * gap1[1] + sin2 * gap2[1]
            _put_opposite(series, at + stride, at + 4 * stride, even, odd)
            even = a[0] + cos2 * sum1[0] + cos1 * sum2[0], a[1] + cos2 * sum1[1] + cos1 * sum2[1]
            odd = sin2 * gap1[0] - sin1 * gap2[0], sin2 * gap1[1] - sin1 * gap2[1]
            _put_opposite(series, at + 2 * stride, at + 3 * stride, even, odd)


@numba.njit(cache=True, error_model="numpy")
def filter_lanes(
    data: np.ndarray, factors: np.ndarray, radices: np.ndarray, twiddles: np.ndarray, series: np.ndarray
) -> None:
    """Set `series` to sum_f data(f) factors(f) exp(2 pi i f t), in every lane.

    data : a row of `to_lanes`. factors : float32 pairs in the plan's order.
    """
    leaf = LEAF * POINT
    for start in range(0, len(series), leaf):
        for at in range(start, start + leaf, 4 * POINT):
            k = at // LANES
            a, b = _times(data, at, factors, k), _times(data, at + POINT, factors, k + 2)
            c, d = _times(data, at + 2 * POINT, factors, k + 4), _times(data, at + 3 * POINT, factors, k + 6)
            _butterfly_4(series, at, POINT, a, b, c, d)
        end, span, first = start + leaf, 4, 0
        for gain in _LEAF_GAINS:
            _pass_4(series, start, end, span, twiddles, first, gain)
            span, first = 4 * span, first + 6 * span
        # Each later pass runs as soon as its inputs are whole, while they are still in a cache.
        for level in range(len(_LEAF_GAINS), len(radices)):
            radix = radices[level]
            if end % (radix * span * POINT):
                break
            begin = end - radix * span * POINT
            if radix == 4:
                _pass_4(series, begin, end, span, twiddles, first, 1 / 4)
            elif radix == 2:
                _pass_2(series, begin, end, span, twiddles, first)
            elif radix == 3:
                _pass_3(series, begin, end, span, twiddles, first)
            else:
                _pass_5(series, begin, end, span, twiddles, first)
            span, first = radix * span, first + 2 * (radix - 1) * span
