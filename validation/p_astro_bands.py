"""Whether p_astro is the share of signals, in searches made up from a run's background and injections.

The injections are independent of the law that p_astro uses, which comes from the slides and training signals.
"""

import numpy as np

from imrisearch import tables
from imrisearch.bank.store import read_record
from imrisearch.ranking.model import RankingModel
from imrisearch.ranking.p_astro import p_astro
from imrisearch.sensitivity.volume import weights

BANDS = np.array([0.02, 0.1, 0.3, 0.6, 0.9, 1.0])
SEARCHES, MOST_SIGNALS = 300, 20


def bank_prior(table):
    """The templates' prior, M^-2 / q, as a density of the two masses. Its scale does not matter here."""
    return 1 / (table["m1"] + table["m2"]) / table["m1"] / table["m2"]


def count_in_bands(random, model, background, score, weight, slides):
    """Return by band the sum of p_astro, the number of signals, and the error of that number."""
    expected, seen = np.zeros(len(BANDS) - 1), np.zeros((len(BANDS) + 1, len(score)))
    for _ in range(SEARCHES):
        # The number of signals follows the prior that p_astro assumes.
        count = random.poisson(MOST_SIGNALS * random.random() ** 2)
        signals = random.choice(len(score), count, p=weight / weight.sum())
        scores = np.append(
            score[signals], random.choice(background, random.poisson(len(background) / slides))
        )
        law = np.array(model._signal_scores)
        chance = p_astro(scores, np.ones(len(scores), bool), model.tail, slides, signal_scores=law)
        expected += np.histogram(chance, BANDS, weights=chance)[0]
        np.add.at(seen, (np.digitize(chance[:count], BANDS), signals), 1)
    # An injection that is drawn many times is still one.
    return expected, seen[1:-1].sum(1), np.linalg.norm(seen[1:-1], axis=1)


def print_p_astro(out):
    [model] = (read_record(path, RankingModel) for path in out.glob("work/main/ranked/*/model.npz"))
    injections = tables.read_table(out / "injections.parquet")
    injections = tables.take(injections, np.isfinite(injections["score"]))
    score, weight = injections["score"].astype(float), weights(injections, bank_prior)
    levels, law = np.array([0.5, 0.75, 0.9]), np.array(model._signal_scores)
    measured = np.quantile(score[score > 0], levels, weights=weight[score > 0], method="inverted_cdf")
    print(f"Quantiles {levels} of scores above 0: the law's {np.quantile(law[law > 0], levels).round()}")
    size = weight.sum() ** 2 / (weight @ weight)
    print(f"and the injections' {measured.round()}, of effective size {size:.0f}")
    background = tables.read_table(out / "background.parquet", columns=["score"])["score"].astype(float)
    print("\n| Search, in lengths of this one | Band | Sum of p_astro | Signals |\n|---|---|---|---|")
    for lengths in (1, 30):
        slides = model.slides / lengths
        counts = count_in_bands(np.random.default_rng(0), model, background, score, weight, slides)
        for low, high, expected, seen, error in zip(BANDS, BANDS[1:], *counts, strict=False):
            print(f"| {lengths} | {low:g}-{high:g} | {expected:.0f} | {seen:.0f} +- {error:.0f} |")
