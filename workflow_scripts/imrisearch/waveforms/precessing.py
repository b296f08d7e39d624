"""Whole signals, with spins in any direction and every mode of a model, as two polarisations."""

from dataclasses import dataclass

import lal
import lalsimulation
import numpy as np

from imrisearch.waveforms._seobnr_shortcuts import shortcuts
from imrisearch.waveforms.binary import SOLAR_MASS_S, _l_and_m
from imrisearch.waveforms.models import MODEL_MODES, MPC_M, generation_rate, seobnr_generator

Vector = tuple[float, float, float]

# From here the 44 mode is whole above 22 Hz. Under 1% of any signal's SNR^2 in O3 noise comes earlier.
START_HZ = 11.0
# SEOBNRv5 starts no closer than 10.5 M, whatever it is asked.
CLOSEST_START_M = 11.0
LOWEST_RATE = 1024


class WaveformError(Exception):
    """A model could not make the waveform of a source."""


@dataclass(frozen=True)
class Source:
    """A binary and where it is. Spins, inclination and phase follow LAL and hold at `reference_hz`."""

    m1: float  # detector frame, solar masses
    m2: float
    spin1: Vector = (0.0, 0.0, 0.0)  # dimensionless, z along the orbital axis
    spin2: Vector = (0.0, 0.0, 0.0)
    distance_mpc: float = 1.0  # luminosity distance
    inclination: float = 0.0  # rad, like the angles below
    phase: float = 0.0
    ra: float = 0.0
    dec: float = 0.0
    polarisation: float = 0.0
    gps: float = 0.0  # merger time at the geocentre

    @property
    def reference_hz(self) -> float:
        """The 22 frequency at which the waveform starts."""
        return min(START_HZ, CLOSEST_START_M**-1.5 / (np.pi * (self.m1 + self.m2) * SOLAR_MASS_S))


@dataclass(frozen=True)
class Polarisations:
    """h_plus(t) and h_cross(t) at the source's distance. The start is not tapered."""

    start_s: float  # time of the first sample from the merger, so negative
    rate: int  # Hz, a power of two
    plus: np.ndarray  # (n_sample,) float64, strain
    cross: np.ndarray


def _lal_arguments(source: Source) -> tuple[float, ...]:
    return source.m1 * lal.MSUN_SI, source.m2 * lal.MSUN_SI, *source.spin1, *source.spin2


def _seobnr(model: str, source: Source, rate: int) -> tuple[lal.REAL8TimeSeries, lal.REAL8TimeSeries]:
    spins = {
        f"spin{body}{axis}": value
        for body, spin in ((1, source.spin1), (2, source.spin2))
        for axis, value in zip("xyz", spin, strict=True)
    }
    return seobnr_generator()(
        {
            "approximant": model,
            "mass1": source.m1,
            "mass2": source.m2,
            **spins,
            "distance": source.distance_mpc,
            "inclination": source.inclination,
            "phi_ref": source.phase,
            "f22_start": source.reference_hz,
            "deltaT": 1 / rate,
            # The default leaves out the 55 mode.
            "mode_array": [_l_and_m(mode) for mode in MODEL_MODES["SEOBNRv5HM"]],
        }
    ).generate_td_polarizations()


def _quick_seobnr(model: str, source: Source, rate: int) -> tuple[lal.REAL8TimeSeries, lal.REAL8TimeSeries]:
    with shortcuts():
        return _seobnr(model, source, rate)


def _lal(model: str, source: Source, rate: int) -> tuple[lal.REAL8TimeSeries, lal.REAL8TimeSeries]:
    place = source.distance_mpc * MPC_M, source.inclination, source.phase
    circular_orbit = 0.0, 0.0, 0.0
    sampling = 1 / rate, source.reference_hz, source.reference_hz
    return lalsimulation.SimInspiralChooseTDWaveform(
        *_lal_arguments(source), *place, *circular_orbit, *sampling, None, getattr(lalsimulation, model)
    )


def polarisations(model: str, source: Source) -> Polarisations:
    """Generate a source's signal at a rate that holds its highest ringdown mode, or raise WaveformError."""
    rate = max(LOWEST_RATE, generation_rate(source.m1 + source.m2))
    generate = _lal
    if model.startswith("SEOBNRv5"):
        seobnr_generator()  # A missing package is the user's to mend, and no failure of one waveform.
        generate = _quick_seobnr if model == "SEOBNRv5PHM" else _seobnr
    try:
        plus, cross = generate(model, source, rate)
    except MemoryError:
        raise
    except Exception as error:  # pyseobnr raises errors of many kinds from its solvers.
        raise WaveformError(f"{type(error).__name__}: {error}") from error
    result = Polarisations(float(plus.epoch), rate, np.array(plus.data.data), np.array(cross.data.data))
    if not (np.isfinite(result.plus).all() and np.isfinite(result.cross).all() and result.plus.any()):
        raise WaveformError("the waveform is empty or not finite")
    return result


def phenom_spectra(source: Source, frequencies_hz: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return IMRPhenomXPHM's h_plus(f) and h_cross(f), in strain / Hz, at any rising frequencies.

    It takes about a millisecond, so it serves to estimate SNRs.
    """
    return _phenom_spectra(source, frequencies_hz, options=None)


def _phenom_spectra(
    source: Source, frequencies_hz: np.ndarray, options: lal.Dict | None
) -> tuple[np.ndarray, np.ndarray]:
    sequence = lal.CreateREAL8Sequence(len(frequencies_hz))
    sequence.data = frequencies_hz
    place = source.distance_mpc * MPC_M, source.inclination
    try:
        plus, cross = lalsimulation.SimInspiralChooseFDWaveformSequence(
            source.phase,
            *_lal_arguments(source),
            source.reference_hz,
            *place,
            options,
            lalsimulation.IMRPhenomXPHM,
            sequence,
        )
    except RuntimeError as error:
        raise WaveformError(str(error)) from error
    return np.array(plus.data.data), np.array(cross.data.data)
