"""The files that a config names for its data: checked before any job starts, and watched for edits."""

from collections.abc import Sequence
from functools import cached_property
from pathlib import Path

import numpy as np

from imrisearch.config.data import DataConfig, SimulationConfig
from imrisearch.errors import UserError
from imrisearch.simulation.recorded_glitches import read_recorded
from imrisearch.strain import segments
from imrisearch.strain.chunks import Chunk, configured_span
from imrisearch.strain.events import GWOSC, read_events
from imrisearch.strain.folder import StrainFolder
from imrisearch.strain.lists import ALL_TIME, read_segment_lists
from imrisearch.strain.series import REACH_S
from imrisearch.strain.sources import digest
from imrisearch.waveforms.noise_curves import BUILT_IN, curve_points


def config_keys(data: DataConfig) -> list[str]:
    """Return the keys that a strain job reads. They omit the span, so a longer one reruns no old chunk."""
    # Left out while it is unset, so that strain stored before there was such a key is not made again.
    unused = () if data.simulation.glitch_file() else ("recorded_glitches",)
    simulation = [f"data.simulation.{name}" for name in SimulationConfig.model_fields if name not in unused]
    by_source = {"simulation": [*simulation, "seed"], "files": ["data.path"], "gwosc": ["detectors"]}
    return ["data.source", "data.segment_lists", "data.veto_lists", *by_source[data.source]]


def listed_time(data: DataConfig, detector: str) -> np.ndarray:
    """Return the segments that a detector's lists allow: all time if it has none."""
    paths = {str(name): paths for name, paths in data.segment_lists.items()}.get(detector)
    return read_segment_lists(paths, detector) if paths else ALL_TIME


def vetoed_time(data: DataConfig, detector: str) -> np.ndarray:
    """Return the segments that a detector's veto lists hold."""
    paths = {str(name): paths for name, paths in data.veto_lists.items()}.get(detector, ())
    return read_segment_lists(paths, detector)


def file_digest(known_events: str | None) -> str | None:
    """Return the digest of the events in a file, which saving it in another way leaves as it is."""
    return None if known_events in (None, GWOSC) else digest(read_events(str(known_events)))


def _curve_files(data: DataConfig, detectors: Sequence[str]) -> list[str]:
    if data.source != "simulation":
        return []
    curves = {data.simulation.noise_curve(each) for each in (*detectors, *data.simulation.signal_network)}
    return sorted(curves.difference(BUILT_IN))


def glitch_files(data: DataConfig) -> list[str]:
    """Return the file of recorded glitches if the strain jobs read one, or else nothing."""
    path = data.simulation.glitch_file()
    return [path] if path and data.source == "simulation" else []


def check_inputs(data: DataConfig, detectors: Sequence[str], known_events: str | None) -> None:
    """Raise UserError for a file or mirror that would fail a job or leave nothing to search.

    A mirror that does not exist passes, so that a dry run needs none. `plan_chunks` checks a plain folder.
    """
    file_digest(known_events)
    for curve in _curve_files(data, detectors):
        curve_points(curve)
    for path in glitch_files(data):
        read_recorded(path)
    for detector in detectors:
        vetoed_time(data, detector)
    span = configured_span(data)
    allowed = segments.intersect(
        ALL_TIME if span is None else span, *(listed_time(data, each) for each in detectors)
    )
    if not len(allowed):
        raise UserError(
            f"data.segment_lists leave no time of the span to both {' and '.join(detectors)}. "
            "Check that the lists and the span are of the same run."
        )
    if data.source == "files" and span is not None and Path(str(data.path)).exists():
        StrainFolder(str(data.path)).survey(detectors, span)


class StrainInputs:
    """What each strain job reads besides the config."""

    def __init__(self, data: DataConfig) -> None:
        self._data = data
        self._by_detector: dict[str, tuple[np.ndarray, np.ndarray, str]] = {}

    @cached_property
    def _folder(self) -> StrainFolder | None:
        path = Path(str(self._data.path))
        return StrainFolder(path) if self._data.source == "files" and path.exists() else None

    def fingerprint(self, detector: str, chunk: Chunk) -> str:
        """Return a text that changes when a chunk's files, its part of a list, a curve or a recording do.

        A strain file counts by name, size and time of change, so an older replacement is noticed too.
        """
        if detector not in self._by_detector:
            curves = [
                column for curve in _curve_files(self._data, [detector]) for column in curve_points(curve)
            ]
            recorded = [each.whitened for path in glitch_files(self._data) for each in read_recorded(path)]
            lists = listed_time(self._data, detector), vetoed_time(self._data, detector)
            self._by_detector[detector] = (*lists, digest(*curves, *recorded))
        listed, vetoed, simulation_digest = self._by_detector[detector]
        reach = (chunk.start - REACH_S, chunk.end + REACH_S)
        files = []
        for path in self._folder.files(detector, *reach) if self._folder else []:
            # A broken link is for the job to report.
            stat = path.stat() if path.exists() else path.lstat()
            files.append((path.name, stat.st_size, stat.st_mtime_ns))
        return digest(
            segments.intersect(listed, reach), segments.intersect(vetoed, reach), simulation_digest, files
        )
