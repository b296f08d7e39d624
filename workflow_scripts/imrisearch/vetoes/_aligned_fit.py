"""The best fit of a template's aligned modes to one detector's data, and what holes leave of it."""

import numpy as np
import scipy.fft

from imrisearch.bank.templates import ENERGY_LEVELS
from imrisearch.conditioning.inpainting import inpaint
from imrisearch.conditioning.piece import Piece, sample_mask
from imrisearch.filtering import kernels, modes
from imrisearch.filtering.probe import Probe, Segments
from imrisearch.strain import segments
from imrisearch.strain.series import SAMPLE_RATE

# A template that keeps this much of every mode is tested as it is. Of another, the holes within this time of
# the trigger are inpainted; that costs the square of their length, and little of a signal comes earlier.
_WHOLE_SHARE, _INPAINTED_S = 0.99, (-3.0, 0.5)


def best_fit(
    probe: Probe, batch: Segments, rows: np.ndarray
) -> tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray]:
    """Return the templates at their triggers, L, the uncorrected orthonormal scores, and the fit in f."""
    spectra = probe._spectra(batch, rows)
    lower = modes.cholesky(modes.overlaps(spectra, batch.weights))
    inverse = np.linalg.inv(lower)
    zeta = (inverse @ (spectra @ batch.data.conj()[..., None]))[..., 0].conj()
    return spectra, lower, zeta, ((zeta[:, None] @ inverse).astype(np.complex64) @ spectra)[:, 0]


def whitened_fit(probe: Probe, batch: Segments, fit: np.ndarray) -> np.ndarray:
    """Return the fits as whitened strain over their segments, (n, duration_s * SAMPLE_RATE)."""
    gain = (SAMPLE_RATE * probe.piece.whitener.gain(batch.duration_s)[: fit.shape[1]]).astype(np.float32)
    return scipy.fft.irfft(fit * gain, batch.duration_s * SAMPLE_RATE)


def shares_left(probe: Probe, templates: np.ndarray, times: np.ndarray) -> np.ndarray:
    """Return the share of each mode's SNR^2 outside the holes, (n, n_mode)."""
    arrival = probe.bank.energy_times[templates]
    return kernels.energies_outside(times, probe.piece.missing, arrival, ENERGY_LEVELS).clip(0, 1)


def holes_near(piece: Piece, time: float, start: float, samples: int) -> np.ndarray:
    """Return which samples from the GPS time `start` on are inpainted for a trigger at `time`."""
    return sample_mask(segments.intersect(piece.missing, time + np.array(_INPAINTED_S)) - start, samples)


def with_holes(
    probe: Probe, fit: np.ndarray, start: float, duration_s: int, time: float
) -> tuple[np.ndarray, np.ndarray]:
    """Return a fit as the conditioning would leave it: its spectrum, and its whitened strain."""
    whitener, size = probe.piece.whitener, duration_s * SAMPLE_RATE
    in_hole = holes_near(probe.piece, time, start, size)
    raw = inpaint(scipy.fft.irfft(fit.astype(complex), size), in_hole, whitener)
    spectrum = scipy.fft.rfft(raw)
    return spectrum[: len(fit)], scipy.fft.irfft(spectrum * SAMPLE_RATE * whitener.gain(duration_s), size)


def is_holed(probe: Probe, templates: np.ndarray, times: np.ndarray) -> np.ndarray:
    return shares_left(probe, templates, times).min(1) < _WHOLE_SHARE


def fit_through_holes(
    probe: Probe, batch: Segments, templates: np.ndarray, rows: np.ndarray, times: np.ndarray
) -> tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray, np.ndarray]:
    """Return `best_fit` with what holes take made up for, and the positions of the holed triggers."""
    spectra, lower, zeta, fit = best_fit(probe, batch, rows)
    left = np.maximum(shares_left(probe, templates, times), kernels.MIN_ETA2)
    holed = np.flatnonzero(left.min(1) < _WHOLE_SHARE)
    # The modes are nearly orthogonal, so each is made up for by its own share.
    zeta[holed] /= np.sqrt(left[holed])
    amplitudes = (zeta[holed] / np.sqrt(left[holed]))[:, None] @ np.linalg.inv(lower[holed])
    fit[holed] = (amplitudes @ spectra[holed])[:, 0]
    return spectra, lower, zeta, fit, holed
