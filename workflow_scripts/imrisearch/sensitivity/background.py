"""How the score needed for an IFAR moves when the blocks of a run's background time are resampled."""

from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np

from imrisearch.ranking._detection import IFAR_TOLERANCE
from imrisearch.ranking.significance import YEAR_S
from imrisearch.tables import concatenate, row_count, take
from imrisearch.tables._ranked import Background, Live

# The loudest events give the slope with which the background is continued. Gaussian noise thins by a factor
# e over 2 in score, and no other noise thins faster.
_SLOPE_EVENTS, _LEAST_SLOPE = 100, 2.0


@dataclass(frozen=True)
class RunBackground:
    """One run's background, loudest first, and the blocks of time that it falls in."""

    scores: np.ndarray  # (n_event,)
    blocks: np.ndarray  # (n_event,) index of each event's block
    block_starts: np.ndarray  # (n_block,) GPS s
    block_years: np.ndarray  # (n_block,) background time

    def score_to_beat(self, ifar_yr: float, repeats: np.ndarray) -> float:
        """Return the score above which an IFAR is at least `ifar_yr`, with each block taken `repeats` times.

        Counts are scaled to the true background time, so that a threshold within it stays within it.
        """
        allowed = self.block_years.sum() / ifar_yr * (1 + IFAR_TOLERANCE) - 1
        if allowed < 0:
            return np.inf
        allowed *= repeats @ self.block_years / self.block_years.sum()
        # Only the loud end matters, and one glitch's block can hold much of it: look further as needed.
        size = 2 * int(min(allowed, len(self.scores))) + 64
        while True:
            counts = np.cumsum(repeats[self.blocks[:size]])
            first_too_many = np.searchsorted(counts, allowed, side="right")
            if first_too_many < len(counts):
                return float(self.scores[first_too_many])
            if size >= len(self.scores):
                return -np.inf
            size *= 4

    def _extrapolated_score(self, ifar_yr: float, repeats: np.ndarray) -> float:
        """Return `score_to_beat`, continued past the background time as an exponential tail."""
        reach_yr, top = self.block_years.sum(), self.scores[: _SLOPE_EVENTS + 1]
        if ifar_yr <= reach_yr or len(top) < 2:
            return self.score_to_beat(ifar_yr, repeats)
        slope = max(_LEAST_SLOPE, np.mean(top[:-1] - top[-1]))
        return float(self.score_to_beat(reach_yr, repeats) + slope * np.log(ifar_yr / reach_yr))

    def resample(self, rng: np.random.Generator) -> np.ndarray:
        """Draw the blocks with replacement, and return how often each was drawn."""
        count = len(self.block_years)
        return np.bincount(rng.integers(count, size=count), minlength=count)


def split_by_run(background: Background, live: Live) -> dict[str, RunBackground]:
    """Return the background of every run that has background time."""
    runs = {}
    for run in sorted(set(live["run"][live["background_time_s"] > 0])):
        rows = np.flatnonzero((live["run"] == run) & (live["background_time_s"] > 0))
        rows = rows[np.argsort(live["start"][rows])]
        events = np.flatnonzero(background["run"] == run)
        events = events[np.argsort(-background["score"][events], kind="stable")]
        starts = live["start"][rows].astype(float)
        blocks = np.maximum(np.searchsorted(starts, background["gps"][events], side="right") - 1, 0)
        years = live["background_time_s"][rows] / YEAR_S
        runs[run] = RunBackground(background["score"][events], blocks, starts, years)
    return runs


def _loud_end(falling_scores: np.ndarray, years: float) -> RunBackground:
    """Return as much of a background, in one block, as is needed to continue it."""
    scores = falling_scores[: _SLOPE_EVENTS + 1]
    return RunBackground(scores, np.zeros(len(scores), int), np.zeros(1), np.array([years]))


def _loudest_of_each_run(parts: Iterable[Background], count: int) -> Background:
    """Return the `count` highest scores of each run, holding little more than those at any time."""
    nothing: Background = {"run": np.empty(0, object), "gps": np.empty(0), "score": np.empty(0, np.float32)}
    kept: dict[str, Background] = {}
    least: dict[str, float] = {}
    for part in parts:
        for run in set(part["run"]):
            rows = np.flatnonzero(part["score"] > least.get(run, -np.inf))
            own = concatenate([kept.get(run, nothing), take(part, rows[part["run"][rows] == run])])
            if row_count(own) > count:
                own = take(own, np.argpartition(-own["score"], count)[:count])
                least[run] = own["score"].min()
            kept[run] = own
    return concatenate([nothing, *kept.values()])
