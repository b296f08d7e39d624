"""How to read a score between the samples of its band-limited series, and what a sample can miss."""

from functools import lru_cache

import numpy as np

from imrisearch.bank.templates import Bank
from imrisearch.filtering.kernels import SUBSTEPS, TAPS

RESOLUTION_S = 4
# An orthogonalised mode holds some of the other modes' frequencies too.
CROSS_SHARE = 0.1


def mode_power(bank: Bank, weights: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return frequencies in cycles a sample, and each mode's mean power on them, with unit sum.

    weights : 4 df / S at a resolution of 1 / RESOLUTION_S.
    """
    frequencies = np.arange(RESOLUTION_S * bank.rate) / RESOLUTION_S
    power = bank.basis(frequencies).amplitude[:, 0] ** 2 * np.maximum(weights[: len(frequencies)], 0)
    power /= power.sum(1, keepdims=True)
    return frequencies / bank.rate, (1 - CROSS_SHARE) * power + CROSS_SHARE * power.mean(0)


@lru_cache(maxsize=8)
def _waves(cycles: bytes) -> tuple[np.ndarray, np.ndarray]:
    """Return the waves of some float64 frequencies at the taps, and at the substeps."""
    phases = 2j * np.pi * np.frombuffer(cycles)[:, None]
    return np.exp(phases * (np.arange(TAPS) - TAPS // 2 + 1)), np.exp(phases * np.arange(SUBSTEPS) / SUBSTEPS)


def interpolation_kernels(cycles: np.ndarray, power: np.ndarray) -> np.ndarray:
    """Return the least-squares interpolators for these spectra, (n_mode, SUBSTEPS, TAPS)."""
    at_taps, wanted = _waves(np.asarray(cycles, float).tobytes())
    weighted = at_taps.conj().T * power[:, None]
    solution = np.linalg.solve(weighted @ at_taps + 1e-7 * np.eye(TAPS), weighted @ wanted).swapaxes(1, 2)
    return np.ascontiguousarray(solution, np.complex64)


def half_sample_share(cycles: np.ndarray, power: np.ndarray) -> float:
    """Return the share of a peak's rho^2 left half a sample away, if each mode has half the last's power."""
    kept = np.abs(power @ np.exp(1j * np.pi * cycles)) ** 2
    return float(np.average(kept, weights=0.5 ** np.arange(len(kept))))
