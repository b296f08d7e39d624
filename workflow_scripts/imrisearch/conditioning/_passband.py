"""The frequencies at which strain still holds its detector's noise, whatever filter it has been through.

A filter lowers the noise and the signal alike. Whitening would take that for a sensitive band, and put a
template's whole weight where there is no signal. So noise is compared with the shape of a detector's: it may
lie above that anywhere, but never far below.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy import ndimage, special

from imrisearch.bank.templates import STRAIN_UNIT, Bank, band_taper
from imrisearch.errors import UserError

# Strain is flat here after the band-pass of `strain.resampling`.
TESTED_HZ = (17.0, 480.0)
# The design ASD of A+ (LIGO-T1800042), in 1e-24 per root Hz. No detector has reached it at any frequency.
_BEST_HZ = (15, 17, 20, 25, 30, 40, 50, 70, 100, 150, 200, 300, 400, 512)
_BEST_ASD = (23.85, 17.35, 12.04, 7.79, 5.75, 3.93, 3.16, 2.52, 2.15, 1.89, 1.77, 1.69, 1.71, 1.8)
# Today's detectors rise more steeply towards low frequencies, by about these factors in power.
_WALL_HZ, _WALL = (17, 20, 25, 30, 40, 60), (20, 7, 2.7, 1.9, 1.3, 1)
# Below this share of that PSD there is no noise, not even a future detector's.
LEAST_LEVEL = 1e-3
# A detector's level is this quantile of its PSD over that one, in the logarithm of frequency. Real spectra
# stay above 0.6 of it, so a dip below the share FILTERED is a filter's. The dip ends where the noise is back
# to the share EDGE of that within an octave.
LEVEL_QUANTILE, FILTERED, EDGE = 0.25, 0.25, 0.25
# The continuum is the median over this width, which hides lines.
CONTINUUM_HZ = 4.0
# A narrower band between two dips is a line or a filter's side lobe. A share of its frequency, or Hz.
NARROWEST_SHARE, NARROWEST_HZ = 0.08, 4.0
# The chance that the scatter of one bin passes for a notch.
FALSE_NOTCH = 1e-7
# Noise that is everywhere below this share of that PSD is a future detector's, with a shape of its own.
FUTURE_LEVEL = 0.5
# In white noise each half-octave has the same power, to this share and four times its scatter.
WHITE_TOLERANCE = 0.1
# A mode that keeps less of its SNR^2 has dropped out.
LEAST_SHARE = 1e-3


class NoNoise(UserError):
    """No band of some strain holds noise."""


def best_psd(frequencies: np.ndarray) -> np.ndarray:
    """Return the PSD of A+, in STRAIN_UNIT^2 / Hz."""
    log_asd = np.interp(np.log(np.maximum(frequencies, 1)), np.log(_BEST_HZ), np.log(_BEST_ASD))
    return (np.exp(log_asd) * 1e-24 / STRAIN_UNIT) ** 2


@dataclass(frozen=True)
class Passband:
    """Arrays on the frequencies of a PSD."""

    removed: np.ndarray  # bool
    plausible: np.ndarray  # what the PSD might have been there, STRAIN_UNIT^2 / Hz
    level: float  # of the rest, over that of A+


def _level(ratio: np.ndarray, frequencies: np.ndarray) -> float:
    return float(np.quantile(ratio, LEVEL_QUANTILE, weights=1 / frequencies, method="inverted_cdf"))


def _level_nearby(ratio: np.ndarray, frequencies: np.ndarray, kept: np.ndarray) -> np.ndarray:
    """Return at each frequency the median of the kept ratios within an octave."""
    nodes = np.geomspace(*TESTED_HZ, 40)
    near = kept & (np.abs(np.log2(frequencies / nodes[:, None])) < 1)
    filled = near.any(1)
    medians = [np.median(ratio[each]) for each in near[filled]]
    return np.exp(np.interp(frequencies, nodes[filled], np.log(medians)))


def _without_slivers(kept: np.ndarray, frequencies: np.ndarray) -> np.ndarray:
    kept = kept.copy()
    for (band,) in ndimage.find_objects(ndimage.label(kept)[0]):
        low, high = frequencies[band][[0, -1]]
        kept[band] = high - low >= max(NARROWEST_HZ, NARROWEST_SHARE * low)
    if not kept.any():
        raise NoNoise("The strain holds no noise, so it cannot be whitened.")
    return kept


def _is_white(psd: np.ndarray, frequencies: np.ndarray, averages: float) -> bool:
    half_octave = (2 * np.log2(frequencies / frequencies[0])).astype(int)
    bands = [np.log(psd[half_octave == each] + 1e-300) for each in np.unique(half_octave)]
    overall = np.mean(np.concatenate(bands))
    return all(
        abs(band.mean() - overall) < WHITE_TOLERANCE + 4 * (len(band) * averages / 2) ** -0.5
        for band in bands
    )


def _plateau(ratio: np.ndarray, width: int) -> float:
    """Return the level of the noisiest broad band, given the continuum's width in bins."""
    return float(ndimage.grey_opening(ndimage.median_filter(ratio, width, mode="reflect"), 4 * width).max())


def find_passband(psd: np.ndarray, all_frequencies: np.ndarray, averages: float) -> Passband:
    """Return what a filter has taken from a PSD, whose bins scatter as a mean of `averages` periodograms."""
    tested = (all_frequencies >= TESTED_HZ[0]) & (all_frequencies <= TESTED_HZ[1])
    frequencies = all_frequencies[tested]
    width = round(CONTINUUM_HZ / all_frequencies[1]) | 1
    shape = best_psd(all_frequencies)
    plateau = _plateau(psd[tested] / shape[tested], width)
    # A first floor, from A+ itself. It is lower if the noisiest broad band is as good as A+'s.
    floor = np.clip(plateau / 8, LEAST_LEVEL, 0.5)
    wall = np.exp(np.interp(frequencies, _WALL_HZ, np.log(_WALL)))
    if plateau < FUTURE_LEVEL or _is_white(psd[tested], frequencies, averages):
        # Made-up noise need not rise towards low frequencies.
        shape, floor, wall = np.full_like(shape, shape.min()), LEAST_LEVEL, np.ones_like(wall)
    ratio = psd[tested] / shape[tested]
    continuum = ndimage.median_filter(ratio, width, mode="reflect")
    # Each bin, and the continuum, as high as their scatter allows. Hann bins are correlated in pairs.
    highest = np.minimum(
        *(
            values * count / special.gammaincinv(count, FALSE_NOTCH)
            for values, count in ((ratio, averages), (continuum, averages * width / 3))
        )
    )
    dips = highest < floor
    for _ in range(4):
        kept = _without_slivers(~dips, frequencies)
        dips |= highest < FILTERED * _level(continuum[kept], frequencies[kept])
        if not dips.any():
            break
        edge = EDGE * wall * _level_nearby(continuum / wall, frequencies, kept)
        # A bump in the noise can hide part of a filter's slope, so the slope may go on past it.
        beside = ndimage.distance_transform_edt(~dips) * all_frequencies[1] < frequencies / 3
        dips |= beside & (continuum < edge)
        dips = ndimage.binary_propagation(dips, mask=dips | (ratio < edge))
    kept = _without_slivers(~dips, frequencies)
    nearby = np.interp(
        all_frequencies, frequencies, wall * _level_nearby(continuum / wall, frequencies, kept)
    )
    return Passband(
        np.interp(all_frequencies, frequencies, ~kept) > 0.5,
        nearby * shape,
        _level(continuum[kept], frequencies[kept]),
    )


def kept_shares(bank: Bank, removed_hz: Sequence[float] | np.ndarray) -> np.ndarray:
    """Return the share of each mode's SNR^2, in the bank's own noise, outside bands given by their edges."""
    amplitude = bank.amplitude_basis[:, 0] * band_taper(bank.nodes, bank.f_low, bank.f_high)
    energy = amplitude**2 * bank.node_weights
    below = (np.cumsum(energy, axis=1) - energy / 2) / energy.sum(1, keepdims=True)
    edges = np.reshape(removed_hz, (-1, 2))
    return np.array([1 - np.diff(np.interp(edges, bank.nodes, each, 0, 1)).sum() for each in below]).clip(0)
