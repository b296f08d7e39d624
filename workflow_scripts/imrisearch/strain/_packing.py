"""Strain in about a byte a sample: each second's cosine transform, rounded far below the noise.

The transform is orthonormal, so rounding adds white noise. Each second is packed alone, so the result does
not depend on how the data is cut.
"""

import numpy as np
import scipy.fft

from imrisearch.strain.series import SAMPLE_RATE

# The step is a power of two up to this share of the quietest noise in its second. Rounding then adds about
# 1e-4 to the noise power where the detector is best, and less elsewhere.
STEP_SHARE = 1 / 16
# The quietest noise is sought in parts of a second, so that a glitch cannot hide it, and in these bands.
PARTS, BAND_EDGES_HZ = 4, (32, 96, 160, 224, 288, 352, 416, 480)
# Data without noise, in some band or part, keeps about the precision of float32 instead.
MOST_BITS = 26
_LEAST_EXPONENT = -1000


def _quietest(seconds: np.ndarray) -> np.ndarray:
    """Return each second's least noise, as the standard deviation of white noise at that level."""
    window = np.hanning(SAMPLE_RATE // PARTS + 1)[:-1]
    power = np.abs(scipy.fft.rfft(seconds.reshape(len(seconds), PARTS, -1) * window)) ** 2
    edges = np.array(BAND_EDGES_HZ) // PARTS
    by_band = np.add.reduceat(power[..., : edges[-1]], edges[:-1], axis=-1) / np.diff(edges)
    return np.sqrt(by_band.min((1, 2)) / (window @ window))


def pack(seconds: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return unsigned counts of the shape (n_second, SAMPLE_RATE), and the binary exponent of each step."""
    coefficients = scipy.fft.dct(seconds, norm="ortho")
    largest = np.abs(coefficients).max(1)
    step = np.maximum(STEP_SHARE * _quietest(seconds), largest * 2.0**-MOST_BITS)
    exponents = np.maximum(np.frexp(step)[1] - 1, _LEAST_EXPONENT).astype(np.int16)
    return to_unsigned(np.rint(coefficients * 2.0 ** -exponents[:, None].astype(float))), exponents


def unpack(counts: np.ndarray, exponents: np.ndarray) -> np.ndarray:
    return scipy.fft.idct(to_signed(counts) * 2.0 ** exponents[:, None].astype(float), norm="ortho")


def to_unsigned(whole: np.ndarray) -> np.ndarray:
    """Return 0, -1, 1, -2, ... as 0, 1, 2, 3, ..., whose high bytes are then zero and cost nothing."""
    whole = whole.astype(np.int32)
    return ((whole << 1) ^ (whole >> 31)).view(np.uint32)


def to_signed(counts: np.ndarray) -> np.ndarray:
    return (counts >> 1).view(np.int32) ^ -(counts & 1).view(np.int32)
