"""What a finished search of laid-out strain says about some of its slots. It reads only stored results."""

from functools import cached_property

import numpy as np

from imrisearch import load_results
from imrisearch.conditioning.accounting import SEARCHED, spans_of
from imrisearch.config.search import RankingConfig
from imrisearch.ranking.events import gaussian_score
from imrisearch.ranking.significance import YEAR_S
from imrisearch.ranking.store import read_scored, read_segments
from imrisearch.sensitivity.volume import Search, weights
from imrisearch.strain import segments
from imrisearch.tables import concatenate, read_table, take
from testbed.real_files import NEAR_EVENT_S
from testbed.real_layout import HALVES
from testbed.rerank import grid_and_populations
from testbed.strain_files import DETECTORS

# About the SNR that a search of minutes needs. It only sets how the grid points are weighed.
REACH_SNR = 8.0


def span_of(slots):
    return segments.union([(slot.start, slot.end) for slot in slots])


def passed_once_in(scores, background_s, seconds):
    """Return the level that a background passes so often, or NaN if it is too short or too thin to say."""
    rank = background_s / seconds
    if not 1 <= rank <= len(scores):
        return np.nan
    return float(np.interp(rank, np.arange(1, len(scores) + 1), np.sort(scores)[::-1]))


def whole_grid(results):
    """Return one population in which each grid point has the same volume above an estimated SNR.

    A ratio of its VTs is near the mean of the points' ratios, but holds where some point has few injections.
    """
    table, (_, points) = results.injections, grid_and_populations(results.folder)
    volumes = [weights(table, each)[table["estimated_snr"] > REACH_SNR].sum() for each in points]
    scales = 1 / (len(points) * np.array(volumes))
    return lambda rows: scales @ [each(rows) for each in points]


class Searched:
    """One search. Its methods take the slots of one half, or of both."""

    def __init__(self, folder, event_times):
        self.results = load_results(folder)
        [self.run] = self.results.summary["runs"]
        self.work = self.results.folder / "work"
        self.ranked = self.work / "main/ranked" / self.run
        self.near_events = segments.union(np.reshape(event_times, (-1, 1)) + [-NEAR_EVENT_S, NEAR_EVENT_S])

    def _files(self, pattern):
        """Return a stage's files, without those that another span has left in the folder."""
        run = self.results.summary["runs"][self.run]
        chunk = f"{self.run}-{run['start']:.0f}-{run['end'] - run['start']:.0f}"
        if not (paths := sorted(self.work.glob(pattern.format(chunk)))):
            raise ValueError(f"{self.work} has no {pattern.format(chunk)}. Search again, in a single chunk.")
        return paths

    @cached_property
    def _accounts(self):
        return read_segments(self._files("segments/*/{}.parquet"))

    def time(self, slots, reason=SEARCHED, with_events=False):
        """Return by detector the segments that the search lists under a reason."""
        within = span_of(slots) if with_events else segments.subtract(span_of(slots), self.near_events)
        return [segments.intersect(spans_of(self._accounts, each, reason), within) for each in DETECTORS]

    def hole_shares(self, slots, with_events=False):
        """Return the share that holes and guards take of each detector's time, and of the time of both."""
        searched, holes = (self.time(slots, reason, with_events) for reason in (SEARCHED, "hole"))
        both = segments.intersect(*searched)
        return (
            sum(map(segments.total, holes)) / sum(map(segments.total, searched)),
            segments.total(segments.intersect(segments.union(*holes), both)) / segments.total(both),
        )

    def background_s(self, slots):
        live = read_table(self.ranked / "live.parquet")
        halves = [HALVES[slot.half] for slot in slots]
        return float(live["background_time_s"][segments.contains(halves, live["start"])].sum())

    @cached_property
    def _background(self):
        """The stored background, with the terms of its score and the time of its louder trigger."""
        table, settings = dict(self.results.background()), RankingConfig(**self.results.config["ranking"])
        with np.load(self.ranked / "model.npz") as model:
            table["bank_score"] = table["score"] + model["shifts"][table["bank"]]
        scored = concatenate(read_scored(self._files("main/scored/{}/*.parquet")))
        keys = zip(scored["slide"], scored["bank"], scored["template"], scored["merger"][:, 0], strict=True)
        row_of = {key: row for row, key in enumerate(keys)}
        own = zip(table["slide"], table["bank"], table["template"], table["gps"], strict=True)
        scored = take(scored, np.array([row_of[key] for key in own], int))
        table["gaussian_score"] = gaussian_score(scored, self.results.banks, settings)
        table["rho2"] = scored["rho2"].sum(1)
        table["gps"] = np.where(scored["rho2"].argmax(1), scored["merger"][:, 1], scored["merger"][:, 0])
        return table

    def background(self, slots):
        halves = [HALVES[slot.half] for slot in slots]
        return take(self._background, segments.contains(halves, self._background["gps"]))

    def search(self, slots):
        """Return the injections away from known events, ranked against these slots' own background.

        Each slot is a block of the bootstrap, and holds the events whose louder trigger lies in it. So a
        glitch is drawn with all its slides, whichever detector it is in.
        """
        table, background, background_s = (
            self.results.injections,
            self.background(slots),
            self.background_s(slots),
        )
        usable = segments.subtract(span_of(slots), self.near_events)
        table = take(table, segments.contains(usable, table["gps"]))
        louder = np.searchsorted(np.sort(-background["score"]), -table["score"], side="right")
        table["ifar_yr"] = np.where(np.isfinite(table["score"]), background_s / YEAR_S / (louder + 1), 0)
        seconds = np.array([segments.total(segments.intersect(usable, span_of([slot]))) for slot in slots])
        blocks = {
            "run": np.full(len(slots), self.run, object),
            "start": np.array([slot.start for slot in slots], float),
            "background_time_s": background_s * seconds / seconds.sum(),
        }
        return Search(table, background, blocks)
