"""Strain in GWOSC's text format: three header lines, then one value a line, gzipped or not."""

import gzip
import re
import warnings
import zlib
from dataclasses import dataclass
from functools import lru_cache
from pathlib import Path
from typing import TextIO

import numpy as np

from imrisearch.strain.formats.recordings import Recording, checked_rate, damaged, find_detector

_HEADER_CHARACTERS = 1000
_RATE = re.compile(r"(\d+(?:\.\d+)?) samples per second")
_SPAN = re.compile(r"starting GPS (\d+(?:\.\d+)?) duration (\d+(?:\.\d+)?)")
_READ_ERRORS = (OSError, EOFError, ValueError, zlib.error)


def _open(path: Path) -> TextIO:
    # Browsers unpack a download and keep its name, so the content decides.
    with open(path, "rb") as file:
        packed = file.read(2) == b"\x1f\x8b"
    if packed:
        return gzip.open(path, "rt", encoding="utf-8-sig", errors="replace")
    return open(path, encoding="utf-8-sig", errors="replace")


@dataclass(frozen=True)
class TextRecording(Recording):
    changed_ns: int  # keeps a replaced file from being taken for the one in memory

    def samples(self, low: int, high: int) -> np.ndarray:
        return _whole(self)[low:high]


@lru_cache(maxsize=2)
def _whole(recording: TextRecording) -> np.ndarray:
    try:
        with _open(recording.path) as file, warnings.catch_warnings(action="ignore"):
            values = np.loadtxt(file, ndmin=1)
    except _READ_ERRORS as error:
        raise damaged(recording.path, error) from error
    if values.shape != (recording.size,):
        raise damaged(recording.path, f"{values.size} values where its header promises {recording.size}")
    return values


def describe_text(path: Path) -> list[Recording]:
    """Return the strain in a file, or nothing if it lacks GWOSC's header."""
    try:
        with _open(path) as file:
            lines = file.read(_HEADER_CHARACTERS).splitlines()
    except _READ_ERRORS as error:
        raise damaged(path, error) from error
    header = "\n".join(line for line in lines if line.startswith("#"))
    stated_rate, span = _RATE.search(header), _SPAN.search(header)
    if not stated_rate or not span:
        return []
    rate = checked_rate(path, "strain", 1 / (float(stated_rate[1]) or np.inf))
    size = round(float(span[2]) * rate)
    detector = find_detector(path, header)
    return [TextRecording(path, "strain", detector, float(span[1]), rate, size, path.stat().st_ctime_ns)]
