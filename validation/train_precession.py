"""Fit the shipped prior of the sidebands to noise-free SEOBNRv5PHM signals with isotropic spins."""

import argparse
from pathlib import Path

import numpy as np
from scipy import special

from imrisearch import tables
from imrisearch.bank import _precession
from imrisearch.bank.store import write_record
from imrisearch.conditioning.drift import Drift
from imrisearch.filtering.probe import Probe
from imrisearch.vetoes._precessing import sideband_scores
from testbed import precessing_signals, searching

CURVES = ("O3-L1", "O4-L1")
# Each class holds a fair share of the detections, but for the first: the templates that look like glitches.
DURATIONS_S = np.array([0.12, 0.35, 0.9])
SPIN_EDGES = (-1, 0.3, 0.65, 1)
GAUSSIANS, ROUNDS = 4, 200
# A sideband weaker than this share of the SNR^2 is hidden by noise up to SNR 50.
FLOOR = 1e-3

parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument("--runs", type=int, default=100, help="of the model, for each noise curve")
parser.add_argument("--views", type=int, default=6, help="of each run")
parser.add_argument("--seed", type=int, default=0)
parser.add_argument("--out", type=Path, default=_precession.PATH)
arguments = parser.parse_args()
banks = searching.shipped((22, 33, 44))


def measured(signals, whitener):
    """Yield for each signal its sidebands' power over the aligned modes', with its template and weight."""
    pieces = precessing_signals.pieces_of(signals["whitened"], whitener)
    probes = [Probe(bank, pieces[0], Drift.none(pieces[0])) for bank in banks]
    for number, piece in enumerate(pieces):
        one = tables.take(signals, [number])
        probe, template = probes[one["bank"][0]].with_piece(piece), one["template"]
        family = probe.family_scores(template, one["time"])
        best = family.merit.argmax(1)
        row, time = probe.bank.family[template, best], family.time[0, best]
        power = np.abs(sideband_scores(probe, template, row, time)) ** 2 / precessing_signals.RHO2
        yield {
            "aligned": power[:, 0].sum(1),
            "power": power[:, 1:] / power[:, 0].sum(),
            "shares": _precession.mode_shares(probe.bank, template),
            "duration_s": _precession.core_durations(probe.bank, template),
            "bank": one["bank"],
            "spin": probe.bank.parameters[template, 2],
            # The root keeps a few loud sources from deciding the fit.
            "weight": np.sqrt(one["weight"] / signals["weight"].mean()),
        }


def fit_mixture(table):
    """Return the weights and variances of the Gaussians, by expectation and maximisation."""
    power, shares, weight = table["power"], table["shares"][:, None], table["weight"]
    by_strength = np.argsort(np.argsort(power.sum((1, 2))))
    belongs = np.eye(GAUSSIANS)[by_strength * GAUSSIANS // len(weight)]
    for _ in range(ROUNDS):
        weights = weight @ belongs
        variances = (belongs.T * weight) @ power.sum(2) / weights[:, None]
        expected = variances[:, None, :, None] * shares + FLOOR
        log_density = -np.sum((power + FLOOR) / expected + np.log(expected), axis=(2, 3)).T
        belongs = special.softmax(log_density + np.log(weights), axis=1)
    return weights / weights.sum(), variances


def spin_ratios(table):
    """Return the mean spin of the templates in each bin, and their share of the signals over their prior."""
    volume = table["weight"] ** 2 * table["aligned"] ** 1.5
    by_bank = np.bincount(table["bank"], volume, len(banks))
    spins = np.concatenate([bank.parameters[: bank.size, 2] for bank in banks])
    prior = np.concatenate([by_bank[bank.index] * np.exp(bank.log_prior) for bank in banks])
    expected, moment = (np.histogram(spins, SPIN_EDGES, weights=each)[0] for each in (prior, prior * spins))
    return moment / expected, np.histogram(table["spin"], SPIN_EDGES, weights=volume)[0] / expected


parts = []
for number, whitener in enumerate(map(searching.exact_whitener, CURVES)):
    seed = arguments.seed, number
    signals = precessing_signals.matched_signals(banks, whitener, arguments.runs, arguments.views, seed)
    parts += measured(signals, whitener)
table = tables.concatenate(parts)
kind = np.searchsorted(DURATIONS_S, table["duration_s"])
classes = [tables.take(table, kind == each) for each in range(len(DURATIONS_S) + 1)]
mixtures = map(np.array, zip(*map(fit_mixture, classes), strict=True))
prior = _precession.PrecessionPrior(DURATIONS_S, *mixtures, *spin_ratios(table))
write_record(arguments.out, prior)
print("| Class | Signals | SNR^2 in the aligned modes | With the sidebands |\n|---|---|---|---|")
for name, own in [*enumerate(classes), ("all", table)]:
    shares = own["aligned"], own["aligned"] * (1 + own["power"].sum((1, 2)))
    means = (f"{np.average(each, weights=own['weight']):.3f} |" for each in shares)
    print(f"| {name} | {len(own['weight'])} |", *means)
