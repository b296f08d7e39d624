"""The fitted ranking model: all that is needed to score and rank further candidates."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from imrisearch.bank.templates import Bank
from imrisearch.config.search import RankingConfig
from imrisearch.ranking import events as ev
from imrisearch.ranking.noise import NoiseModel, _loudness, correction
from imrisearch.ranking.significance import Tail, ifar_years
from imrisearch.ranking.soft import SoftVetoes
from imrisearch.tables._ranked import Events, Scores, Significance, Terms


@dataclass(frozen=True)
class Statistic:
    """The parts of the score that are fitted to the background's triggers."""

    noise: NoiseModel
    soft: SoftVetoes
    # How its background was scored and cut. A stored statistic without these fields had none of this.
    _counts_precession: bool = False
    _counts_loudness: bool = False
    _has_precessing_cuts: bool = False

    @classmethod
    def _with_settings(cls, noise: NoiseModel, soft: SoftVetoes, settings: RankingConfig) -> "Statistic":
        precession = settings.precession and settings.coherent_score
        loudness = settings.loudness and settings.non_gaussian_correction
        return cls(noise, soft, precession, loudness, settings.precession)

    def vetoes(self, events: Events, settings: RankingConfig, _former: bool = False) -> dict[str, np.ndarray]:
        own = settings.model_copy(update={"precession": self._has_precessing_cuts})
        return ev.event_vetoes(events, own, cuts=not self.soft.trained, _former=_former)

    def terms(self, events: Events, settings: RankingConfig) -> Terms:
        """Return the unshifted score, and each detector's part in it."""
        ratio, corrections = np.zeros((2, len(events["bank"]), 2))
        for k in range(2 * settings.non_gaussian_correction):
            ratio[:, k] = self.soft.log_ratio(
                ev.detector_statistics(events, k), events["bank"], events["leader_time"][:, k]
            )
            odds = self.noise.log_odds(
                events["bank"], events["template"], k, events["rho2"][:, k].astype(float)
            )
            if self._counts_precession:
                # A glitch has sidebands too, so they count only as far as the two detectors agree on them.
                odds += events["own_precession"][:, k] / 2
            corrections[:, k] = correction(odds + ratio[:, k])
        loudness = _loudness(events["rho2"], self.noise._modes) * self._counts_loudness
        precession = events["shared_precession"] if self._counts_precession else np.zeros(len(loudness))
        third = events.get("third_detector", 0.0) * settings.coherent_score
        return {
            "bank_score": events["gaussian_score"] + precession + corrections.sum(1) + loudness + third,
            "shared_precession": precession,
            "loudness": loudness,
            "correction": corrections,
            "glitch_log_ratio": ratio,
        }


@dataclass(frozen=True)
class RankingModel:
    """A run's statistic and background. Scores here are shifted, so that 0 is one false alarm a run."""

    modes: tuple[int, ...]
    bank_sizes: np.ndarray  # (n_bank,)
    statistic: Statistic
    shifts: np.ndarray  # (n_bank,) taken from each bank's scores; it holds the bank's typical sensitivity too
    tail: Tail  # of all banks together
    bank_tails: Tail  # each bank's, one after another
    bank_tail_edges: np.ndarray  # (n_bank + 1,)
    live_time_s: float
    background_time_s: float
    _signal_scores: tuple[float, ...] = ()  # quantiles of the law behind p_astro, if it has been measured
    _has_former_vetoes: bool = True  # as the background of a model that was stored without this field had

    @property
    def slides(self) -> float:
        """How many times the background repeats the live time."""
        return self.background_time_s / self.live_time_s if self.live_time_s else 0.0

    def bank_tail(self, bank: int) -> Tail:
        own = slice(*self.bank_tail_edges[bank : bank + 2])
        return Tail(self.bank_tails.scores[own], self.bank_tails.ranks[own])

    def score(self, events: Events, settings: RankingConfig) -> Scores:
        """Return the terms of the score, and the shifted `score`."""
        terms = self.statistic.terms(events, settings)
        return {**terms, "score": shifted(terms["bank_score"], self.shifts[events["bank"]])}

    def significance(self, score: np.ndarray, bank: np.ndarray) -> Significance:
        """Return the IFARs of shifted scores, and the background time behind them."""
        louder, in_bank = self.tail.louder(score), np.zeros(len(score), int)
        for each in np.unique(bank):
            in_bank[bank == each] = self.bank_tail(int(each)).louder(score[bank == each])
        return {
            "ifar_yr": ifar_years(louder, self.background_time_s),
            "ifar_bank_yr": ifar_years(in_bank, self.background_time_s),
            "ifar_is_bound": louder == 0,
            "background_time_s": np.full(len(score), self.background_time_s),
        }


def _is_same_bank(modes: tuple[int, ...], bank_sizes: np.ndarray, banks: Sequence[Bank]) -> bool:
    """Say whether what was fitted with these modes and sizes of sub-bank holds for `banks`."""
    return modes == banks[0].modes and bank_sizes.tolist() == [bank.size for bank in banks]


def shifted(bank_score: np.ndarray, shift: np.ndarray | float) -> np.ndarray:
    """Return final scores in single precision, rounded alike for candidates, background and injections."""
    return (bank_score.astype(np.float32).astype(float) - shift).astype(np.float32)


def join_tails(tails: Sequence[Tail]) -> tuple[Tail, np.ndarray]:
    joined = Tail(
        np.concatenate([tail.scores for tail in tails]), np.concatenate([tail.ranks for tail in tails])
    )
    return joined, np.cumsum([0, *(len(tail.ranks) for tail in tails)])
