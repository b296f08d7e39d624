"""From polarisations to one detector's strain on the GPS sample grid."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import lal
import numpy as np
import scipy.fft

from imrisearch.waveforms.precessing import Polarisations, Source

RATE = 1024
# The band of the search. A projected signal is unchanged within it, and fades from its top to Nyquist.
BAND_HZ = (17.0, 480.0)
# With the rounding to whole seconds, a signal starts at most 16 s before its merger.
LONGEST_INSPIRAL_S = 15.0
AFTER_MERGER_S = 1.0
TAPER_S = 0.5
# The taper of a short inspiral takes no more than this share of it.
TAPER_SHARE = 0.2


@dataclass(frozen=True)
class DetectorSignal:
    """Whole GPS seconds of one detector's strain."""

    start_gps: int
    values: np.ndarray  # (n_second * RATE,) float64, strain
    merger_gps: float  # at this detector


def _site(detector: str) -> lal.Detector:
    return lal.cached_detector_by_prefix[detector]


def sidereal_time(gps: float) -> float:
    """Return the Greenwich mean sidereal time in radians."""
    return lal.GreenwichMeanSiderealTime(lal.LIGOTimeGPS(gps))


def antenna_factors(detector: str, source: Source) -> tuple[float, float]:
    """Return F_plus and F_cross at the merger."""
    return lal.ComputeDetAMResponse(
        _site(detector).response, source.ra, source.dec, source.polarisation, sidereal_time(source.gps)
    )


def antenna_power(detector: str, longitude: np.ndarray, dec: np.ndarray) -> np.ndarray:
    """Return F_plus^2 + F_cross^2, which no polarisation angle changes, for Earth-fixed directions in rad."""
    response = np.asarray(_site(detector).response, float)
    towards = np.array([np.cos(dec) * np.cos(longitude), np.cos(dec) * np.sin(longitude), np.sin(dec)])
    pushed = response @ towards
    # Twice the squared norm of the transverse, traceless part of the response.
    return 2 * np.sum(response**2) - 4 * np.sum(pushed**2, axis=0) + np.sum(towards * pushed, axis=0) ** 2


def _isotropic_responses(
    detectors: Sequence[str], count: int, random: np.random.Generator
) -> tuple[np.ndarray, np.ndarray]:
    """Return the 22 mode's complex amplitudes, (n_detector, count), of sources at unit distance.

    Also return the Earth-fixed unit vectors towards them, (count, 3).
    """
    first, second = random.normal(size=(2, count, 3))
    x, y = (each / np.linalg.norm(each, axis=1, keepdims=True) for each in (first, np.cross(first, second)))
    tensors, cosine = (
        np.array([_site(each).response for each in detectors], float),
        random.uniform(-1, 1, count),
    )
    plus, cross = np.sum(x @ tensors * x - y @ tensors * y, axis=2), 2 * np.sum(x @ tensors * y, axis=2)
    return plus * (1 + cosine**2) / 2 - 1j * cross * cosine, np.cross(x, y)


def arrival_delay(detector: str, source: Source) -> float:
    """Return the time in seconds from the merger at the geocentre to that at a detector."""
    return lal.TimeDelayFromEarthCenter(
        _site(detector).location, source.ra, source.dec, lal.LIGOTimeGPS(source.gps)
    )


def project(waves: Polarisations, source: Source, detector: str) -> DetectorSignal:
    """Return the end of a signal as a detector records it, tapered at its start.

    The Earth turns by a thousandth of a radian in that time, so the response is that at the merger.
    """
    f_plus, f_cross = antenna_factors(detector, source)
    times = waves.start_s + np.arange(len(waves.plus)) / waves.rate
    kept = (times >= -LONGEST_INSPIRAL_S) & (times < AFTER_MERGER_S)
    times = times[kept]
    rise = np.minimum((times - times[0]) / min(TAPER_S, -TAPER_SHARE * times[0]), 1)
    strain = (f_plus * waves.plus[kept] + f_cross * waves.cross[kept]) * np.sin(np.pi / 2 * rise) ** 2

    # Offsets from a whole second keep the precision that a GPS float lacks.
    second = math.floor(source.gps)
    merger = source.gps - second + arrival_delay(detector, source)
    first = math.floor(merger + times[0])
    duration = math.ceil(merger + AFTER_MERGER_S) - first
    frequencies = np.arange(duration * RATE // 2 + 1) / duration
    spectrum = scipy.fft.rfft(strain, duration * waves.rate)[: len(frequencies)] * RATE / waves.rate
    fade = np.clip((RATE / 2 - frequencies) / (RATE / 2 - BAND_HZ[1]), 0, 1)
    spectrum *= np.sin(np.pi / 2 * fade) ** 2 * np.exp(
        -2j * np.pi * frequencies * (merger + times[0] - first)
    )
    return DetectorSignal(second + first, scipy.fft.irfft(spectrum), second + merger)


def optimal_snr(values: np.ndarray, frequencies_hz: np.ndarray, psd: np.ndarray) -> float:
    """Return sqrt((h|h)) over BAND_HZ of strain at RATE, given a one-sided PSD that may hold inf."""
    # Bins as fine as the PSD's own weigh its narrow lines rightly.
    size = max(len(values), 16 * RATE)
    frequencies = scipy.fft.rfftfreq(size, 1 / RATE)
    band = (frequencies >= BAND_HZ[0]) & (frequencies <= BAND_HZ[1])
    inverse = np.divide(1.0, psd, out=np.zeros(len(psd)), where=psd > 0, dtype=float)
    weight = np.interp(frequencies[band], frequencies_hz, inverse, left=0, right=0)
    return float(
        np.sqrt(4 / (size * RATE) * np.sum(np.abs(scipy.fft.rfft(values, size)[band]) ** 2 * weight))
    )
