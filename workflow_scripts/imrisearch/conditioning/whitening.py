"""A robust PSD, and the finite whitening filter that follows from it. Strain is in STRAIN_UNIT."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property, lru_cache, partial

import numpy as np
import scipy.fft
from scipy import ndimage, special

from imrisearch.conditioning._passband import NoNoise, find_passband
from imrisearch.strain import segments
from imrisearch.strain.series import SAMPLE_RATE

# The filter rises from zero between the first two frequencies, and falls between the last two, in Hz.
BAND_HZ = (15.0, 18.0, 474.0, 488.0)
# 8 s segments resolve the lines; below LONG_DATA_S there would be too few of them.
LONG_SEGMENT_S, SHORT_SEGMENT_S, LONG_DATA_S = 8, 4, 256
# A PSD from N averages costs about 1 / N of the SNR^2. With fewer segments, neighbouring bins make up
# the number, within a share of the frequency small enough to follow the low-frequency wall.
TARGET_AVERAGES = 400
SMOOTHING_SHARE = 0.04
# A periodogram bin counts for at most this many times its median-based mean.
CLIP = 5.0
# A segment with this many times the usual power in one octave holds a transient.
TRANSIENT_POWER = 1.8
LINE_SIGMAS = 4.0
# A line this far above the continuum, in power, gets a wider notch, or the filter's side lobes would pass it.
NOTCH_POWER = 300.0
# In a band that is not searched, the filter falls over this many Hz to this share of its gain.
_SLOPE_HZ, _SHUT_GAIN = 1.0, 1e-6
# There a template's norm still has this share of the largest weight. A mode that lies wholly in such bands
# then has a norm but no noise, so that its score is zero and it drops out.
_SHUT_WEIGHT = 1e-5
# SciPy transforms this many rows in the lanes of one vector, twice as fast as one at a time.
_BLOCKS_AT_ONCE = 4
# A block is this many times a filter's reach. A longer one falls out of the cache.
_BLOCK_REACHES = 8
# Welch segments transformed at once, for the same reason.
_SEGMENTS_AT_ONCE = 8


def convolve(values: np.ndarray, taps: np.ndarray) -> np.ndarray:
    """Apply a centred filter of odd length by overlap-save, taking the data as zero beyond its ends."""
    return _overlap_save(values, len(taps) // 2, lambda size: scipy.fft.rfft(taps.astype(values.dtype), size))


def _overlap_save(values: np.ndarray, half: int, response_at: Callable[[int], np.ndarray]) -> np.ndarray:
    """Return `convolve`, given the filter's reach in samples and its transform at any size."""
    size = scipy.fft.next_fast_len(min(_BLOCK_REACHES * half, len(values) + 2 * half), real=True)
    step = size - 2 * half
    padded = np.zeros(len(values) + 2 * half + -len(values) % step, values.dtype)
    padded[half : half + len(values)] = values
    response = response_at(size)
    if not len(values):
        return values.copy()
    blocks = np.lib.stride_tricks.sliding_window_view(padded, size)[::step]
    result = np.empty((len(blocks), step), values.dtype)
    for first in range(0, len(blocks), _BLOCKS_AT_ONCE):
        rows = slice(first, first + _BLOCKS_AT_ONCE)
        result[rows] = scipy.fft.irfft(scipy.fft.rfft(blocks[rows]) * response, size)[:, 2 * half :]
    return result.ravel()[: len(values)]


@dataclass(frozen=True, eq=False)
class Whitener:
    """A zero-phase filter that gives noise unit variance per sample, were it to fill the whole band."""

    taps: np.ndarray  # (odd,) at SAMPLE_RATE, centred
    psd: np.ndarray  # (n_freq,) from 0 to Nyquist, one-sided, STRAIN_UNIT^2 / Hz
    averages: float  # independent periodograms behind a bin near 50 Hz
    _removed_hz: tuple[float, ...] = ()  # the edges, in order, of the bands that are not searched

    def _passes(self, frequencies: np.ndarray) -> np.ndarray:
        return ~segments.contains(self._removed_hz, frequencies)

    @property
    def reach_s(self) -> int:
        """How far the filter extends to each side."""
        return len(self.taps) // 2 // SAMPLE_RATE

    @cached_property
    def twice(self) -> np.ndarray:
        """The taps of the filter applied twice."""
        return convolve(np.pad(self.taps, len(self.taps) // 2), self.taps)

    def _applied(self, values: np.ndarray, is_twice: bool = False) -> np.ndarray:
        """Return `convolve` with the filter, or with the filter applied twice."""
        half = len(self.twice if is_twice else self.taps) // 2
        return _overlap_save(values, half, partial(_transform, self, is_twice, values.dtype))

    def gain(self, duration_s: int) -> np.ndarray:
        """Return the response at 0, 1 / duration_s, ... Nyquist, smoothed to that resolution if need be."""
        return self._response(duration_s, is_twice=False).copy()

    @cached_property
    def _responses(self) -> dict[tuple[int, bool], np.ndarray]:
        return {}

    def _response(self, duration_s: int, is_twice: bool) -> np.ndarray:
        if (key := (duration_s, is_twice)) not in self._responses:
            self._responses[key] = _response(self.twice if is_twice else self.taps, duration_s)
        return self._responses[key]

    def weights(self, duration_s: int) -> np.ndarray:
        """Return 4 df / S on the same frequencies, so that (a|b) = sum(a conj(b) weights)."""
        weights = 2 * SAMPLE_RATE / duration_s * self._response(duration_s, is_twice=True)
        shut = ~self._passes(np.arange(len(weights)) / duration_s)
        weights[shut] = np.maximum(weights[shut], _SHUT_WEIGHT * weights.max())
        return weights


@lru_cache(maxsize=32)
def _transform(whitener: Whitener, is_twice: bool, dtype: np.dtype, size: int) -> np.ndarray:
    return scipy.fft.rfft((whitener.twice if is_twice else whitener.taps).astype(dtype), size)


def _response(taps: np.ndarray, duration_s: int) -> np.ndarray:
    size, half = duration_s * SAMPLE_RATE, len(taps) // 2
    kept = min(half, size // 2 - 1)
    central = taps[half - kept : half + kept + 1]
    return scipy.fft.rfft(np.roll(np.pad(central, (0, size - len(central))), -kept)).real


def _median(values: np.ndarray) -> np.ndarray:
    """Return the median along the last axis. NumPy's sort is vectorised, and far faster than its median."""
    ordered, count = np.array(values, order="C"), values.shape[-1]
    ordered.sort()
    middle = (ordered[..., (count - 1) // 2] + ordered[..., count // 2]) / 2
    return np.where(np.isnan(ordered[..., -1]), np.nan, middle)


def _segment_starts(spans: np.ndarray, segment_s: int) -> np.ndarray:
    """Return the first samples of the Welch segments that fit in some spans, given in seconds."""
    size = segment_s * SAMPLE_RATE
    edges = np.rint(spans * SAMPLE_RATE).astype(int)
    return np.array([first for low, high in edges for first in range(low, high - size + 1, size // 2)], int)


def _periodograms(values: np.ndarray, spans: np.ndarray, segment_s: int) -> tuple[np.ndarray, np.ndarray]:
    """Return those of the Welch segments, (n, n_freq), and their mean as the median gives it."""
    size = segment_s * SAMPLE_RATE
    window = np.hanning(size + 1)[:-1]
    window *= np.sqrt(2 / (SAMPLE_RATE * window @ window))
    frames, starts = np.lib.stride_tricks.sliding_window_view(values, size), _segment_starts(spans, segment_s)
    power = np.empty((len(starts), size // 2 + 1))
    for first in range(0, len(starts), _SEGMENTS_AT_ONCE):
        rows = slice(first, first + _SEGMENTS_AT_ONCE)
        spectra = scipy.fft.rfft(frames[starts[rows]] * window)
        power[rows] = spectra.real**2 + spectra.imag**2
    terms = np.arange(1, len(power) + len(power) % 2)
    return power, _median(power.T) / np.sum(-((-1.0) ** terms) / terms) + np.finfo(float).tiny


def _clipped_mean(power: np.ndarray, typical: np.ndarray) -> np.ndarray:
    return np.minimum(power, CLIP * typical).mean(0) / -np.expm1(-CLIP)


def _without_transients(relative: np.ndarray, segment_s: int) -> np.ndarray:
    """Return which segments to average, given their power over the typical one."""
    octaves = np.array([20, 40, 80, 160, 320]) * segment_s
    by_octave = np.add.reduceat(relative[:, : octaves[-1]], octaves[:-1], axis=1)
    quiet = (by_octave <= TRANSIENT_POWER * np.median(by_octave, axis=0)).all(1)
    return quiet | (2 * quiet.sum() <= len(quiet))


def _in_band(frequencies: np.ndarray) -> np.ndarray:
    return (frequencies > BAND_HZ[0]) & (frequencies < BAND_HZ[-1])


def _fit_whitener(values: np.ndarray, spans: np.ndarray, lines_hz: tuple[float, ...] = ()) -> Whitener:
    """Return the filter for the strain in some spans, shut where that holds no noise and in `lines_hz`."""
    has_many = len(_segment_starts(spans, LONG_SEGMENT_S)) + 1 >= 2 * LONG_DATA_S / LONG_SEGMENT_S
    segment_s = LONG_SEGMENT_S if has_many else SHORT_SEGMENT_S
    power, typical = _periodograms(values, spans, segment_s)
    frequencies = np.arange(len(typical)) / segment_s
    if not np.isfinite(typical).all():
        raise NoNoise("The strain is not finite, so it cannot be whitened.")
    passband = find_passband(_clipped_mean(power, typical), frequencies, len(power))
    removed = passband.removed | segments.contains(lines_hz, frequencies)
    in_band = _in_band(frequencies) & ~removed
    if not in_band.any():
        raise NoNoise("Lines fill the whole band of the strain, so it cannot be whitened.")
    power = power[_without_transients(np.where(removed, 1, power / typical), segment_s)]
    raw = np.where(removed, passband.plausible, _clipped_mean(power, typical))
    psd, averages = _smoothed(raw, len(power), segment_s, in_band)
    depth = ndimage.distance_transform_edt(removed) / segment_s / _SLOPE_HZ
    psd /= np.maximum(np.cos(np.pi / 2 * np.minimum(depth, 1)) ** 2, _SHUT_GAIN) ** 2
    edges = segments.runs(removed, -0.5 / segment_s, 1 / segment_s)
    return replace(make_whitener(psd, averages), _removed_hz=tuple(edges.ravel().tolist()))


def estimate_psd(values: np.ndarray) -> tuple[np.ndarray, float]:
    """Return the PSD of unbroken, raw strain, with its lines widened, and its averages near 50 Hz."""
    segment_s = LONG_SEGMENT_S if len(values) >= LONG_DATA_S * SAMPLE_RATE else SHORT_SEGMENT_S
    power, typical = _periodograms(values, np.array([[0, len(values) / SAMPLE_RATE]]), segment_s)
    power = power[_without_transients(power / typical, segment_s)]
    raw = _clipped_mean(power, typical)
    in_band = _in_band(np.arange(len(raw)) / segment_s)
    if not (np.isfinite(raw).all() and (raw[in_band] > 0).all()):
        raise NoNoise("The strain has no noise in part of 15-488 Hz, so it cannot be whitened.")
    return _smoothed(raw, len(power), segment_s, in_band)


def _smoothed(raw: np.ndarray, count: int, segment_s: int, in_band: np.ndarray) -> tuple[np.ndarray, float]:
    """Return a mean of `count` periodograms, smoothed between its lines, and the averages near 50 Hz."""
    bins = np.arange(len(raw))
    raw = np.maximum(raw, 1e-6 * raw[in_band].min())
    level = ndimage.median_filter(raw, 4 * segment_s + 1, mode="nearest")
    line = raw > level * special.gammainccinv(count, special.ndtr(-LINE_SIGMAS)) / count

    # Hann bins are correlated, so it takes about two to gain one average.
    half = np.minimum(TARGET_AVERAGES // count, SMOOTHING_SHARE * bins).astype(int)
    low, high = bins - half, np.minimum(bins + half + 1, len(bins))
    cumulative = np.append(0, np.cumsum(np.log(np.where(line, level, raw))))
    smooth = np.exp((cumulative[high] - cumulative[low]) / (high - low))
    smooth *= np.mean((raw / smooth)[in_band & ~line])

    lines = ndimage.maximum_filter1d(raw * line, 3)
    notches = ndimage.maximum_filter1d(raw * (raw > NOTCH_POWER * level), 5)
    return np.maximum.reduce([smooth, lines, notches]), float(count * max(1, half[50 * segment_s]))


def make_whitener(psd: np.ndarray, averages: float = np.inf) -> Whitener:
    """Return the filter for a PSD on 0 ... Nyquist. It is as long as the PSD's resolution allows."""
    frequencies = np.linspace(0, SAMPLE_RATE / 2, len(psd))
    band = np.sin(np.pi / 2 * np.interp(frequencies, BAND_HZ, [0, 1, 1, 0])) ** 2
    response = scipy.fft.irfft(band * np.sqrt(2 / (SAMPLE_RATE * psd)))
    centred = np.roll(response, len(response) // 2)
    return Whitener(np.append(centred, centred[0]) * np.hanning(len(response) + 1), psd, averages)
