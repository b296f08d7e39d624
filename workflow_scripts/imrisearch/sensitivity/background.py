"""How the score needed for an IFAR moves when the blocks of a run's background time are resampled."""

from dataclasses import dataclass

import numpy as np

from imrisearch.sensitivity.cosmology import SECONDS_PER_YEAR
from imrisearch.tables import Table

# An IFAR that equals the threshold passes it, however the two were rounded.
IFAR_TOLERANCE = 1e-9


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

    def resample(self, rng: np.random.Generator) -> np.ndarray:
        """Draw the blocks with replacement, and return how often each was drawn."""
        count = len(self.block_years)
        return np.bincount(rng.integers(count, size=count), minlength=count)


def split_by_run(background: Table, live: Table) -> dict[str, RunBackground]:
    """Return the background of every run that has background time."""
    runs = {}
    for run in sorted(set(live["run"][live["background_time_s"] > 0])):
        rows = np.flatnonzero((live["run"] == run) & (live["background_time_s"] > 0))
        rows = rows[np.argsort(live["start"][rows])]
        events = np.flatnonzero(background["run"] == run)
        events = events[np.argsort(-background["score"][events], kind="stable")]
        starts = live["start"][rows].astype(float)
        blocks = np.maximum(np.searchsorted(starts, background["gps"][events], side="right") - 1, 0)
        years = live["background_time_s"][rows] / SECONDS_PER_YEAR
        runs[run] = RunBackground(background["score"][events], blocks, starts, years)
    return runs
