"""Erasing narrow bands of whitened strain while they hold intermittent noise.

Frame i spans the seconds [i - 1, i + 1) of the data, and band j the frequencies [j, j + 1) * BAND_HZ.
"""

import numpy as np
import scipy.fft
from scipy import ndimage

from imrisearch.strain.series import SAMPLE_RATE

BAND_HZ = 2
BANDS = SAMPLE_RATE // 2 // BAND_HZ
CHANNELS = 2 * BAND_HZ
RUN_FRAMES = 32
MARGIN_FRAMES = 8
# Gaussian noise puts 2% of its cells above this multiple of the mean power: 2.6 in a run of one band.
LOUD_CELL = -np.log(0.02)
# Gaussian noise reaches this count less than once a day, and a chirp crosses a band in too few frames.
LOUD_COUNT = 22
_WINDOW = np.sin(np.pi * np.arange(2 * SAMPLE_RATE) / (2 * SAMPLE_RATE)).astype(np.float32)


def _frames(whitened: np.ndarray) -> np.ndarray:
    padded = np.pad(whitened, SAMPLE_RATE)
    return np.lib.stride_tricks.sliding_window_view(padded, 2 * SAMPLE_RATE)[::SAMPLE_RATE]


def find_noisy_bands(whitened: np.ndarray) -> np.ndarray:
    """Return the cells to erase, (n_second + 1, BANDS) bool."""
    power = np.abs(scipy.fft.rfft(_frames(whitened) * _WINDOW)[:, :-1]) ** 2 / SAMPLE_RATE
    # A rise of the whole spectrum is the drift correction's to handle.
    level = np.maximum(np.minimum(power[:, 40:900], LOUD_CELL).mean(1, keepdims=True), 1)
    loud = (power > LOUD_CELL * level).reshape(len(power), BANDS, CHANNELS).sum(-1, dtype=np.float32)
    noisy = (
        ndimage.uniform_filter1d(loud, RUN_FRAMES, axis=0, mode="constant") * RUN_FRAMES > LOUD_COUNT - 0.5
    )
    return ndimage.maximum_filter1d(noisy, 2 * MARGIN_FRAMES + 1, axis=0)


def erase_bands(whitened: np.ndarray, cells: np.ndarray) -> np.ndarray:
    """Return the strain without the given cells, widened by one channel to take in the window's leakage."""
    touched = np.flatnonzero(cells.any(1))
    if not len(touched):
        return whitened
    channels = np.pad(np.repeat(cells[touched], CHANNELS, axis=1), ((0, 0), (0, 1)))
    spectra = scipy.fft.rfft(_frames(whitened)[touched] * _WINDOW) * ndimage.maximum_filter1d(channels, 3)
    removed = scipy.fft.irfft(spectra) * _WINDOW
    seconds = np.pad(whitened, SAMPLE_RATE).reshape(-1, SAMPLE_RATE)
    seconds[touched] -= removed[:, :SAMPLE_RATE]
    seconds[touched + 1] -= removed[:, SAMPLE_RATE:]
    return seconds[1:-1].ravel()
