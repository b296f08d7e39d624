"""Whether the false-alarm rates of a finished network search of noise are honest, kind by kind."""

import argparse
from pathlib import Path

import numpy as np

from imrisearch.config._network import label
from imrisearch.ranking._single_tail import SingleTail
from imrisearch.ranking._singles import fit_statistics, is_noise
from imrisearch.ranking.significance import YEAR_S
from imrisearch.strain import segments
from imrisearch.strain._observing import time_of
from testbed.calibration import poisson_p_value
from testbed.network import Finished
from testbed.rerank import NOTHING

STRETCH_S, MARKS, TENTHS, LEAST_LOUDER = 1800, [1, 3, 10, 30, 100], 10, 10

parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument("out", type=Path)
search = Finished.of(parser.parse_args().out)
network, settings = search.network, search.config.ranking
searched = time_of(network.kinds, search.live)


def show(name, expected, most):
    """expected : for each event, the number as loud that noise should give."""
    expected, marks = np.sort(expected), [each for each in MARKS if each <= most]
    p = poisson_p_value(expected, most)
    print(
        f"{name}: {np.searchsorted(expected, marks).tolist()} where {marks} are expected (p = {p:.3f})",
        flush=True,
    )


def limit(live_s):
    """Return how many events to test: well within those that pass the thresholds."""
    return min(MARKS[-1], live_s / 86400 * 30)


def show_pairs(name, data):
    for pair, ranking in data.rankings.items():
        live_s, events, model = segments.total(time_of([pair], data.live)), ranking.events, ranking.model
        most = min(MARKS[-1], model.tail.size / model.slides / 2)
        show(f"{name}, {label(pair)}", live_s / YEAR_S / events["ifar_yr"][events["reason"] == ""], most)


def single_scores(statistic, singles, is_fitted):
    passed = is_noise(singles, NOTHING, statistic.soft, settings)
    return statistic.terms(singles, search.banks, settings, is_fitted)["bank_score"], passed


live_s = segments.total(searched)
show("As published", live_s / YEAR_S / search.table("candidates.parquet")["ifar_yr"], limit(live_s))
show_pairs("As published", search.within(searched[[0, -1], [0, 1]][None], stored=search.stored_model()))

# Alternate stretches are fitted and held out.
starts = np.arange(searched[0, 0], searched[-1, 1], STRETCH_S)
halves = [starts[first::2, None] + [2, STRETCH_S - 2] for first in (0, 1)]
folds = [search.held_out(*halves), search.held_out(*halves[::-1])]
expected = []
for name, (events, held, model) in zip(("Odd stretches held out", "Even ones"), folds, strict=True):
    live_s = segments.total(model.searched)
    expected.append(live_s / YEAR_S / events["ifar_yr"])
    show(f"{name}, all kinds", expected[-1], limit(live_s))
    show_pairs(name, held)
show("Both, all kinds", 2 * np.concatenate(expected), limit(2 * live_s))
events, held, model = folds[0]
for detector, singles in held.singles.items():
    scores, passed = single_scores(model.singles[detector], singles, False)
    count = model.tails[detector, (detector,)].expected(scores[passed])[0]
    # The fitted half's own count is as uncertain as this one, so the test is that of two samples.
    ratio = segments.total(held.live[detector]) / model.live_s[(detector,)]
    seen = np.searchsorted(np.sort(count * ratio), MARKS)
    sigmas = (seen - MARKS) / np.sqrt(np.multiply(MARKS, 1 + ratio))
    print(
        f"Held out, {detector} singles: {seen.tolist()} where {MARKS} are expected, "
        f"off by {sigmas.round(1).tolist()} sigma"
    )

# A tenth is fitted and extrapolated. The whole, under the same statistic, is counted.
knots = searched.ravel()
edges = np.interp(
    np.linspace(0, segments.total(searched), TENTHS + 1), segments._elapsed(searched, knots), knots
)
choices = {
    "spread over the run": [starts[first::TENTHS, None] + [0, STRETCH_S] for first in range(TENTHS)],
    "in one piece": [edges[None, k : k + 2] for k in range(TENTHS)],
}
for name, tenths in choices.items():
    worst = []
    for span in tenths:
        data = search.within(span, pairs=network.pairs[:1])
        seconds = {detector: segments.total(data.live[detector]) for detector in data.singles}
        learnt = data.rankings[network.pairs[0]].model.statistic.soft
        fitted = fit_statistics(
            data.singles, seconds, NOTHING, data.signals, search.banks, settings, data.seed, learnt
        )
        for detector, singles in search.singles.items():
            inside = segments.contains(span, singles["merger"])
            scores, passed = single_scores(fitted[detector], singles, inside)
            tail, whole = SingleTail.of(scores[passed & inside]), np.sort(scores[passed])[::-1]
            ranks = np.arange(LEAST_LOUDER, min(len(whole), 2000))
            true_hz = ranks / segments.total(search.live[detector])
            worst.append(np.max(true_hz * seconds[detector] / tail.expected(whole[ranks])[0]))
    print(
        f"Tenths {name}: the most that each overstates an IFAR is",
        np.sort(worst).round(2).tolist(),
        flush=True,
    )
