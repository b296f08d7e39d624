"""scipy's default cubic spline, for callers that make dozens of small ones for each waveform."""

from bisect import bisect_right
from functools import cached_property
from typing import Any

import numpy as np
from scipy.interpolate import CubicSpline, PPoly
from scipy.linalg import solve_banded


class _Spline(PPoly):
    """A piecewise cubic that is quick at a single point."""

    @cached_property
    def _inner_knots(self) -> list[float]:
        return self.x[1:-1].tolist()

    def __call__(self, x: Any, *others: Any, **options: Any) -> np.ndarray:
        if others or options or not isinstance(x, float) or len(self.c) != 4:
            return super().__call__(x, *others, **options)
        piece = bisect_right(self._inner_knots, x)
        step = x - self.x[piece]
        return np.asarray(np.dot((step**3, step**2, step, 1.0), self.c[:, piece]))


def cubic_spline(x: Any, y: Any, *others: Any, **options: Any) -> PPoly:
    """Return `CubicSpline(x, y)`, for y of shape (n,) or (n, k). Other cases and bad input go to scipy."""
    x, y = np.asarray(x, float), np.asarray(y)
    is_plain = not (others or options) and x.ndim == 1 and y.ndim in (1, 2) and len(y) == len(x) > 3
    if not (is_plain and (x[1:] > x[:-1]).all() and np.isfinite(x.sum() + y.sum())):
        return CubicSpline(x, y, *others, **options)
    gaps = x[1:] - x[:-1]
    width = gaps if y.ndim == 1 else gaps[:, None]
    secant = (y[1:] - y[:-1]) / width
    # The slopes at the knots make the second derivative continuous, and the third beside each end.
    bands, known = np.zeros((3, len(x))), np.empty(y.shape, secant.dtype)
    bands[0, 2:], bands[1, 1:-1], bands[2, :-2] = gaps[:-1], 2 * (gaps[:-1] + gaps[1:]), gaps[1:]
    known[1:-1] = 3 * (width[1:] * secant[:-1] + width[:-1] * secant[1:])
    for end, inner, band in ((0, 1, 0), (-1, -2, 2)):
        near, far = gaps[end], gaps[inner]
        bands[1, end], bands[band, inner] = far, near + far
        known[end] = ((3 * near + 2 * far) * far * secant[end] + near**2 * secant[inner]) / (near + far)
    slope = solve_banded((1, 1), bands, known, overwrite_ab=True, overwrite_b=True, check_finite=False)
    bend = (slope[:-1] + slope[1:] - 2 * secant) / width
    powers = np.array([bend / width, (secant - slope[:-1]) / width - bend, slope[:-1], y[:-1]])
    return _Spline.construct_fast(np.ascontiguousarray(powers), np.ascontiguousarray(x))
