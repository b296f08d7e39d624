"""The kernels of `probe`. Complex numbers lie as a row of real parts and a row of imaginary parts.

Fine frequencies are in bin order, (place in the bin, bin), so that summing a bin adds whole rows.
"""

import numba
import numpy as np

from imrisearch.filtering._templates import cos_and_sin

_kernel = numba.njit(cache=True, fastmath=True, error_model="numpy")


@_kernel
def _expand(coefficients: np.ndarray, basis: np.ndarray, result: np.ndarray) -> None:
    """Set result (n_freq,) to coefficients @ basis, three terms at a time."""
    result[:] = 0
    last = len(coefficients) - 1
    for term in range(0, len(coefficients), 3):
        u, v, w = basis[term], basis[min(term + 1, last)], basis[min(term + 2, last)]
        a = coefficients[term]
        b = coefficients[term + 1] if term + 1 <= last else np.float32(0)
        c = coefficients[term + 2] if term + 2 <= last else np.float32(0)
        for k in range(len(result)):
            result[k] += a * u[k] + b * v[k] + c * w[k]


@_kernel
def _rotate(amplitude: np.ndarray, phase: np.ndarray, real: np.ndarray, imag: np.ndarray) -> None:
    for k in range(len(phase)):
        cos, sin = cos_and_sin(phase[k])
        real[k], imag[k] = amplitude[k] * cos, amplitude[k] * sin


@_kernel
def _bin_products(left: np.ndarray, right: np.ndarray, weights: np.ndarray, binned: np.ndarray) -> None:
    """Set binned (2, n_bin) to the sums of left conj(right) weights."""
    real, imag, bins = binned[0], binned[1], binned.shape[1]
    binned[:] = 0
    for first in range(0, len(weights), bins):
        x, y, u, v, w = left[0, first:], left[1, first:], right[0, first:], right[1, first:], weights[first:]
        for k in range(bins):
            real[k] += (x[k] * u[k] + y[k] * v[k]) * w[k]
            imag[k] += (y[k] * u[k] - x[k] * v[k]) * w[k]


@_kernel
def _overlap(binned: np.ndarray, left: np.ndarray, right: np.ndarray) -> complex:
    """Return the sum of binned left conj(right)."""
    even = odd = np.float32(0)
    for k in range(binned.shape[1]):
        real = left[0, k] * right[0, k] + left[1, k] * right[1, k]
        imag = left[1, k] * right[0, k] - left[0, k] * right[1, k]
        even += binned[0, k] * real - binned[1, k] * imag
        odd += binned[0, k] * imag + binned[1, k] * real
    return complex(even, odd)


@_kernel
def binned_products(
    data: np.ndarray,
    delay: np.ndarray,
    family: np.ndarray,
    coefficients: tuple[np.ndarray, np.ndarray],
    fine: tuple[np.ndarray, np.ndarray, np.ndarray],
    coarse: tuple[np.ndarray, np.ndarray],
) -> tuple[np.ndarray, np.ndarray]:
    """Return `probe.family_products`, with the products as (n, n_family, n_mode, 2, n_bin).

    data, delay : of `Segments`. family : (n, n_family) rows of the bank, the parent first.
    coefficients : the bank's amplitudes and phases. fine : in bin order, the carrier's amplitude, the basis
    of phases, and 4 df / S. coarse : at the bins' centres, the bases of amplitudes over the carrier and
    phases.
    """
    (amplitudes, phases), (envelope, phase_basis, weights) = coefficients, fine
    (count, members), (n_mode, size), bins = family.shape, envelope.shape, coarse[0].shape[2]
    products = np.empty((count, members, n_mode, 2, bins), np.float32)
    gram = np.empty((count, members, n_mode, n_mode), np.complex128)
    ordered, turned = np.empty((3, size), np.float32), np.empty((2, size), np.float32)
    carrier, ones = np.empty((n_mode, 2, size), np.float32), np.ones(size, np.float32)
    factors, binned = np.empty((members, n_mode, 2, bins), np.float32), np.empty((2, bins), np.float32)
    for row in range(count):
        parent, width = family[row, 0], size // bins
        for b in range(bins):
            for j in range(width):
                source, target = np.uint64(b * width + j), np.uint64(j * bins + b)
                ordered[0, target], ordered[1, target] = data[row, source].real, data[row, source].imag
                ordered[2, target] = delay[row, source]
        for k in range(size):
            cos, sin = cos_and_sin(ordered[2, k])
            turned[0, k] = ordered[0, k] * cos + ordered[1, k] * sin
            turned[1, k] = ordered[1, k] * cos - ordered[0, k] * sin
        for m in range(n_mode):
            _expand(phases[parent, m], phase_basis[m], ordered[0])
            _rotate(envelope[m], ordered[0], carrier[m, 0], carrier[m, 1])
            for member in range(members):
                _expand(amplitudes[family[row, member], m], coarse[0][m], binned[0])
                _expand(phases[family[row, member], m] - phases[parent, m], coarse[1][m], binned[1])
                _rotate(binned[0], binned[1], factors[member, m, 0], factors[member, m, 1])
            _bin_products(turned, carrier[m], ones, binned)
            for member in range(members):
                _bin_products(binned, factors[member, m], ones[:bins], products[row, member, m])
            for n in range(m + 1):
                _bin_products(carrier[m], carrier[n], weights, binned)
                for member in range(members):
                    total = _overlap(binned, factors[member, m], factors[member, n])
                    gram[row, member, m, n], gram[row, member, n, m] = total, total.conjugate()
    return products, gram


@_kernel
def join_series(halves: np.ndarray, scales: np.ndarray) -> np.ndarray:
    """Return complex series, (n, 2 h + 1), times their scales (n,).

    halves : (n, 2, 2 h + 1) the products summed with the cosines of lags 0 to h, then the sines of 1 to h.
    """
    half = halves.shape[2] // 2
    series = np.empty((len(halves), 2 * half + 1), np.complex64)
    for row in range(len(halves)):
        real, imag, scale = halves[row, 0], halves[row, 1], np.float32(scales[row])
        series[row, half] = complex(scale * real[0], scale * imag[0])
        for lag in range(1, half + 1):
            even, odd = np.uint64(lag), np.uint64(half + lag)
            series[row, odd] = complex(scale * (real[even] - imag[odd]), scale * (imag[even] + real[odd]))
            series[row, np.uint64(half - lag)] = complex(
                scale * (real[even] + imag[odd]), scale * (imag[even] - real[odd])
            )
    return series


@_kernel
def orthonormal_power(z: np.ndarray, overlap: np.ndarray, ridge: float) -> np.ndarray:
    """Return each orthonormal mode's rho^2, (n, n_mode, n_time), of raw scores of that shape.

    overlap : (n, n_mode, n_mode) with a unit diagonal, to which the ridge is added.
    """
    count, n_mode, times = z.shape
    power = np.empty(z.shape, np.float32)
    lower, zeta = np.zeros((n_mode, n_mode), np.complex128), np.empty((2, n_mode, times), np.float32)
    for row in range(count):
        for m in range(n_mode):
            real, imag, left = zeta[0, m], zeta[1, m], 1 + ridge
            for t in range(times):
                real[t], imag[t] = z[row, m, t].real, z[row, m, t].imag
            for n in range(m):
                total = overlap[row, m, n]
                for k in range(n):
                    total -= lower[m, k] * lower[n, k].conjugate()
                lower[m, n] = total * (1 / lower[n, n].real)
                a, b = np.float32(lower[m, n].real), np.float32(lower[m, n].imag)
                left -= lower[m, n].real ** 2 + lower[m, n].imag ** 2
                for t in range(times):
                    real[t] -= a * zeta[0, n, t] + b * zeta[1, n, t]
                    imag[t] -= a * zeta[1, n, t] - b * zeta[0, n, t]
            lower[m, m] = np.sqrt(max(left, ridge))
            scale = np.float32(1 / lower[m, m].real)
            for t in range(times):
                real[t], imag[t] = scale * real[t], scale * imag[t]
                power[row, m, t] = real[t] * real[t] + imag[t] * imag[t]
    return power


@_kernel
def delayed_spectra(
    coefficients: tuple[np.ndarray, np.ndarray], bases: tuple[np.ndarray, np.ndarray], delay: np.ndarray
) -> np.ndarray:
    """Return `Basis.spectra` times exp(i delay), (n, n_mode, n_freq), given amplitudes and then phases."""
    count, n_mode, size = len(delay), len(bases[0]), delay.shape[1]
    result, parts = np.empty((count, n_mode, 2 * size), np.float32), np.empty((2, size), np.float32)
    for row in range(count):
        for m in range(n_mode):
            amplitude, phase, lag, pairs = parts[0], parts[1], delay[row], result[row, m]
            _expand(coefficients[0][row, m], bases[0][m], amplitude)
            _expand(coefficients[1][row, m], bases[1][m], phase)
            for k in range(size):
                cos, sin = cos_and_sin(phase[k] + lag[k])
                pairs[2 * k], pairs[2 * k + 1] = amplitude[k] * cos, amplitude[k] * sin
    return result.view(np.complex64)
