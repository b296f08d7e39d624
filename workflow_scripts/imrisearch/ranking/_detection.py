"""When a new candidate counts as a detection. The terminal, the report and rates.json all ask here."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, Self

import numpy as np

from imrisearch.config._network import is_alone
from imrisearch.ranking.significance import YEAR_S
from imrisearch.tables._ranked import Candidates
from imrisearch.tables._typed import has

# Noise alone may give a significant candidate in this share of searches, however long they are.
MAX_FALSE_ALARM_PROBABILITY = 0.01
# An IFAR that equals a threshold passes it, however the two were rounded.
IFAR_TOLERANCE = 1e-9
_MORE_BACKGROUND = "Raise coincidence.slides, or search more data."
_NEVER_ALONE = "A single alone is never a detection, since it may be a new kind of glitch."


@dataclass(frozen=True)
class SingleTime:
    """What singles add to a search, in years."""

    alone_yr: float = 0.0  # live time without a pair
    cap_yr: float = 0.0  # no single has a higher IFAR

    @classmethod
    def of(cls, summary: Mapping[str, Any]) -> Self:
        by_set = summary.get("live_time_by_detectors_s", {})
        alone_s = sum(seconds for observing, seconds in by_set.items() if is_alone(observing))
        return cls(alone_s / YEAR_S, summary.get("single_ifar_cap_yr", 0.0))


NO_SINGLES = SingleTime()


def false_alarm_probability(
    ifar_yr: np.ndarray, live_yr: float, singles: SingleTime = NO_SINGLES
) -> np.ndarray:
    """Return the chance that noise gives a candidate of such an IFAR anywhere in a search this long.

    Above the cap, the time without a pair can give none.
    """
    years = live_yr - singles.alone_yr * (ifar_yr > singles.cap_yr * (1 + IFAR_TOLERANCE))
    expected = np.divide(years, ifar_yr, out=np.full(np.shape(ifar_yr), np.inf), where=ifar_yr > 0)
    return -np.expm1(-expected)


def percent(probability: float) -> str:
    """Return a probability with the digits that tell it from the 1% of the rule."""
    digits = 4 if abs(probability / MAX_FALSE_ALARM_PROBABILITY - 1) < 0.05 else 2
    return np.format_float_positional(100 * probability, digits, fractional=False, trim="-") + "%"


@dataclass(frozen=True)
class DetectionRule:
    """The rule for one search. Times are in years."""

    live_yr: float  # of all its runs
    background_yr: float  # the longest behind any candidate's IFAR
    floor_yr: float  # rates.significant_ifar_yr
    is_bound: bool = False  # whether the most significant new candidate is above all of its run's background
    loudest_run: str = ""  # that candidate's
    other_bounds_yr: tuple[float, ...] = ()  # the IFARs of the other new candidates that are
    singles: SingleTime = NO_SINGLES
    loudest_is_single: bool = False

    @classmethod
    def of(
        cls,
        candidates: Candidates,
        live_s: float,
        background_s: float,
        floor_yr: float,
        singles: SingleTime = NO_SINGLES,
    ) -> Self:
        """Return the rule for a table of candidates. Without any, `background_s` is the longest."""
        longest_s = (
            candidates["background_time_s"].max(initial=0) if has(candidates, "background_time_s") else 0
        )
        # The only candidates may be singles, which have no slides.
        longest_s = max(longest_s, background_s * bool(singles.cap_yr))
        times = live_s / YEAR_S, float(longest_s or background_s) / YEAR_S, floor_yr
        ifar_yr, new = candidates["ifar_yr"], np.flatnonzero(~candidates["known_event"].astype(bool))
        if not len(new):
            return cls(*times, singles=singles)
        is_bound = (
            candidates["ifar_is_bound"] if has(candidates, "ifar_is_bound") else np.zeros(len(ifar_yr), bool)
        )
        loudest = new[ifar_yr[new].argmax()]
        run = candidates["run"][loudest] if has(candidates, "run") else ""
        is_single = np.zeros(len(ifar_yr), bool)
        if has(candidates, "detectors"):
            is_single = np.array(list(map(is_alone, candidates["detectors"])), bool)
        others = tuple(ifar_yr[new[is_bound[new] & ~is_single[new] & (new != loudest)]].tolist())
        return cls(*times, bool(is_bound[loudest]), run, others, singles, bool(is_single[loudest]))

    def chances(self, ifar_yr: np.ndarray) -> np.ndarray:
        return false_alarm_probability(ifar_yr, self.live_yr, self.singles)

    @property
    def _rare_yr(self) -> float:
        paired_yr = (self.live_yr - self.singles.alone_yr) / -np.log1p(-MAX_FALSE_ALARM_PROBABILITY)
        return max(paired_yr, self.singles.cap_yr * (1 + 1e3 * IFAR_TOLERANCE))

    @property
    def ifar_yr(self) -> float:
        """The least IFAR of a significant candidate."""
        reaches_floor = self.background_yr >= self.floor_yr * (1 - IFAR_TOLERANCE)
        return float(max(self._rare_yr, self.floor_yr * reaches_floor))

    def passes(self, ifars_yr: np.ndarray) -> np.ndarray:
        return (ifars_yr >= self.ifar_yr * (1 - IFAR_TOLERANCE)) & (ifars_yr > 0)

    def count(self, new_ifars_yr: np.ndarray) -> int:
        """Return how many of the candidates that are no known events are significant."""
        return int(np.sum(self.passes(new_ifars_yr)))

    def verdict(self, new_ifars_yr: np.ndarray) -> str:
        count = self.count(new_ifars_yr)
        return f"{count or 'No'} new candidate{'s are' if count > 1 else ' is'} significant"

    def reasons(self, new_ifars_yr: np.ndarray) -> str:
        """Return the sentences that follow the verdict: the loudest candidate's chance, and the rule."""
        rule = f"Significant means a false-alarm probability of {MAX_FALSE_ALARM_PROBABILITY:.0%} or less"
        if self.ifar_yr > self._rare_yr:
            rule += f", and an IFAR of {self.floor_yr:g} yr or more."
        else:
            rule += f", which here needs an IFAR of {self.ifar_yr:.3g} yr." if self.live_yr else "."
        if self.singles.cap_yr and self.singles.alone_yr >= self.live_yr * (1 - IFAR_TOLERANCE):
            rule = _NEVER_ALONE
        elif self.loudest_is_single:
            rule += f" One detector saw that candidate. {_NEVER_ALONE}"
        elif self.is_bound and not self.count(new_ifars_yr):
            rule += " That candidate is above all of its run's background, which is too short to show it. "
            rule += _MORE_BACKGROUND
        elif unknown := len(self.other_bounds_yr) - self.count(np.array(self.other_bounds_yr)):
            rule += f" {unknown} more new candidate{'s are' if unknown > 1 else ' is'} above all of a run's "
            rule += f"background, which is too short to show that. {_MORE_BACKGROUND}"
        elif self.background_yr < self.ifar_yr * (1 - IFAR_TOLERANCE):
            rule += " The background is too short to show that of any candidate."
        if not len(new_ifars_yr):
            return rule
        chance = percent(self.chances(new_ifars_yr).min()) + " or less" * self.is_bound
        return f"The loudest has a false-alarm probability of {chance} over the whole search. {rule}"

    def statement(self, new_ifars_yr: np.ndarray) -> str:
        return f"{self.verdict(new_ifars_yr)}. {self.reasons(new_ifars_yr)}"
