"""The glitch hypothesis: the best fit of h(f) ~ exp(i phase - gbw ln^2(f / f0) / 2) to whitened strain."""

from functools import lru_cache

import numpy as np
import scipy.fft

from imrisearch.bank.templates import phasor
from imrisearch.conditioning.whitening import Whitener
from imrisearch.filtering.probe import parabolic_peak
from imrisearch.strain.series import SAMPLE_RATE

# The range of f0 in Hz and of gbw that fits to O3's blips, tomtes and koi fish cover.
PEAK_HZ = (10.0, 300.0)
INVERSE_WIDTH = (0.25, 8.0)
# Every shape of the family matches a kept one at least this well.
COVER_MATCH = 0.995
# The first few shapes find the glitch's time, and all are then tried within this many samples of it.
LOCATORS, HALF_SEARCH = 5, 10
BINS = SAMPLE_RATE // 2


@lru_cache(maxsize=4)
def blip_shapes(whitener: Whitener) -> np.ndarray:
    """Return unit-norm whitened amplitudes at 0, 1, ... Hz, (n_shape, BINS), the most different first."""
    log_f = np.log(np.maximum(np.arange(BINS), 1))
    peak, width = (
        each.reshape(-1, 1)
        for each in np.meshgrid(np.geomspace(*PEAK_HZ, 32), np.geomspace(*INVERSE_WIDTH, 14))
    )
    shapes = np.exp(-width * (log_f - np.log(peak)) ** 2 / 2) * whitener.gain(1)[:BINS]
    shapes /= np.linalg.norm(shapes, axis=1, keepdims=True)
    matches = shapes @ shapes.T
    kept = [int(matches.sum(1).argmax())]
    while (reached := matches[kept].max(0)).min() < COVER_MATCH:
        kept.append(int(reached.argmin()))
    return shapes[kept].astype(np.float32)


def blip_rho2(snippets: np.ndarray, shapes: np.ndarray) -> np.ndarray:
    """Return the greatest SNR^2 over shape, time and phase in each second of whitened strain, (n, SAMPLE_RATE)."""
    spectra = scipy.fft.rfft(snippets)[:, :BINS] * np.float32(np.sqrt(2 / SAMPLE_RATE))
    coarse = np.abs(scipy.fft.ifft(spectra[:, None] * shapes[:LOCATORS])).max(1).argmax(1)
    angular = 2 * np.pi * np.arange(BINS)
    centred = spectra * phasor(angular * coarse[:, None] / BINS)
    steering = phasor(angular[:, None] * np.arange(-HALF_SEARCH, HALF_SEARCH + 1) / SAMPLE_RATE)
    pairs = (centred[:, :, None] * steering).view(np.float32)
    return parabolic_peak(np.abs((shapes @ pairs).view(np.complex64)) ** 2)[0].max(1)
