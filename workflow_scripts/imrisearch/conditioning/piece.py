"""A piece of conditioned strain: one detector's good data in one GPS cell, with margins."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import scipy.fft

from imrisearch.conditioning.whitening import Whitener
from imrisearch.strain import segments
from imrisearch.strain.series import SAMPLE_RATE

# The high-pass filter spoils this much at each end of good data.
_SPOILT_S = 1


def sample_mask(spans: np.ndarray, samples: int) -> np.ndarray:
    """Return which samples lie in (n, 2) spans, given in seconds from the first sample."""
    mask = np.zeros(samples, bool)
    for low, high in spans:
        mask[segments.grid_slice(low, high, 1 / SAMPLE_RATE)] = True
    return mask


def cut_windows(values: np.ndarray, first: np.ndarray, length: int) -> np.ndarray:
    """Return values[first : first + length] for each start, with zeros beyond the ends."""
    windows = np.zeros((len(first), length), values.dtype)
    for window, start in zip(windows, first, strict=True):
        part = values[max(start, 0) : max(start + length, 0)]
        window[max(-start, 0) :][: len(part)] = part
    return windows


@dataclass(frozen=True)
class Piece:
    """Whitened, inpainted strain over whole GPS seconds. All segments are (n, 2) in GPS."""

    detector: str
    start: int
    whitened: np.ndarray  # (n_second * SAMPLE_RATE,) float32
    searched: np.ndarray  # (2,) the span whose triggers belong to this piece
    good: np.ndarray  # (2,) the detector's unbroken good data around it, as far as the margins reach
    holes: np.ndarray  # cut for excess power
    loud: np.ndarray  # excess power that a template explains, and so was kept
    erased: np.ndarray  # (n_second + 1, n_band) bool
    flags: np.ndarray  # (n_second,) uint8 of Flag bits
    whitener: Whitener
    thresholds: np.ndarray  # (n_test,) of the hole tests
    _gaps: tuple[float, ...] = ()  # the edges of those holes that are gates or dropouts

    @property
    def end(self) -> int:
        return self.start + len(self.flags)

    @cached_property
    def missing(self) -> np.ndarray:
        """The holes, and what is treated as one: the time beside a gap, and just outside the good data."""
        outside = segments.subtract([self.start - 64, self.end + 64], self.good)
        return segments.union(self.holes, outside, segments.pad(self._gaps, _SPOILT_S))

    @cached_property
    def twice_whitened(self) -> np.ndarray:
        values = self.whitener._applied(self.whitened)
        values[sample_mask(self.missing - self.start, len(values))] = 0
        return values

    @cached_property
    def _drifts(self) -> dict[str, np.ndarray]:
        """What `drift.measure_drift` has measured. A piece made with `replace` starts without any."""
        return {}

    def spectra(
        self, starts: np.ndarray, duration_s: int, bins: int, taper: np.ndarray | None = None
    ) -> np.ndarray:
        """Return 4 df d(f) / S(f) of windows that start at GPS times on the sample grid, (n, bins) complex64.

        The score of a unit template u at a time t after the start is sum(spectrum conj(u) exp(2 pi i f t)).
        """
        first = np.round((np.asarray(starts) - self.start) * SAMPLE_RATE).astype(int)
        windows = cut_windows(self.twice_whitened, first, duration_s * SAMPLE_RATE)
        if taper is not None:
            windows *= taper
        return scipy.fft.rfft(windows)[:, :bins] * np.float32(2 / duration_s)
