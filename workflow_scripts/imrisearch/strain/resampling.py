"""The one band-pass filter that all strain goes through on its way to the analysis rate."""

from functools import lru_cache

import numpy as np
import scipy.fft

from imrisearch.strain.series import SAMPLE_RATE

# Half-amplitude edges. The filter is flat 3 Hz inside them and shut 3 Hz outside, so it removes the
# seismic wall and the violin modes near 500 Hz, and leaves 17-480 Hz as it is.
BAND_HZ = (13.8, 494.0)
HALF_LENGTH_S = 0.75
# A stop band 130 dB down: raw strain is 1e5 times stronger at a few Hz than in band.
KAISER_BETA = 13.5
# Whole seconds of input needed on each side of the output.
MARGIN_S = 1
# Short transforms stay in the processor's cache.
BLOCK_S = 32


def kernel() -> np.ndarray:
    """Return the symmetric taps of the filter at the analysis rate."""
    return _kernel(BAND_HZ[1])


def _kernel(top_hz: float) -> np.ndarray:
    half = round(HALF_LENGTH_S * SAMPLE_RATE)
    lags = np.arange(-half, half + 1)
    low, high = (2 * edge / SAMPLE_RATE for edge in (BAND_HZ[0], top_hz))
    return (high * np.sinc(high * lags) - low * np.sinc(low * lags)) * np.kaiser(len(lags), KAISER_BETA)


def response(duration_s: int) -> np.ndarray:
    """Return the filter's real gain at 0, 1 / duration_s, ... up to the Nyquist frequency of the analysis."""
    return _response(duration_s, BAND_HZ[1])


@lru_cache(maxsize=16)
def _response(duration_s: int, top_hz: float) -> np.ndarray:
    taps = _kernel(top_hz)
    centred = np.roll(np.pad(taps, (0, duration_s * SAMPLE_RATE - len(taps))), -(len(taps) // 2))
    return scipy.fft.rfft(centred).real


def to_analysis_rate(samples: np.ndarray, delay_s: float = 0.0) -> np.ndarray:
    """Band-pass and resample whole seconds of strain, dropping MARGIN_S at each end.

    samples : (n_second, rate) float64, finite.
    delay_s : how long after the whole second each row's first sample was taken.
    Returns (n_second - 2 MARGIN_S, SAMPLE_RATE) float64, sampled on the whole seconds.
    """
    seconds, rate = samples.shape
    result = np.zeros((seconds - 2 * MARGIN_S, SAMPLE_RATE))
    # The filter must be shut at the Nyquist frequency of slower data.
    top_hz = min(BAND_HZ[1], rate / 2 - 3)
    gain = _response(BLOCK_S, top_hz)[: BLOCK_S * rate // 2 + 1] * (SAMPLE_RATE / rate)
    if delay_s:
        gain = gain * np.exp(-2j * np.pi * delay_s * np.arange(len(gain)) / BLOCK_S)
    for first in range(0, len(result), BLOCK_S - 2 * MARGIN_S):
        block = samples[first : first + BLOCK_S]
        spectrum = scipy.fft.rfft(block.ravel(), BLOCK_S * rate)[: len(gain)]
        filtered = scipy.fft.irfft(spectrum * gain, BLOCK_S * SAMPLE_RATE).reshape(BLOCK_S, SAMPLE_RATE)
        result[first : first + len(block) - 2 * MARGIN_S] = filtered[MARGIN_S : len(block) - MARGIN_S]
    return result
