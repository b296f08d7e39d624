"""Signals made from the bank and added to one detector's data, for the soft vetoes to learn from."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import scipy.fft

from imrisearch.bank import _precession
from imrisearch.bank.templates import Bank, Basis
from imrisearch.conditioning.drift import measure_drift
from imrisearch.conditioning.inpainting import _inpaint_whitened
from imrisearch.conditioning.piece import Piece
from imrisearch.filtering._sidebands import Sidebands
from imrisearch.filtering.matched import Window, filter_bank
from imrisearch.filtering.probe import Probe
from imrisearch.filtering.thresholds import Thresholds
from imrisearch.seeds import generator
from imrisearch.strain.series import SAMPLE_RATE
from imrisearch.tables import concatenate
from imrisearch.tables._search import Training
from imrisearch.tables._typed import empty, schema_of
from imrisearch.vetoes import _aligned_fit, consistency
from imrisearch.vetoes.consistency import surroundings, tested_level
from imrisearch.waveforms.binary import _inclination_factors
from imrisearch.waveforms.priors import detected_inclinations

KIND = "training"
SCHEMA = schema_of(Training)
# Log-uniform between these, which spans the glitches that leave no hole.
RHO2_RANGE = (25.0, 400.0)
# For `distorted_signal`: the mean share of power that it moves, and its terms.
MEAN_DISTORTION = 0.2
DISTORTION_TERMS = 6
# The prior of the sidebands is that of a signal's best template, and the filter finds a better one than that
# from which a signal was made. With this much more power, they match the bank as SEOBNRv5PHM signals do.
_SIDEBAND_POWER = 1.5
# Signals closer than this go into separate copies of the data.
SPACING_S = 14.0
SIGNAL_S = 32


def _mixture(bank: Bank, template: int, random: np.random.Generator) -> np.ndarray:
    """Return the modes' amplitudes at a random orientation."""
    sine = np.sqrt(1 - detected_inclinations(random.random(1)) ** 2)
    mixture = random.choice(bank.ratios[template]) * _inclination_factors(sine[0], bank.azimuthal)
    return mixture * np.exp(2j * np.pi * (random.random() + random.random() * bank.azimuthal))


def _precessing_signal(
    bank: Bank, template: int, basis: Basis, weights: np.ndarray, random: np.random.Generator
) -> np.ndarray:
    """Return the spectrum of a template at a random orientation, with sidebands from their prior."""
    row = [random.choice(bank.family[template])]
    spectra = basis.spectra(bank.amplitude[row], bank.phase[row])
    aligned = _mixture(bank, template, random) @ spectra[0]
    amplitudes = _precession.draw_sidebands(
        _precession.shipped_prior().of(bank, np.array([template])), random
    )
    amplitudes *= np.sqrt(_SIDEBAND_POWER * np.abs(aligned) ** 2 @ weights)
    return aligned + Sidebands.of(bank, spectra, basis.frequencies, weights).waveforms(amplitudes)[0]


def distorted_signal(
    bank: Bank, spectra: np.ndarray, template: int, random: np.random.Generator
) -> np.ndarray:
    """Mix a template's whitened modes, (n_mode, n_freq), into a distorted signal at a random orientation."""
    mixture, energy = _mixture(bank, template, random), np.cumsum(np.abs(spectra) ** 2, axis=1)
    order = np.arange(1, DISTORTION_TERMS + 1)
    spread = np.sqrt(random.exponential(MEAN_DISTORTION) / order / (1 / order).sum())
    terms = (random.normal(size=(len(spectra), len(order), 2)) @ [1, 1j]) * spread
    waves = np.cos(
        (np.pi * energy / energy[:, -1:]).astype(np.float32)[:, None] * order[:, None].astype(np.float32)
    )
    return mixture @ (spectra * (1 + (terms[:, None].astype(np.complex64) @ waves)[:, 0]))


def _inpainted(signal: np.ndarray, piece: Piece, start: int, time: float) -> np.ndarray:
    """Return a whitened signal that begins at the GPS second `start` as the piece's holes would leave it."""
    in_hole = _aligned_fit.holes_near(piece, time, start, len(signal))
    return _inpaint_whitened(signal, in_hole, piece.whitener) if in_hole.any() else signal


def _add_signals(
    whitened: np.ndarray, piece: Piece, bank: Bank, times: np.ndarray, random: np.random.Generator
) -> None:
    duration_s = SIGNAL_S if bank.support.min() < -14 else SIGNAL_S // 2
    frequencies = np.arange(duration_s * bank.rate) / duration_s
    basis, gain = bank.basis(frequencies), piece.whitener.gain(duration_s)[: len(frequencies)]
    weights = piece.whitener.weights(duration_s)[: len(frequencies)]
    # Short templates are favoured, since glitches land on them.
    chance = np.exp(bank.log_prior / 2) / np.ptp(bank.energy_times[:, 0, consistency.CORE_LEVELS], axis=1)
    for time in times:
        template = random.choice(bank.size, p=chance / chance.sum())
        start = int(time) + 2 - duration_s
        spectrum = _precessing_signal(bank, template, basis, weights, random) * gain
        spectrum *= np.exp(-2j * np.pi * frequencies * (time - start))
        signal = scipy.fft.irfft(spectrum, duration_s * SAMPLE_RATE)
        signal *= np.exp(random.uniform(*np.log(RHO2_RANGE)) / 2) / np.linalg.norm(signal)
        signal = _inpainted(signal, piece, start, time)
        first = (start - piece.start) * SAMPLE_RATE
        target = whitened[max(first, 0) : first + len(signal)]
        target += signal[max(-first, 0) :][: len(target)]


def training_triggers(
    piece: Piece,
    detector: int,
    banks: Sequence[Bank],
    modes: Sequence[int],
    per_hour: float,
    threshold_offset: float,
    refine: bool,
    seed: int,
) -> Training:
    """Add signals to a piece, find each with its own bank's filter, and return the statistics of its leader.

    The signals hold all the modes of the `banks`, and the filter uses `modes`.
    """
    random = generator(seed, "training", piece.detector, int(piece.searched[0]))
    slots = np.arange(piece.searched[0] + 2, piece.searched[1] - 2, SPACING_S)
    count = round(per_hour / 3600 * np.diff(piece.searched)[0]) if len(slots) else 0
    parts = [empty(Training, SCHEMA)]
    for first in range(0, count, max(len(slots), 1)):
        times = random.permutation(slots)[: count - first]
        times = times + random.uniform(0.2, 0.8, len(times))
        owner = random.integers(len(banks), size=len(times))
        whitened = piece.whitened.copy()
        for number, bank in enumerate(banks):
            _add_signals(whitened, piece, bank, times[owner == number], random)
        loaded = replace(piece, whitened=whitened)
        for number, bank in enumerate(banks):
            # As in the search, a trigger's own signal has no part in its drift.
            probe = Probe(bank.with_modes(modes), loaded, measure_drift(piece, bank), bank)
            parts.append(_find_leaders(probe, times[owner == number], detector, threshold_offset, refine))
    return concatenate(parts)


def _find_leaders(
    probe: Probe, times: np.ndarray, detector: int, threshold_offset: float, refine: bool
) -> Training:
    bank = probe.bank
    windows = [Window(probe.piece, probe.drift, int(time), int(time) + 1) for time in times]
    leaders, least_rho2 = [], tested_level(len(bank.modes))
    for found in filter_bank(
        bank, windows, Thresholds.for_bank(bank.size, len(bank.modes), threshold_offset)
    ):
        if len(found["time"]) and found["rho2"][best := found["rho2_single"].argmax()] > least_rho2:
            leaders.append((found["template"][best], found["time"][best]))
    templates, found_times = (
        np.array([each[0] for each in leaders], int),
        np.array([each[1] for each in leaders], float),
    )
    return {
        "detector": np.full(len(leaders), detector, np.uint8),
        "bank": np.full(len(leaders), bank.index, np.uint8),
        "time": found_times,
        **surroundings(probe, templates, found_times),
        **consistency.measure(probe, templates, found_times, refine),
    }
