"""A bank as the search uses it: templates stored as coefficients of smooth amplitude and phase bases."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy.interpolate import CubicSpline

from imrisearch.bank.flow import RatioFlow
from imrisearch.waveforms.binary import _azimuthal_numbers

# Spectra are in this unit of strain, so that their squares fit single precision.
STRAIN_UNIT = 1e-23
# Shares of a whitened mode's energy at which its time is stored. The outer two bound its support.
ENERGY_LEVELS = np.array([2e-4, 0.01, 0.05, 0.15, 0.3, 0.5, 0.7, 0.85, 0.95, 0.99, 1 - 2e-4])
# Each mode rises from, and falls to, zero over these shares of its edge frequency, to stay compact in time.
RISE_WIDTH = 0.2
FALL_WIDTH = 0.12
# A bank keeps its bases on this many frequencies in all, at most 25 MB.
KEPT_FREQUENCIES = 80_000


def band_taper(frequencies: np.ndarray, f_low: np.ndarray, f_high: float) -> np.ndarray:
    """Return each mode's window, (n_mode, n_freq), which is zero outside (f_low, f_high) in Hz."""
    rise = np.clip((frequencies / f_low[:, None] - 1) / RISE_WIDTH, 0, 1)
    fall = np.clip((1 - frequencies / f_high) / FALL_WIDTH, 0, 1)
    return (np.sin(np.pi / 2 * rise) * np.sin(np.pi / 2 * fall)) ** 2


def phasor(phase: np.ndarray) -> np.ndarray:
    """Return exp(i phase) as complex64, several times faster than the complex exponential."""
    phase = phase.astype(np.float32, copy=False)
    result = np.empty(phase.shape, np.complex64)
    result.real, result.imag = np.cos(phase), np.sin(phase)
    return result


def expand(coefficients: np.ndarray, basis: np.ndarray) -> np.ndarray:
    """Sum (n, n_mode, n_term) coefficients over a (n_mode, n_term, n_freq) basis into (n, n_mode, n_freq)."""
    return np.matmul(coefficients.swapaxes(0, 1), basis).swapaxes(0, 1)


@dataclass(frozen=True)
class Basis:
    """Amplitude and phase functions on a set of frequencies. Term 0 of each is the bank's mean."""

    frequencies: np.ndarray  # (n_freq,) Hz
    amplitude: np.ndarray  # (n_mode, n_term, n_freq) STRAIN_UNIT / Hz
    phase: np.ndarray  # (n_mode, n_term, n_freq) rad

    def spectra(self, amplitude: np.ndarray, phase: np.ndarray) -> np.ndarray:
        """Return u_m(f), (n, n_mode, n_freq) complex64, for two (n, n_mode, n_term) sets of coefficients."""
        result = phasor(expand(phase, self.phase))
        result *= expand(amplitude, self.amplitude)
        return result


@dataclass(frozen=True)
class Bank:
    """One amplitude bank.

    The first `size` rows are filtered; the rest refine their triggers. Every mode has unit norm in the
    reference noise. Time zero is the linear-free time, and the modes keep their physical relative phases.
    """

    index: int
    modes: tuple[int, ...]
    weight: float  # share of the expected detections
    rate: int  # Hz, of the complex score series
    f_low: np.ndarray  # (n_mode,) Hz
    f_high: float
    nodes: np.ndarray  # (n_node,) Hz
    node_weights: np.ndarray  # (n_node,) 4 df / S of the reference noise, in STRAIN_UNIT^-2
    amplitude_basis: np.ndarray  # (n_mode, n_term, n_node), before the band taper
    phase_basis: np.ndarray  # (n_mode, n_term, n_node)
    amplitude: np.ndarray  # (n_row, n_mode, n_term) coefficients
    phase: np.ndarray  # (n_row, n_mode, n_term) coefficients; [:, 0, 1:4] are c0, c1, c2
    parameters: np.ndarray  # (n_row, 4): m1, m2, s1z, s2z of a physical waveform close by
    merger_offset: np.ndarray  # (n_row,) s from time zero to the merger
    family: np.ndarray  # (size, 1 + n_fine) rows: the template, then its fine ones, padded with itself
    from_grid: np.ndarray  # (size,) whether the template is a point of the grid or a sample
    log_prior: np.ndarray  # (size,) ln of the share of this bank's detections that match it best
    ratios: np.ndarray  # (size, n_ratio, n_mode) equal-weight samples of the edge-on ratios R_m
    energy_times: np.ndarray  # (size, n_mode, n_level) s by which ENERGY_LEVELS have arrived
    flow: RatioFlow  # the law behind `ratios`, for all the modes that the bank was built with

    @property
    def size(self) -> int:
        return len(self.family)

    @property
    def azimuthal(self) -> np.ndarray:
        """The number m of each mode."""
        return _azimuthal_numbers(self.modes)

    @property
    def support(self) -> np.ndarray:
        """Each template's first and last time in s, (size, 2)."""
        return np.stack([self.energy_times[..., 0].min(1), self.energy_times[..., -1].max(1)], axis=1)

    def with_modes(self, modes: Sequence[int]) -> "Bank":
        """Return the bank with only these modes."""
        if (key := tuple(modes)) not in self._by_modes:
            self._by_modes[key] = self._reduced(key)
        return self._by_modes[key]

    @cached_property
    def _by_modes(self) -> dict[tuple[int, ...], "Bank"]:
        """Each keeps the bases that it has made."""
        return {}

    def _reduced(self, modes: tuple[int, ...]) -> "Bank":
        keep = [self.modes.index(mode) for mode in modes]
        return replace(
            self,
            modes=modes,
            f_low=self.f_low[keep],
            amplitude_basis=self.amplitude_basis[keep],
            phase_basis=self.phase_basis[keep],
            amplitude=self.amplitude[:, keep],
            phase=self.phase[:, keep],
            ratios=self.ratios[..., keep],
            energy_times=np.ascontiguousarray(self.energy_times[:, keep]),
        )

    @cached_property
    def _splines(self) -> tuple[CubicSpline, CubicSpline]:
        log_nodes = np.log(self.nodes)
        return CubicSpline(log_nodes, self.amplitude_basis, axis=-1), CubicSpline(
            log_nodes, self.phase_basis, axis=-1
        )

    @cached_property
    def _recent_bases(self) -> dict[tuple[bytes, bool], Basis]:
        return {}

    def basis(self, frequencies: np.ndarray, tapered: bool = True) -> Basis:
        """Return the bases at any frequencies in Hz. Those of the last few grids are kept."""
        key, recent = (np.asarray(frequencies, float).tobytes(), tapered), self._recent_bases
        if (basis := recent.pop(key, None)) is None:
            inside = np.log(np.clip(frequencies, self.nodes[0], self.nodes[-1]))
            amplitude, phase = (spline(inside) for spline in self._splines)
            if tapered:
                amplitude = amplitude * band_taper(frequencies, self.f_low, self.f_high)[:, None]
            basis = Basis(
                frequencies, *(np.ascontiguousarray(each, np.float32) for each in (amplitude, phase))
            )
        recent[key] = basis
        while sum(len(each.frequencies) for each in recent.values()) > KEPT_FREQUENCIES:
            del recent[next(iter(recent))]
        return basis

    def _mean_amplitude(self, frequencies: np.ndarray) -> np.ndarray:
        """Return `basis(frequencies).amplitude[0, 0]` without the cost of the rest."""
        spline = CubicSpline(np.log(self.nodes), self.amplitude_basis[0, 0])
        mean = spline(np.log(np.clip(frequencies, self.nodes[0], self.nodes[-1])))
        return (mean * band_taper(frequencies, self.f_low[:1], self.f_high)[0]).astype(np.float32)

    def spectra(self, rows: np.ndarray | Sequence[int], frequencies: np.ndarray) -> np.ndarray:
        """Return the templates u_m(f), (n, n_mode, n_freq) complex64, in STRAIN_UNIT / Hz."""
        return self.basis(frequencies).spectra(self.amplitude[rows], self.phase[rows])


def flow_context(amplitude: np.ndarray, phase: np.ndarray) -> np.ndarray:
    """Return what the ratio flow is conditioned on: c0, c1, c2 and two amplitude terms of the 22 mode."""
    return np.concatenate([phase[:, 0, 1:4], amplitude[:, 0, 1:3] / amplitude[:, 0, :1]], axis=1)
