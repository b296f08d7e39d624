"""P-P tests of the follow-up, on IMRIs drawn from its prior and chosen by the SNR that the bank finds.

Every signal is an IMRI, so the posterior is the one given that. Alternate signals have Virgo too.
"""

import argparse
import multiprocessing
import time
from dataclasses import replace

import numpy as np
from scipy import stats

from imrisearch.follow_up import _prior
from imrisearch.follow_up._measuring import measure
from imrisearch.follow_up._sky_map import sky_map
from imrisearch.seeds import generator
from testbed import follow_up

# The sum of the detectors' best rho^2, which the data alone decides. It is an SNR near 10.5.
LEAST_RHO2 = 135.0
# A weaker signal than this would need three sigma from the noise.
LEAST_OPTIMAL_SNR = 7.5

parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument("--signals", type=int, default=100)
parser.add_argument("--processes", type=int, default=1)
parser.add_argument("--seed", type=int, default=1)
arguments = parser.parse_args()


def audible_source(detectors, random):
    while True:
        [binary] = _prior.binaries(_prior.IMRI.draw(1, random))
        distances = np.linspace(0, follow_up.farthest_mpc(binary, detectors), 200)
        volumes = list(map(_prior.volume_within, distances))
        distance = np.interp(random.uniform(0, volumes[-1]), volumes, distances)
        source = replace(follow_up.isotropic(binary, random), distance_mpc=distance)
        if follow_up.optimal_snr(source, detectors) > LEAST_OPTIMAL_SNR:
            return source


def levels(number):
    """Return the credible level of the truth in each quantity, for one detected signal."""
    random, detectors = generator(arguments.seed, "coverage", number), ("H1", "L1", "V1")[: 2 + number % 2]
    rho2 = 0
    while rho2 < LEAST_RHO2:
        source = audible_source(detectors, random)
        pieces = follow_up.pieces(
            detectors, *follow_up.series(source, detectors), int(random.integers(2**31))
        )
        rho2, stretches, template = follow_up.searched(pieces)
    started = time.process_time()
    result = measure(stretches, template, random, sides=[_prior.IMRI])
    truth = {
        "mass_1": source.m1,
        "mass_2": source.m2,
        "chi_eff": (source.m1 * source.spin1[2] + source.m2 * source.spin2[2]) / (source.m1 + source.m2),
        "luminosity_distance": source.distance_mpc,
    }
    found = {name: float(np.mean(result.samples[name] < value)) for name, value in truth.items()}
    found["sky"] = float(
        sky_map(result.samples, random).credible_level(np.array(source.ra), np.array(source.dec))
    )
    print(
        f"{number}: {source.m1:.0f} + {source.m2:.1f}, chi_eff {truth['chi_eff']:.2f}, SNR {result.snr:.1f},",
        f"{time.process_time() - started:.0f} s, levels",
        *(f"{each:.4f}" for each in found.values()),
        *result.warnings,
        flush=True,
    )
    return found, result.converged


with multiprocessing.get_context("fork").Pool(arguments.processes) as pool:
    rows, converged = zip(*pool.imap(levels, range(arguments.signals)), strict=True)
p_values = []
for name in rows[0]:
    values = np.array([each[name] for each in rows])
    p_values.append(stats.kstest(values, "uniform").pvalue)
    held = np.mean(values < 0.9 if name == "sky" else np.abs(values - 0.5) < 0.45)
    print(f"{name}: p = {p_values[-1]:.3f}; the 90% region holds the truth in {held:.0%}")
# In its far tails, where a missed peak shows, a fair posterior has one truth in 500 for each quantity.
outside = sum(any(abs(each[name] - 0.5) > 0.499 for name in each if name != "sky") for each in rows)
print(f"{outside} signals lie outside a 99.8% interval, where up to {0.008 * len(rows):.1f} should")
print(f"Combined p = {stats.combine_pvalues(p_values).pvalue:.3f}; {sum(converged)} of {len(rows)} converged")
