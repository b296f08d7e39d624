"""Folder trees and lists of strain files: what they hold, found with as few files opened as can be."""

import logging
import os
import re
from collections.abc import Iterable, Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path

import numpy as np
from numpy.typing import ArrayLike

from imrisearch.config._network import Network
from imrisearch.errors import UserError
from imrisearch.strain import segments
from imrisearch.strain._mirror_folders import IsElsewhere
from imrisearch.strain._observing import time_of
from imrisearch.strain.formats._channels import is_vector
from imrisearch.strain.formats._path_lists import listed_paths
from imrisearch.strain.formats.recordings import Recording, check_one_channel, damaged, detector_in
from imrisearch.strain.formats.text_strain import describe_text

HDF5_SUFFIXES = (".hdf5", ".h5", ".hdf")
# Of files that differ only in this, the first is read.
SUFFIXES = (*HDF5_SUFFIXES, ".gwf", ".txt.gz", ".txt")
# All open data at both rates and in both formats is about 200,000 files.
MAX_FILES = 1_000_000
# A survey of more files than this believes their names, and leaves the opening to the jobs.
MAX_OPENED = 256
# Text shows that it is cut short only when read to its end. A 32 s file at 16 kHz is below this.
MAX_VERIFIED_SAMPLES = 2**20
# SITE-TAG-START-DURATION, the convention for naming frame files.
_STANDARD_NAME = re.compile(r"([A-Z]+\d?-[^-]+)-(\d{9,10})-(\d+)")
# As in H-H1_GWOSC_O3a_4KHZ_R1-... and H-H1_LOSC_4_V2-...
_GWOSC_TAG = re.compile(r"_GWOSC_\w*KHZ_|_LOSC_\w*\d_V\d")

log = logging.getLogger(__name__)


def _suffix(name: str) -> str:
    return next((suffix for suffix in SUFFIXES if name.lower().endswith(suffix)), "")


def _strain_in(path: Path, channels: Sequence[str], guess: bool) -> list[Recording]:
    if (suffix := _suffix(path.name)) in HDF5_SUFFIXES:
        from imrisearch.strain.formats.hdf5_files import describe_hdf5

        return describe_hdf5(path, channels, guess)
    if suffix == ".gwf":
        from imrisearch.strain.formats.frame_files import describe_frames

        return describe_frames(path, channels, guess)
    return describe_text(path)


def describe(path: Path, channels: Sequence[str] = (), _guess: bool = True) -> list[Recording]:
    """Return the strain in a file of any known format, or nothing if it is a sound file of other content.

    channels : the one to read for each detector that has a choice, as in H1:GDS-CALIB_STRAIN.
    _guess : also take a series that is neither named strain nor plainly looks like it.
    """
    recordings = _strain_in(path, channels, _guess)
    check_one_channel(path, recordings)
    return recordings


def _channel_names(path: Path) -> list[str]:
    from imrisearch.strain.formats import frame_files, hdf5_files

    suffix = _suffix(path.name)
    return [] if ".txt" in suffix else (frame_files if suffix == ".gwf" else hdf5_files)._channel_names(path)


@dataclass(frozen=True)
class Entry:
    """A file, with what a standard name says of it. Any other name leaves detector and time open."""

    path: Path
    detector: str | None = None
    start: float = -np.inf
    end: float = np.inf

    @property
    def is_gwosc_strain(self) -> bool:
        return bool(self.detector and _GWOSC_TAG.search(self.path.name))


def _entry(path: Path, stem: str) -> Entry:
    if not (match := _STANDARD_NAME.fullmatch(stem)):
        return Entry(path)
    start = int(match[2])
    # The detector is the tag's first field. A later one may be a version, as in H-H1_HOFT_V1.
    detector = detector_in(match[1].partition("_")[0], match[1])
    return Entry(path, detector, start, start + int(match[3]))


def _walk(root: Path, is_elsewhere: IsElsewhere | None = None) -> Iterator[Path]:
    def refuse(error: OSError) -> None:
        if Path(error.filename).name != "lost+found":
            raise UserError(f"{error.filename} cannot be listed ({error.strerror}). Check its permissions.")

    seen: set[str] = set()
    count = 0
    for folder, children, names in os.walk(root, onerror=refuse, followlinks=True):
        holds_results = bool(seen) and ".snakemake" in children
        # Links can lead in a circle.
        if (real := os.path.realpath(folder)) in seen or holds_results:
            children.clear()
            continue
        seen.add(real)
        children[:] = sorted(
            name
            for name in children
            if not name.startswith(".") and not (is_elsewhere and is_elsewhere(name, children))
        )
        if (count := count + len(names)) > MAX_FILES:
            raise UserError(
                f"{root} holds more than {MAX_FILES} files. Give the folder of the strain itself."
            )
        yield from (
            Path(folder, name) for name in sorted(names) if _suffix(name) and not name.startswith(".")
        )


def _files(path: Path, is_elsewhere: IsElsewhere | None = None) -> list[Path]:
    """Return the files in a folder or in a list, or a strain file itself."""
    if path.is_dir():
        return list(_walk(path, is_elsewhere))
    if (suffix := _suffix(path.name)) and (".txt" not in suffix or describe_text(path)):
        return [path]
    files: list[Path] = []
    for line, listed in listed_paths(path):
        if not os.path.exists(listed) or not (_suffix(listed.name) or listed.is_dir()):
            raise UserError(
                f"{path}, line {line}: there is no strain file {str(listed)[:300]}. List HDF5, GWF or "
                "GWOSC's text files, not other lists, by their whole paths, and check that they are mounted."
            )
        files += [listed] if _suffix(listed.name) else _walk(listed)
    return files


def _entries(root: str, files: Iterable[Path], prefers_frames: bool) -> list[Entry]:
    """Return the files to consider. A mirror holds each in several formats, and other data beside them."""
    entries = []
    formats: dict[str, str] = {}
    order = (".gwf",) * prefers_frames + SUFFIXES
    for path in sorted(dict.fromkeys(files), key=lambda path: order.index(_suffix(path.name))):
        suffix = _suffix(path.name)
        entry = _entry(path, stem := path.name[: -len(suffix)])
        if entry.detector is None or formats.setdefault(stem, suffix) == suffix:
            entries.append(entry)
    from_gwosc = [entry for entry in entries if entry.is_gwosc_strain]
    if MAX_OPENED < len(from_gwosc) < len(entries):
        others = len(entries) - len(from_gwosc)
        log.warning(f"{root} is a mirror of GWOSC, so its {others} files of other names are passed over.")
        return from_gwosc
    return entries


def _spans(spans: np.ndarray) -> str:
    return f"{segments.total(spans):.0f} s between GPS {spans[0, 0]:.0f} and {spans[-1, 1]:.0f}"


class StrainFolder:
    """The strain under some paths. Hidden files and those of other content are passed over.

    _is_elsewhere : tells the folders that need no listing.
    _listed : the files, if an earlier `_needed` has found them.
    """

    def __init__(
        self,
        path: str | Path | Sequence[str],
        channels: Iterable[str] = (),
        _is_elsewhere: IsElsewhere | None = None,
        _listed: Sequence[Path] | None = None,
    ) -> None:
        paths = [Path(each) for each in ([path] if isinstance(path, str | Path) else path)]
        self.path, self._channels = paths[0], tuple(channels)
        self._name = str(self.path) + f" (with {len(paths) - 1} more)" * (len(paths) > 1)
        if absent := [each for each in paths if not each.exists()]:
            raise UserError(
                f"The strain folder {absent[0]} does not exist. Check data.path, and that it is mounted."
            )
        files = (
            [file for each in paths for file in _files(each, _is_elsewhere)] if _listed is None else _listed
        )
        # Of a mirror's formats, only frames hold a choice of channels.
        self._entries = _entries(self._name, files, prefers_frames=bool(self._channels))
        self._named_spans = np.array([(entry.start, entry.end) for entry in self._entries]).reshape(-1, 2)
        self._opened: dict[Path, list[Recording]] = {}

    def _near(self, start: float, end: float) -> list[Entry]:
        # A name may round a fractional span by a second either way.
        near = (self._named_spans[:, 0] - 1 < end) & (self._named_spans[:, 1] + 1 > start)
        return [self._entries[index] for index in np.flatnonzero(near)]

    @cached_property
    def _one_of_each_kind(self) -> list[Path]:
        """Every file, but of those that share a standard name's site and tag only the first."""
        kinds: dict[str, Path] = {}
        for entry in self._entries:
            match = _STANDARD_NAME.match(entry.path.name)
            kinds.setdefault(match[1] if match else str(entry.path), entry.path)
        return list(kinds.values())

    def _needed(self, detector: str, start: float, end: float) -> list[Path]:
        """Return the files from which a folder gives the same [start, end) of a detector as this one."""
        near = [entry.path for entry in self._near(start, end) if entry.detector in (None, detector)]
        return list(dict.fromkeys([*self._one_of_each_kind, *near]))

    @cached_property
    def _plainly_recorded(self) -> set[str]:
        """The detectors whose strain needs no guess."""
        found: set[str] = set()
        for path in self._one_of_each_kind:
            # A faulty file is refused when it is needed.
            with suppress(UserError):
                found.update(each.detector for each in _strain_in(path, self._channels, guess=False))
        return found

    def _guessed(self, entry: Entry) -> list[Recording]:
        """Return what may be strain in a file, unless its detector has plain strain: then it is auxiliary."""
        labels = " ".join(_channel_names(entry.path)), entry.path.name, entry.path.parent.name
        detector, recorded = entry.detector or detector_in(*labels), self._plainly_recorded
        is_auxiliary = detector in recorded if detector else len(recorded) > 1
        return [] if is_auxiliary else describe(entry.path, self._channels)

    def _passed_over(self, detector: str, start: float, end: float) -> list[Entry]:
        entries = [entry for entry in self._near(start, end) if entry.detector in (None, detector)]
        return [entry for entry in entries if self._opened.get(entry.path) == []]

    def _in_other_channels(self, detector: str, start: float, end: float) -> np.ndarray:
        """Return the time of the opened files that have a detector's strain, but not its chosen channel."""
        entries = self._passed_over(detector, start, end) if self._channels else []
        found = [each for entry in entries for each in _strain_in(entry.path, (), guess=False)]
        return segments.union([(each.start, each.end) for each in found if each.detector == detector])

    def _warn_of_passed_files(self, detector: str, covered: np.ndarray, wanted: np.ndarray) -> None:
        """Name files of a detector that were passed over, if time or a state vector is lost with them."""
        entries = [each for each in self._passed_over(detector, *wanted.ravel()[[0, -1]]) if each.detector]
        uncovered = segments.subtract(wanted, segments.pad(covered, 1))
        lost = [each for each in entries if len(segments.intersect(uncovered, [each.start, each.end]))]
        if lost:
            spans = segments.intersect(uncovered, segments.union([(each.start, each.end) for each in lost]))
            log.warning(
                f"{detector} has files but no strain for {_spans(spans)}. "
                f"{self._no_such_channel([each.path for each in lost])}"
            )
        apart = (each.path for each in entries if all(map(is_vector, _channel_names(each.path) or [""])))
        if path := next(apart, None):
            log.warning(
                f"The state or DQ vector in {path.name} is not used, since that file holds no strain. Save "
                "it with the strain, or give its good time in data.segment_lists."
            )

    def _open(self, entry: Entry) -> list[Recording]:
        if entry.path not in self._opened:
            recordings = describe(entry.path, self._channels, _guess=False) or self._guessed(entry)
            if not recordings and entry.is_gwosc_strain:
                if self._channels:
                    raise UserError(self._no_such_channel([entry.path]))
                raise damaged(entry.path, "it holds no strain")
            for each in recordings:
                in_span = entry.start - 1 <= each.start and each.end <= entry.end + 1
                if not in_span or entry.detector not in (None, each.detector):
                    raise UserError(
                        f"{entry.path} holds {each.detector} from GPS {each.start:.0f} to {each.end:.0f}, "
                        "which is not what its name says. Rename it, or replace it with the right file."
                    )
            self._opened[entry.path] = recordings
        return self._opened[entry.path]

    def recordings(self, detector: str, start: float, end: float) -> list[Recording]:
        """Return a detector's recordings that overlap [start, end)."""
        entries = [entry for entry in self._near(start, end) if entry.detector in (None, detector)]
        found = [each for entry in entries for each in self._open(entry)]
        return [each for each in found if each.detector == detector and each.start < end and each.end > start]

    def files(self, detector: str, start: float, end: float) -> list[Path]:
        """Return the files that may hold a detector's [start, end), opening none of standard name."""
        return [
            entry.path
            for entry in self._near(start, end)
            if entry.detector == detector
            or entry.detector is None
            and any(
                each.detector == detector and each.start < end and each.end > start
                for each in self._open(entry)
            )
        ]

    def _coverage(self, detectors: Sequence[str], start: float, end: float) -> dict[str, np.ndarray]:
        """Return by detector the whole seconds that its files span, whatever their quality."""
        entries = [entry for entry in self._near(start, end) if self._opened.get(entry.path) != []]
        spans: dict[str, list[tuple[float, float]]] = {}
        for entry in entries:
            if entry.detector and (entry.detector not in detectors or len(entries) > MAX_OPENED):
                spans.setdefault(entry.detector, []).append((entry.start, entry.end))
                continue
            for each in self._open(entry):
                if each.size <= MAX_VERIFIED_SAMPLES:
                    each.samples(0, each.size)
                first = each.first_sample
                spans.setdefault(each.detector, []).append(
                    (first / each.rate, (first + each.size) / each.rate)
                )
        joined = {detector: segments.intersect(rows, [start, end]) for detector, rows in spans.items()}
        whole = {
            detector: segments.union(np.column_stack([np.ceil(rows[:, 0]), np.floor(rows[:, 1])]))
            for detector, rows in joined.items()
        }
        return {detector: rows for detector, rows in sorted(whole.items()) if len(rows)}

    def _open_some(self, detectors: Sequence[str], start: float, end: float) -> None:
        """Find a fault that all frames share, such as a wrong channel, before a job does."""
        for detector in detectors:
            named = [entry for entry in self._near(start, end) if entry.detector == detector]
            sample = named[:: len(named) // 8 + 1]
            if {entry.path.suffix for entry in sample} == {".gwf"} and not any(map(self._open, sample)):
                raise UserError(self._no_such_channel([entry.path for entry in sample]))

    def _only_detector(self) -> str | None:
        """Return the detector that all the files belong to, if there is one."""
        named = {entry.detector for entry in self._entries}
        if len(named - {None}) > 1:
            return None
        unnamed = [self._open(entry) for entry in self._entries if entry.detector is None]
        found = named - {None} | {each.detector for recordings in unnamed for each in recordings}
        # A file without strain may be another detector's, under a channel that was not named.
        return found.pop() if len(found) == 1 and all(unnamed) else None

    def survey(self, detectors: Sequence[str], limits: ArrayLike, _singles: bool = False) -> list[np.ndarray]:
        """Return the segments that each detector's files cover, or say why there is no search."""
        wanted, kinds = segments.union(limits), Network(tuple(detectors), _singles).kinds
        if len(self._entries) > MAX_OPENED:
            self._open_some(detectors, wanted[0, 0], wanted[-1, 1])
        covered = self._coverage(detectors, wanted[0, 0], wanted[-1, 1])
        missing = [detector for detector in detectors if detector not in covered]
        if all(set(kind) & set(missing) for kind in kinds):
            raise UserError(self._lack(detectors, missing, covered))
        own = {detector: covered.get(detector, segments.union()) for detector in detectors}
        if not len(segments.intersect(wanted, time_of(kinds, own))):
            held = "; ".join(
                f"{detector} has {_spans(own[detector])}" for detector in own if len(own[detector])
            )
            raise UserError(
                f"The files in {self._name} do not overlap in time: {held}. Add files of the same time, or "
                "set singles: true."
            )
        if missing:
            log.warning(f"{self._name} has no {' or '.join(missing)} strain, so the search goes without.")
        if others := [detector for detector in covered if detector not in detectors]:
            log.warning(
                f"The {' and '.join(others)} files in {self._name} are left out, since the search uses "
                f"{' and '.join(detectors)}."
            )
        for detector in detectors:
            self._warn_of_passed_files(detector, own[detector], wanted)
        return [segments.intersect(own[detector], wanted) for detector in detectors]

    def _no_such_channel(self, paths: Sequence[Path]) -> str:
        names = sorted({name for path in paths[:5] for name in _channel_names(path)})
        wanted = f"strain named {' or '.join(self._channels)}" if self._channels else "strain"
        return (
            f"No {wanted} was found in {', '.join(path.name for path in paths[:5])}."
            + f" The channels there: {', '.join(names[:20])}. Name the strain in data.channels." * bool(names)
        )

    def _lack(self, detectors: Sequence[str], missing: list[str], covered: dict[str, np.ndarray]) -> str:
        passed = [path for path, recordings in self._opened.items() if not recordings]
        passed = passed or (list(self._opened) if self._channels else [])
        note = f" {self._no_such_channel(passed)}" if passed else ""
        if covered:
            return (
                f"{self._name} has strain of {' and '.join(covered)} only, and the search is of "
                f"{' and '.join(detectors)}. Add {' and '.join(missing)} files of the same time, or set "
                f"detectors to [{', '.join(covered)}].{note}"
            )
        if everything := self._coverage((), 0, np.inf):
            held = _spans(segments.union(*everything.values()))
            return (
                f"{self._name} has no strain in the time asked for, only {held}. Change the runs or the span."
            )
        return (
            f"{self._name} holds no strain files. Give HDF5, GWF or GWOSC's text files, or name a frame "
            f"cache itself.{note}"
        )
