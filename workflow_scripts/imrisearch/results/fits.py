"""One template against one detector's whitened strain: the best fit, each mode's SNR, and a Q-scan."""

from dataclasses import dataclass

import numpy as np
import scipy.fft

from imrisearch.bank.templates import Bank, expand
from imrisearch.conditioning.drift import measure_drift
from imrisearch.conditioning.piece import Piece, cut_windows
from imrisearch.filtering.probe import Probe
from imrisearch.strain.series import SAMPLE_RATE
from imrisearch.vetoes._aligned_fit import best_fit, whitened_fit

# The segment of a trigger holds the whole template for shifts up to this.
SNR_REACH_S = 0.1
# Strain beyond that segment's ends, so that the Q-scan's wrap-around stays out of view.
PAD_S = 2
# A mode's track is drawn where it has this range of its whitened energy.
TRACK_ENERGY = (0.01, 0.97)


@dataclass(frozen=True)
class Fit:
    """A template fitted with a free amplitude and phase for each mode. Times are seconds from the merger."""

    modes: tuple[int, ...]
    time: np.ndarray  # (n_time,)
    strain: np.ndarray  # (n_time,) whitened: noise has unit variance
    model: np.ndarray  # (n_time,) the fit, whitened alike
    lag: np.ndarray  # (n_lag,) shift of the template
    snr: np.ndarray  # (n_mode, n_lag) complex, of each mode less its overlap with those before it
    tracks: tuple[np.ndarray, ...]  # for each mode, (2, n): time, and frequency in Hz

    @property
    def rho2(self) -> np.ndarray:
        """Each mode's rho^2 at the merger time. They add up to the trigger's."""
        return np.abs(self.snr[:, len(self.lag) // 2]) ** 2


def mode_tracks(bank: Bank, row: int, frequencies: np.ndarray, power: np.ndarray) -> tuple[np.ndarray, ...]:
    """Return when each mode passes each frequency, by stationary phase. power : (n_mode, n_freq)."""
    phase = expand(bank.phase[[row]], bank.basis(frequencies).phase)[0].astype(float)
    time = -np.gradient(phase, frequencies, axis=1) / (2 * np.pi) - bank.merger_offset[row]
    share = np.cumsum(power, axis=1) / power.sum(1, keepdims=True)
    shown = (share > TRACK_ENERGY[0]) & (share < TRACK_ENERGY[1])
    return tuple(np.stack([each[rows], frequencies[rows]]) for each, rows in zip(time, shown, strict=True))


def fit_template(bank: Bank, piece: Piece, template: int, fine_template: int, merger_gps: float) -> Fit:
    """Fit `fine_template`, a row of the bank in the family of `template`, with its merger at a GPS time."""
    trigger = np.array([merger_gps - float(bank.merger_offset[fine_template])])
    probe = Probe(bank, piece, measure_drift(piece, bank))
    [batch] = probe.segments(np.array([template]), trigger)
    spectra, lower, _, fit = best_fit(probe, batch, np.array([fine_template]))
    model = np.pad(whitened_fit(probe, batch, fit)[0], PAD_S * SAMPLE_RATE)
    start = batch.start - PAD_S
    first = np.round((start - piece.start) * SAMPLE_RATE).astype(int)

    orthonormal = np.linalg.inv(lower[0]) @ spectra[0]
    scores = scipy.fft.ifft(batch.data * orthonormal.conj(), batch.duration_s * SAMPLE_RATE, norm="forward")
    reach = round(SNR_REACH_S * SAMPLE_RATE)
    lags = np.arange(-reach, reach + 1)
    power = np.abs(spectra[0]) ** 2 * batch.weights
    return Fit(
        bank.modes,
        start[0] - merger_gps + np.arange(len(model)) / SAMPLE_RATE,
        cut_windows(piece.whitened, first, len(model))[0],
        model,
        lags / SAMPLE_RATE,
        scores[:, lags] * probe.drift.gain(trigger),
        mode_tracks(bank, fine_template, batch.basis.frequencies, power),
    )


def upper_frequency(values: np.ndarray, share: float) -> float:
    """Return the frequency in Hz below which a series has this share of its energy."""
    energy = np.cumsum(np.abs(scipy.fft.rfft(values)) ** 2)
    return float(np.searchsorted(energy, share * energy[-1]) * SAMPLE_RATE / len(values))


def low_passed(values: np.ndarray, f_high: float) -> np.ndarray:
    """Return a series without what lies above a frequency in Hz. It falls to zero over a further 20%."""
    frequencies = scipy.fft.rfftfreq(len(values), 1 / SAMPLE_RATE)
    gain = np.sin(np.pi / 2 * np.interp(frequencies, [f_high, 1.2 * f_high], [1, 0])) ** 2
    return scipy.fft.irfft(scipy.fft.rfft(values) * gain, len(values))


def q_scan(whitened: np.ndarray, frequencies: np.ndarray, quality: float) -> np.ndarray:
    """Return the energy in sine-Gaussian tiles, (n_freq, n_time). White noise of unit variance averages 1."""
    bins = scipy.fft.rfftfreq(len(whitened), 1 / SAMPLE_RATE)
    windows = np.exp(-((quality / 2 * (bins / frequencies[:, None] - 1)) ** 2))
    windows /= np.sqrt(np.sum(windows**2, axis=1, keepdims=True) / len(whitened))
    return np.abs(scipy.fft.ifft(windows * scipy.fft.rfft(whitened), len(whitened))) ** 2
