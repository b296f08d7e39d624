"""The slow drift of the noise level, as one bank sees it."""

import hashlib
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import scipy.fft
from scipy import ndimage

from imrisearch.bank.templates import Bank
from imrisearch.conditioning.bands import BAND_HZ, BANDS
from imrisearch.conditioning.piece import Piece
from imrisearch.strain import segments

# Target error of the variance. It moves rho^2 = 50 by about 1.
VARIANCE_ERROR = 0.025
# Seconds before and after a time that its own estimate leaves out, so that a signal cannot lower its score.
LEFT_OUT_S = (3, 1)
# A second this many standard deviations above its neighbours holds a transient.
OUTLIER_SIGMAS = 4.5
NEARBY_S = 30
VARIANCE_BOUNDS = (0.2, 100.0)
BLOCK_S, BLOCK_EDGE_S = 64, 2


@dataclass(frozen=True)
class Drift:
    """Values for each GPS second from `start` on."""

    start: int
    variance: np.ndarray  # of the score, over what the PSD predicts
    fast_variance: np.ndarray  # the same over a quarter of the window
    kept: np.ndarray  # share of the bank's power outside the erased bands
    transients: np.ndarray  # seconds with a transient or a hole within NEARBY_S

    @classmethod
    def none(cls, piece: Piece) -> "Drift":
        ones = np.ones(len(piece.flags))
        return cls(piece.start, ones, ones, ones, 0 * ones)

    def second(self, gps: np.ndarray) -> np.ndarray:
        return np.clip(np.floor(gps).astype(int) - self.start, 0, len(self.variance) - 1)

    def gain(self, gps: np.ndarray) -> np.ndarray:
        """Return the factor that gives the score unit variance."""
        return (self.variance * self.kept)[self.second(gps)] ** -0.5

    def sensitivity(self, gps: np.ndarray) -> np.ndarray:
        """Return the SNR of a fixed source, over what the PSD predicts."""
        return (self.kept / self.variance)[self.second(gps)] ** 0.5


def running_variance(power: np.ndarray, valid: np.ndarray, window: int) -> np.ndarray:
    """Return at each second the mean of the nearest `window` valid ones outside LEFT_OUT_S.

    If there are too few, the PSD's own prediction, 1, stands for the rest.
    """
    seconds = np.flatnonzero(valid)
    cumulative = np.append(0, np.cumsum(power[seconds]))
    now = np.arange(len(power))
    before = np.searchsorted(seconds, now - LEFT_OUT_S[0])
    after = np.searchsorted(seconds, now + LEFT_OUT_S[1], side="right")
    later = np.minimum(len(seconds) - after, window - np.minimum(before, window // 2))
    earlier = np.minimum(before, window - later)
    total = cumulative[before] - cumulative[before - earlier] + cumulative[after + later] - cumulative[after]
    return np.clip((total + window - earlier - later) / window, *VARIANCE_BOUNDS)


def measure_drift(piece: Piece, bank: Bank) -> Drift:
    """Return the variance of the 22 score. It is measured once, and then kept and stored with the piece."""
    return _drifts(piece, [bank])[0]


def _drifts(piece: Piece, banks: Sequence[Bank]) -> list[Drift]:
    """Return `measure_drift` of each bank, from one transform of the data."""
    keys = list(map(_amplitude_key, banks))
    if lacking := {key: bank for key, bank in zip(keys, banks, strict=True) if key not in piece._drifts}:
        starts = np.arange(piece.start, piece.end, BLOCK_S - 2 * BLOCK_EDGE_S) - BLOCK_EDGE_S
        spectra = piece.spectra(starts, BLOCK_S, BLOCK_S * max(bank.rate for bank in lacking.values()))
        piece._drifts.update({key: _measure(piece, bank, spectra) for key, bank in lacking.items()})
    return [Drift(piece.start, *piece._drifts[key]) for key in keys]


def _amplitude_key(bank: Bank) -> str:
    """Return a digest of the mean 22 amplitude, which is all of a bank that the drift depends on."""
    values = np.concatenate([[bank.rate, bank.f_low[0], bank.f_high], bank.nodes, bank.amplitude_basis[0, 0]])
    return hashlib.sha256(values.astype("<f8").tobytes()).hexdigest()[:16]


def _measure(piece: Piece, bank: Bank, spectra: np.ndarray) -> np.ndarray:
    """Return the arrays of a `Drift`, (4, n_second)."""
    frequencies = np.arange(BLOCK_S * bank.rate) / BLOCK_S
    amplitude = bank._mean_amplitude(frequencies) * piece.whitener._passes(frequencies)
    profile = amplitude**2 * piece.whitener.weights(BLOCK_S)[: len(frequencies)]
    if profile.sum() < 1e-12:  # The bank has nothing in the band, and will give no trigger.
        return np.outer([1.0, 1, 1, 0], np.ones(len(piece.flags)))
    template = amplitude / np.float32(np.sqrt(profile.sum()))
    profile /= profile.sum()
    bandwidth = 1 / (BLOCK_S * profile @ profile)

    seconds = len(piece.flags)
    score = scipy.fft.ifft(spectra[:, : len(frequencies)] * template, norm="forward", overwrite_x=True)
    by_second = score.view(np.float32).reshape(len(spectra), BLOCK_S, -1)[:, BLOCK_EDGE_S:-BLOCK_EDGE_S]
    power = np.einsum("...i,...i", by_second, by_second).ravel()[:seconds] / (2 * bank.rate)

    by_band = np.bincount((frequencies / BAND_HZ).astype(int), profile, BANDS)[:BANDS]
    lost = piece.erased @ by_band
    kept = np.clip(1 - (lost[1:] + lost[:-1]) / 2, 0.1, 1)
    power = power / kept

    valid = ~segments.seconds_touched(
        segments.pad(segments.union(piece.missing, piece.loud), 0.25), piece.start, piece.end
    )
    valid[[0, -1]] = False
    observed = segments.seconds_inside(segments.pad(piece.good, -1), piece.start + 1, piece.end - 1)
    if valid.any():
        usual = ndimage.median_filter(power[valid], 31, mode="reflect")
        valid[valid] = power[valid] < usual * (1 + OUTLIER_SIGMAS / np.sqrt(bandwidth))
    window = max(8, round(1 / (bandwidth * VARIANCE_ERROR**2)))
    # A loud signal would count its own inspiral, which no added signal does.
    observed &= ~segments.seconds_touched(segments.pad(piece.loud, 0.25), piece.start + 1, piece.end - 1)
    neighbours = np.ones(2 * NEARBY_S + 1)
    neighbours[NEARBY_S - LEFT_OUT_S[0] : NEARBY_S + LEFT_OUT_S[1] + 1] = 0
    transients = ndimage.correlate1d(np.pad(observed, 1) * 1.0 * ~valid, neighbours, mode="constant")
    slow, fast = (running_variance(power, valid, each) for each in (window, window // 4))
    # Eleven bits are far more than is known of any of them, and store tightly.
    return np.array([slow, fast, kept, transients]).astype(np.float16).astype(float)
