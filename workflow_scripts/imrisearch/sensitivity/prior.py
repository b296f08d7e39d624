"""The injection prior and its soft cut.

The prior is a population in its own right: sources merge at a known rate density, which is constant within
small cells of ln m1 and ln(m1/m2), out to a redshift beyond which no source of that cell and spin is seen.
"""

from dataclasses import dataclass

import numpy as np
from scipy.ndimage import map_coordinates
from scipy.special import chndtr, lambertw

from imrisearch.config.bank import Region
from imrisearch.config.sensitivity import InjectionConfig
from imrisearch.sensitivity.cosmology import MAX_REDSHIFT, planck18
from imrisearch.sensitivity.estimates import SnrEstimator
from imrisearch.sensitivity.plan import grid_points
from imrisearch.sensitivity.populations import in_region, log_normal
from imrisearch.tables import take
from imrisearch.tables._injections import Drawn

CELLS = (72, 64, 16)  # in ln m1, ln(m1/m2) and the primary's aligned spin
COARSE_NODES = (12, 5)
# Draws end where the ceiling on the SNR, overhead of both detectors, falls to this. No search finds them.
FAINTEST_CEILING = 3.5
# A typical source's SNR over that ceiling at m1 = 150, and its slope with ln m1. They only even out the
# numbers of light and heavy injections.
TYPICAL_SHARE, TYPICAL_SLOPE = 0.4, 0.17
BALANCING_STEPS = 20
PAPER_RHO2 = 60.0
# The paper's q^-4 dq is (m1/m2)^3 d ln(m1/m2).
PAPER_SLOPE = 3


def keep_probability(settings: InjectionConfig, snr: np.ndarray) -> np.ndarray:
    """Return the soft cut: the chance that a draw of this estimated network SNR becomes an injection."""
    if settings.prior == "paper":
        # Amplitude and phase in each of two detectors make four degrees of freedom.
        return 1 - chndtr(PAPER_RHO2, 4, np.minimum(snr, 30) ** 2)
    return np.minimum(snr / settings.mixture.full_snr, 1) ** settings.mixture.cut_power


def aligned_spin_cdf(x: np.ndarray) -> np.ndarray:
    """Return the distribution function of s_z / spin_max, for isotropic spins of uniform magnitude."""
    return 0.5 + 0.5 * x * (1 - np.log(np.maximum(np.abs(x), 1e-300)))


def spins_at_quantiles(rng: np.random.Generator, quantile: np.ndarray) -> np.ndarray:
    """Draw (3, n) isotropic vectors of uniform length below 1, given the quantiles of their z parts."""
    tail = np.clip(np.abs(2 * quantile - 1), 1e-12, 1 - 1e-12)
    height = -tail / lambertw(-tail / np.e, -1).real
    length = height ** rng.random(len(quantile))
    across = np.sqrt(np.maximum(length**2 - height**2, 0))
    azimuth = rng.uniform(0, 2 * np.pi, len(quantile))
    return np.array([across * np.cos(azimuth), across * np.sin(azimuth), np.sign(quantile - 0.5) * height])


class _Draws(Drawn, total=False):
    """Draws on their way through the cut."""

    density: np.ndarray  # see `Prior.sample`
    number: np.ndarray  # among the draws of its cell of time
    longitude: np.ndarray  # Earth-fixed, radians
    uniform: np.ndarray  # the random number that the cut compares


@dataclass(frozen=True)
class Prior:
    """Cells of masses and spin, with the chance of a draw in each and how far out its draws go."""

    settings: InjectionConfig
    region: Region
    log_m1_edges: np.ndarray
    log_ratio_edges: np.ndarray
    spin_quantile_edges: np.ndarray
    radial_volume: np.ndarray  # on the cosmology's grid, Gpc^3: draws are uniform in it
    reach_gpc3: np.ndarray  # CELLS, the largest radial volume
    cell_density: np.ndarray  # CELLS[:2], probability per Gpc^3 of radial volume and per ln m1 ln m2
    cumulative: np.ndarray  # the running sum of the flattened cells' probabilities

    def sample(self, rng: np.random.Generator, count: int) -> _Draws:
        """Draw masses, spins and redshifts. Those outside the region are left out, so fewer come back.

        `density` is that of one of the `count` draws, per solar mass squared and per Gpc^3 of
        dVc / (1 + z), with the spins integrated out.
        """
        cosmology = planck18()
        cell = np.searchsorted(self.cumulative, rng.random(count) * self.cumulative[-1], side="right")
        i, j, k = np.unravel_index(cell, CELLS)
        log_m1, log_ratio, quantile = (
            edges[index] + rng.random(count) * np.diff(edges)[index]
            for edges, index in (
                (self.log_m1_edges, i),
                (self.log_ratio_edges, j),
                (self.spin_quantile_edges, k),
            )
        )
        m1, m2 = np.exp(log_m1), np.exp(log_m1 - log_ratio)
        volume = (1 - rng.random(count)) * self.reach_gpc3[i, j, k]
        z = np.interp(np.cbrt(volume), np.cbrt(self.radial_volume), cosmology.z)
        density = self.cell_density[i, j] / (m1 * m2)
        kept = in_region(self.region, m1, m2)
        if self.settings.prior == "paper":
            # Thinning turns the cells' steps into the smooth power law.
            thinning = np.exp(PAPER_SLOPE * (log_ratio - self.log_ratio_edges[j + 1]))
            kept &= rng.random(count) < thinning
            density *= thinning * np.interp(z, cosmology.z, cosmology.luminosity_per_volume)

        table: _Draws = {"m1_source": m1, "m2_source": m2, "m1": m1 * (1 + z), "m2": m2 * (1 + z), "z": z}
        table["distance_mpc"], table["density"] = cosmology.distance_at(z), density
        in_plane = float(self.settings.spins == "isotropic")
        spin_max, allowed = self.settings.spin_max, np.array([[in_plane], [in_plane], [1.0]])
        secondary = rng.random(count)
        table["s1x"], table["s1y"], table["s1z"] = allowed * (spin_max * spins_at_quantiles(rng, quantile))
        table["s2x"], table["s2y"], table["s2z"] = allowed * (spin_max * spins_at_quantiles(rng, secondary))
        return take(table, kept)


def _onto_cells(coarse: np.ndarray) -> np.ndarray:
    """Interpolate a positive function from the coarse nodes of the masses to the centres of their cells."""
    index = [(np.arange(n) + 0.5) / n * (nodes - 1) for n, nodes in zip(CELLS[:2], COARSE_NODES, strict=True)]
    return np.exp(map_coordinates(np.log(coarse), np.meshgrid(*index, indexing="ij"), order=1))


def _wanted_share(settings: InjectionConfig, region: Region, m1: np.ndarray, m2: np.ndarray) -> np.ndarray:
    """Return the share of the accepted draws that the mixture gives each cell, from the cells' centres."""
    mixture = settings.mixture
    # A cell that straddles the lightest secondary takes the density just inside.
    inside = m2 >= region.m2_min
    m2 = np.maximum(m2, region.m2_min)
    broad = np.full(m1.shape, (1 - mixture.focus_share) / max(1, inside.sum()))
    points = grid_points(mixture.focus_m1, mixture.focus_inverse_q, region)
    if not points:
        return broad
    centres: Drawn = {"m1_source": m1, "m2_source": m2}
    peaks = np.array([log_normal(region, *point, mixture.focus_width)(centres) * m1 * m2 for point in points])
    peaks /= np.sum(peaks * inside, axis=(1, 2), keepdims=True)
    # A point with few neighbours, or cut by the region's edge, needs more draws for the same variance.
    parts = np.ones(len(points))
    for _ in range(BALANCING_STEPS):
        wanted = broad + mixture.focus_share * np.tensordot(parts / parts.sum(), peaks, 1)
        parts = parts / parts.sum() * np.sum(inside * peaks**2 / wanted, axis=(1, 2))
    return wanted


def build_prior(settings: InjectionConfig, region: Region, estimator: SnrEstimator) -> Prior:
    """Tabulate the prior that the settings name."""
    cosmology = planck18()
    log_m1 = np.linspace(np.log(region.m1_min), np.log(region.m1_max), CELLS[0] + 1)
    log_ratio = np.linspace(np.log(region.inverse_q_min), np.log(region.inverse_q_max), CELLS[1] + 1)
    spin = np.linspace(-1, 1, CELLS[2] + 1)
    spin_chance = np.diff(aligned_spin_cdf(spin))
    paper = settings.prior == "paper"
    radial = cosmology.luminosity_volume_gpc3 if paper else cosmology.volume_gpc3

    # Axes: coarse m1, coarse ratio, spin edge, redshift.
    z = np.geomspace(1e-3, MAX_REDSHIFT, 160)
    volume = np.interp(z, cosmology.z, np.cbrt(radial)) ** 3
    coarse_m1 = np.geomspace(region.m1_min, region.m1_max, COARSE_NODES[0])[:, None, None, None]
    coarse_ratio = np.geomspace(region.inverse_q_min, region.inverse_q_max, COARSE_NODES[1])[:, None, None]
    spins = settings.spin_max * spin[:, None]
    by_detector = estimator.ceiling(coarse_m1 * (1 + z), coarse_ratio, spins, cosmology.distance_at(z))
    ceiling = np.linalg.norm(by_detector, axis=0)
    farthest = np.max(np.where(ceiling > FAINTEST_CEILING, np.arange(len(z)), 0), axis=-1)
    reach = volume[np.minimum(farthest + 1, len(z) - 1)]
    reach = np.maximum(reach[..., 1:], reach[..., :-1])
    reach = np.stack([_onto_cells(reach[..., k]) for k in range(CELLS[2])], axis=-1)

    m1, ratio = np.meshgrid(*(np.exp((e[1:] + e[:-1]) / 2) for e in (log_m1, log_ratio)), indexing="ij")
    if paper:
        density = np.broadcast_to(np.exp(PAPER_SLOPE * log_ratio[1:]), m1.shape)
    else:
        typical = TYPICAL_SHARE * (coarse_m1 / 150) ** TYPICAL_SLOPE * ceiling
        accepted = np.trapezoid(keep_probability(settings, typical), volume)
        accepted = (accepted[..., 1:] + accepted[..., :-1]) / 2 @ spin_chance
        density = _wanted_share(settings, region, m1, m1 / ratio) / _onto_cells(accepted)
    touches_region = log_m1[1:, None] - log_ratio[:-1] > np.log(region.m2_min)
    density = density * touches_region
    chance = (
        density[..., None] * reach * spin_chance * (log_m1[1] - log_m1[0]) * (log_ratio[1] - log_ratio[0])
    )
    total = chance.sum()
    edges = log_m1, log_ratio, aligned_spin_cdf(spin)
    return Prior(settings, region, *edges, radial, reach, density / total, np.cumsum(chance) / total)
