"""The precession harmonics of a mode: how strong each is, and how it is seen.

Take z along the total angular momentum J, and let (alpha, beta, gamma) be the Euler angles of the frame that
follows the orbit. There the mode (l, n) is one chirp h_ln, of positive frequency for n > 0 as in `models`. A
fixed observer sees 2 l + 1 chirps instead, for m = -l ... l:

    h_ln d^l_mn(beta) exp(i m alpha + i n gamma)

The mode (l, -n) is nearly the mirror image of (l, n), and has the same harmonics.
"""

from dataclasses import dataclass
from math import comb, factorial
from typing import Any

import numpy as np

from imrisearch.waveforms.binary import SOLAR_MASS_S, _l_and_m
from imrisearch.waveforms.models import MODEL_MODES, seobnr_generator
from imrisearch.waveforms.precessing import Source

# In units of the total mass. This step resolves every ringdown, and gives 1024 Hz at the heaviest masses.
STEP_M = 0.45


def wigner_d(ell: int, n: int, angle: np.ndarray) -> np.ndarray:
    """Return d^l_mn of angles in rad, (..., 2 l + 1), for m = -l ... l."""
    cos, sin = (
        np.cumprod([np.ones(np.shape(angle)), *[half(angle / 2)] * (2 * ell)], axis=0)
        for half in (np.cos, np.sin)
    )
    result = np.zeros((*np.shape(angle), 2 * ell + 1))
    for m in range(-ell, ell + 1):
        scale = (factorial(ell + m) * factorial(ell - m) / (factorial(ell + n) * factorial(ell - n))) ** 0.5
        for k in range(max(0, n - m), min(ell + n, ell - m) + 1):
            count = (-1) ** (m - n + k) * comb(ell + n, k) * comb(ell - n, m - n + k)
            result[..., m + ell] += scale * count * cos[2 * ell + n - m - 2 * k] * sin[m - n + 2 * k]
    return result


def viewing_factors(ell: int, n: int, theta: float, phi: float) -> np.ndarray:
    """Return each harmonic's factor in h_plus + i h_cross, seen from a direction about J, (2, 2 l + 1).

    The second row is for the mirror image, the mode (l, -n), and is its factor in h_plus - i h_cross.
    """
    m = np.arange(-ell, ell + 1)
    direct = ((2 * ell + 1) / (4 * np.pi)) ** 0.5 * wigner_d(ell, 2, np.array(theta))
    return np.array([direct, (-1.0) ** (ell + m - n) * direct[::-1]]) * np.exp(-1j * m * phi)


@dataclass(frozen=True)
class Harmonics:
    """One run of a model, for any direction and total mass. A harmonic is a chirp times a twist."""

    times: np.ndarray  # (n_time,) from the merger, in units of the total mass
    chirps: dict[int, np.ndarray]  # by mode, (2, n_time): h_ln and its mirror image, times distance over mass
    twists: dict[int, np.ndarray]  # by mode, (2 l + 1, n_time)

    def polarisations(self, theta: float, phi: float, phase: float = 0.0) -> np.ndarray:
        """Return h_plus and h_cross, (2, n_time), from a direction about J and at an added orbital phase."""
        total = np.zeros((2, len(self.times)), np.complex64)
        for mode, chirps in self.chirps.items():
            ell, n = _l_and_m(mode)
            factors = viewing_factors(ell, n, theta, phi) * np.exp(1j * n * phase)
            total += chirps * (factors.astype(np.complex64) @ self.twists[mode])
        return np.array([(total[0] + total[1]).real, (total[0] - total[1]).imag], float)


def run_seobnr(source: Source) -> Any:
    """Return pyseobnr's model of a source's masses and spins, with its co-precessing modes."""
    seobnr_generator()  # says how to install the package
    from pyseobnr.generate_waveform import generate_modes_opt

    mass = source.m1 + source.m2
    settings = {
        "M": mass,
        "dt": STEP_M * mass * SOLAR_MASS_S,
        "return_coprec": True,
        "return_modes": [_l_and_m(mode) for mode in MODEL_MODES["SEOBNRv5HM"]],
    }
    spins, start = np.array([source.spin1, source.spin2]), np.pi * source.reference_hz * mass * SOLAR_MASS_S
    return generate_modes_opt(
        source.m1 / source.m2, *spins, start, approximant="SEOBNRv5PHM", settings=settings, debug=True
    )[2]


def split_into_harmonics(model: Any, longest_m: float = np.inf) -> Harmonics:
    """Return the harmonics of `run_seobnr`'s model, from at most so many total masses before the merger."""
    kept = model.t > -longest_m
    alpha, beta, gamma = model.anglesJ2P[:, kept]
    turns, chirps, twists = np.exp(1j * alpha) ** np.arange(-5, 6)[:, None], {}, {}
    for mode in MODEL_MODES["SEOBNRv5HM"]:
        ell, n = _l_and_m(mode)
        direct, mirrored = (model.coprecessing_modes[f"{ell},{each}"][kept] for each in (n, -n))
        chirps[mode] = np.array([np.conj(direct), (-1) ** ell * mirrored], np.complex64)
        twist = wigner_d(ell, n, beta).T * turns[5 - ell : 6 + ell] * np.exp(1j * n * gamma)
        twists[mode] = twist.astype(np.complex64)
    return Harmonics(model.t[kept], chirps, twists)
