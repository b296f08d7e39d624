"""Samples of the region: a library's runs scaled to many total masses, with weights back to each prior."""

from collections.abc import Callable
from dataclasses import dataclass, fields

import numpy as np

from imrisearch.bank.library import Library
from imrisearch.bank.templates import STRAIN_UNIT
from imrisearch.config.bank import Region
from imrisearch.seeds import generator
from imrisearch.waveforms import priors
from imrisearch.waveforms.binary import SOLAR_MASS_S, _inclination_factors

# The widest band of any template: the noise wall is below it, and the strain's filter edge above.
F_MIN_HZ = 16.0
F_MAX_HZ = 480.0
NODES = 192
CROWDING = 1.6

Psd = Callable[[np.ndarray], np.ndarray]


@dataclass(frozen=True)
class Samples:
    """All of shape (n_sample,)."""

    run: np.ndarray  # index into the library
    total_mass: np.ndarray  # solar masses
    build_weight: np.ndarray  # to the prior that builds and tests the bank
    search_weight: np.ndarray  # to the M^-2 prior
    sin_inclination: np.ndarray  # drawn as for detected sources

    def take(self, rows: np.ndarray | slice) -> "Samples":
        return Samples(*(getattr(self, field.name)[rows] for field in fields(self)))


def draw_samples(library: Library, region: Region, per_run: int, seed: int) -> Samples:
    """Scale each run to `per_run` masses.

    They follow M^-2, crowded further towards the lightest, since the cells along that edge are the sparsest.
    """
    random = generator(seed, "masses")
    run = np.repeat(np.arange(len(library.q)), per_run)
    strata = (np.arange(len(run)) % per_run + random.random(len(run))) / per_run
    total_mass, density = priors.inverse_square_masses(region, library.q[run], strata**CROWDING)
    density = density * library.density[run] / (CROWDING * strata ** (CROWDING - 1))
    return Samples(
        run,
        total_mass,
        priors.build_mass_density(region, total_mass) / density,
        priors.search_mass_density(total_mass) / density,
        np.sqrt(1 - priors.detected_inclinations(random.random(len(run))) ** 2),
    )


def frequency_nodes(psd: Psd, f_high: float = F_MAX_HZ) -> tuple[np.ndarray, np.ndarray]:
    """Return log-spaced nodes in Hz, and 4 df / S summed around each, in STRAIN_UNIT^-2."""
    nodes = np.geomspace(F_MIN_HZ, f_high, NODES)
    step = np.log(nodes[1] / nodes[0])
    fine = nodes[:, None] * np.exp(step * (np.arange(32) - 15.5) / 32)
    return nodes, 4 * step * (fine * STRAIN_UNIT**2 / psd(fine.ravel()).reshape(fine.shape)).mean(1)


def _on_nodes(values: np.ndarray, library: Library, samples: Samples, nodes: np.ndarray) -> np.ndarray:
    ln_mf = np.log(samples.total_mass[:, None] * SOLAR_MASS_S * nodes)
    position = np.interp(ln_mf, library.ln_mf, np.arange(len(library.ln_mf)))
    left = np.minimum(position.astype(int), len(library.ln_mf) - 2)
    share = (position - left).astype(np.float32)[..., None]
    run = samples.run[:, None]
    return ((1 - share) * values[run, :, left] + share * values[run, :, left + 1]).swapaxes(1, 2)


def amplitudes(library: Library, samples: Samples, nodes: np.ndarray) -> np.ndarray:
    """Return the edge-on |h_plus| at 1 Mpc, (n_sample, n_mode, n_node) float32, in STRAIN_UNIT / Hz."""
    scale = (samples.total_mass**2 * 1e-24 / STRAIN_UNIT).astype(np.float32)
    return _on_nodes(library.amplitude, library, samples, nodes) * scale[:, None, None]


def phases(library: Library, samples: Samples, nodes: np.ndarray) -> np.ndarray:
    """Return the phases with the merger at time zero, (n_sample, n_mode, n_node) float32, in rad."""
    return _on_nodes(library.phase, library, samples, nodes)


def parameters(library: Library, samples: Samples) -> np.ndarray:
    """Return m1, m2, s1z and s2z, (n_sample, 4)."""
    q = library.q[samples.run]
    m1 = samples.total_mass / (1 + q)
    return np.stack([m1, m1 * q, library.s1z[samples.run], library.s2z[samples.run]], axis=1)


def mode_shares(norms: np.ndarray, sin_inclination: np.ndarray, azimuthal: np.ndarray) -> np.ndarray:
    """Return each mode's share of the SNR^2, (n_sample, n_mode), from its edge-on norm."""
    power = (norms * _inclination_factors(sin_inclination, azimuthal)) ** 2
    return power / power.sum(1, keepdims=True)
