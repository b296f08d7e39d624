"""A multi-order HEALPix map of a posterior's sky position, with the law of distance in each pixel."""

from collections.abc import Mapping
from dataclasses import dataclass

import astropy.units as u
import astropy_healpix
import numpy as np
from scipy.spatial import cKDTree

# A pixel is split while it holds more than so many samples' worth.
MOST_SAMPLES = 5
# Pixels run from 54 square degrees down to 3 square arcminutes.
LEAST_ORDER, GREATEST_ORDER = 3, 11
# Each sample is shared among this many places. They scatter by this share of the way between two of its
# nearest neighbours, and so along a ring rather than across it.
COPIES, SCATTER, NEIGHBOURS = 32, 0.3, 200
# The moments of a pixel's distance come from this many of the nearest samples.
DISTANCE_SAMPLES = 100
SQUARE_DEGREES = np.degrees(1) ** 2


@dataclass(frozen=True)
class SkyMap:
    """Pixels that tile the sky, in the nested order. The names are the FITS columns'."""

    uniq: np.ndarray  # 4 nside^2 + the nested index
    probdensity: np.ndarray  # per steradian
    distmu: np.ndarray  # Mpc. The density of distance r is distnorm r^2 N(r; distmu, distsigma).
    distsigma: np.ndarray
    distnorm: np.ndarray

    @property
    def orders(self) -> np.ndarray:
        return astropy_healpix.uniq_to_level_ipix(self.uniq)[0]

    @property
    def areas_sr(self) -> np.ndarray:
        return np.pi / 3 / 4.0**self.orders

    @property
    def densest(self) -> tuple[float, float]:
        """The right ascension and declination of the densest pixel, in radians."""
        order, index = astropy_healpix.uniq_to_level_ipix(self.uniq[self.probdensity.argmax()])
        ra, dec = astropy_healpix.healpix_to_lonlat(index, 2**order, order="nested")
        return float(ra.rad), float(dec.rad)

    def _densest_first(self) -> tuple[np.ndarray, np.ndarray]:
        order = np.argsort(-self.probdensity, kind="stable")
        return order, np.cumsum((self.probdensity * self.areas_sr)[order])

    def area_deg2(self, level: float) -> float:
        """Return the least area that holds a share of the probability."""
        order, held = self._densest_first()
        return (
            float(np.interp(level, np.append(0, held), np.append(0, np.cumsum(self.areas_sr[order]))))
            * SQUARE_DEGREES
        )

    def rows_at(self, ra: np.ndarray, dec: np.ndarray) -> np.ndarray:
        orders, indices = astropy_healpix.uniq_to_level_ipix(self.uniq)
        return (
            np.searchsorted(
                indices << 2 * (GREATEST_ORDER - orders), _finest(_vectors(ra, dec)), side="right"
            )
            - 1
        )

    def credible_level(self, ra: np.ndarray, dec: np.ndarray) -> np.ndarray:
        """Return the probability in all pixels at least as dense as that of each direction, in radians."""
        order, held = self._densest_first()
        return held[np.argsort(order)][self.rows_at(ra, dec)]


def _vectors(ra: np.ndarray, dec: np.ndarray) -> np.ndarray:
    return np.stack([np.cos(dec) * np.cos(ra), np.cos(dec) * np.sin(ra), np.sin(dec)], -1)


def _finest(vectors: np.ndarray) -> np.ndarray:
    x, y, z = np.moveaxis(vectors, -1, 0)
    angles = np.arctan2(y, x) % (2 * np.pi) * u.rad, np.arctan2(z, np.hypot(x, y)) * u.rad
    return astropy_healpix.lonlat_to_healpix(*angles, 2**GREATEST_ORDER, order="nested")


def _pixels(finest: np.ndarray, most: int) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Return the order, index and count of pixels that hold at most so many of some sorted finest ones."""
    done, indices = [], np.arange(12 * 4**LEAST_ORDER)
    for order in range(LEAST_ORDER, GREATEST_ORDER + 1):
        shift = 2 * (GREATEST_ORDER - order)
        counts = np.searchsorted(finest, (indices + 1) << shift) - np.searchsorted(finest, indices << shift)
        stays = (counts <= most) | (order == GREATEST_ORDER)
        done.append(np.stack([indices << shift, np.full(len(indices), order), indices, counts])[:, stays])
        indices = (4 * indices[~stays, None] + np.arange(4)).ravel()
    joined = np.concatenate(done, axis=1)
    _, orders, indices, counts = joined[:, np.argsort(joined[0])]
    return orders, indices, counts


def _distance_law(mean: np.ndarray, deviation: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Return (mu, sigma, norm) of the law r^2 N(r; mu, sigma) with given moments (Singer et al. 2016)."""
    # mu / sigma fixes the relative width, which cannot pass 0.577.
    ratios, x = np.sinh(np.linspace(-2, 6, 400))[:, None], np.linspace(-8, 8, 801)
    r = np.maximum(np.maximum(ratios, 0) + x, 0)
    density = r**2 * np.exp(-((r - ratios) ** 2) / 2) / np.sqrt(2 * np.pi)
    total, first, second = (np.trapezoid(density * r**power, r) for power in range(3))
    widths = np.sqrt(second * total / first**2 - 1)
    ratio, unit_mean, ln_total = (
        np.interp(-deviation / mean, -widths, each) for each in (ratios[:, 0], first / total, np.log(total))
    )
    sigma = mean / unit_mean
    return ratio * sigma, sigma, np.exp(-ln_total) / sigma**2


def sky_map(samples: Mapping[str, np.ndarray], random: np.random.Generator) -> SkyMap:
    """Return the map of samples of equal weight, with `ra`, `dec` and `luminosity_distance`."""
    vectors = _vectors(samples["ra"], samples["dec"])
    places, inverse = np.unique(vectors, axis=0, return_inverse=True)
    near = cKDTree(places).query(places, np.arange(min(NEIGHBOURS, len(places))) + 1)[1]
    one, other = places[near[inverse.ravel(), random.integers(near.shape[1], size=(2, COPIES, len(vectors)))]]
    scattered = vectors + SCATTER * (one - other)
    orders, indices, counts = _pixels(np.sort(_finest(scattered).ravel()), MOST_SAMPLES * COPIES)
    # A sample's worth is spread over the whole sky, so that no direction is impossible.
    density = (counts / COPIES / (np.pi / 3 / 4.0**orders) + 1 / (4 * np.pi)) / (len(vectors) + 1)
    ra, dec = astropy_healpix.healpix_to_lonlat(indices, 2**orders, order="nested")
    nearest = cKDTree(vectors).query(_vectors(ra.rad, dec.rad), min(DISTANCE_SAMPLES, len(vectors)))[1]
    distances = samples["luminosity_distance"][nearest]
    law = _distance_law(distances.mean(1), distances.std(1))
    return SkyMap(astropy_healpix.level_ipix_to_uniq(orders, indices), density, *law)
