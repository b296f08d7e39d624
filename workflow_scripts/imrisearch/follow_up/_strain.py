"""One detector's data around a candidate, as the likelihood needs it. Strain is in STRAIN_UNIT."""

from dataclasses import dataclass

import numpy as np
from scipy import ndimage

from imrisearch.bank.templates import Bank
from imrisearch.conditioning.bands import BAND_HZ
from imrisearch.conditioning.drift import measure_drift
from imrisearch.conditioning.piece import Piece
from imrisearch.simulation.noise import cosine_taper
from imrisearch.strain import segments
from imrisearch.strain.series import SAMPLE_RATE

# The lightest binary of the prior takes 15 s from 20 Hz, and one of the bank a third of that.
DURATION_S = 16
# The stretch ends this long after the candidate. Its ends are tapered, or the band that the detector hears
# well would leak into the one where the heaviest binaries have nearly all their strain.
AFTER_S, TAPER_S = 1.5, 0.75
# Inpainting also takes a signal's power within about this of a hole, through the whitening filter.
HOLE_MARGIN_S = 0.015


@dataclass(frozen=True)
class Stretch:
    """Times are in seconds from `gps`."""

    piece: Piece
    gps: float
    variance: float
    """Of the noise, over what the PSD predicts."""

    @classmethod
    def of(cls, piece: Piece, gps: float, bank: Bank) -> "Stretch":
        """The noise level is that which `bank` sees."""
        drift = measure_drift(piece, bank)
        return cls(piece, gps, float(drift.variance[drift.second(np.array(gps))]))

    @property
    def detector(self) -> str:
        return self.piece.detector

    @property
    def missing(self) -> np.ndarray:
        """The holes and the time outside the data, with their margins, (n, 2)."""
        return segments.intersect(
            segments.pad(self.piece.missing - self.gps, HOLE_MARGIN_S), [AFTER_S - DURATION_S, AFTER_S]
        )

    def _passed(self, frequencies: np.ndarray) -> np.ndarray:
        """Return which frequencies lie outside the bands that were erased at the merger."""
        erased = self.piece.erased[np.clip(round(self.gps) - self.piece.start, 0, len(self.piece.erased) - 1)]
        return ~erased[np.minimum((frequencies / BAND_HZ).astype(int), len(erased) - 1)]

    def spectrum(self, duration_s: int = DURATION_S, after_s: float = AFTER_S) -> np.ndarray:
        """Return 4 df d(f) / S(f) of the seconds up to `after_s`, at 0, 1 / duration_s, ... Nyquist."""
        size = duration_s * SAMPLE_RATE
        frequencies = np.arange(size // 2 + 1) / duration_s
        start = np.round((self.gps + after_s - duration_s) * SAMPLE_RATE) / SAMPLE_RATE
        taper = cosine_taper(size, round(TAPER_S * SAMPLE_RATE)) if duration_s == DURATION_S else None
        [values] = self.piece.spectra(np.array([start]), duration_s, len(frequencies), taper)
        return values * np.exp(-2j * np.pi * frequencies * (start - self.gps)) / self.variance

    def weights(self) -> np.ndarray:
        """Return 4 df / S(f) at 0, 1 / DURATION_S, ... Nyquist."""
        weights = np.maximum(self.piece.whitener.weights(DURATION_S), 0)
        # Erasing a band takes half a hertz to each side of it too.
        passed = ndimage.minimum_filter1d(self._passed(np.arange(len(weights)) / DURATION_S), DURATION_S + 1)
        return weights * passed / self.variance
