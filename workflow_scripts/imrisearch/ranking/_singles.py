"""The statistic of singles: twice ln of the density of signals over that of one detector's own noise."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import TypedDict, cast

import numpy as np

from imrisearch.bank.templates import Bank
from imrisearch.config.search import RankingConfig
from imrisearch.ranking import examples, soft
from imrisearch.ranking._shipped import shipped_vetoes
from imrisearch.ranking._single_noise import SingleNoise, template_numbers
from imrisearch.ranking.events import any_veto
from imrisearch.ranking.fitting import _usable_signals
from imrisearch.ranking.noise import correction
from imrisearch.strain import segments
from imrisearch.tables import take
from imrisearch.tables._ranked import Examples, Glitches
from imrisearch.tables._search import Singles, Training
from imrisearch.vetoes.verdicts import detector_vetoes

# Sources that are uniform in volume have this power of rho^2 as their density.
SIGNAL_SLOPE = 2.5
# What fitting physical mixtures of the modes costs the rho^2 of a typical signal.
TYPICAL_MISFIT = 7.0
# A single has only the soft vetoes to tell it from a glitch. Weight decay makes them timid, so their ratio is
# taken to this power, and trusted this much further in its logarithm. A glitch that fools them is counted.
RATIO_POWER, FLOOR_DROP = 1.3, 3.0
# No network learns from a single this near the time that it judges: the two may be parts of one glitch.
GAP_S = 60.0


class SingleTerms(TypedDict):
    gaussian_score: np.ndarray
    glitch_log_ratio: np.ndarray
    correction: np.ndarray
    bank_score: np.ndarray  # the sum of the first and the third


def single_vetoes(
    singles: Singles, learnt: soft.SoftVetoes, settings: RankingConfig
) -> dict[str, np.ndarray]:
    """Return by name which singles each veto rejects."""
    return detector_vetoes(singles, settings, cuts=not learnt.trained)


@dataclass(frozen=True)
class SingleStatistic:
    """What is fitted to one detector's singles."""

    noise: SingleNoise
    soft: soft.SoftVetoes

    def terms(
        self,
        singles: Singles,
        banks: Sequence[Bank],
        settings: RankingConfig,
        is_fitted: np.ndarray | bool = False,
    ) -> SingleTerms:
        noise, template = self.noise, template_numbers(singles, banks)
        rho2 = singles["trigger_rho2"].astype(float)
        gaussian, glitches = noise.log_densities(template, rho2, is_fitted)
        prior, cell = (
            np.concatenate([np.exp(bank.log_prior) * bank.weight for bank in banks]),
            noise.cell[template],
        )
        signals = 3 * np.log(np.maximum(singles["sensitivity"], 1e-6)) - SIGNAL_SLOPE * np.log(rho2)
        # Each density goes over the share of the signals: Gaussian noise by template, and glitches by cell.
        gaussian -= (
            np.log(np.bincount(noise.cell)[cell]) + (singles["weighed_rho2"] - rho2 + TYPICAL_MISFIT) / 2
        )
        glitches -= np.log(np.bincount(noise.cell, prior)[cell])
        bolder = replace(self.soft, least=self.soft.least - FLOOR_DROP)
        ratio = RATIO_POWER * bolder.log_ratio(singles, singles["bank"], singles["time"])
        corrections = correction(glitches + ratio - gaussian) * settings.non_gaussian_correction
        return {
            "gaussian_score": 2 * (signals - gaussian),
            "glitch_log_ratio": ratio,
            "correction": corrections,
            "bank_score": 2 * (signals - gaussian) + corrections,
        }


def is_noise(
    singles: Singles, removed: np.ndarray, learnt: soft.SoftVetoes | None, settings: RankingConfig
) -> np.ndarray:
    """Say which singles stand for noise: those outside the `removed` segments that pass the vetoes."""
    vetoes = single_vetoes(singles, learnt, settings) if learnt else detector_vetoes(singles, settings, False)
    return ~any_veto(vetoes) & ~segments.contains(removed, singles["merger"])


def _glitches_of(singles: Singles, number: int, banks: Sequence[Bank], live_s: float) -> Glitches:
    noise = SingleNoise.fit(singles, banks, live_s)
    gaussian, glitches = noise.log_densities(template_numbers(singles, banks), singles["trigger_rho2"])
    rows = {**singles, "detector": np.full(len(gaussian), number), "log_odds": glitches - gaussian}
    # Triggers that are surely Gaussian teach nothing.
    return take(cast(Glitches, rows), glitches - gaussian > -3)


def _is_learnt(vetoes: soft.SoftVetoes) -> bool:
    # A run without glitches cannot show that a loud single is none.
    return vetoes.trained and not vetoes.clean and not vetoes._is_shipped


def fit_statistics(
    singles: Mapping[str, Singles],
    live_s: Mapping[str, float],
    removed: np.ndarray,
    signals: Training,
    banks: Sequence[Bank],
    settings: RankingConfig,
    seed: int,
    of_a_pair: soft.SoftVetoes | None = None,
) -> dict[str, SingleStatistic]:
    """Fit each detector's noise, and give them soft vetoes.

    Those that their pair has learnt are best, since slides show each glitch in every bank that it rings.
    Otherwise they are learnt from the singles, and too little data gets the shipped ones.
    """
    learnt = soft.SoftVetoes.untrained()
    if of_a_pair and _is_learnt(of_a_pair):
        learnt = of_a_pair
    elif settings.vetoes == "soft" and settings.non_gaussian_correction:
        lessons: list[Examples] = [
            _glitches_of(take(own, is_noise(own, removed, None, settings)), number, banks, live_s[detector])
            for number, (detector, own) in enumerate(singles.items())
        ]
        options = settings.glitch_hypothesis, seed, settings.precession
        glitches = cast(Glitches, examples.sample(lessons))
        learnt = soft.train(glitches, _usable_signals(signals, settings), GAP_S, *options)
        if not _is_learnt(learnt):
            learnt = shipped_vetoes(banks, settings) or soft.SoftVetoes.untrained()
    return {
        detector: SingleStatistic(
            SingleNoise.fit(take(own, is_noise(own, removed, learnt, settings)), banks, live_s[detector]),
            learnt,
        )
        for detector, own in singles.items()
    }
