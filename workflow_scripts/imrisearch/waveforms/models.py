"""Aligned-spin waveform models as frequency-domain modes, with the merger at time zero.

A mode is H_lm(f), the Fourier transform of conj(h_lm(t)) for m > 0, in strain / Hz at 1 Mpc.
To add a model, write one function like `_seobnr` and list it in `_TIME_DOMAIN`.
"""

import logging
from collections.abc import Callable, Sequence
from dataclasses import dataclass

import lal
import lalsimulation
import numpy as np
import scipy.fft

from imrisearch.errors import UserError
from imrisearch.waveforms._seobnr_shortcuts import scri_put_off
from imrisearch.waveforms.binary import SOLAR_MASS_S, Binary, _l_and_m, azimuthal_number

MODEL_MODES = {
    "SEOBNRv5HM": (22, 21, 33, 32, 44, 43, 55),
    "IMRPhenomXHM": (22, 21, 33, 32, 44),
    "IMRPhenomTHM": (22, 21, 33, 44, 55),
    "BHPTNRSur2dq1e3": (22, 21, 33, 32, 44, 43),
}
MPC_M = 1e6 * lal.PC_SI
# The frequency rises by 5% in this first share of an inspiral, which is tapered.
TAPER_SHARE = 0.12

# Times in seconds from the merger, and h_lm(t) at 1 Mpc by mode.
TimeModes = tuple[np.ndarray, dict[int, np.ndarray]]


@dataclass(frozen=True)
class Modes:
    """H_lm(f) by mode, on the frequencies 0, delta_f, 2 delta_f, ... in Hz."""

    delta_f: float
    by_mode: dict[int, np.ndarray]

    @property
    def frequencies(self) -> np.ndarray:
        return self.delta_f * np.arange(len(next(iter(self.by_mode.values()))))

    def polarisations(
        self, inclination: float, phase: float, modes: Sequence[int] | None = None
    ) -> tuple[np.ndarray, np.ndarray]:
        """Return h_plus(f) and h_cross(f) seen from a direction in radians, from all or some modes."""
        plus, cross = np.zeros((2, len(self.frequencies)), complex)
        for mode in modes or self.by_mode:
            to_plus, to_cross = harmonic_factors(mode, inclination)
            rotated = self.by_mode[mode] * np.exp(-1j * azimuthal_number(mode) * phase)
            plus += to_plus * rotated
            cross += to_cross * rotated
        return plus, cross


def harmonic_factors(mode: int, inclination: float) -> tuple[complex, complex]:
    """Return the factors that turn H_lm(f) into its share of h_plus(f) and h_cross(f)."""
    ell, m = _l_and_m(mode)
    direct = lal.SpinWeightedSphericalHarmonic(inclination, 0.0, -2, ell, m).real
    mirrored = (-1) ** ell * lal.SpinWeightedSphericalHarmonic(inclination, 0.0, -2, ell, -m).real
    return (direct + mirrored) / 2, -0.5j * (direct - mirrored)


def start_frequency(total_mass: float) -> float:
    """Return the 22 frequency in Hz at which a waveform starts.

    From 6 Hz the 55 mode is whole above 16 Hz. Light binaries, whose higher modes hold nothing there,
    start later, and heavy ones no closer than 14 M, to leave the taper some cycles.
    """
    at_14_m = 14**-1.5 / (np.pi * total_mass * SOLAR_MASS_S)
    return min(6.0 * max(1.0, 150 / total_mass) ** 0.5, at_14_m)


def generation_rate(total_mass: float) -> int:
    """Return a sample rate in Hz whose Nyquist frequency is above the 55 ringdown at any spin."""
    return 2 ** int(np.ceil(np.log2(0.9 / (total_mass * SOLAR_MASS_S))))


def seobnr_generator() -> type:
    """Import pyseobnr's waveform class, or say how to install it."""
    try:
        with scri_put_off():
            from pyseobnr.generate_waveform import GenerateWaveform
    except ImportError as error:
        raise UserError(
            f"The SEOBNRv5 models need pyseobnr, which does not import ({error}). Install the system "
            "package libgsl-dev and the extra `seobnr`, or choose an IMRPhenom model."
        ) from error
    logging.getLogger("pyseobnr").setLevel(logging.ERROR)
    return GenerateWaveform


def _seobnr(binary: Binary, modes: Sequence[int], rate: int, f_start: float | None = None) -> TimeModes:
    times, by_lm = seobnr_generator()(
        {
            "approximant": "SEOBNRv5HM",
            "mass1": binary.m1,
            "mass2": binary.m2,
            "spin1z": binary.s1z,
            "spin2z": binary.s2z,
            "f22_start": f_start or start_frequency(binary.total_mass),
            "deltaT": 1 / rate,
            "distance": 1.0,
            "mode_array": [_l_and_m(mode) for mode in modes],
        }
    ).generate_td_modes()
    return times, {mode: by_lm[_l_and_m(mode)] for mode in modes}


def _lal_arguments(binary: Binary) -> tuple[float, ...]:
    return binary.m1 * lal.MSUN_SI, binary.m2 * lal.MSUN_SI, 0.0, 0.0, binary.s1z, 0.0, 0.0, binary.s2z


def _phenom_t(binary: Binary, modes: Sequence[int], rate: int) -> TimeModes:
    f_start = start_frequency(binary.total_mass)
    series = lalsimulation.SimInspiralChooseTDModes(
        0.0, 1 / rate, *_lal_arguments(binary), f_start, f_start, MPC_M, None, 5, lalsimulation.IMRPhenomTHM
    )
    found = {mode: lalsimulation.SphHarmTimeSeriesGetMode(series, *_l_and_m(mode)) for mode in modes}
    first = found[modes[0]]
    times = float(first.epoch) + np.arange(first.data.length) / rate
    return times, {mode: np.array(each.data.data) for mode, each in found.items()}


def _phenom_x(binary: Binary, modes: Sequence[int], rate: int) -> Modes:
    f_start = start_frequency(binary.total_mass)
    arguments = _lal_arguments(binary)
    # Three times the bound, since high aligned spins outlast it.
    duration = 3 * lalsimulation.SimInspiralChirpTimeBound(f_start, *arguments[:2], binary.s1z, binary.s2z)
    delta_f = 2.0 ** -np.ceil(np.log2(max(duration, 8.0)))
    series = lalsimulation.SimInspiralChooseFDModes(
        *arguments, delta_f, f_start, rate / 2, f_start, 0.0, MPC_M, 0.0, None, lalsimulation.IMRPhenomXHM
    )
    by_mode = {}
    for mode in modes:
        both_signs = lalsimulation.SphHarmFrequencySeriesGetMode(series, *_l_and_m(mode)).data.data
        spectrum = np.conj(both_signs[len(both_signs) // 2 :: -1])
        # As in the time-domain models, mode m starts at m/2 times the 22 frequency.
        start = f_start * max(1.0, azimuthal_number(mode) / 2)
        by_mode[mode] = spectrum * np.clip((np.arange(len(spectrum)) * delta_f / start - 1) / 0.05, 0, 1)
    return Modes(delta_f, by_mode)


_TIME_DOMAIN: dict[str, Callable[[Binary, Sequence[int], int], TimeModes]] = {
    "SEOBNRv5HM": _seobnr,
    "IMRPhenomTHM": _phenom_t,
}


def to_frequency_domain(times: np.ndarray, by_mode: dict[int, np.ndarray]) -> Modes:
    """Taper and transform h_lm(t). The padding keeps the phase step between bins below pi."""
    step = times[1] - times[0]
    size = 2 ** int(np.ceil(np.log2(max(2.1 * len(times), 8 / step))))
    rise = np.clip((times - times[0]) / (-TAPER_SHARE * times[0]), 0, 1)
    taper = np.sin(np.pi / 2 * rise) ** 2
    delta_f = 1 / (size * step)
    to_merger = step * np.exp(-2j * np.pi * delta_f * np.arange(size // 2 + 1) * times[0])
    spectra = {
        mode: scipy.fft.fft(np.conj(series) * taper, size)[: size // 2 + 1] * to_merger
        for mode, series in by_mode.items()
    }
    return Modes(2.0 ** round(np.log2(delta_f)), spectra)


def frequency_modes(
    model: str, binary: Binary, modes: Sequence[int] | None = None, surrogate_file: str | None = None
) -> Modes:
    """Generate the modes of a binary, by default all that the model has. 1 / delta_f is a power of two."""
    modes = tuple(modes or MODEL_MODES[model])
    if missing := sorted(set(modes) - set(MODEL_MODES[model])):
        raise UserError(f"{model} has no mode {missing[0]}. Choose among {list(MODEL_MODES[model])}.")
    rate = generation_rate(binary.total_mass)
    if model == "IMRPhenomXHM":
        return _phenom_x(binary, modes, rate)
    if model == "BHPTNRSur2dq1e3":
        from imrisearch.waveforms.surrogate import surrogate_modes

        return to_frequency_domain(*surrogate_modes(surrogate_file, binary, modes, rate))
    return to_frequency_domain(*_TIME_DOMAIN[model](binary, modes, rate))
