"""Linear algebra of a template's modes: overlaps, orthogonalisation, and physical mixtures."""

import numpy as np

from imrisearch.waveforms.binary import _inclination_factors
from imrisearch.waveforms.priors import detected_inclinations

# Mixtures of the modes over which a trigger's likelihood is averaged. They resolve the inclination at SNR 10.
MIXTURES = 12
ORBITAL_PHASES = 32
# Single-precision overlaps of nearly parallel modes must stay positive definite.
_RIDGE = 1e-5
_SIN_INCLINATION = np.sqrt(1 - detected_inclinations((np.arange(MIXTURES) + 0.5) / MIXTURES) ** 2)


def overlaps(spectra: np.ndarray, weights: np.ndarray) -> np.ndarray:
    """Return (u_m|u_n), (..., n_mode, n_mode), of spectra (..., n_mode, n_freq) under 4 df / S."""
    return ((spectra * weights.astype(np.float32)) @ spectra.conj().swapaxes(-1, -2)).astype(complex)


def cholesky(gram: np.ndarray) -> np.ndarray:
    """Return L with (u_m|u_n) = L L^dagger, so that the modes e = L^-1 u are orthonormal."""
    return np.linalg.cholesky(gram * (1 + _RIDGE * np.eye(gram.shape[-1])))


def mixture_directions(ratios: np.ndarray, azimuthal: np.ndarray, lower: np.ndarray) -> np.ndarray:
    """Return physical signals as unit vectors on the orthonormal modes.

    ratios : (n, n_ratio, n_mode) edge-on ratios. lower : (n, n_mode, n_mode) from `cholesky`, for templates
    of unit norm in the reference noise, which rescales the ratios to the data's noise.
    The result is (n, MIXTURES, n_phase, n_mode) complex64, over a uniform grid of orbital phases.
    """
    phases = ORBITAL_PHASES if len(azimuthal) > 1 else 1
    turns = np.exp(2j * np.pi * np.arange(phases)[:, None] / phases * (azimuthal - 2))
    amplitudes = ratios[:, :MIXTURES] * _inclination_factors(_SIN_INCLINATION, azimuthal)
    raw = (amplitudes[:, :, None] * turns).reshape(len(ratios), -1, len(azimuthal)).astype(np.complex64)
    vectors = raw @ lower.astype(np.complex64)
    vectors /= np.linalg.norm(vectors, axis=-1, keepdims=True)
    return vectors.reshape(len(ratios), MIXTURES, phases, len(azimuthal))


def split_directions(directions: np.ndarray) -> np.ndarray:
    """Rearrange `mixture_directions` for `kernels.marginal_score`: (n, n_mode, 2, n_phase * MIXTURES)."""
    flat = directions.transpose(0, 3, 2, 1).reshape(len(directions), directions.shape[-1], -1)
    return np.ascontiguousarray(np.stack([flat.real, flat.imag], axis=2))
