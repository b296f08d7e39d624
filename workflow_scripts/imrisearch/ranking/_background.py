"""Writing a run's background, whose scores are final only once all of it has been seen."""

import os
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Self, cast

import numpy as np

from imrisearch import tables
from imrisearch.ranking.model import shifted
from imrisearch.tables._ranked import Background, ScoredEvents
from imrisearch.tables._typed import iterate_as, schema_of, set_by_detector

KIND = "background"


@dataclass(frozen=True)
class BackgroundWriter:
    """Holds the unshifted background on disk beside `path`, which spares another pass through the run."""

    path: Path
    run: str
    detectors: Sequence[str]

    @property
    def _held(self) -> Path:
        return self.path.with_name(f".partial-{os.getpid()}-{''.join(self.detectors)}-{self.path.name}")

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self._held.unlink(missing_ok=True)

    def _columns(self, events: ScoredEvents) -> Background:
        held = cast(Background, {**events})
        held["gps"], held["score"] = events["merger"][:, 0], events["bank_score"]
        set_by_detector(held, "rho2", self.detectors, events["rho2"].T)
        return held

    def _shifted(self, part: Background, shifts: np.ndarray) -> Background:
        run = np.full(len(part["bank"]), self.run, object)
        return {**part, "score": shifted(part["score"], shifts[part["bank"]]), "run": run}

    def hold(self, parts: Iterator[ScoredEvents]) -> None:
        """Take events with their `bank_score`, in place of any that are held."""
        schema = schema_of(Background, self.detectors, omit=["run", "detectors"])
        tables.write_table(self._held, map(self._columns, parts), schema, KIND)

    def parts(self, shifts: np.ndarray) -> Iterator[Background]:
        """Yield the events that are held, with each bank's shift."""
        return (self._shifted(part, shifts) for part in iterate_as(Background, self._held))
