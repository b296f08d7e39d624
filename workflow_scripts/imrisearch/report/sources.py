"""Everything that one report is made from."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import cached_property, lru_cache
from pathlib import Path
from typing import Any

import numpy as np

from imrisearch.conditioning.piece import Piece
from imrisearch.conditioning.store import ConditionedReader
from imrisearch.config.model import Config
from imrisearch.follow_up._store import FollowUp, stored
from imrisearch.follow_up._verdicts import Verdicts
from imrisearch.ranking._detection import DetectionRule
from imrisearch.ranking.live import live_segments
from imrisearch.ranking.model import RankingModel
from imrisearch.results.folder import Results, WhitenedData
from imrisearch.strain import segments
from imrisearch.strain._observing import time_of
from imrisearch.tables import take
from imrisearch.tables._injections import Injections
from imrisearch.tables._ranked import Candidates

# In a short search, candidates share their pieces. Each takes about 10 MB.
_KEPT_PIECES = 4


@dataclass(frozen=True)
class Sources:
    """The results, and the working files behind them."""

    results: Results
    config: Config
    whitened: WhitenedData
    models: Mapping[str, RankingModel]  # by observing run
    triggers: Mapping[str, list[Path]]  # by chunk
    studies: Mapping[str, Any]  # the tables of those that have been run, by name
    injections_22: Injections | None

    @property
    def simulated(self) -> bool:
        return self.results.summary["simulated"]

    @cached_property
    def new(self) -> Candidates:
        return take(self.results.candidates, self.results.candidates["known_event"] == "")

    @cached_property
    def known(self) -> Candidates:
        """The candidates that are known events or hardware injections."""
        return take(self.results.candidates, self.results.candidates["known_event"] != "")

    @cached_property
    def _read_piece(self) -> Callable[[ConditionedReader, str, int], Piece]:
        return lru_cache(_KEPT_PIECES)(ConditionedReader.piece)

    def _piece_at(self, detector: str, gps: float) -> Piece:
        reader = self.whitened.reader(detector, gps)
        return self._read_piece(reader, detector, int(reader.locate(detector, gps)))

    @cached_property
    def _rule(self) -> DetectionRule:
        return self.results._rule(self.config.rates.significant_ifar_yr)

    @cached_property
    def _follow_ups(self) -> dict[str, list[FollowUp]]:
        """By `trigger_key`."""
        return stored(self.results.folder)

    @cached_property
    def _verdicts(self) -> Verdicts:
        return Verdicts.of(self.results.folder, self.results.candidates, self._rule)

    @cached_property
    def live(self) -> np.ndarray:
        """The GPS segments in which some kind of event was sought."""
        table, settings = self.whitened.segments, self.config.ranking
        live = {each: live_segments(table, each, settings) for each in self.config.detectors}
        return time_of(self.config._network.kinds, live)

    def _leaders(self, run: str) -> list[str]:
        """Return the detectors of the kind of event that a run's model is of."""
        return self.results.summary["runs"][run].get("leading_detectors", "").split() or [
            *self.config.detectors
        ]

    @cached_property
    def span(self) -> np.ndarray:
        """The GPS segments that were asked for, live or not."""
        return segments.union([(run["start"], run["end"]) for run in self.results.summary["runs"].values()])
