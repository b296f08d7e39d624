"""The glitch hypothesis: the best fit of h(f) ~ exp(i phase - gbw ln^2(f / f0) / 2) to the strain."""

from functools import lru_cache

import numpy as np
import scipy.fft

from imrisearch.bank.templates import band_taper, phasor
from imrisearch.conditioning.piece import Piece
from imrisearch.conditioning.whitening import Whitener
from imrisearch.filtering.probe import parabolic_peak
from imrisearch.strain.series import SAMPLE_RATE

# The range of f0 in Hz and of gbw that fits to O3's blips, tomtes and koi fish cover.
PEAK_HZ = (8.0, 300.0)
INVERSE_WIDTH = (0.25, 10.0)
# Every shape of the family matches a kept one at least this well.
COVER_MATCH = 0.998
# The first few shapes find the glitch's time, and all are then tried within this many samples of it.
LOCATORS, HALF_SEARCH = 5, 10
BINS = SAMPLE_RATE // 2
# The shapes start at this frequency, and are normalised at a resolution that shows the noise's lines.
LOW_HZ, NORM_S = 15.5, 4
# Bins at each end of the second in which no blip is sought, and over which the data is tapered. A sharp end
# would spread a shape's large low-frequency tail into the sensitive band.
EDGE = BINS // 8
_FROM_END = np.minimum(np.arange(SAMPLE_RATE), np.arange(SAMPLE_RATE)[::-1]) / 2
_WINDOW = (np.sin(np.pi / 2 * np.minimum(_FROM_END / EDGE, 1)) ** 2).astype(np.float32)


@lru_cache(maxsize=4)
def blip_shapes(whitener: Whitener) -> np.ndarray:
    """Return unit-norm amplitudes at 0, 1, ... Hz, (n_shape, BINS), the most different first."""
    frequencies = np.arange(BINS * NORM_S) / NORM_S
    grid = np.meshgrid(np.geomspace(*PEAK_HZ, 32), np.geomspace(*INVERSE_WIDTH, 16))
    peak, width = (each.reshape(-1, 1).astype(np.float32) for each in grid)
    exponent = -width * np.log(np.maximum(frequencies, 1).astype(np.float32) / peak) ** 2 / 2
    shapes = np.exp(np.maximum(exponent, -20)) * band_taper(frequencies, np.array([LOW_HZ]), BINS)
    weighted = shapes * whitener.weights(NORM_S)[: len(frequencies)]
    norms = np.sqrt((shapes * weighted).sum(1, keepdims=True))
    shapes, weighted = ((each / norms).astype(np.float32) for each in (shapes, weighted))
    kept = [int(np.argmax(shapes @ weighted.mean(0)))]
    reached = shapes @ weighted[kept[0]]
    while reached.min() < COVER_MATCH:
        kept.append(int(reached.argmin()))
        reached = np.maximum(reached, shapes @ weighted[kept[-1]])
    return shapes[kept, ::NORM_S]


def blip_rho2(piece: Piece, starts: np.ndarray) -> np.ndarray:
    """Return the greatest uncorrected rho^2 over shape, time and phase, in the second from each GPS start."""
    shapes, spectra = blip_shapes(piece.whitener), piece.spectra(starts, 1, BINS, _WINDOW)
    located = np.abs(scipy.fft.ifft(spectra[:, None] * shapes[:LOCATORS])).max(1)
    coarse = EDGE + located[:, EDGE:-EDGE].argmax(1)
    angular = 2 * np.pi * np.arange(BINS)
    centred = spectra * phasor(angular * coarse[:, None] / BINS)
    steering = phasor(angular[:, None] * np.arange(-HALF_SEARCH, HALF_SEARCH + 1) / SAMPLE_RATE)
    pairs = (centred[:, :, None] * steering).view(np.float32)
    return parabolic_peak(np.abs((shapes @ pairs).view(np.complex64)) ** 2)[0].max(1)
