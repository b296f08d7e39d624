"""Signals made by LAL in conditioned Gaussian noise, for testing the follow-up."""

from dataclasses import replace
from functools import cache

import lal
import lalsimulation
import numpy as np
import scipy.fft

from imrisearch.bank.templates import STRAIN_UNIT
from imrisearch.conditioning.drift import Drift
from imrisearch.config.data import SimulationConfig
from imrisearch.filtering.matched import filter_piece
from imrisearch.filtering.thresholds import Thresholds
from imrisearch.follow_up import _prior
from imrisearch.follow_up._modes import QUICK_MODEL, ModeMaker
from imrisearch.follow_up._strain import Stretch
from imrisearch.simulation.signals import add_signal
from imrisearch.simulation.strain import simulate_strain
from imrisearch.strain.series import SAMPLE_RATE
from imrisearch.vetoes.loud import explainer
from imrisearch.waveforms.binary import Binary
from imrisearch.waveforms.models import MODEL_MODES, MPC_M
from imrisearch.waveforms.noise_curves import load_psd
from imrisearch.waveforms.precessing import Source
from imrisearch.waveforms.projection import antenna_factors, arrival_delay
from testbed.searching import START, condition, shipped

NOISE = SimulationConfig(gaussian=True, signals=())
SECONDS, MERGER = 512, START + 256.3
# The signal is made over this many seconds, and ends two before the last.
PERIOD_S = 64
MODES = (22, 33, 44)
COARSE_HZ = np.geomspace(17, 480, 200)
_MAKE_MODES = ModeMaker(QUICK_MODEL, MODEL_MODES[QUICK_MODEL], COARSE_HZ)


def spectra(source, detectors, frequencies, model="IMRPhenomXHM"):
    """Return each detector's h(f) in strain / Hz, with time zero at `source.gps`."""
    sequence = lal.CreateREAL8Sequence(len(frequencies))
    sequence.data = frequencies
    plus, cross = lalsimulation.SimInspiralChooseFDWaveformSequence(
        source.phase,
        *(source.m1 * lal.MSUN_SI, source.m2 * lal.MSUN_SI, *source.spin1, *source.spin2),
        *(_prior.REFERENCE_HZ, source.distance_mpc * MPC_M, source.inclination),
        *(None, getattr(lalsimulation, model), sequence),
    )
    return np.array(
        [
            np.dot(antenna_factors(each, source), [plus.data.data, cross.data.data])
            * np.exp(-2j * np.pi * frequencies * arrival_delay(each, source))
            for each in detectors
        ]
    )


@cache
def _psd(detector):
    return load_psd(NOISE.noise_curve(detector))(COARSE_HZ)


def optimal_snr(source, detectors, model="IMRPhenomXHM"):
    power = np.abs(spectra(source, detectors, COARSE_HZ, model)) ** 2 / [_psd(each) for each in detectors]
    return float(np.sqrt(4 * np.trapezoid(power.sum(0), COARSE_HZ)))


def farthest_mpc(binary, detectors):
    """Return the prior's limit of distance for (m1, m2, s1z, s2z), by the true noise curves."""
    power = np.sum(np.abs(_MAKE_MODES(np.asarray(binary, float)).astype(complex) * STRAIN_UNIT) ** 2, axis=0)
    return _prior.farthest_mpc(4 * np.trapezoid(power * sum(1 / _psd(each) for each in detectors), COARSE_HZ))


def at_snr(source, detectors, snr, model="IMRPhenomXHM"):
    return replace(source, distance_mpc=source.distance_mpc * optimal_snr(source, detectors, model) / snr)


def series(source, detectors, model="IMRPhenomXHM"):
    """Return the first GPS second of a signal, and its strain in each detector."""
    frequencies = np.arange(PERIOD_S * SAMPLE_RATE // 2 + 1) / PERIOD_S
    band = frequencies > 11
    start = int(source.gps) + 3 - PERIOD_S
    made = np.zeros((len(detectors), len(frequencies)), complex)
    made[:, band] = spectra(source, detectors, frequencies[band], model)
    edges = np.sin(np.pi / 2 * np.interp(frequencies, [11, 14, 495, 512], [0, 1, 1, 0])) ** 2
    return start, SAMPLE_RATE * scipy.fft.irfft(
        made * edges * np.exp(-2j * np.pi * frequencies * (source.gps - start))
    )


def pieces(detectors, start, signals, seed, seconds=SECONDS):
    """Return conditioned noise with a signal from `series`."""
    first = int(MERGER) - seconds // 2
    noises = (simulate_strain(NOISE, each, first, first + seconds, seed) for each in detectors)
    explain = explainer(shipped(MODES))
    return [
        condition(add_signal(noise, start, each), explain)
        for noise, each in zip(noises, signals, strict=True)
    ]


def _loudest(piece, gps):
    found, near = [(0.0, gps, None, shipped(MODES)[0])], replace(piece, searched=np.floor(gps) + [-2.0, 2])
    for bank in shipped(MODES):
        triggers = filter_piece(
            bank, near, Drift.none(piece), Thresholds.for_bank(bank.size, len(bank.modes))
        )
        for time, row, rho2 in zip(
            triggers["time"], triggers["template"].astype(int), triggers["rho2"], strict=True
        ):
            if abs((merger := time + bank.merger_offset[row]) - gps) < 0.5:
                found.append((float(rho2), float(merger), Binary(*map(float, bank.parameters[row])), bank))
    return max(found, key=lambda each: each[0])


def searched(pieces):
    """Filter with the shipped bank, and return the sum of the detectors' best rho^2 near MERGER.

    Also return the stretches and the template of the loudest trigger, which are all that `measure` is told.
    """
    best = [_loudest(piece, MERGER) for piece in pieces]
    _, gps, template, bank = max(best, key=lambda each: each[0])
    return sum(each[0] for each in best), [Stretch.of(piece, gps, bank) for piece in pieces], template


def isotropic(binary, random, tilted=False):
    """Return a source of (m1, m2, s1z, s2z) at 1 Mpc. If `tilted`, the spins keep only their sizes."""
    m1, m2, *aligned = map(float, binary)
    axes = random.normal(size=(2, 3)) if tilted else np.array([[0.0, 0, 1]] * 2)
    spins = [
        tuple(map(float, size * each / np.linalg.norm(each)))
        for size, each in zip(aligned, axes, strict=True)
    ]
    inclination, colatitude = np.arccos(random.uniform(-1, 1, 2))
    phase, ra, twice_psi = random.uniform(0, 2 * np.pi, 3)
    return Source(m1, m2, *spins, 1.0, inclination, phase, ra, np.pi / 2 - colatitude, twice_psi / 2, MERGER)
