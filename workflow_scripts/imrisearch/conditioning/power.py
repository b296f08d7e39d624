"""Tests for excess power in whitened strain. In Gaussian noise each statistic is a chi-square."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cache, lru_cache

import numpy as np
import scipy.fft
from scipy import special

from imrisearch.strain.series import SAMPLE_RATE


@dataclass(frozen=True)
class PowerTest:
    """A sine-Gaussian pulse (no window), the power in a band over a window, or single samples (no band)."""

    low_hz: float
    high_hz: float
    window: int  # samples
    hole_s: float  # cut to each side when it fires

    @property
    def channels(self) -> slice:
        return slice(*(round(edge * self.window / SAMPLE_RATE) for edge in (self.low_hz, self.high_hz)))

    @property
    def dof(self) -> int:
        if self.window > 1:
            return 2 * (self.channels.stop - self.channels.start)
        return 1 if self.window else 2

    @property
    def trials_per_s(self) -> float:
        return SAMPLE_RATE / self.window if self.window else self.high_hz - self.low_hz


# Centre and full width at half amplitude, in Hz.
_PULSES = ((60, 10), (40, 40), (120, 40), (140, 80), (100, 100), (90, 40), (70, 40), (150, 50), (100, 50))
# Bands in Hz by window in samples: about 1, 0.5, 0.25, 0.2, 0.1, 0.05 and 0.025 s.
_BANDS = {
    1024: ((55, 65), (70, 80), (40, 60), (25, 50), (20, 50), (100, 180), (20, 470)),
    512: ((40, 60),),
    256: ((140, 160),),
    200: ((25, 70), (20, 470)),
    100: ((25, 70),),
    48: ((25, 70), (20, 180)),
    24: ((60, 180),),
}
TESTS = (
    PowerTest(0, SAMPLE_RATE / 2, 1, 0.3),
    *(PowerTest(centre - width / 2, centre + width / 2, 0, max(0.1, 1 / width)) for centre, width in _PULSES),
    *(
        PowerTest(low, high, window, max(0.1, window / SAMPLE_RATE / 2))
        for window, bands in _BANDS.items()
        for low, high in bands
    ),
)
DOF = np.array([test.dof for test in TESTS])
PULSE_RATE = 256


@lru_cache(maxsize=16)
def _pulses(seconds: int) -> np.ndarray:
    """Return the spectra of the pulses, (n_pulse, PULSE_RATE * seconds), for scores of unit variance."""
    frequencies, (centre, width) = np.arange(PULSE_RATE * seconds) / seconds, np.array(_PULSES).T[..., None]
    # The cap on the exponent avoids slow subnormal numbers.
    pulses = 0.5 ** np.minimum((2 * (frequencies - centre) / width) ** 2, 50) * (frequencies >= 20)
    return (pulses * np.sqrt(2 / (seconds * SAMPLE_RATE * (pulses**2).sum(1, keepdims=True)))).astype(
        np.float32
    )


@cache
def _band_sums(window: int) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Return how the tests of one length of window follow from the fewest channels of its transform.

    These are the waves over a quarter of the window, (window / 4, n_channel) complex64; each wave's turn in
    that time; and the weights of the channels' squared parts and of the energy, (n_test, 2 n_channel + 1).
    """
    every = np.arange(window // 2 + 1)
    inside = np.array([np.isin(every, every[test.channels]) for test in TESTS if test.window == window])
    # By Parseval's theorem, a wide band holds the whole energy less that of the other channels.
    is_wide = inside.mean(1, keepdims=True) > 0.5
    weights = (2 * inside - is_wide * np.where(every % (window // 2), 2, 1)) / window
    channels = np.flatnonzero(weights.any(0))
    waves = np.exp(-2j * np.pi * np.arange(window // 4 + 1)[:, None] * channels / window).astype(np.complex64)
    return (
        waves[:-1],
        waves[-1],
        np.hstack([weights[:, channels].repeat(2, axis=1), is_wide]).astype(np.float32),
    )


def _band_powers(whitened: np.ndarray, window: int) -> np.ndarray:
    """Return the statistics of the tests with a window, (n_test, ..., n_frame), a quarter of it apart.

    The tests need few channels, and a quarter's share in them serves four frames, so no FFT is as fast.
    """
    waves, turn, weights = _band_sums(window)
    quarters = whitened[..., : whitened.shape[-1] // len(waves) * len(waves)].reshape(-1, len(waves))
    shares = (quarters @ waves.view(np.float32)).view(np.complex64)
    halves = shares[:-1] + turn * shares[1:]
    parts = (halves[:-2] + turn**2 * halves[2:]).view(np.float32)
    # The last three frames of each row run on into the next row, and are dropped.
    powers = np.zeros((len(weights), len(quarters)), np.float32)
    powers[:, :-3] = weights[:, :-1] @ np.square(parts, out=parts).T
    if weights[:, -1].any():
        energy = np.einsum("ij,ij->i", quarters, quarters)
        powers[:, :-3] += weights[:, -1:] * (energy[:-3] + energy[1:-2] + energy[2:-1] + energy[3:])
    return np.maximum(powers, 0, out=powers).reshape(len(weights), *whitened.shape[:-1], -1)[..., :-3]


def statistics(whitened: np.ndarray) -> Iterator[tuple[np.ndarray, float, float]]:
    """Yield each of TESTS' statistic along the last axis, its first time and its step, in seconds.

    The last axis is whole seconds. The pulses treat it as periodic.
    """
    whitened = whitened.astype(np.float32, copy=False)
    yield whitened**2, 0.0, 1 / SAMPLE_RATE
    seconds = whitened.shape[-1] // SAMPLE_RATE
    spectrum = scipy.fft.rfft(whitened)[..., : PULSE_RATE * seconds]
    scores = scipy.fft.ifft(spectrum[..., None, :] * _pulses(seconds), norm="forward", overwrite_x=True)
    for rho2 in np.moveaxis(scores.real**2 + scores.imag**2, -2, 0):
        yield rho2, 0.0, 1 / PULSE_RATE
    for window in _BANDS:
        for power in _band_powers(whitened, window):
            yield power, window / SAMPLE_RATE / 2, window / SAMPLE_RATE / 4


def largest(whitened: np.ndarray) -> np.ndarray:
    """Return the maximum over time of every test, (..., n_test)."""
    return np.stack([statistic.max(-1) for statistic, _, _ in statistics(whitened)], axis=-1)


def noise_thresholds(crossings_per_s: float) -> np.ndarray:
    """Return the level that Gaussian noise crosses this often, with 10% for drift in the noise level."""
    trials = np.array([test.trials_per_s for test in TESTS])
    return 1.1 * special.chdtri(DOF, crossings_per_s / trials)


def signal_thresholds(non_centrality: np.ndarray, false_dismissal: float = 1e-4) -> np.ndarray:
    """Return the level that noise plus a signal of this response, (..., n_test), exceeds so rarely."""
    return special.chndtrix(1 - false_dismissal, DOF, non_centrality)
