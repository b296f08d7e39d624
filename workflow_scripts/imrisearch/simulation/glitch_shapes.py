"""The shapes of simulated glitches. Each maps random draws and times from the centre, in seconds, to strain.

Their scale is arbitrary: the caller band-passes them and sets the SNR.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
import scipy.fft

from imrisearch.simulation import held_out_shapes
from imrisearch.strain.series import SAMPLE_RATE

Shape = Callable[[np.random.Generator, np.ndarray], np.ndarray]

# The ranges within which the real glitches were fitted.
CENTRE_RANGE_HZ = (10.0, 512.0)
NARROWNESS_RANGE = (0.25, 8.0)


def log_gaussian(
    times: np.ndarray, centre_hz: float, narrowness: float, phase: float, delay_s: float
) -> np.ndarray:
    """Return the pulse with h(f) = exp(i phase - narrowness ln^2(f / centre) / 2), delayed."""
    frequencies = scipy.fft.rfftfreq(len(times), 1 / SAMPLE_RATE)[1:]
    angle = phase - 2 * np.pi * frequencies * (delay_s - times[0])
    spectrum = np.exp(1j * angle - narrowness * np.log(frequencies / centre_hz) ** 2 / 2)
    return scipy.fft.irfft(np.append(0, spectrum))


@dataclass(frozen=True)
class BlipFamily:
    """Log-Gaussian pulses whose centre and narrowness are jointly log-normal."""

    centre_hz: float  # geometric mean
    centre_spread: float  # standard deviation of the logarithm
    narrowness: float
    narrowness_spread: float
    correlation: float
    phase: float  # mean modulo pi, since a glitch has either sign
    phase_spread: float

    def draw(self, rng: np.random.Generator) -> tuple[float, float, float]:
        """Return a centre in Hz, a narrowness and a phase."""
        first, second, third = rng.normal(size=3)
        second = self.correlation * first + np.sqrt(1 - self.correlation**2) * second
        return (
            np.clip(self.centre_hz * np.exp(self.centre_spread * first), *CENTRE_RANGE_HZ),
            np.clip(self.narrowness * np.exp(self.narrowness_spread * second), *NARROWNESS_RANGE),
            self.phase + self.phase_spread * third + np.pi * rng.integers(2),
        )

    def __call__(self, rng: np.random.Generator, times: np.ndarray) -> np.ndarray:
        return log_gaussian(times, *self.draw(rng), 0.0)


# Moments of the antiglitch project's fits to O3 glitches in the two LIGO detectors, by Gravity Spy class.
FAMILIES = {
    "blip": BlipFamily(73.3, 0.82, 0.77, 0.78, 0.08, 0.11, 0.41),
    "low_frequency_blip": BlipFamily(21.4, 0.47, 2.18, 0.72, 0.34, 0.31, 0.55),
    "tomte": BlipFamily(16.3, 0.25, 2.58, 0.48, 0.72, 0.32, 0.46),
    "koi_fish": BlipFamily(36.2, 0.96, 1.48, 0.92, 0.24, 0.05, 0.51),
}


def koi_fish(rng: np.random.Generator, times: np.ndarray) -> np.ndarray:
    """A pulse between two weaker ones of lower frequency, the fins, which one log-Gaussian does not fit."""
    centre_hz, narrowness, phase = FAMILIES["koi_fish"].draw(rng)
    fins = [
        rng.uniform(0.2, 0.5)
        * log_gaussian(times, 0.8 * centre_hz, narrowness, rng.uniform(0, 2 * np.pi), delay_s)
        for delay_s in rng.uniform(0.01, 0.06, 2) * [-1, 1]
    ]
    return log_gaussian(times, centre_hz, narrowness, phase, 0.0) + sum(fins)


def _log_uniform(rng: np.random.Generator, low: float, high: float) -> float:
    return low * (high / low) ** rng.random()


def whistle(rng: np.random.Generator, times: np.ndarray) -> np.ndarray:
    """A sine-Gaussian of quality factor 5 to 40 whose frequency slides up or down."""
    frequency = _log_uniform(rng, 30, 300)
    width_s = _log_uniform(rng, 5, 40) / (np.sqrt(2) * np.pi * frequency)
    slide = rng.uniform(-0.15, 0.15) / width_s
    cycles = frequency * times * (1 + slide * times / 2) + rng.random()
    return np.exp(-((times / width_s) ** 2)) * np.cos(2 * np.pi * cycles)


def noise_burst(rng: np.random.Generator, times: np.ndarray) -> np.ndarray:
    """Gaussian noise about an octave wide that lasts 40 to 200 ms."""
    noise = rng.normal(size=len(times)) * np.exp(-((times / _log_uniform(rng, 0.02, 0.1)) ** 2))
    frequencies = scipy.fft.rfftfreq(len(times), 1 / SAMPLE_RATE)
    band = np.exp(-(((frequencies / _log_uniform(rng, 40, 250) - 1) / 0.35) ** 2))
    return scipy.fft.irfft(scipy.fft.rfft(noise) * band)


def ringdown(rng: np.random.Generator, times: np.ndarray) -> np.ndarray:
    """A struck resonance of quality factor 6 to 30."""
    frequency = _log_uniform(rng, 30, 250)
    after = np.maximum(times, 0)
    return np.exp(-np.pi * frequency * after / _log_uniform(rng, 6, 30)) * np.sin(
        2 * np.pi * frequency * after
    )


def arches(rng: np.random.Generator, times: np.ndarray) -> np.ndarray:
    """Light scattered off a swaying surface: 3 to 6 arches of 2 to 5 s that reach up to 22-50 Hz."""
    count, arch_s = rng.integers(3, 7), rng.uniform(2, 5)
    progress = np.clip(times / (count * arch_s) + 0.5, 0, 1)
    sway = np.sin(np.pi * progress)
    frequency = rng.uniform(22, 50) * sway**0.25 * np.abs(np.sin(np.pi * count * progress))
    return sway**0.5 * np.sin(2 * np.pi * (np.cumsum(frequency) / SAMPLE_RATE + rng.random()))


@dataclass(frozen=True)
class Kind:
    """A shape, the log-normal range of SNR in which it is met, and the whole seconds that hold it."""

    shape: Shape
    typical_snr: float = 16.0
    snr_spread: float = 1.0
    window_s: int = 4


ARCHES = "arches"
KINDS = {
    "blip": Kind(FAMILIES["blip"], 19.9, 0.70),
    "low_frequency_blip": Kind(FAMILIES["low_frequency_blip"], 11.8, 0.55),
    "tomte": Kind(FAMILIES["tomte"], 16.7, 0.50),
    "koi_fish": Kind(koi_fish, 146.3, 1.00),
    "whistle": Kind(whistle),
    "noise_burst": Kind(noise_burst),
    "ringdown": Kind(ringdown),
    "saturation": Kind(held_out_shapes.saturation),
    "paired_doves": Kind(held_out_shapes.paired_doves),
    "scratchy": Kind(held_out_shapes.scratchy),
    ARCHES: Kind(arches, window_s=36),
}
