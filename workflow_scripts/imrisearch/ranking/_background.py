"""Writing a run's background, whose scores are final only once all of it has been seen."""

import os
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Self

import numpy as np
import pyarrow as pa

from imrisearch import tables
from imrisearch.ranking.candidates import background_schema
from imrisearch.ranking.model import shifted

KIND = "background"


@dataclass(frozen=True)
class BackgroundWriter:
    """Holds the unshifted background on disk beside `path`, which spares another pass through the run."""

    path: Path
    run: str
    detectors: Sequence[str]
    settings: Mapping[str, Any]

    @property
    def _held(self) -> Path:
        return self.path.with_name(f".partial-{os.getpid()}-unshifted-{self.path.name}")

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self._held.unlink(missing_ok=True)

    def _columns(self, events: tables.Table) -> tables.Table:
        columns = {f"rho2_{name}": events["rho2"][:, k] for k, name in enumerate(self.detectors)}
        return events | columns | {"gps": events["merger"][:, 0], "score": events["bank_score"]}

    def hold(self, parts: Iterator[tables.Table]) -> None:
        """Take events with their `bank_score`, in place of any that are held."""
        schema = pa.schema(field for field in background_schema(self.detectors) if field.name != "run")
        tables.write_table(self._held, map(self._columns, parts), schema, KIND)

    def write(self, shifts: np.ndarray) -> None:
        """Write the events that are held, with each bank's shift."""
        parts = (
            part
            | {"score": shifted(part["score"], shifts[part["bank"]])}
            | {"run": np.full(len(part["bank"]), self.run, object)}
            for part in tables.iterate_table(self._held)
        )
        tables.write_table(self.path, parts, background_schema(self.detectors), KIND, self.settings)
