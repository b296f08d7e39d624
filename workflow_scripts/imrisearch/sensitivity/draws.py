"""Injections as a Poisson process in time, seeded by cells of GPS time so that jobs may cut it anywhere."""

import math
from collections.abc import Mapping
from functools import cached_property

import numpy as np

from imrisearch import seeds
from imrisearch.config.bank import Region
from imrisearch.config.sensitivity import InjectionConfig
from imrisearch.ranking.significance import YEAR_S
from imrisearch.sensitivity.estimates import SnrEstimator
from imrisearch.sensitivity.prior import _Draws, build_prior, keep_probability
from imrisearch.tables import concatenate, row_count, take
from imrisearch.tables._injections import Drawn
from imrisearch.waveforms.noise_curves import Psd
from imrisearch.waveforms.precessing import Source
from imrisearch.waveforms.projection import antenna_power, sidereal_time

# A cell of time expects between a half and all of this many draws before the cut.
DRAWS_PER_CELL = 2**14
# These measure the share that the cut keeps to about 4%. An error changes the count, and biases nothing.
PILOT_DRAWS = 300_000
PILOT_ESTIMATES = 2000
# In-plane spin raises the remnant's spin, and with it the SNR, as if this times its square were aligned.
IN_PLANE_GAIN = 0.5
# Under strong precession IMRPhenomXPHM can give half of SEOBNRv5PHM's SNR, and a found injection a huge
# weight. Its geometric mean with this typical share of the ceiling errs less.
TYPICAL_OF_CEILING = 0.6


def source_at(table: Drawn, row: int) -> Source:
    """Return one row of a table of injections as a source."""
    return Source(
        m1=float(table["m1"][row]),
        m2=float(table["m2"][row]),
        spin1=(float(table["s1x"][row]), float(table["s1y"][row]), float(table["s1z"][row])),
        spin2=(float(table["s2x"][row]), float(table["s2y"][row]), float(table["s2z"][row])),
        distance_mpc=float(table["distance_mpc"][row]),
        inclination=float(table["inclination"][row]),
        phase=float(table["phase"][row]),
        ra=float(table["ra"][row]),
        dec=float(table["dec"][row]),
        polarisation=float(table["polarisation"][row]),
        gps=float(table["gps"][row]),
    )


class Campaign:
    """The injections that a prior and a seed give at every time.

    The soft cut acts twice with one random number: on a vectorised ceiling of the SNR, and then, for the
    few draws that pass, on an estimate below that ceiling which takes a run of IMRPhenomXPHM.
    """

    def __init__(self, settings: InjectionConfig, region: Region, psds: Mapping[str, Psd]) -> None:
        self.settings = settings
        self.estimator = SnrEstimator(psds, region)
        self.prior = build_prior(settings, region, self.estimator)

    def _first_cut(self, rng: np.random.Generator, count: int, start: float, length_s: float) -> _Draws:
        """Make `count` draws within a stretch of time, and return those that their ceiling lets through."""
        table = self.prior.sample(rng, count)
        size = row_count(table)
        table["number"] = np.arange(size)
        table["gps"] = start + length_s * rng.random(size)
        table["longitude"], table["phase"], table["polarisation"] = rng.uniform(0, 2 * np.pi, (3, size))
        table["dec"] = np.arcsin(rng.uniform(-1, 1, size))
        table["inclination"] = np.arccos(rng.uniform(-1, 1, size))
        table["uniform"] = rng.random(size)
        spin = table["s1z"] + IN_PLANE_GAIN * (table["s1x"] ** 2 + table["s1y"] ** 2)
        overhead = self.estimator.ceiling(table["m1"], table["m1"] / table["m2"], spin, table["distance_mpc"])
        power = [antenna_power(name, table["longitude"], table["dec"]) for name in self.estimator.detectors]
        table["estimated_snr"] = np.sqrt(np.sum(overhead**2 * np.maximum(power, 0), axis=0))
        return take(table, table["uniform"] < keep_probability(self.settings, table["estimated_snr"]))

    def _refine(self, table: _Draws) -> _Draws:
        """Add each draw's right ascension, final SNR estimate and chance of being kept."""
        ra = (table["longitude"] + np.array([sidereal_time(gps) for gps in table["gps"]])) % (2 * np.pi)
        table = table.copy()
        table["ra"] = ra
        estimates = [self.estimator.network_snr(source_at(table, row)) for row in range(len(ra))]
        ceiling = table["estimated_snr"]
        snr = np.fmin(ceiling, np.sqrt(TYPICAL_OF_CEILING * ceiling * estimates))
        table["estimated_snr"], table["acceptance"] = snr, keep_probability(self.settings, snr)
        return table

    @cached_property
    def accepted_share(self) -> float:
        """The share of draws that become injections, from a pilot that is the same in every job."""
        any_time = 1.25e9
        passed = self._first_cut(seeds.generator(0, "injection pilot"), PILOT_DRAWS, any_time, 1.0)
        some = take(passed, slice(PILOT_ESTIMATES))
        second = self._refine(some)["acceptance"] / keep_probability(self.settings, some["estimated_snr"])
        return float(row_count(passed) / PILOT_DRAWS * second.mean())

    def draw(self, seed: int, rate_hz: float, start: float, end: float) -> Drawn:
        """Return the injections that merge in GPS [start, end), in order of time, at about `rate_hz`.

        `draw_density` is the expected number of draws before the cut per solar mass squared, Gpc^3 and
        year of source time. The sum of P(m1, m2) / (draw_density * acceptance) over any subset of the
        injections is an unbiased estimate of its volume-time.
        """
        draws_hz = rate_hz / self.accepted_share
        cell_s = 2.0 ** math.floor(math.log2(DRAWS_PER_CELL / draws_hz))
        parts = []
        for cell in range(math.floor(start / cell_s), math.floor(end / cell_s) + 1):
            rng = seeds.generator(seed, "injections", cell)
            table = self._first_cut(rng, rng.poisson(draws_hz * cell_s), cell * cell_s, cell_s)
            table = self._refine(take(table, (table["gps"] >= start) & (table["gps"] < end)))
            table["injection"] = 2 * DRAWS_PER_CELL * cell + table["number"]
            parts.append(take(table, table["uniform"] < table["acceptance"]))
        table = concatenate(parts)
        table["draw_density"] = table["density"] * draws_hz * YEAR_S
        del table["density"], table["number"], table["longitude"], table["uniform"]
        return take(table, np.argsort(table["gps"], kind="stable"))
