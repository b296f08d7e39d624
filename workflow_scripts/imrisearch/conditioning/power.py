"""Tests for excess power in whitened strain. In Gaussian noise each statistic is a chi-square."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import lru_cache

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
        frames = np.lib.stride_tricks.sliding_window_view(whitened, window, axis=-1)[..., :: window // 4, :]
        transform = scipy.fft.rfft(frames)
        for test in (test for test in TESTS if test.window == window):
            band = transform[..., test.channels].view(np.float32)
            power = np.einsum("...i,...i", band, band) * np.float32(2 / window)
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
