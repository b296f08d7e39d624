"""The strain files of every job, listed once by the controller and kept in the folder of the results."""

import json
import logging
import sys
from collections.abc import Collection
from dataclasses import asdict, dataclass, fields
from pathlib import Path
from typing import Self

from imrisearch.config._network import LIGO
from imrisearch.config.load import validate
from imrisearch.config.model import KNOWN_DETECTORS, Config, select
from imrisearch.strain.chunks import Chunk, plan_chunks
from imrisearch.strain.series import REACH_S
from imrisearch.strain.sources import digest
from imrisearch.tables import provenance, write_json
from imrisearch.workflow.inputs import (
    StrainInputs,
    _is_mounted,
    _open_folder,
    _survey,
    listed_time,
    vetoed_time,
)

LISTING = "work/strain-files.json"
_KEYS = "path", "channels", "runs", "run_spans", "start", "end", "segment_lists", "veto_lists"

log = logging.getLogger(__name__)


@dataclass(frozen=True)
class Listing:
    """What was found under `data.path`. Jobs are keyed as DETECTOR/CHUNK."""

    asked: str  # a digest of the settings and lists that it holds for
    covered: dict[str, list[list[float]]]  # by detector, the GPS segments that have files
    chunks: list[Chunk]
    files: list[str]
    own_files: dict[str, list[int]]  # by job, positions among `files`
    fingerprints: dict[str, str]  # by job
    alone: str | None = None  # the one detector that the strain holds, in a config that expected more

    def files_of(self, detector: str, chunk: Chunk) -> list[Path]:
        return [Path(self.files[index]) for index in self.own_files[f"{detector}/{chunk.name}"]]

    def fingerprint(self, detector: str, chunk: Chunk) -> str:
        return self.fingerprints[f"{detector}/{chunk.name}"]

    def save(self, path: Path) -> None:
        write_json(path, asdict(self) | json.loads(provenance("strain_files")))

    @classmethod
    def read(cls, path: str | Path) -> Self:
        content = json.loads(Path(path).read_text(encoding="utf-8"))
        content["chunks"] = [Chunk(**chunk) for chunk in content["chunks"]]
        return cls(**{field.name: content[field.name] for field in fields(cls) if field.name in content})


def _asked(config: Config, chunk_s: int) -> str:
    lists = [time(config.data, each) for time in (listed_time, vetoed_time) for each in config.detectors]
    keys = ["detectors", *["singles"] * config.singles, *(f"data.{key}" for key in _KEYS)]
    return digest(select(config, keys), chunk_s, *lists)


def with_singles_of(config: Config, alone: str | None) -> Config:
    """Return the config that searches one detector's strain by itself."""
    if alone is None:
        return config
    detectors = config.detectors if alone in LIGO and alone in config.detectors else (alone,)
    return validate(config.model_dump(mode="json") | {"detectors": detectors, "singles": True})


def list_strain(config: Config, chunk_s: int, saved: Path) -> Listing | None:
    """List the files of a search. If they are gone, return what an earlier start saved for it, if any."""
    data, detectors = config.data, config.detectors
    if data.source != "files":
        return None
    if not _is_mounted(data):
        if saved.exists() and (earlier := Listing.read(saved)).asked == _asked(config, chunk_s):
            log.warning(f"{_absent_path(config)} is gone, so the strain that was stored from it is used.")
            return earlier
        return None
    folder = _open_folder(data, detectors)
    # A mirror of whole runs that holds one detector is broken, and is refused.
    only = None if data.runs or len(detectors) == 1 else folder._only_detector()
    alone = only if only in KNOWN_DETECTORS else None
    network = with_singles_of(config, alone)._network
    if alone and not config.singles:
        log.warning(f"The strain is {alone}'s alone, so singles are searched. None can be a detection.")
    detectors, covered = network.detectors, _survey(folder, data, network)
    chunks = plan_chunks(data, detectors, chunk_s, covered, network.has_singles)
    inputs = StrainInputs(data, _folder=folder)
    positions: dict[str, int] = {}
    own_files, fingerprints = {}, {}
    for detector in detectors:
        for chunk in chunks:
            key = f"{detector}/{chunk.name}"
            paths = folder._needed(detector, chunk.start - REACH_S, chunk.end + REACH_S)
            own_files[key] = [positions.setdefault(str(path), len(positions)) for path in paths]
            fingerprints[key] = inputs.fingerprint(detector, chunk)
    by_detector = {name: spans.tolist() for name, spans in zip(detectors, covered, strict=True)}
    return Listing(
        _asked(config, chunk_s), by_detector, chunks, list(positions), own_files, fingerprints, alone
    )


def _absent_path(config: Config) -> str | None:
    return next((path for path in config.data._paths if not Path(path).exists()), None)


def require_mirror(listing: Listing | None, config: Config, targets: Collection[str]) -> None:
    """Stop a real run whose strain jobs would find no files."""
    needs_strain = not targets or not set(targets) <= {"bank", "studies"}
    if config.data.source == "files" and not listing and needs_strain:
        sys.exit(
            f"Error: The strain folder {_absent_path(config)} does not exist. Check data.path, and that it "
            "is mounted. If only the compute nodes see it, start with profiles/slurm/controller.sbatch. "
            "To download in place of a mirror, add --set data.source=osdf."
        )
