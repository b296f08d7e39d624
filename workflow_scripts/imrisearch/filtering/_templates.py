"""Templates as the filter needs them: orthonormal modes, and their physical mixtures.

These kernels do what `Basis.spectra` and `modes` do in plain NumPy. Spectra are laid out as in `_fourier`.
"""

from functools import cache
from typing import Any, NamedTuple

import numba
import numpy as np

from imrisearch.bank.templates import Bank
from imrisearch.filtering import modes
from imrisearch.filtering._fourier import ROW, aligned
from imrisearch.filtering.lanes import LANES, _lane, _nearest, _prefetch, helper, inlined, load, spread, store
from imrisearch.waveforms.binary import _inclination_factors

_kernel = numba.njit(cache=True, fastmath=True, error_model="numpy")
# Templates made at once, from one reading of the bases.
AT_ONCE = 4
_RIDGE = modes._RIDGE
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


def _mixture_amplitudes(ratios: np.ndarray, azimuthal: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return the first two arguments of `_directions`."""
    factors, turns = _orientations(tuple(azimuthal.tolist()))
    return np.ascontiguousarray(ratios[:, : modes.MIXTURES] * factors, np.float32), turns


def directions(ratios: np.ndarray, azimuthal: np.ndarray, lower: np.ndarray) -> np.ndarray:
    """Return `modes.split_directions` of `modes.mixture_directions`."""
    return _directions(*_mixture_amplitudes(ratios, azimuthal), np.ascontiguousarray(lower, np.complex64))


class Recipes(NamedTuple):
    """What some templates are made from. All is float32."""

    amplitude: np.ndarray  # (n, n_mode, n_term) coefficients, padded to a multiple of AT_ONCE rows
    phase: np.ndarray
    amplitude_basis: np.ndarray  # (n_mode, n_term, n_freq)
    phase_basis: np.ndarray
    shape: np.ndarray  # (n_freq,) multiplies every mode
    weights: np.ndarray  # (n_freq,) 4 df / S over the square of the shape
    mixtures: np.ndarray  # (n, MIXTURES, n_mode) amplitudes of the modes
    turns: np.ndarray  # (n_mode, re/im, n_direction)

    @classmethod
    def of(
        cls, bank: Bank, rows: np.ndarray, frequencies: np.ndarray, weights: np.ndarray, shape: np.ndarray
    ) -> "Recipes":
        """The number of frequencies, in Hz, is a multiple of ROW."""
        basis, padded = bank.basis(frequencies), np.resize(rows, len(rows) + -len(rows) % AT_ONCE)
        parts = (
            bank.amplitude[padded],
            bank.phase[padded],
            basis.amplitude,
            basis.phase,
            shape,
            weights / shape**2,
        )
        return cls._make(
            [np.ascontiguousarray(each, np.float32) for each in parts]
            + list(_mixture_amplitudes(bank.ratios[rows], bank.azimuthal))
        )

    def empty_filters(self) -> np.ndarray:
        return aligned((AT_ONCE, len(self.phase_basis), 2 * len(self.shape)), np.float32)


@inlined
def _place_of(frequency: int) -> int:
    return frequency + (frequency & -ROW)


@inlined
def _expand(coefficients: np.ndarray, first: int, basis: np.ndarray, mode: int, k: int) -> Any:
    a = b = c = d = spread(0)
    for term in range(basis.shape[1]):
        values = load(basis[mode, term], k)
        # The processor does not follow so many rows by itself.
        _prefetch(basis[mode, term], k + 4 * LANES)
        a = a + spread(coefficients[first, mode, term]) * values
        b = b + spread(coefficients[first + 1, mode, term]) * values
        c = c + spread(coefficients[first + 2, mode, term]) * values
        d = d + spread(coefficients[first + 3, mode, term]) * values
    return a, b, c, d


@inlined
def _put_conjugate(spectrum: np.ndarray, at: int, amplitude: Any, phase: Any) -> None:
    turns = phase * spread(-0.5 / np.pi)
    turns = turns - _nearest(turns)
    x, cos, sin = turns * turns, spread(_COS[0]), spread(_SIN[0])
    for power in range(1, len(_COS)):
        cos, sin = cos * x + spread(_COS[power]), sin * x + spread(_SIN[power])
    store(spectrum, at, amplitude * cos)
    store(spectrum, at + ROW, amplitude * turns * sin)


@helper
def conjugate_modes(recipes: Recipes, first: int, filters: np.ndarray) -> None:
    """Fill `recipes.empty_filters()` with the conjugate modes of the templates from `first` on."""
    for mode in range(filters.shape[1]):
        for k in range(0, len(recipes.shape), LANES):
            a = _expand(recipes.amplitude, first, recipes.amplitude_basis, mode, k)
            phases = _expand(recipes.phase, first, recipes.phase_basis, mode, k)
            at, shape = _place_of(k), load(recipes.shape, k)
            _put_conjugate(filters[0, mode], at, a[0] * shape, phases[0])
            _put_conjugate(filters[1, mode], at, a[1] * shape, phases[1])
            _put_conjugate(filters[2, mode], at, a[2] * shape, phases[2])
            _put_conjugate(filters[3, mode], at, a[3] * shape, phases[3])


@inlined
def _overlap(one: np.ndarray, other: np.ndarray, weights: np.ndarray) -> complex:
    """Return the overlap of two modes, given their conjugates."""
    even = odd = spread(0)
    for k in range(0, len(weights), LANES):
        at, weight = _place_of(k), load(weights, k)
        x, y, u, v = load(one, at), load(one, at + ROW), load(other, at), load(other, at + ROW)
        even, odd = even + (x * u + y * v) * weight, odd + (x * v - y * u) * weight
    total = 0j
    for lane in range(LANES):
        total += complex(_lane(even, lane), _lane(odd, lane))
    return total


@helper
def orthonormalise(filters: np.ndarray, weights: np.ndarray, emphasis: np.ndarray, lower: np.ndarray) -> None:
    """Turn one template's `conjugate_modes` into the conjugate orthonormal modes times their `emphasis`.

    lower : (n_mode, n_mode) complex, gets `modes.cholesky` of the overlaps on and below its diagonal.
    """
    for m in range(len(filters)):
        for n in range(m + 1):
            rest = _overlap(filters[m], filters[n], weights) * (1 + _RIDGE * (m == n))
            for j in range(n):
                rest -= lower[m, j] * np.conj(lower[n, j])
            lower[m, n] = rest / lower[n, n].real if n < m else complex(np.sqrt(rest.real))
    for m in range(len(filters)):
        own, gain = filters[m], emphasis[m] / lower[m, m].real
        for n in range(max(m, 1)):
            factor = gain * np.conj(lower[m, n]) / emphasis[n] if m else 0j
            other, kept, a, b = filters[n], spread(1 if n else gain), spread(factor.real), spread(factor.imag)
            for k in range(0, len(weights), LANES):
                at = _place_of(k)
                u, v = load(other, at), load(other, at + ROW)
                store(own, at, kept * load(own, at) - a * u + b * v)
                store(own, at + ROW, kept * load(own, at + ROW) - a * v - b * u)
