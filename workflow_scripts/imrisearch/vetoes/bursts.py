"""The second glitch hypothesis: the sine-Gaussian that best fits a second of whitened strain.

A blip has about one cycle. This family covers the glitches that ring for longer, in a narrow band.
"""

from dataclasses import dataclass
from functools import cache
from typing import TypedDict

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from imrisearch.bank.templates import phasor
from imrisearch.filtering.probe import _vertex
from imrisearch.strain.series import SAMPLE_RATE

# Standard deviations of a burst's energy in time. Shorter bursts are blips.
WIDTHS_S = np.array([3, 6, 12, 24, 48]) / SAMPLE_RATE
# The band of the lightest templates.
BAND_HZ = (18.0, 330.0)
# Samples of the second within which a burst is centred, clear of both ends.
CENTRES = (100, 900)
# The grid's step, in standard deviations of time and of frequency. Its best point has 3/4 of rho^2 or more.
STEP = 1.5
# An envelope is cut at this many standard deviations, where under 1e-5 of its energy is left.
REACH = 4.5


class _BurstFits(TypedDict):
    rho2: np.ndarray
    hz: np.ndarray
    width_s: np.ndarray
    residual: np.ndarray  # rho^2 of the residual in that same burst


@dataclass(frozen=True)
class _Plane:
    """The sine-Gaussians of one width, on a grid in time and frequency."""

    half: int  # samples to each side of the centre
    stride: int  # samples between centres
    frequencies: np.ndarray
    waves: np.ndarray  # (2 half + 1, 2 n_freq) unit-norm cosines and sines, interleaved


@cache
def _planes() -> list[_Plane]:
    planes = []
    for width_s in WIDTHS_S:
        half, bandwidth = int(np.ceil(REACH * width_s * SAMPLE_RATE)), 1 / (4 * np.pi * width_s)
        # Nearer to 0 Hz than this, a burst hardly changes with its frequency.
        lowest = max(BAND_HZ[0], 1.2 * bandwidth)
        frequencies = np.arange(lowest, BAND_HZ[1] + STEP * bandwidth, STEP * bandwidth)
        times = np.arange(-half, half + 1)[:, None] / SAMPLE_RATE
        envelope = np.exp(-((times / width_s) ** 2) / 4)
        waves = (envelope * phasor(2 * np.pi * times * frequencies)).astype(np.complex64).view(np.float32)
        stride = round(STEP * width_s * SAMPLE_RATE)
        planes.append(_Plane(half, stride, frequencies, waves / np.linalg.norm(waves, axis=0)))
    return planes


def _best_in_plane(strain: np.ndarray, plane: _Plane) -> np.ndarray:
    """Return ln rho^2, the centre in samples and the frequency of each row's best burst, (3, n)."""
    padded = np.pad(strain, ((0, 0), (plane.half, plane.half)))
    frames = sliding_window_view(padded, len(plane.waves), axis=1)[:, slice(*CENTRES, plane.stride)]
    scores = (frames.reshape(-1, len(plane.waves)) @ plane.waves).reshape(*frames.shape[:2], -1)
    power = scores[..., ::2] ** 2 + scores[..., 1::2] ** 2
    time, band = np.unravel_index(power.reshape(len(power), -1).argmax(1), power.shape[1:])

    def log_power(later: int, higher: int) -> np.ndarray:
        """Past the grid's edge it mirrors, so that a peak there stays where it is."""
        at = time + later, band + higher
        i, j = (
            last - np.abs(last - np.abs(k))
            for k, last in zip(at, np.subtract(power.shape[1:], 1), strict=True)
        )
        return np.log(power[np.arange(len(power)), i, j] + 1e-9)

    # ln rho^2 of a sine-Gaussian is a parabola in time and in frequency.
    top = log_power(0, 0)
    later, time_rise = _vertex(log_power(-1, 0), top, log_power(1, 0))
    higher, band_rise = _vertex(log_power(0, -1), top, log_power(0, 1))
    # Beside a null the logarithm is no parabola, and would promise more than the grid can lose.
    rise = np.minimum([time_rise, band_rise], STEP**2 / 16).sum(0)
    frequency = plane.frequencies[band] + higher * (plane.frequencies[1] - plane.frequencies[0])
    return np.array([top + rise, CENTRES[0] + (time + later) * plane.stride, frequency])


def _projected_rho2(strain: np.ndarray, waves: np.ndarray) -> np.ndarray:
    """Return the SNR^2 of each row of strain in the span of its two waves, (n, n_sample, 2)."""
    scores = (strain[:, None] @ waves).swapaxes(1, 2)
    return (scores * np.linalg.solve(waves.swapaxes(1, 2) @ waves, scores)).sum((1, 2))


def fit_bursts(strain: np.ndarray, residual: np.ndarray) -> _BurstFits:
    """Return the sine-Gaussian that best fits each row of strain.

    strain, residual : (n, SAMPLE_RATE) whitened to unit variance, before and after a template is subtracted.
    """
    strain, rows = strain.astype(np.float32), np.arange(len(strain))
    log_rho2, centre, frequency = np.stack([_best_in_plane(strain, plane) for plane in _planes()], axis=1)
    best = log_rho2.argmax(0)
    mirrored = np.pad(log_rho2, ((1, 1), (0, 0)), "reflect")
    wider = _vertex(*(mirrored[best + k, rows] for k in range(3)))[0]
    width_s, frequency = WIDTHS_S[best] * 2**wider, frequency[best, rows]
    times = ((np.arange(SAMPLE_RATE) - centre[best, rows, None]) / SAMPLE_RATE).astype(np.float32)
    exponent = (times / width_s[:, None].astype(np.float32)) ** 2 / 4
    # The cap on the exponent avoids slow subnormal numbers.
    waves = np.exp(-np.minimum(exponent, 20)) * phasor(
        2 * np.pi * frequency[:, None].astype(np.float32) * times
    )
    waves = waves.view(np.float32).reshape(len(rows), -1, 2)
    return {
        "rho2": _projected_rho2(strain, waves),
        "hz": frequency,
        "width_s": width_s,
        "residual": _projected_rho2(residual.astype(np.float32), waves),
    }
