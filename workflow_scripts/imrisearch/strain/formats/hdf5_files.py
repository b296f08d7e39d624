"""Strain in HDF5, as GWOSC, gwpy and PyCBC lay it out."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import h5py
import numpy as np

from imrisearch.config.data import GPS_MAX, GPS_MIN
from imrisearch.strain.formats.recordings import (
    Quality,
    Recording,
    checked_rate,
    damaged,
    find_detector,
    unpack_bits,
)
from imrisearch.strain.series import SAMPLE_RATE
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


def _text(value: Any) -> str:
    return value.decode(errors="replace") if isinstance(value, bytes) else str(value)


@dataclass(frozen=True)
class Hdf5Recording(Recording):
    """Its `channel` is the path of the dataset."""

    def samples(self, low: int, high: int) -> np.ndarray:
        with _opened(self.path) as file:
            return file[self.channel][low:high]

    def quality(self) -> list[Quality]:
        with _opened(self.path) as file:
            return [
                (
                    int(file[mask].attrs.get("Xstart", self.start)),
                    unpack_bits(file[mask][:], [_text(name) for name in file[names][:]]),
                )
                for mask, names in _MASKS
                if mask in file
            ]


def describe_hdf5(path: Path) -> list[Recording]:
    """Return the strain in a file: every series of real numbers at GPS times, or those named strain."""
    series: list[tuple[h5py.Dataset, float, float, str]] = []

    def visit(name: str, item: Any) -> None:
        if isinstance(item, h5py.Dataset) and item.ndim == 1 and item.dtype.kind == "f" and item.size:
            for start, step in _TIME_AXES:
                if step in item.attrs and GPS_MIN < float(item.attrs.get(start, 0)) < GPS_MAX:
                    label = f"{_text(item.attrs.get('channel', ''))} {name}"
                    series.append((item, float(item.attrs[start]), float(item.attrs[step]), label))
                    break

    with _opened(path) as file:
        # A run's own output may lie inside the folder that it searches.
        if PROVENANCE_KEY in file.attrs:
            return []
        file.visititems(visit)
        stated = _text(file["meta/Detector"][()]) if "meta/Detector" in file else ""
        named = [entry for entry in series if "STRAIN" in entry[3].upper()]
        # A slow channel of another name, such as H1:DMT-RANGE, is no strain.
        unnamed = [entry for entry in series if ":" not in entry[3] or entry[2] <= 1 / SAMPLE_RATE]
        return [
            Hdf5Recording(
                path,
                item.name,
                find_detector(path, stated, label),
                start,
                checked_rate(path, item.name, step_s),
                item.size,
            )
            for item, start, step_s, label in named or unnamed
        ]
