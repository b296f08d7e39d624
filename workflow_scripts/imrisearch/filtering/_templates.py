"""Templates as the filter needs them: orthonormal modes, and their physical mixtures.

These kernels do what `Basis.spectra` and `modes` do in plain NumPy. Real and imaginary parts lie in arrays of
their own, so that the loops vectorise.
"""

from collections.abc import Iterator
from functools import cache

import numba
import numpy as np

from imrisearch.bank.templates import Bank, expand
from imrisearch.filtering import modes
from imrisearch.waveforms.binary import _inclination_factors

_kernel = numba.njit(cache=True, fastmath=True, error_model="numpy")
_TURNS = np.cos(np.pi * (np.arange(64) + 0.5) / 64) / 2
# cos(2 pi t) and sin(2 pi t) / t as polynomials in t^2, good to 2e-6 for |t| < 1/2.
_COS, _SIN = (
    tuple(np.polyfit(_TURNS**2, values, 5).astype(np.float32))
    for values in (np.cos(2 * np.pi * _TURNS), np.sin(2 * np.pi * _TURNS) / _TURNS)
)


@_kernel
def cos_and_sin(phase: np.float32) -> tuple[np.float32, np.float32]:
    """Unlike the library's, these vectorise."""
    turns = phase * np.float32(0.5 / np.pi)
    turns -= np.rint(turns)
    x = turns * turns
    cos = ((((_COS[0] * x + _COS[1]) * x + _COS[2]) * x + _COS[3]) * x + _COS[4]) * x + _COS[5]
    sin = ((((_SIN[0] * x + _SIN[1]) * x + _SIN[2]) * x + _SIN[3]) * x + _SIN[4]) * x + _SIN[5]
    return cos, sin * turns


@_kernel
def _to_spectra(real: np.ndarray, imag: np.ndarray, weights: np.ndarray) -> np.ndarray:
    """Turn amplitudes and phases, (n_mode, n, n_freq), into spectra in place, and return their overlaps."""
    gram = np.empty((real.shape[1], len(real), len(real)), np.complex128)
    for row in range(len(gram)):
        for m in range(len(real)):
            x, y = real[m, row], imag[m, row]
            for k in range(len(x)):
                cos, sin = cos_and_sin(y[k])
                x[k], y[k] = x[k] * cos, x[k] * sin
            for n in range(m + 1):
                u, v = real[n, row], imag[n, row]
                even = odd = np.float32(0)
                for k in range(len(x)):
                    even += (x[k] * u[k] + y[k] * v[k]) * weights[k]
                    odd += (y[k] * u[k] - x[k] * v[k]) * weights[k]
                gram[row, m, n], gram[row, n, m] = complex(even, odd), complex(even, -odd)
    return gram


@_kernel
def _mix(real: np.ndarray, imag: np.ndarray, row: int, matrix: np.ndarray) -> np.ndarray:
    """Return the conjugate of a lower-triangular matrix times one row's modes, (re/im, n_mode, n_freq)."""
    result = np.zeros((2, len(real), real.shape[2]), np.float32)
    for m in range(len(real)):
        x, y = result[0, m], result[1, m]
        for n in range(m + 1):
            u, v, a, b = real[n, row], imag[n, row], matrix[m, n].real, matrix[m, n].imag
            for k in range(len(x)):
                x[k] += a * u[k] - b * v[k]
                y[k] -= a * v[k] + b * u[k]
    return result


@_kernel
def _directions(amplitudes: np.ndarray, turns: np.ndarray, lower: np.ndarray) -> np.ndarray:
    count, mixtures, n_mode = amplitudes.shape
    result = np.zeros((count, n_mode, 2, turns.shape[2]), np.float32)
    tiled, norm = np.empty(turns.shape[2], np.float32), np.empty(turns.shape[2], np.float32)
    for row in range(count):
        for m in range(n_mode):
            for first in range(0, len(tiled), mixtures):
                for i in range(mixtures):
                    tiled[np.uint64(first + i)] = amplitudes[row, i, m]
            for n in range(m + 1):
                x, y, a, b = (
                    result[row, n, 0],
                    result[row, n, 1],
                    lower[row, m, n].real,
                    lower[row, m, n].imag,
                )
                for k in range(len(x)):
                    x[k] += tiled[k] * (a * turns[m, 0, k] - b * turns[m, 1, k])
                    y[k] += tiled[k] * (a * turns[m, 1, k] + b * turns[m, 0, k])
        parts = result[row].reshape(2 * n_mode, -1)
        norm[:] = 0
        for part in parts:
            for k in range(len(norm)):
                norm[k] += part[k] * part[k]
        for k in range(len(norm)):
            norm[k] = np.float32(1) / np.sqrt(norm[k])
        for part in parts:
            for k in range(len(norm)):
                part[k] *= norm[k]
    return result


@cache
def _orientations(azimuthal: tuple[int, ...]) -> tuple[np.ndarray, np.ndarray]:
    """Return each mixture's factors for its inclination, and each direction's for its orbital phase."""
    m, phases = np.array(azimuthal), modes.ORBITAL_PHASES if len(azimuthal) > 1 else 1
    angles = np.outer(m - 2, np.repeat(2 * np.pi * np.arange(phases) / phases, modes.MIXTURES))
    turns = np.stack([np.cos(angles), np.sin(angles)], axis=1).astype(np.float32)
    return _inclination_factors(modes._SIN_INCLINATION, m), turns


def directions(ratios: np.ndarray, azimuthal: np.ndarray, lower: np.ndarray) -> np.ndarray:
    """Return `modes.split_directions` of `modes.mixture_directions`."""
    factors, turns = _orientations(tuple(azimuthal.tolist()))
    amplitudes = np.ascontiguousarray(ratios[:, : modes.MIXTURES] * factors, np.float32)
    return _directions(amplitudes, turns, np.ascontiguousarray(lower, np.complex64))


def orthonormal_filters(
    bank: Bank, batches: list[np.ndarray], frequencies: np.ndarray, weights: np.ndarray, emphasis: np.ndarray
) -> Iterator[tuple[int, np.ndarray, np.ndarray]]:
    """Yield the rows of some batches, each with its filters and its mixtures for `marginal_score`.

    The filters, (re/im, n_mode, n_freq), are the conjugate orthonormal modes times their `emphasis`.
    """
    basis, weights = bank.basis(frequencies), weights.astype(np.float32)
    azimuthal = bank.azimuthal
    for rows in batches:
        real, imag = (
            np.ascontiguousarray(expand(terms[rows], functions).swapaxes(0, 1), np.float32)
            for terms, functions in ((bank.amplitude, basis.amplitude), (bank.phase, basis.phase))
        )
        lower = modes.cholesky(_to_spectra(real, imag, weights))
        matrices = (emphasis[:, None] * np.linalg.inv(lower)).astype(np.complex64)
        for number, mixtures in enumerate(directions(bank.ratios[rows], azimuthal, lower)):
            yield rows[number], _mix(real, imag, number, matrices[number]), mixtures
