"""What a stage is given, and the record of what it cost."""

import json
from collections import defaultdict
from collections.abc import Callable, Iterator, Mapping
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass, field
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING, Any, TypeVar

if TYPE_CHECKING:
    from imrisearch.config.model import Config
    from imrisearch.strain.chunks import Chunk

_Arguments = TypeVar("_Arguments")


@dataclass(frozen=True)
class Job:
    """All that a stage may know: its files, the settings that its rule passed, and its own values."""

    input: dict[str, list[Path]] = field(default_factory=dict)
    """Input files by key. A key that the rule left out gives an empty list."""
    output: dict[str, Path] = field(default_factory=dict)
    settings: dict[str, Any] = field(default_factory=dict)
    """Part of the config as plain values, from `config.model.select`."""
    args: dict[str, Any] = field(default_factory=dict)
    threads: int = 1

    def __post_init__(self) -> None:
        object.__setattr__(self, "input", defaultdict(list, self.input))

    def one(self, key: str) -> Path:
        """Return the only input file under a key."""
        if len(paths := self.input[key]) != 1:
            raise ValueError(f"The rule gave {len(paths)} files as {key!r}, where the stage takes one.")
        return paths[0]

    def arguments(self, kind: type[_Arguments]) -> _Arguments:
        """Return `args` as a stage's own dataclass. A value that is missing or of another type is refused."""
        from pydantic import TypeAdapter

        return TypeAdapter(kind).validate_python(self.args)

    @cached_property
    def config(self) -> "Config":
        """The settings, typed. Any other key raises AttributeError, so no stage reads one unseen."""
        from imrisearch.config.model import partial_config

        return partial_config(self.settings)

    @contextmanager
    def _writers_by_kind(
        self, key: str, formats: Mapping[int, tuple[Any, str]]
    ) -> Iterator[dict[tuple[str, ...], Callable[[Any], None]]]:
        """Yield a writer for each kind of event. formats : a schema and its name, by the detectors read."""
        from imrisearch.tables import _table_writer

        network = self.config._network
        with ExitStack() as stack:
            yield {
                kind: stack.enter_context(
                    _table_writer(
                        self.output[key + network.suffix(kind)],
                        *formats[len(network.with_third(kind))],
                        self.settings,
                    )
                )
                for kind in network.kinds
            }

    @property
    def chunk(self) -> "Chunk":
        from imrisearch.strain.chunks import Chunk

        return Chunk(**self.args["chunk"])


def cpu_seconds_by_stage(folder: str | Path, _without_search: str | None = None) -> dict[str, float]:
    """Add up the CPU records that the harness left under a folder, one for each finished job."""
    totals: dict[str, float] = defaultdict(float)
    for path in sorted(Path(folder).rglob("[!.]*.json")):
        if _without_search in path.stem.split("_"):
            continue
        record = json.loads(path.read_text(encoding="utf-8"))
        totals[record["stage"]] += record["cpu_s"]
    return {stage: round(seconds, 2) for stage, seconds in totals.items()}
