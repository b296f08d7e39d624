"""The non-Gaussian correction: how far glitches outnumber Gaussian noise at each rho^2.

In each bank, template group and detector, the background's triggers are fitted as Gaussian noise plus two
power laws of glitches. The odds between the two say by how much the Gaussian likelihood overrates a trigger.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy import special

from imrisearch.bank.templates import Bank
from imrisearch.filtering.thresholds import Thresholds, same_tail
from imrisearch.tables._ranked import Entries, Events

# Bins of rho^2 above the bank's threshold. They start where the cut on the marginalised score removes little.
EDGES = np.concatenate([np.arange(10, 50, 2.0), np.geomspace(50, 1000, 21)])
# A pair counts only if the other detector's rho^2 is at most this far above the threshold, so is Gaussian.
PARTNER_REACH = 16.0
# Refinement and the choice among banks blur the pair threshold by this much.
THRESHOLD_MARGIN = 4.0
# Being maxima in time and template, Gaussian triggers gain this power of rho^2 over the chi-square's own.
MAXIMA_POWER = 3.5
# The partner's rho^2 above the threshold follows a gamma law of this shape and scale, in Gaussian noise.
PARTNER_GAMMA = (2.0, 2.9)
# The glitches' density is a sum of these powers of rho^2: a long tail, and the many that graze a template.
SLOPES = np.array([2.5, 7.0])
# Triggers assumed in the Gaussian term and in the tail before any is seen, so that neither is ever ruled out.
PRIOR_COUNTS = np.array([0.5, 0.3, 0.0])
# Gaussian triggers reach this far above the threshold. Louder glitches are not spread evenly over the modes
# as those are, but look like signals, so past it only this power of rho^2 is credited for the phase space.
GAUSSIAN_REACH, LOUD_POWER = 25.0, 1.0
# Twice the log likelihood ratio at which the glitches are believed half.
EVIDENCE = 6.0
# A trigger this loud, for three modes, is a glitch more often than not.
LOUD_RHO2 = 50.0
# Templates are split by their rate of loud triggers, averaged over this many of the nearest loud triggers,
# at these multiples of the bank's mean. A bank needs enough loud triggers to be split.
NEIGHBOUR_GLITCHES = 12
GROUP_STEPS = (0.25, 2.5)
GROUPS = len(GROUP_STEPS) + 1
MIN_GLITCHES_TO_SPLIT = 40
# Two glitches share a template far less often than their own rates say, and holes take the loudest. From
# LOUD_RHO2 to so many times that in the weaker detector, the odds of a signal rise by this further power of
# its rho^2, as a logistic fit of injections against the slides has it.
_LOUDNESS_REACH, _LOUDNESS_POWER = 4.5, 7.5


@dataclass(frozen=True)
class NoiseModel:
    """The fit for each bank, group and detector. Templates are numbered through all banks."""

    first_template: np.ndarray  # (n_bank,)
    group: np.ndarray  # (n_template,) 0 is the cleanest
    threshold: np.ndarray  # (n_bank,) on rho^2
    gaussian_power: float  # Gaussian triggers follow rho2^power exp(-rho2 / 2)
    log_amplitude: np.ndarray  # (n_bank, GROUPS, 2, n_slope) of rho2^-SLOPES, over the Gaussian term's
    counts: np.ndarray  # (n_bank, GROUPS, 2, n_bin) pairs in the bins threshold + EDGES
    gaussian_counts: np.ndarray  # the same as each term of the fit predicts
    glitch_counts: np.ndarray

    @property
    def _modes(self) -> int:
        return round(self.gaussian_power - MAXIMA_POWER) + 1

    def log_odds(
        self, bank: np.ndarray, template: np.ndarray, detector: np.ndarray | int, rho2: np.ndarray
    ) -> np.ndarray:
        """Return ln of the ratio of glitches to Gaussian triggers."""
        cell = bank, self.group[self.first_template[bank] + template], detector
        # Below the fitted range the odds go on falling, where the power law would turn them round.
        log_rho2 = np.log(np.maximum(rho2, self.threshold[bank] + EDGES[0]))
        glitches = np.logaddexp.reduce(self.log_amplitude[cell] - SLOPES * log_rho2[..., None], axis=-1)
        beyond = np.maximum(log_rho2 - np.log(self.threshold[bank] + GAUSSIAN_REACH), 0)
        return glitches - self.gaussian_power * (log_rho2 - beyond) - LOUD_POWER * beyond + rho2 / 2


def correction(log_odds: np.ndarray) -> np.ndarray:
    """Return what one detector adds to the score: twice ln of the Gaussian over the true noise likelihood."""
    return -2 * np.logaddexp(0, log_odds)


def loud_level(modes: int) -> float:
    return same_tail(LOUD_RHO2, 6, 2 * modes)


def _loudness(rho2: np.ndarray, modes: int) -> np.ndarray:
    """Return what a pair's score gains for being loud in both detectors. rho2 : (n, 2)."""
    return 2 * _LOUDNESS_POWER * np.log(np.clip(rho2.min(1) / loud_level(modes), 1, _LOUDNESS_REACH))


class Histograms:
    """Counts of background events, which may be added in any order."""

    def __init__(self, banks: Sequence[Bank], threshold_offset: float) -> None:
        self.banks = banks
        self.first = np.cumsum([0, *(bank.size for bank in banks)])
        self.threshold = np.array(
            [Thresholds.for_bank(b.size, len(b.modes), threshold_offset).rho2 for b in banks]
        )
        self.pair_threshold = np.zeros(len(banks))
        self.counts = np.zeros((self.first[-1], 2, len(EDGES) - 1))

    def add(self, events: Events) -> None:
        template = self.first[events["bank"]] + events["template"]
        np.maximum.at(self.pair_threshold, events["bank"], events["pair_threshold"])
        above = events["rho2"] - self.threshold[events["bank"], None]
        complete = events["rho2"].sum(1) > events["pair_threshold"] + THRESHOLD_MARGIN
        for detector in range(2):
            rows = complete & (above[:, detector] >= EDGES[0]) & (above[:, 1 - detector] < PARTNER_REACH)
            column = (
                np.minimum(np.searchsorted(EDGES, above[rows, detector], side="right"), len(EDGES) - 1) - 1
            )
            np.add.at(self.counts, (template[rows], detector, column), 1)


def group_templates(bank: Bank, loud: np.ndarray) -> np.ndarray:
    """Return each template's group, from the number of distinct loud triggers of each."""
    if loud.sum() < MIN_GLITCHES_TO_SPLIT:
        return np.zeros(bank.size, int)
    # What makes a template glitchy is mostly its length, so neighbours are close in its logarithm.
    length = np.log(bank.energy_times[:, 0, -3] - bank.energy_times[:, 0, 2])
    exposure = np.exp(bank.log_prior) + 1 / bank.size
    glitchiness = np.empty(bank.size)
    for template in range(bank.size):
        nearest = np.argsort(np.abs(length - length[template]), kind="stable")
        nearest = nearest[: 1 + np.searchsorted(np.cumsum(loud[nearest]), NEIGHBOUR_GLITCHES)]
        glitchiness[template] = loud[nearest].sum() / exposure[nearest].sum()
    return np.searchsorted(GROUP_STEPS, glitchiness / (loud.sum() / exposure.sum()))


def fit_mixture(counts: np.ndarray, weight: np.ndarray, terms: np.ndarray) -> np.ndarray:
    """Return the amplitudes of the terms, (n_term, n_bin), of which the first is Gaussian noise.

    counts : (n_bin,) pairs. weight : (n_bin,) distinct triggers for each pair.
    Without evidence for glitches their amplitudes shrink smoothly to nothing.
    """
    seen, totals = counts * weight, terms @ weight
    shapes = terms * weight / totals[:, None] + 1e-300
    numbers = np.ones(len(terms))
    for _ in range(300):
        numbers = numbers * (shapes @ (seen / (numbers @ shapes))) + PRIOR_COUNTS
    evidence = 2 * np.log(numbers / numbers.sum() @ shapes / shapes[0]) @ seen
    doubted = numbers[1:] * special.expit((EVIDENCE - evidence) / 2)
    return (numbers + np.append(doubted.sum(), -doubted)) / totals


def fit_noise(histograms: Histograms, loud: Entries) -> NoiseModel:
    """Fit the model. `loud` holds every distinct background trigger above `loud_level`."""
    banks, first = histograms.banks, histograms.first
    modes = len(banks[0].modes)
    power = modes - 1 + MAXIMA_POWER
    loud_counts = np.bincount(first[loud["bank"]] + loud["template"], minlength=first[-1])
    group = np.zeros(first[-1], int)
    shape = len(banks), GROUPS, 2
    log_amplitude = np.empty((*shape, len(SLOPES)))
    counts, gaussian_counts, glitch_counts = np.zeros((3, *shape, len(EDGES) - 1))
    for number, bank in enumerate(banks):
        own = slice(first[number], first[number + 1])
        group[own] = group_templates(bank, loud_counts[own])
        threshold = histograms.threshold[number]
        # Four points integrate each bin.
        rho2 = threshold + EDGES[:-1, None] + np.diff(EDGES)[:, None] * (np.arange(4) + 0.5) / 4
        needed = histograms.pair_threshold[number] + THRESHOLD_MARGIN - rho2 - threshold
        partners = special.gammainc(PARTNER_GAMMA[0], np.clip(needed, 0, PARTNER_REACH) / PARTNER_GAMMA[1])
        accepted = special.gammainc(PARTNER_GAMMA[0], PARTNER_REACH / PARTNER_GAMMA[1]) - partners + 1e-9
        exposure = accepted * np.diff(EDGES)[:, None] / 4
        gaussian = (rho2**power * np.exp(-rho2 / 2) * exposure).sum(1)
        glitches = (rho2 ** -SLOPES[:, None, None] * exposure).sum(2)
        is_loud = rho2[:, 0] > loud_level(modes)
        repeats = histograms.counts[own][..., is_loud].sum() / max(1, loud_counts[own].sum())
        weight = 1 / (1 + repeats * accepted.mean(1))
        for cell in np.ndindex(GROUPS, 2):
            at = (number, *cell)
            counts[at] = histograms.counts[own][group[own] == cell[0], cell[1]].sum(0)
            amplitudes = fit_mixture(counts[at], weight, np.vstack([gaussian, glitches]))
            log_amplitude[at] = np.log(amplitudes[1:] / amplitudes[0] + 1e-300)
            if counts[at].any():
                gaussian_counts[at], glitch_counts[at] = amplitudes[0] * gaussian, amplitudes[1:] @ glitches
    return NoiseModel(
        first[:-1], group, histograms.threshold, power, log_amplitude, counts, gaussian_counts, glitch_counts
    )
