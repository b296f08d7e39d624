"""Fresh signals that test a bank: runs of a model with all its modes, each scaled to many total masses.

The scaling is exact: H(f; M) / M^2 depends only on M f. Nothing here is shared with the bank's own samples.
"""

from collections.abc import Sequence
from dataclasses import dataclass, fields, replace

import numpy as np
from scipy.stats import qmc

from imrisearch.bank.samples import Psd
from imrisearch.bank.templates import STRAIN_UNIT, phasor
from imrisearch.config.bank import Region
from imrisearch.errors import UserError
from imrisearch.seeds import generator
from imrisearch.waveforms import models, priors, surrogate
from imrisearch.waveforms.binary import SOLAR_MASS_S, Binary, _azimuthal_numbers

# A signal's norm counts this band, wider than any template's, so power that the bank leaves out is a loss.
LOWEST_HZ = 12.0
HIGHEST_HZ = 1024.0
HIGHEST_MF = 0.45  # above every ringdown
LN_STEP = 0.003  # linear interpolation of the phase errs by about 0.01 rad at most
MASSES_PER_RUN = 16


@dataclass(frozen=True)
class Runs:
    """Runs of one model on a grid of ln(M f), with the merger at time zero."""

    model: str
    modes: tuple[int, ...]
    ln_mf: np.ndarray  # (n_grid,)
    number: np.ndarray  # (n_run,) place in the sequence of binaries, which all models share
    q: np.ndarray
    s1z: np.ndarray
    s2z: np.ndarray
    lightest: np.ndarray  # least total mass that the run may be scaled to
    density: np.ndarray  # of the draw in (ln q, chi_eff), over the prior's
    amplitude: np.ndarray  # (n_run, n_mode, n_grid) |H_lm| / M^2, in STRAIN_UNIT / Hz at 1 Mpc
    phase: np.ndarray  # (n_run, n_mode, n_grid) unwrapped, rad

    def amplitude_and_phase(
        self, run: int, total_mass: float, frequencies: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        """Return |H_lm(f)| at 1 Mpc in STRAIN_UNIT / Hz, and its phase, each (n_mode, n_freq)."""
        place = (np.log(total_mass * SOLAR_MASS_S * frequencies) - self.ln_mf[0]) / LN_STEP
        left = np.clip(place.astype(int), 0, len(self.ln_mf) - 2)
        share = np.clip(place - left, 0, 1).astype(np.float32)
        amplitude, phase = (
            values.take(left, axis=1) * (1 - share) + values.take(left + 1, axis=1) * share
            for values in (self.amplitude[run], self.phase[run])
        )
        return amplitude * np.float32(total_mass**2), phase

    def spectra(self, run: int, total_mass: float, frequencies: np.ndarray) -> np.ndarray:
        """Return H_lm(f) at 1 Mpc, (n_mode, n_freq) complex64, in STRAIN_UNIT / Hz."""
        amplitude, phase = self.amplitude_and_phase(run, total_mass, frequencies)
        return phasor(phase) * amplitude


@dataclass(frozen=True)
class Signals:
    """Runs at chosen masses and orientations. All of shape (n_signal,)."""

    run: np.ndarray
    total_mass: np.ndarray  # solar masses
    weight: np.ndarray  # to the prior that builds and tests the bank
    search_weight: np.ndarray  # to the M^-2 prior
    inclination: np.ndarray  # rad, drawn as for detected sources
    orbital_phase: np.ndarray  # rad
    polarisation: np.ndarray  # rad: the detector sees h_plus cos(2 psi) + h_cross sin(2 psi)

    def __len__(self) -> int:
        return len(self.run)

    def take(self, rows: np.ndarray | slice) -> "Signals":
        return Signals(*(getattr(self, field.name)[rows] for field in fields(self)))

    def mode_factors(self, modes: Sequence[int], edge_on: bool = False) -> np.ndarray:
        """Return what turns H_lm(f) into its part of the strain or the edge-on h_plus, (n, n_mode)."""
        if edge_on:
            return np.tile([models.harmonic_factors(mode, np.pi / 2)[0] for mode in modes], (len(self), 1))
        factors = np.array(
            [[models.harmonic_factors(mode, each) for mode in modes] for each in self.inclination]
        )
        angle = 2 * self.polarisation[:, None]
        turns = np.exp(-1j * _azimuthal_numbers(modes) * self.orbital_phase[:, None])
        return ((factors[..., 0] * np.cos(angle) + factors[..., 1] * np.sin(angle)) * turns).astype(
            np.complex64
        )


def _tilted(uniform: np.ndarray) -> np.ndarray:
    """Map uniform numbers to the density 0.5 + x on [0, 1]."""
    return np.sqrt(0.25 + 2 * uniform) - 0.5


def generate_runs(
    model: str,
    region: Region,
    number: np.ndarray,
    seed: int,
    surrogate_file: str | None = None,
    surrogate_range: bool = False,
) -> Runs:
    """Run a model on the binaries at these places of a quasi-random sequence.

    High q and high spins are drawn more often, to fill the lightest banks. With `surrogate_range`, and always
    for the surrogate, the binaries are only those that it covers.
    """
    points = qmc.Halton(3, rng=generator(seed, "studies", "binaries")).random(number.max() + 1)
    q_place, spin_place = _tilted(points[number, :2]).T
    q_low, q_high = priors.q_range(region)
    q = q_low * (q_high / q_low) ** q_place
    lightest, heaviest = priors.total_mass_range(region, q)
    if surrogate_range or model == surrogate.MODEL:
        s1z, s2z = min(surrogate.MAX_SPIN, region.chi_eff_max) * (2 * spin_place - 1), np.zeros(len(q))
        lightest = np.maximum(lightest, surrogate.MIN_TOTAL_MASS)
        if (lightest >= heaviest).any():
            raise UserError(
                f"{surrogate.MODEL} needs total masses above {surrogate.MIN_TOTAL_MASS:g}. "
                "Raise bank.region.m1_max, or take the model out of studies.other_models."
            )
    else:
        s1z, s2z = priors.component_spins(
            region, q, region.chi_eff_max * (2 * spin_place - 1), points[number, 2]
        )
    modes = models.MODEL_MODES[model]
    ln_mf = np.arange(np.log(LOWEST_HZ * region.m1_min * SOLAR_MASS_S), np.log(HIGHEST_MF), LN_STEP)
    amplitude, phase = np.zeros((2, len(q), len(modes), len(ln_mf)), np.float32)
    for run, mass in enumerate(lightest):
        binary = Binary(mass / (1 + q[run]), mass * q[run] / (1 + q[run]), s1z[run], s2z[run])
        waveform = models.frequency_modes(model, binary, modes, surrogate_file)
        frequencies, grid_hz = waveform.frequencies, np.exp(ln_mf) / (mass * SOLAR_MASS_S)
        for index, spectrum in enumerate(waveform.by_mode[mode] for mode in modes):
            unwrapped = np.unwrap(np.angle(spectrum))
            # Whole turns are taken off at the peak, where single precision matters most.
            unwrapped -= (
                2 * np.pi * np.round(unwrapped[np.argmax(np.abs(spectrum) * frequencies**2)] / (2 * np.pi))
            )
            amplitude[run, index] = np.interp(grid_hz, frequencies, np.abs(spectrum)) / (
                mass**2 * STRAIN_UNIT
            )
            phase[run, index] = np.interp(grid_hz, frequencies, unwrapped)
    amplitude[..., -1] = 0  # and so at every higher frequency
    return Runs(
        model,
        modes,
        ln_mf,
        number,
        q,
        s1z,
        s2z,
        lightest,
        (0.5 + q_place) * (0.5 + spin_place),
        amplitude,
        phase,
    )


def join_runs(shards: Sequence[Runs]) -> Runs:
    by_run = [field.name for field in fields(Runs) if field.name not in ("model", "modes", "ln_mf")]
    joined: dict = {name: np.concatenate([getattr(shard, name) for shard in shards]) for name in by_run}
    return replace(shards[0], **joined)


def draw_signals(runs: Runs, region: Region, seed: int, per_run: int = MASSES_PER_RUN) -> Signals:
    """Scale each run to `per_run` masses, one in each equal step of M^-1/2, which favours the light banks."""
    run = np.repeat(np.arange(len(runs.q)), per_run)
    mass, inclination, phase, polarisation = generator(seed, "studies", "signals").random((len(run), 4)).T
    low, high = runs.lightest[run] ** -0.5, priors.total_mass_range(region, runs.q[run])[1] ** -0.5
    total_mass = (low + (high - low) * (np.arange(len(run)) % per_run + mass) / per_run) ** -2
    density = runs.density[run] * total_mass**-1.5 / (low - high)
    return Signals(
        run,
        total_mass,
        priors.build_mass_density(region, total_mass) / density,
        priors.search_mass_density(total_mass) / density,
        np.arccos(priors.detected_inclinations(inclination)),
        2 * np.pi * phase,
        np.pi * polarisation,
    )


def thin(weights: np.ndarray, count: int) -> tuple[np.ndarray, np.ndarray]:
    """Return `count` rows, or all if there are fewer, and new weights that stand for all the rows.

    Rows are taken at even steps of cumulative weight, so the new weights are nearly equal, and the rows
    come from as many runs as they can.
    """
    if len(weights) <= count:
        return np.arange(len(weights)), weights
    certain = np.zeros(len(weights), bool)
    while True:
        chance = np.where(certain, 1, weights * (count - certain.sum()) / weights[~certain].sum())
        if chance.max() <= 1:
            break
        certain |= chance > 1
    rows = np.searchsorted(np.cumsum(chance), np.arange(count) + 0.5)
    return rows, weights[rows] / chance[rows]


def frequency_grid(total_mass: float, q: float) -> np.ndarray:
    """Return frequencies in Hz over a signal's band, spaced by the inverse of a duration.

    The duration is the Newtonian time to merger from 13 Hz. What comes earlier is weak, and wraps round
    without changing the overlap of a mode with its own template.
    """
    mass_s = total_mass * SOLAR_MASS_S
    chirp_s = 5 / 256 * mass_s * (1 + q) ** 2 / q * (np.pi * mass_s * 13) ** (-8 / 3)
    duration = 2.0 ** np.clip(np.ceil(np.log2(chirp_s)), 2, 6)
    return np.arange(LOWEST_HZ * duration, min(HIGHEST_HZ, HIGHEST_MF / mass_s) * duration) / duration


def whitening(psd: Psd, frequencies: np.ndarray) -> np.ndarray:
    """Return sqrt(4 df / S) on even frequencies, in 1 / STRAIN_UNIT: whitened spectra have the norm SNR."""
    return np.sqrt(4 * (frequencies[1] - frequencies[0]) * STRAIN_UNIT**2 / psd(frequencies)).astype(
        np.float32
    )
