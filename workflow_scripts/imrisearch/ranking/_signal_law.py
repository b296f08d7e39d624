"""The scores that signals get in one run, measured without a campaign of injections.

A score is twice a log likelihood ratio, so weak background pairs weighted by that ratio are distributed as
weak signals are: in template, coherence, sensitivity and the balance of the detectors. They are made louder
as sources uniform in volume would be, given the veto statistics of training signals, and scored by the run's
own noise model.
"""

from collections.abc import Sequence
from typing import TypedDict

import numpy as np

from imrisearch.bank.templates import Bank
from imrisearch.coincidence.coherent import _uniforms
from imrisearch.coincidence.scoring import OCCAM_POWER
from imrisearch.config.search import RankingConfig
from imrisearch.ranking.model import RankingModel
from imrisearch.ranking.noise import _loudness, correction
from imrisearch.seeds import generator
from imrisearch.tables import concatenate, take
from imrisearch.tables._ranked import Events
from imrisearch.tables._search import Training
from imrisearch.vetoes.consistency import tested_level

# Pairs this close to their threshold on rho^2 are mostly Gaussian noise, and plentiful in any run.
WEAK_REACH = 15.0
PAIRS_PER_BANK = 400
# Real signals precess and differ from the bank's model, so they are less coherent than the likelihood ratio
# expects. With this power of it, the weighted pairs are as coherent as SEOBNRv5PHM injections.
COHERENCE_POWER = 0.5
# With these the density of scores is good to about 3%.
SOURCES, QUANTILES = 400_000, 2000
# Noise lifts next to no weaker source over the pair threshold.
FAINTEST_SNR = 4.5
# Beside two for each mode and detector, the fit takes these degrees of freedom of noise for the two times
# and the template.
FITTED_DOF = 4
# A trigger takes its statistics from one of the training signals of its bank this near in order of rho^2.
NEIGHBOURS = 10


class _Weak(TypedDict):
    bank: np.ndarray
    template: np.ndarray
    rho2: np.ndarray  # (n, 2)
    pair_threshold: np.ndarray
    coherence: np.ndarray  # the Gaussian score less the sum of rho^2
    log_weight: np.ndarray  # as a signal
    priority: np.ndarray  # for a place in the sample


def _event_seeds(events: Events) -> np.ndarray:
    """Return a number for each event alone: its quarter second, followed by the 16 bits of its slide."""
    quarter_second = (4 * events["event_time"]).astype(np.uint64)
    return quarter_second << np.uint64(16) | events["slide"].astype(np.uint16)


class WeakPairs:
    """A priority sample of each bank's weak background, the same however the parts are cut."""

    def __init__(self) -> None:
        self._kept: list[_Weak] = []
        self._least: dict[int, float] = {}

    def add(self, events: Events, bank_score: np.ndarray) -> None:
        total = events["rho2"].sum(1)
        coherence = events["gaussian_score"] + events["shared_precession"] - total
        log_weight = (bank_score - total) / 2
        log_weight -= (1 - COHERENCE_POWER) * coherence / 2
        part: _Weak = {
            "bank": events["bank"],
            "template": events["template"],
            "rho2": events["rho2"],
            "pair_threshold": events["pair_threshold"],
            "coherence": coherence,
            "log_weight": log_weight,
            "priority": log_weight - np.log1p(-_uniforms(_event_seeds(events), 1)[:, 0]),
        }
        least = np.array(
            [self._least.get(bank, -np.inf) for bank in range(events["bank"].max(initial=0) + 1)]
        )
        wanted = (total < events["pair_threshold"] + WEAK_REACH) & (part["priority"] > least[events["bank"]])
        pairs = concatenate([*self._kept, take(part, wanted)])
        pairs, self._kept = take(pairs, np.argsort(-pairs["priority"], kind="stable")), []
        for bank in map(int, np.unique(pairs["bank"])):
            rows = np.flatnonzero(pairs["bank"] == bank)
            if len(rows) > PAIRS_PER_BANK:
                self._least[bank] = pairs["priority"][rows[PAIRS_PER_BANK]]
            self._kept.append(take(pairs, rows[:PAIRS_PER_BANK]))

    def draw(self, banks: Sequence[Bank], count: int, random: np.random.Generator) -> _Weak | None:
        """Return pairs that are distributed as weak signals are, or None if there is no background."""
        if not self._kept:
            return None
        chances = []
        for own in self._kept:
            bank = int(own["bank"][0])
            # A pair that was lucky to be kept stands for all that were not.
            log_weight = np.maximum(own["log_weight"], self._least.get(bank, -np.inf))
            weight = np.exp(log_weight - log_weight.max())
            chances.append(banks[bank].weight * weight / weight.sum())
        chance = np.concatenate(chances)
        return take(concatenate(self._kept), random.choice(len(chance), count, p=chance / chance.sum()))


def _glitch_log_ratios(
    model: RankingModel, signals: Training, bank: np.ndarray, rho2: np.ndarray, random: np.random.Generator
) -> np.ndarray:
    """Return what the soft vetoes make of training signals like these triggers."""
    result = np.zeros(len(bank))
    if not model.statistic.soft.trained:
        return result
    signals = take(signals, np.argsort(signals["fit_rho2"], kind="stable"))
    ratios = model.statistic.soft.log_ratio(signals, signals["bank"], signals["time"])
    for number in np.unique(signals["bank"]):
        own = np.flatnonzero(signals["bank"] == number)
        rows = np.flatnonzero((bank == number) & (rho2 > tested_level(len(model.modes))))
        nearest = np.searchsorted(signals["fit_rho2"][own], rho2[rows]) - NEIGHBOURS
        first = np.clip(nearest, 0, max(len(own) - 2 * NEIGHBOURS, 0))
        result[rows] = ratios[own[first + random.integers(min(2 * NEIGHBOURS, len(own)), size=len(rows))]]
    return result


def signal_scores(
    weak: WeakPairs,
    signals: Training,
    model: RankingModel,
    banks: Sequence[Bank],
    settings: RankingConfig,
    seed: int,
) -> tuple[float, ...]:
    """Return even quantiles of the shifted scores of signals that make a pair, or none without a background.

    `signals` are the training ones.
    """
    random = generator(seed, "signal law")
    if (pairs := weak.draw(banks, SOURCES, random)) is None:
        return ()
    dof = 4 * len(model.modes) + FITTED_DOF
    total = random.noncentral_chisquare(dof, FAINTEST_SNR**2 * (1 - random.random(SOURCES)) ** (-2 / 3))
    is_paired = total > pairs["pair_threshold"]
    pairs, total = take(pairs, is_paired), total[is_paired]
    own = np.maximum(pairs["rho2"] - dof / 2, 1)
    rho2 = dof / 2 + own * ((total - dof) / own.sum(1))[:, None]
    narrowing = 2 * OCCAM_POWER * np.log(total / pairs["rho2"].sum(1)) * settings.coherent_score
    score = total + pairs["coherence"] - narrowing - model.shifts[pairs["bank"]]
    score += _loudness(rho2, len(model.modes)) * model.statistic._counts_loudness
    for k in range(2 * settings.non_gaussian_correction):
        odds = model.statistic.noise.log_odds(pairs["bank"], pairs["template"], k, rho2[:, k])
        score += correction(odds + _glitch_log_ratios(model, signals, pairs["bank"], rho2[:, k], random))
    return tuple(np.quantile(score, (np.arange(QUANTILES) + 0.5) / QUANTILES).tolist()) if len(score) else ()
