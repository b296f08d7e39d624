"""Finding loud transients in a stretch of strain without templates, and cutting them out of its noise."""

from dataclasses import dataclass
from functools import cache

import numpy as np
import scipy.fft
import scipy.ndimage
import scipy.signal

from imrisearch.simulation.noise import cosine_taper
from imrisearch.simulation.recorded_glitches import RECORD_S
from imrisearch.strain.series import SAMPLE_RATE

# Length of the spectrum's segments and of the whitening filter.
SEGMENT_S = 4
# Whitened strain is not trusted this near an end.
EDGE_S = SEGMENT_S // 2
# Gives seven segments, so that the median survives one glitch.
MIN_STRETCH_S = 16
# Whitened strain rises between the first two and falls between the last two, inside the band-pass.
BAND_HZ = (15.0, 19.0, 460.0, 490.0)
# An estimate's scatter from bin to bin would give a loud glitch echoes, so it is smoothed over this width.
SMOOTH_HZ = 4.0
# A bin this many standard errors above the smooth spectrum is a line, and keeps its own value.
LINE_SIGMAS = 4.0
# Tiles from 16 ms, for a blip, to 1 s, for scattered light.
TILE_SAMPLES = (16, 32, 64, 128, 256, 512, 1024)
# A tile's energy is its SNR squared: chi-squared with two degrees of freedom in Gaussian noise, where
# one tile in 7e10 passes the first value, or about one in two months.
SEED_ENERGY = 50.0
# One tile in 55 passes this: too few to form long chains.
KEEP_ENERGY = 8.0
_HALF = RECORD_S * SAMPLE_RATE // 2


@dataclass(frozen=True, eq=False)
class Cut:
    """A transient without the noise around it."""

    values: np.ndarray  # (RECORD_S * SAMPLE_RATE,) whitened strain
    noise_energy: float  # expected of the noise in the tiles that are kept

    @property
    def energy(self) -> float:
        return float(self.values @ self.values)

    @property
    def end_share(self) -> float:
        """The share of the energy in the first and last half second."""
        ends = np.append(self.values[: SAMPLE_RATE // 2], self.values[-SAMPLE_RATE // 2 :])
        return float(ends @ ends) / self.energy

    @property
    def snr(self) -> float:
        return float(np.sqrt(max(self.energy - self.noise_energy, 0)))


def _whitened(values: np.ndarray, periodograms: np.ndarray, robust: bool) -> np.ndarray:
    # The median of an exponential variable is ln 2 times its mean.
    psd = np.median(periodograms, axis=1) / np.log(2) if robust else periodograms.mean(axis=1)
    width = round(SMOOTH_HZ * SEGMENT_S) + 1
    smooth = np.exp(scipy.ndimage.uniform_filter1d(np.log(scipy.ndimage.median_filter(psd, width)), 5))
    psd = np.where(psd > smooth * (1 + LINE_SIGMAS / np.sqrt(periodograms.shape[1])), psd, smooth)
    ramp = np.interp(np.arange(len(psd)) / SEGMENT_S, BAND_HZ, [0, 1, 1, 0])
    taps = scipy.fft.fftshift(scipy.fft.irfft(np.sin(np.pi / 2 * ramp) ** 2 / np.sqrt(psd * SAMPLE_RATE / 2)))
    taps *= cosine_taper(len(taps), len(taps) // 4)
    tapered = values * cosine_taper(len(values), SAMPLE_RATE)
    result = scipy.signal.fftconvolve(tapered, taps)[len(taps) // 2 :][: len(values)]
    result[: EDGE_S * SAMPLE_RATE] = result[-EDGE_S * SAMPLE_RATE :] = 0
    return result


def whiten(values: np.ndarray) -> np.ndarray:
    """Whiten at least MIN_STRETCH_S of strain by its own spectrum, measured away from its transients.

    The norm of a transient in the result is its SNR. EDGE_S at each end are zero.
    """
    size = SEGMENT_S * SAMPLE_RATE
    _, middles_s, periodograms = scipy.signal.spectrogram(values, SAMPLE_RATE, "hann", size, size // 2)
    rough = _whitened(values, periodograms, robust=True)
    peaks_s = np.array(find_peaks(tile_energy(rough))) / SAMPLE_RATE
    clean = (np.abs(middles_s[:, None] - peaks_s) > SEGMENT_S / 2).all(axis=1)
    # A mean of fewer than half the segments is no better than the median of all.
    return _whitened(values, periodograms[:, clean], robust=False) if clean.mean() >= 0.5 else rough


@cache
def _window(size: int) -> np.ndarray:
    return scipy.signal.get_window("hann", size)


def _tiles(whitened: np.ndarray, size: int) -> tuple[np.ndarray, np.ndarray]:
    """Return the transform and its energies, shape (n_frequency, n_time), with a column every size / 4."""
    window = _window(size)
    tiles = scipy.signal.stft(whitened, window=window, nperseg=size, noverlap=3 * size // 4)[2]
    return tiles, 2 * np.abs(tiles * window.sum()) ** 2 / (window @ window)


def tile_energy(whitened: np.ndarray) -> np.ndarray:
    """Return for each sample the greatest energy of the tiles, of any length, that are centred nearest it."""
    samples, best = np.arange(len(whitened)), np.zeros(len(whitened))
    for size in TILE_SAMPLES:
        # The lowest and highest rows are real, and so have another distribution.
        loudest = _tiles(whitened, size)[1][1:-1].max(axis=0)
        np.maximum(best, loudest[(samples + size // 8) // (size // 4)], out=best)
    return best


def find_peaks(energy: np.ndarray) -> list[int]:
    """Return the samples at which the tile energy is high, and the highest within half a recording."""
    return scipy.signal.find_peaks(energy, height=SEED_ENERGY, distance=_HALF)[0].tolist()


def _cut_with(around: np.ndarray, size: int) -> Cut:
    tiles, energy = _tiles(around, size)
    patches, _ = scipy.ndimage.label(energy > KEEP_ENERGY, np.ones((3, 3)))
    seeded = np.isin(patches, patches[energy > min(SEED_ENERGY, 0.99 * energy.max())]) & (patches > 0)
    # A rim of one tile keeps the skirts that lie under the noise.
    kept = scipy.ndimage.binary_dilation(seeded)
    values = scipy.signal.istft(tiles * kept, window=_window(size), nperseg=size, noverlap=3 * size // 4)[1]
    # A column adds size / 4 samples of unit variance, shared among size / 2 rows.
    return Cut(values * cosine_taper(len(values), SAMPLE_RATE // 4), kept.sum() / 2)


def cut_out(whitened: np.ndarray, peak: int) -> tuple[int, Cut]:
    """Return the sample at which the transient near `peak` is strongest, and the transient centred on it.

    Only connected patches of loud tiles are kept, at the length of tile that leaves the least error.
    """

    def around(middle: int) -> np.ndarray:
        wanted = np.arange(middle - _HALF, middle + _HALF)
        return whitened.take(wanted, mode="clip")

    def best(middle: int) -> Cut:
        # Mallows's rule: the squared error is the energy left behind plus twice the noise taken, but for a
        # constant. Tiles picked for being loud hold more than average noise, so this counts it twice again.
        data = around(middle)
        cuts = (_cut_with(data, size) for size in TILE_SAMPLES)
        return min(cuts, key=lambda cut: np.sum((data - cut.values) ** 2) + 4 * cut.noise_energy)

    envelope = np.abs(scipy.signal.hilbert(best(peak).values))
    # Not so far that two peaks could become one recording.
    reach = _HALF // 4
    middle = peak - reach + int(np.argmax(envelope[_HALF - reach : _HALF + reach]))
    return middle, best(middle)
