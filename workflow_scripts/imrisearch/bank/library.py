"""Waveforms in units of the total mass, so that one run of a model gives a sample at every mass."""

from collections.abc import Sequence
from dataclasses import dataclass, fields

import numpy as np
from scipy.stats import qmc

from imrisearch.config.bank import Region, SampleConfig
from imrisearch.seeds import generator
from imrisearch.waveforms import priors
from imrisearch.waveforms.binary import SOLAR_MASS_S, Binary, _azimuthal_numbers, azimuthal_number

# Frequency times total mass. It starts below 16 Hz for the lightest binary and ends above every ringdown;
# linear interpolation of the phase errs by under 0.01 rad at this spacing.
LOWEST_HZ = 15.0
HIGHEST_MF = 0.45
LN_STEP = 0.0035
# Past the ringdown, where f |H| has fallen by this much, the phase is numerical noise.
AMPLITUDE_FLOOR = 2e-3


@dataclass(frozen=True)
class Library:
    """Runs of a model on a shared grid of ln(M f), with the merger at time zero."""

    ln_mf: np.ndarray  # (n_grid,)
    q: np.ndarray  # (n_run,)
    s1z: np.ndarray
    s2z: np.ndarray
    density: np.ndarray  # of the draw in (ln q, chi_eff), over the prior's
    amplitude: np.ndarray  # (n_run, n_mode, n_grid): edge-on |h_plus| / M^2, in 1e-24 / Hz at 1 Mpc
    phase: np.ndarray  # (n_run, n_mode, n_grid): unwrapped, rad
    anchor: np.ndarray  # (n_run, n_mode): Psi_m(m f / 2) - (m / 2) Psi_22(f) early in the inspiral


def _unwrap(spectrum: np.ndarray, frequencies: np.ndarray, valid_from: float) -> np.ndarray:
    """Return the continuous phase, carried on linearly where the mode has no reliable power."""
    strength = np.abs(spectrum) * frequencies
    first = int(np.searchsorted(frequencies, valid_from))
    last = max(np.flatnonzero(strength > AMPLITUDE_FLOOR * strength[first:].max())[-1], first + 2)
    steps = np.angle(spectrum[first + 1 : last + 1] * np.conj(spectrum[first:last]))
    steps = np.concatenate([np.full(first, steps[0]), steps, np.zeros(len(spectrum) - 1 - last)])
    phase = np.concatenate([[0], np.cumsum(steps)])
    return phase - phase[first] + np.angle(spectrum[first])


def _run_model(
    model: str, binary: Binary, modes: Sequence[int], ln_mf: np.ndarray, surrogate_file: str | None
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Return one run's amplitude, phase and anchor."""
    from imrisearch.waveforms import models

    waveform = models.frequency_modes(model, binary, modes, surrogate_file)
    frequencies = waveform.frequencies
    grid_hz = np.exp(ln_mf) / (binary.total_mass * SOLAR_MASS_S)
    whole_from = 1.1 * models.start_frequency(binary.total_mass)  # clear of the taper
    amplitudes, phases, early = [], [], []
    for mode in modes:
        half_m = azimuthal_number(mode) / 2
        edge_on = waveform.by_mode[mode] * models.harmonic_factors(mode, np.pi / 2)[0]
        phase = _unwrap(edge_on, frequencies, half_m * whole_from)
        amplitudes.append(np.interp(grid_hz, frequencies, np.abs(edge_on), right=0))
        phases.append(np.interp(grid_hz, frequencies, phase))
        early.append(np.interp(1.15 * half_m * whole_from, frequencies, phase))
    anchor = np.array(early) - _azimuthal_numbers(modes) / 2 * early[0]
    return np.array(amplitudes) * 1e24 / binary.total_mass**2, np.array(phases), anchor


def generate_shard(
    region: Region, settings: SampleConfig, seed: int, shard: int, surrogate_file: str | None = None
) -> Library:
    """Run the model for one shard's share of a quasi-random sequence in (q, chi_eff, chi_1).

    High aligned spins are drawn up to three times as often as low ones: their long signals need most
    templates.
    """
    points = qmc.Halton(3, rng=generator(seed, "library")).random(settings.waveforms)
    points = np.array_split(points, settings.shards)[shard]
    q_low, q_high = priors.q_range(region)
    q = q_low * (q_high / q_low) ** points[:, 0]
    height = np.sqrt(0.25 + 2 * points[:, 1]) - 0.5  # density 0.5 + height on [0, 1]
    s1z, s2z = priors.component_spins(region, q, region.chi_eff_max * (2 * height - 1), points[:, 2])
    lightest = priors.total_mass_range(region, q)[0]
    ln_mf = np.arange(np.log(LOWEST_HZ * region.m1_min * SOLAR_MASS_S), np.log(HIGHEST_MF), LN_STEP)
    amplitude, phase = np.zeros((2, len(q), len(settings.modes), len(ln_mf)), np.float32)
    anchor = np.zeros((len(q), len(settings.modes)))
    for run, m1 in enumerate(lightest / (1 + q)):
        binary = Binary(m1, m1 * q[run], s1z[run], s2z[run])
        amplitude[run], phase[run], anchor[run] = _run_model(
            settings.model, binary, settings.modes, ln_mf, surrogate_file
        )
    return Library(ln_mf, q, s1z, s2z, 0.5 + height, amplitude, phase, anchor)


def join_shards(shards: Sequence[Library], modes: Sequence[int]) -> Library:
    """Join shards, and put every run's phases on one branch.

    Post-Newtonian theory fixes the anchors up to whole turns and a half turn of the orbit, which flips the
    odd modes. With those removed the phases are smooth in the parameters, so no wrapped angle is regressed.
    """
    by_run = [field.name for field in fields(Library) if field.name != "ln_mf"]
    joined = {name: np.concatenate([getattr(shard, name) for shard in shards]) for name in by_run}
    odd = np.array(modes) % 2
    offset = joined["anchor"] - joined["anchor"][0]
    flipped = np.cos(offset[:, np.argmax(odd)]) < 0
    shift = np.pi * flipped[:, None] * odd
    shift = shift - 2 * np.pi * np.round((offset + shift) / (2 * np.pi))
    joined["phase"] += shift[:, :, None].astype(np.float32)
    joined["anchor"] += shift
    return Library(ln_mf=shards[0].ln_mf, **joined)
