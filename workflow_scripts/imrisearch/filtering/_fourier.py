"""The filter's inverse Fourier transform of one block, in float32 or in int16 as `_fixed_point` lays out.

One block with all its modes stays in the second-level cache. The transform is by decimation in time. Its
first two passes make 32 transforms of 32 points at once, one in each lane. These are then transposed, so that
every later pass has consecutive times in its lanes. The result does not depend on the processor's width.

Spectra and twiddles are flat arrays of rows: ROW real parts, then ROW imaginary parts. A series is in order
of time, with the real parts in its first half and the imaginary parts in its second.
"""

import math
from dataclasses import dataclass
from functools import lru_cache
from typing import Any

import numba
import numpy as np
from numpy.typing import DTypeLike

from imrisearch.filtering.lanes import (
    _RUN,
    _damped,
    _fraction,
    _load_widest,
    _prefetch,
    _unzip_runs,
    _width,
    _zip_1,
    _zip_2,
    _zip_4,
    helper,
    inlined,
    store,
)

ROW = 32
# The first three passes, of radix 8, 4 and 8, make transforms of LEAF points, TILE points at a time.
LEAF, TILE = 256, ROW * ROW
# In fixed point the second pass has this gain, and each pass after the third divides by its radix.
LEAF_GAIN = 0.25
_LATER_RADICES = (8, 4, 2, 3, 5)
# Where the twiddles of the third pass start, and those of the fourth.
_THIRD = 2 * ROW * 8 * 3
_FOURTH = _THIRD + 2 * ROW * 7


@dataclass(frozen=True)
class Plan:
    """How to transform one size: LEAF times a product of 2, 3 and 5."""

    size: int
    radices: np.ndarray  # of the passes after the third
    bins: (
        np.ndarray
    )  # (whole tiles,) the frequency bin that goes at each place of a spectrum; 0 in the padding
    twiddles: np.ndarray  # float32
    fixed_twiddles: np.ndarray  # int16, times the gain of their pass

    def empty_series(self, count: int, dtype: DTypeLike) -> np.ndarray:
        # The spare rows keep the real and the imaginary parts in different sets of the cache.
        return aligned((count, 2 * (len(self.bins) + 5 * ROW)), dtype)


def aligned(shape: tuple[int, ...], dtype: DTypeLike) -> np.ndarray:
    """Return zeros that start on a cache line, so that no vector straddles two."""
    size = math.prod(shape) * np.dtype(dtype).itemsize
    raw = np.zeros(size + 64, np.uint8)
    return raw[-raw.ctypes.data % 64 :][:size].view(dtype).reshape(shape)


@lru_cache(maxsize=1024)
def later_radices(size: int) -> tuple[int, ...] | None:
    """Return the radices of the passes after the third, or None if the size cannot be transformed."""
    radices, rest = [], size // LEAF
    for radix in _LATER_RADICES:
        # Two passes of radix 4 cost less than one of 8 and one of 2.
        while rest and rest % radix == 0 and (radix, rest & -rest) != (8, 16):
            radices.append(radix)
            rest //= radix
    return tuple(radices) if rest == 1 and size % LEAF == 0 else None


def _twiddle_rows(radix: int, span: int) -> np.ndarray:
    """Return those that join transforms of `span` points, (n_row, ROW) complex."""
    points = (
        np.arange(span).reshape(-1, 1, ROW)
        if span >= ROW
        else np.arange(span).repeat(ROW).reshape(-1, 1, ROW)
    )
    return np.exp(2j * np.pi * points * np.arange(1, radix)[:, None] / (radix * span)).reshape(-1, ROW)


@lru_cache(maxsize=64)
def plan_for(size: int) -> Plan:
    if (later := later_radices(size)) is None:
        raise ValueError(f"{size} is not {LEAF} times a product of 2, 3 and 5.")
    order, tables = np.arange(8), []
    gains = (LEAF_GAIN, 1.0, *(1 / radix for radix in later))
    for radix in (4, 8, *later):
        rows = _twiddle_rows(radix, len(order))
        tables.append(np.stack([rows.real, rows.imag], axis=1).ravel())
        order = (radix * order + np.arange(radix)[:, None]).ravel()
    floats, fixed = (aligned((sum(map(len, tables)),), dtype) for dtype in (np.float32, np.int16))
    floats[:] = np.concatenate(tables)
    fixed[:] = np.rint(floats * np.repeat(gains, list(map(len, tables))) * 2**15).clip(1 - 2**15, 2**15 - 1)
    bins = np.pad(order, (0, -size % TILE)).reshape(-1, ROW, ROW).swapaxes(1, 2).ravel()
    return Plan(size, np.array(later, np.int64), bins, floats, fixed)


@inlined
def _get(values: np.ndarray, at: int, gap: int) -> Any:
    """Return the complex vector whose imaginary parts lie `gap` after its real parts."""
    return _load_widest(values, at), _load_widest(values, at + gap)


@inlined
def _put(values: np.ndarray, at: int, gap: int, z: Any) -> None:
    store(values, at, z[0])
    store(values, at + gap, z[1])


@inlined
def _times(z: Any, rows: np.ndarray, at: int) -> Any:
    cos, sin = _get(rows, at, ROW)
    return z[0] * cos - z[1] * sin, z[0] * sin + z[1] * cos


@inlined
def _unturned(values: np.ndarray, at: int, gap: int, gain: float) -> Any:
    """Return the point that needs no twiddle, with the gain that the twiddles give to the others."""
    (real, imag), factor = _get(values, at, gap), _fraction(values, gain)
    return _damped(real, factor), _damped(imag, factor)


@inlined
def _plus_minus(a: Any, b: Any) -> Any:
    return (a[0] + b[0], a[1] + b[1]), (a[0] - b[0], a[1] - b[1])


@inlined
def _plus_minus_i(a: Any, b: Any) -> Any:
    return (a[0] - b[1], a[1] + b[0]), (a[0] + b[1], a[1] - b[0])


@inlined
def _butterfly_4(a: Any, b: Any, c: Any, d: Any) -> Any:
    even, odd = _plus_minus(a, c), _plus_minus(b, d)
    (w, y), (x, z) = _plus_minus(even[0], odd[0]), _plus_minus_i(even[1], odd[1])
    return w, x, y, z


@inlined
def _put_eighths(values: np.ndarray, at: int, stride: int, gap: int, even: Any, odd: Any) -> None:
    """Join two transforms of four points, and store the eight."""
    root = _fraction(values, 0.5**0.5)
    # The products come first, since a sum of two parts could overflow.
    a, b, c, d = odd[1][0] * root, odd[1][1] * root, odd[3][0] * root, odd[3][1] * root
    pairs = (
        _plus_minus(even[0], odd[0]),
        _plus_minus(even[1], (a - b, a + b)),
        _plus_minus_i(even[2], odd[2]),
        _plus_minus_i(even[3], (c - d, c + d)),
    )
    for k in range(4):
        _put(values, at + k * stride, gap, pairs[k][0])
        _put(values, at + (k + 4) * stride, gap, pairs[k][1])


@inlined
def _products_4(values: np.ndarray, factors: np.ndarray, at: int) -> Any:
    """Return the transform of the products in every other one of eight rows."""
    return _butterfly_4(
        _times(_get(values, at, ROW), factors, at),
        _times(_get(values, at + 4 * ROW, ROW), factors, at + 4 * ROW),
        _times(_get(values, at + 8 * ROW, ROW), factors, at + 8 * ROW),
        _times(_get(values, at + 12 * ROW, ROW), factors, at + 12 * ROW),
    )


@inlined
def _put_runs(rows: np.ndarray, at: int, a: Any, b: Any, c: Any, d: Any) -> None:
    """Store the first run of each of four vectors in one row, their second run _RUN rows on, and so on."""
    (a, b), (c, d), stride = _unzip_runs(a, b), _unzip_runs(c, d), 2 * ROW * _RUN
    if _width(rows) == ROW:
        (a, c), (b, d) = _unzip_runs(a, c), _unzip_runs(b, d)
        store(rows, at + 2 * stride, c)
        store(rows, at + 3 * stride, d)
    else:
        store(rows, at + ROW // 2, c)
        store(rows, at + stride + ROW // 2, d)
    store(rows, at, a)
    store(rows, at + stride, b)


@inlined
def _zipped_4(rows: np.ndarray, at: int) -> Any:
    a, b = _zip_1(_load_widest(rows, at), _load_widest(rows, at + 2 * ROW))
    c, d = _zip_1(_load_widest(rows, at + 4 * ROW), _load_widest(rows, at + 6 * ROW))
    return _zip_2(a, c) + _zip_2(b, d)


@inlined
def _transposed(rows: np.ndarray, at: int) -> Any:
    """Return one part of eight rows, transposed within each run."""
    a, b = _zipped_4(rows, at), _zipped_4(rows, at + 8 * ROW)
    return _zip_4(a[0], b[0]) + _zip_4(a[1], b[1]) + _zip_4(a[2], b[2]) + _zip_4(a[3], b[3])


@helper
def _leaves(
    data: np.ndarray,
    factors: np.ndarray,
    size: int,
    twiddles: np.ndarray,
    scratch: np.ndarray,
    series: np.ndarray,
) -> None:
    """Multiply the spectra, and run the first three passes."""
    width, gap, eighth, second = _width(series), len(series) // 2, 2 * ROW * 8, 2 * TILE
    for tile in range(0, size, TILE):
        lanes = min(ROW, (size - tile) // ROW)
        for lane in range(0, lanes, width):
            for at in range(lane, 2 * TILE, eighth):
                even = _products_4(data, factors, 2 * tile + at)
                _put_eighths(
                    scratch, at, 2 * ROW, ROW, even, _products_4(data, factors, 2 * tile + at + 2 * ROW)
                )
            for row in range(8):
                # The data comes from the third-level cache, so ask for the next tile's.
                for ahead in range(0, 8 * ROW, ROW):
                    _prefetch(data, 2 * (tile + TILE) + 8 * ROW * row + ahead)
                at, k = 2 * ROW * row + lane, 6 * ROW * row
                a, b, c, d = _butterfly_4(
                    _unturned(scratch, at, ROW, LEAF_GAIN),
                    _times(_get(scratch, at + eighth, ROW), twiddles, k),
                    _times(_get(scratch, at + 2 * eighth, ROW), twiddles, k + 2 * ROW),
                    _times(_get(scratch, at + 3 * eighth, ROW), twiddles, k + 4 * ROW),
                )
                at = second + 2 * ROW * (row + lane)
                _put_runs(scratch, at, a[0], b[0], c[0], d[0])
                _put_runs(scratch, at + ROW, a[1], b[1], c[1], d[1])
        for first in range(0, lanes, _RUN):
            for lane in range(0, ROW, width):
                at, k = second + 2 * ROW * first + lane, _THIRD + lane
                x, y = _transposed(scratch, at), _transposed(scratch, at + ROW)
                even = _butterfly_4(
                    (x[0], y[0]),
                    _times((x[2], y[2]), twiddles, k + 2 * ROW),
                    _times((x[4], y[4]), twiddles, k + 6 * ROW),
                    _times((x[6], y[6]), twiddles, k + 10 * ROW),
                )
                odd = _butterfly_4(
                    _times((x[1], y[1]), twiddles, k),
                    _times((x[3], y[3]), twiddles, k + 4 * ROW),
                    _times((x[5], y[5]), twiddles, k + 8 * ROW),
                    _times((x[7], y[7]), twiddles, k + 12 * ROW),
                )
                _put_eighths(series, tile + ROW * first + lane, ROW, gap, even, odd)


@inlined
def _turned(series: np.ndarray, at: int, span: int, twiddles: np.ndarray, k: int, number: int) -> Any:
    """Return an input of a butterfly, other than the first, times its twiddle."""
    return _times(_get(series, at + number * span, len(series) // 2), twiddles, k + 2 * ROW * (number - 1))


@inlined
def _first_twiddle(point: int, radix: int) -> int:
    return (point & -ROW) * 2 * (radix - 1) + (point & (ROW - 1))


@helper
def _pass_8(series: np.ndarray, size: int, span: int, twiddles: np.ndarray, first: int) -> None:
    """Join transforms of `span` points, eight at a time."""
    gap = len(series) // 2
    for group in range(0, size, 8 * span):
        for point in range(0, span, _width(series)):
            at, k = group + point, first + _first_twiddle(point, 8)
            even = _butterfly_4(
                _unturned(series, at, gap, 1 / 8),
                _turned(series, at, span, twiddles, k, 2),
                _turned(series, at, span, twiddles, k, 4),
                _turned(series, at, span, twiddles, k, 6),
            )
            odd = _butterfly_4(
                _turned(series, at, span, twiddles, k, 1),
                _turned(series, at, span, twiddles, k, 3),
                _turned(series, at, span, twiddles, k, 5),
                _turned(series, at, span, twiddles, k, 7),
            )
            _put_eighths(series, at, span, gap, even, odd)


@helper
def _pass_4(series: np.ndarray, size: int, span: int, twiddles: np.ndarray, first: int) -> None:
    gap = len(series) // 2
    for group in range(0, size, 4 * span):
        for point in range(0, span, _width(series)):
            at, k = group + point, first + _first_twiddle(point, 4)
            results = _butterfly_4(
                _unturned(series, at, gap, 1 / 4),
                _turned(series, at, span, twiddles, k, 1),
                _turned(series, at, span, twiddles, k, 2),
                _turned(series, at, span, twiddles, k, 3),
            )
            for number in range(4):
                _put(series, at + number * span, gap, results[number])


@inlined
def _put_two(series: np.ndarray, first: int, second: int, pair: Any) -> None:
    _put(series, first, len(series) // 2, pair[0])
    _put(series, second, len(series) // 2, pair[1])


@helper
def _pass_2(series: np.ndarray, size: int, span: int, twiddles: np.ndarray, first: int) -> None:
    for group in range(0, size, 2 * span):
        for point in range(0, span, _width(series)):
            at, k = group + point, first + _first_twiddle(point, 2)
            a, b = _unturned(series, at, len(series) // 2, 1 / 2), _turned(series, at, span, twiddles, k, 1)
            _put_two(series, at, at + span, _plus_minus(a, b))


@helper
def _pass_3(series: np.ndarray, size: int, span: int, twiddles: np.ndarray, first: int) -> None:
    gap, half, sin = len(series) // 2, _fraction(series, 0.5), _fraction(series, np.sin(2 * np.pi / 3))
    for group in range(0, size, 3 * span):
        for point in range(0, span, _width(series)):
            at, k = group + point, first + _first_twiddle(point, 3)
            a = _unturned(series, at, gap, 1 / 3)
            total, rest = _plus_minus(
                _turned(series, at, span, twiddles, k, 1), _turned(series, at, span, twiddles, k, 2)
            )
            _put(series, at, gap, (a[0] + total[0], a[1] + total[1]))
            even = a[0] - half * total[0], a[1] - half * total[1]
            _put_two(series, at + span, at + 2 * span, _plus_minus_i(even, (sin * rest[0], sin * rest[1])))


@helper
def _pass_5(series: np.ndarray, size: int, span: int, twiddles: np.ndarray, first: int) -> None:
    gap = len(series) // 2
    cos1, sin1 = _fraction(series, np.cos(0.4 * np.pi)), _fraction(series, np.sin(0.4 * np.pi))
    cos2, sin2 = _fraction(series, np.cos(0.8 * np.pi)), _fraction(series, np.sin(0.8 * np.pi))
    for group in range(0, size, 5 * span):
        for point in range(0, span, _width(series)):
            at, k = group + point, first + _first_twiddle(point, 5)
            a = _unturned(series, at, gap, 1 / 5)
            sum1, gap1 = _plus_minus(
                _turned(series, at, span, twiddles, k, 1), _turned(series, at, span, twiddles, k, 4)
            )
            sum2, gap2 = _plus_minus(
                _turned(series, at, span, twiddles, k, 2), _turned(series, at, span, twiddles, k, 3)
            )
            _put(series, at, gap, (a[0] + sum1[0] + sum2[0], a[1] + sum1[1] + sum2[1]))
            even = a[0] + cos1 * sum1[0] + cos2 * sum2[0], a[1] + cos1 * sum1[1] + cos2 * sum2[1]
            odd = sin1 * gap1[0] + sin2 * gap2[0], sin1 * gap1[1] + sin2 * gap2[1]
            _put_two(series, at + span, at + 4 * span, _plus_minus_i(even, odd))
            even = a[0] + cos2 * sum1[0] + cos1 * sum2[0], a[1] + cos2 * sum1[1] + cos1 * sum2[1]
            odd = sin2 * gap1[0] - sin1 * gap2[0], sin2 * gap1[1] - sin1 * gap2[1]
            _put_two(series, at + 2 * span, at + 3 * span, _plus_minus_i(even, odd))


@numba.njit(cache=True, error_model="numpy")
def correlate(
    data: np.ndarray,
    factors: np.ndarray,
    radices: np.ndarray,
    twiddles: np.ndarray,
    scratch: np.ndarray,
    series: np.ndarray,
) -> None:
    """Set `series` to sum_f data(f) factors(f) exp(2 pi i f t).

    data, factors : spectra in the order of a plan's bins. scratch : (4 TILE,).
    All but the radices have one type.
    """
    size = LEAF
    for radix in radices:
        size *= radix
    _leaves(data, factors, size, twiddles, scratch, series)
    span, first = LEAF, _FOURTH
    for radix in radices:
        if radix == 8:
            _pass_8(series, size, span, twiddles, first)
        elif radix == 4:
            _pass_4(series, size, span, twiddles, first)
        elif radix == 2:
            _pass_2(series, size, span, twiddles, first)
        elif radix == 3:
            _pass_3(series, size, span, twiddles, first)
        else:
            _pass_5(series, size, span, twiddles, first)
        span, first = radix * span, first + 2 * (radix - 1) * span
