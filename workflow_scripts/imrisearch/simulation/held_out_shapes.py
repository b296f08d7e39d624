"""Glitch shapes kept for a blind test of the search. Do not read on if you tune its vetoes or ranking.

Each maps random draws and times from the centre, in seconds, to strain of arbitrary scale. They follow
morphologies and causes seen in LIGO, with plausible ranges: none is a fit to real glitches.
"""

import numpy as np
import scipy.fft

from imrisearch.strain.series import SAMPLE_RATE


def _filtered(values: np.ndarray, corner_hz: float, rise: float, fall: float) -> np.ndarray:
    """Pass a series through a causal path whose gain goes as f^rise below a corner and f^-fall above."""
    s = 1j * scipy.fft.rfftfreq(len(values), 1 / SAMPLE_RATE) / corner_hz
    return scipy.fft.irfft(scipy.fft.rfft(values) * s**rise / (1 + s) ** (rise + fall))


def saturation(rng: np.random.Generator, times: np.ndarray) -> np.ndarray:
    """An actuator's drive swells past the range of its converter for a few swings.

    What is clipped off acts as a force on the mirror. Each swing gives a kink on the way in and on the way
    out, so the glitch is a short, uneven comb of broadband pulses of both signs.
    """
    swing_hz = rng.uniform(7, 22)
    swell = np.exp(-((times * swing_hz / rng.uniform(1.2, 2.8)) ** 2))
    turns = swing_hz * times
    overtone = rng.uniform(0.1, 0.35) * np.cos(2 * np.pi * (rng.uniform(1.4, 2.6) * turns + rng.random()))
    drive = swell * (np.cos(2 * np.pi * (turns + rng.random())) + overtone)
    # The drive's steady part brings one end of the range nearer than the other.
    limit, offset = rng.uniform(0.45, 0.7), rng.uniform(-0.15, 0.15)
    drive /= np.abs(drive).max()
    return _filtered(drive - np.clip(drive, offset - limit, offset + limit), rng.uniform(35, 110), 2, 1)


def paired_doves(rng: np.random.Generator, times: np.ndarray) -> np.ndarray:
    """Stray light from a swinging optic, which returns to the beam once on each side of the fastest point.

    The fringe frequency follows the speed, so one wing rises and the other falls. Light that makes the
    trip twice adds a weaker copy at twice the frequency.
    """
    half_swing_s = rng.uniform(0.25, 0.8)
    progress = 2 * times / half_swing_s
    frequency = rng.uniform(50, 160) * np.cos(np.pi / 2 * np.clip(progress, -1, 1))
    phase = 2 * np.pi * (np.cumsum(frequency) / SAMPLE_RATE + rng.random())
    wings = sum(
        rng.uniform(0.4, 1)
        * np.exp(-(((progress - side * rng.uniform(0.35, 0.6)) / rng.uniform(0.1, 0.22)) ** 2))
        for side in (-1, 1)
    )
    return wings * (np.sin(phase) + rng.uniform(0, 0.35) * np.sin(2 * phase + rng.uniform(0, 2 * np.pi)))


def scratchy(rng: np.random.Generator, times: np.ndarray) -> np.ndarray:
    """A baffle that sticks and slips: 5 to 15 uneven clicks, 10 to 35 a second, of wandering pitch."""
    count = rng.integers(5, 16)
    moments = np.cumsum(rng.gamma(4, 1 / 4, count)) / rng.uniform(10, 35)
    strengths = rng.lognormal(0, 0.45, count) * np.sin(np.pi * (np.arange(count) + 0.5) / count)
    moments -= np.average(moments, weights=strengths**2)
    pitches_hz = rng.uniform(45, 140) * np.exp(np.cumsum(rng.normal(0, 0.12, count)))
    cycles = np.clip(pitches_hz, 25, 180)[:, None] * np.maximum(times - moments[:, None], 0)
    clicks = cycles * np.exp(-cycles / rng.uniform(0.3, 0.8, (count, 1))) * np.sin(2 * np.pi * cycles)
    return strengths @ clicks
