"""Strain in HDF5, as GWOSC, gwpy and PyCBC lay it out."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from functools import partial
from itertools import compress
from pathlib import Path
from typing import Any

import h5py
import numpy as np

from imrisearch._containers import attribute_text
from imrisearch.config.data import GPS_MAX, GPS_MIN
from imrisearch.strain.formats._channels import (
    fast_enough,
    is_named_strain,
    is_vector,
    is_wanted,
    may_be_strain,
    vector_quality,
)
from imrisearch.strain.formats.recordings import (
    Quality,
    Recording,
    checked_rate,
    damaged,
    detector_in,
    find_detector,
    unpack_bits,
)
from imrisearch.tables import PROVENANCE_KEY

# The attributes that hold the start and the step: GWOSC, gwpy, PyCBC.
_TIME_AXES = (("Xstart", "Xspacing"), ("x0", "dx"), ("start_time", "delta_t"))
_MASKS = (
    ("quality/simple/DQmask", "quality/simple/DQShortnames"),
    ("quality/injections/Injmask", "quality/injections/InjShortnames"),
)


@contextmanager
def _opened(path: Path) -> Iterator[h5py.File]:
    try:
        # Mirrors are often on file systems that have no locks.
        with h5py.File(path, "r", locking=False) as file:
            yield file
    except (OSError, KeyError, RuntimeError, ValueError) as error:
        raise damaged(path, error) from error


@dataclass(frozen=True)
class _Series:
    """A dataset of samples at GPS times."""

    name: str  # its path
    channel: str  # "" if it names none
    start: float
    step_s: float

    @property
    def label(self) -> str:
        return f"{self.channel} {self.name}"


@dataclass(frozen=True)
class Hdf5Recording(Recording):
    """Its `channel` is the path of the dataset."""

    _vectors: tuple[_Series, ...] = ()

    def samples(self, low: int, high: int) -> np.ndarray:
        with _opened(self.path) as file:
            return file[self.channel][low:high]

    def quality(self) -> list[Quality]:
        with _opened(self.path) as file:
            return [
                (
                    int(file[mask].attrs.get("Xstart", self.start)),
                    unpack_bits(file[mask][:], [attribute_text(name) for name in file[names][:]]),
                )
                for mask, names in _MASKS
                if mask in file
            ] + [
                vector_quality(each.label, file[each.name][:], each.start, each.step_s)
                for each in self._vectors
            ]


def _all_series(file: h5py.File) -> list[_Series]:
    found = []

    def visit(_name: str, item: Any) -> None:
        if isinstance(item, h5py.Dataset) and item.ndim == 1 and item.dtype.kind in "fiu" and item.size:
            for start, step in _TIME_AXES:
                if step in item.attrs and GPS_MIN < float(item.attrs.get(start, 0)) < GPS_MAX:
                    channel = attribute_text(item.attrs.get("channel", ""))
                    found.append(
                        _Series(item.name, channel, float(item.attrs[start]), float(item.attrs[step]))
                    )
                    break

    file.visititems(visit)
    return found


def _channel_names(path: Path) -> list[str]:
    with _opened(path) as file:
        return [each.name.strip("/") for each in _all_series(file)]


def _first_samples(dataset: h5py.Dataset) -> np.ndarray:
    return dataset[: 2**16]


def _strain_series(file: h5py.File, series: list[_Series], guess: bool) -> list[_Series]:
    if named := [each for each in series if is_named_strain(each.label)]:
        return list(compress(named, fast_enough([each.step_s for each in named], guess)))
    return [
        each
        for each in series
        if may_be_strain(each.label, each.step_s, partial(_first_samples, file[each.name]), guess)
    ]


def describe_hdf5(path: Path, wanted: Sequence[str] = (), _guess: bool = True) -> list[Recording]:
    """Return a file's `wanted` channels. For another detector, its series named strain, or else any."""
    with _opened(path) as file:
        # A run's own output may lie inside the folder that it searches.
        if PROVENANCE_KEY in file.attrs:
            return []
        everything = _all_series(file)
        stated = attribute_text(file["meta/Detector"][()]) if "meta/Detector" in file else ""
        series = [
            each for each in everything if file[each.name].dtype.kind == "f" and not is_vector(each.label)
        ]

        def is_chosen(each: _Series) -> bool:
            detector = detector_in(stated, each.label, path.name, path.parent.name)
            names = each.channel, each.name, f"{detector}:{each.name[1:]}"
            return any(is_wanted(name, wanted) for name in names)

        chosen = list(filter(is_chosen, series))
        free = [each for each in series if not any(name[:3].upper() in each.label.upper() for name in wanted)]
        # A series that names no channel, as in GWOSC's files, cannot be the wrong one.
        chosen += _strain_series(file, [each for each in free if not chosen or ":" in each.label], _guess)
        recordings: list[Recording] = []
        for each in chosen:
            detector = find_detector(path, stated, each.label)
            own = [other for other in everything if detector_in(other.label) in (None, detector)]
            vectors = tuple(other for other in own if is_vector(other.label))
            rate, size = checked_rate(path, each.name, each.step_s), file[each.name].size
            recordings.append(Hdf5Recording(path, each.name, detector, each.start, rate, size, vectors))
        return recordings
