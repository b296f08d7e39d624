"""Loud lines that move, come or go, which no notch in a PSD can hold."""

import numpy as np
from scipy import ndimage

from imrisearch.strain import segments

# A cell of a spectrogram with this many times its usual power would raise the noise of most templates.
LOUD = 30.0
# A line is loud within this many Hz for most of this many seconds. The longest signals sweep faster.
TRACK_HZ, TRACK_S = 10.0, 17
# A line gets a band if it lasts this long, or this share of the data. A shorter one is left to the holes.
LASTING_S, LASTING_SHARE = 64, 0.25
# Arches of scattered light reach below this frequency. They count as a line only if they fill half the time.
ARCH_HZ = 22.0
# Added to each side of a band, for a line's skirt and the whitening filter's slope.
SKIRT_HZ = 2.5


def line_cells(excess: np.ndarray, step_hz: float) -> np.ndarray:
    """Return the cells of lines, given the power over its usual value, (n_second, n_freq)."""
    loud = excess > LOUD
    width = loud.sum(1)
    if np.count_nonzero(width) < TRACK_S // 2:
        return np.zeros_like(loud)
    # A glitch across the track would widen the line's band.
    loud[width > 3 * ndimage.median_filter(width, TRACK_S) + 4] = False
    near = ndimage.maximum_filter1d(loud, 2 * round(TRACK_HZ / step_hz) + 1, axis=1)
    return loud & (ndimage.uniform_filter1d(near.astype(np.float32), TRACK_S, axis=0) > 0.5)


def line_bands(cells: np.ndarray, step_hz: float) -> np.ndarray:
    """Return the bands, (n, 2) in Hz, that the lasting lines among `line_cells` sweep."""
    bands = []
    for low, high in segments.pad(segments.runs(cells.any(0), -step_hz / 2, step_hz), SKIRT_HZ):
        seconds = cells[:, segments.grid_slice(low, high, step_hz)].any(1).sum()
        enough = min(LASTING_S, LASTING_SHARE * len(cells)) if low + SKIRT_HZ > ARCH_HZ else len(cells) / 2
        if seconds >= enough:
            bands.append((low, high))
    return segments.union(bands)
