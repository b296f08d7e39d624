"""The strain of one detector and chunk as an HDF5 file, written and read piece by piece."""

import math
from collections.abc import Iterable, Iterator, Mapping
from pathlib import Path
from typing import Any

import h5py
import numpy as np

from imrisearch.errors import UserError
from imrisearch.strain import _packing, segments
from imrisearch.strain.series import SAMPLE_RATE, Status, Strain
from imrisearch.tables import PROVENANCE_KEY, check_provenance, provenance
from imrisearch.tables._hdf5 import new_hdf5

KIND = "strain"
# Brings strain near one before it is cut to float32. A power of two adds no rounding of its own.
SCALE = 2.0**70
# HDF5 gives disk space to a block only once something is written to it.
BLOCK_S = 16
# Conditioning reads a span, and then parts of it, some with this much more at each end.
_READ_AHEAD_S = 16
# Noise has no repeats for a higher level to find.
_DEFLATED = {"compression": "gzip", "compression_opts": 1, "shuffle": True}


def write_strain(
    path: str | Path,
    detector: str,
    start: int,
    end: int,
    pieces: Iterable[Strain],
    settings: Mapping[str, Any] | None = None,
    _dtype: type = np.float32,
) -> None:
    """Write the span [start, end) atomically from pieces inside it. Seconds in no piece are NO_DATA.

    _dtype : a float type, or np.uint32 for the counts of `_packing`, in a quarter of the space of float32.
    """
    is_packed = _dtype is np.uint32
    status = np.full(end - start, Status.NO_DATA, np.uint8)
    flags, exponents = np.zeros(end - start, np.uint8), np.zeros(end - start, np.int16)
    with new_hdf5(path) as file:
        file.attrs.update(detector=detector, start=start, end=end, sample_rate=SAMPLE_RATE, scale=SCALE)
        file.attrs[PROVENANCE_KEY] = provenance(KIND, settings)
        shape, block = (end - start, SAMPLE_RATE), (min(BLOCK_S, end - start), SAMPLE_RATE)
        if is_packed:
            values = file.create_dataset("counts", shape, np.uint32, chunks=block, **_DEFLATED)
        else:
            values = file.create_dataset("values", (math.prod(shape),), _dtype, chunks=(math.prod(block),))
        for piece in pieces:
            if piece.detector != detector or piece.start < start or piece.end > end:
                raise ValueError(f"{piece.detector} {piece.start}-{piece.end} is no part of {path}.")
            offset = piece.start - start
            status[offset : piece.end - start] = piece.status
            flags[offset : piece.end - start] = piece.flags
            for low, high in segments.runs(piece.status == Status.GOOD).astype(int):
                scaled, rows = (
                    piece.values.reshape(-1, SAMPLE_RATE)[low:high] * SCALE,
                    offset + np.r_[low, high],
                )
                if is_packed:
                    values[slice(*rows)], exponents[slice(*rows)] = _packing.pack(scaled)
                else:
                    values[slice(*rows * SAMPLE_RATE)] = scaled.astype(_dtype).ravel()
        if is_packed:
            file.create_dataset("exponents", data=exponents, **_DEFLATED)
        file.create_dataset("status", data=status, compression="gzip")
        file.create_dataset("flags", data=flags, compression="gzip")


class StrainReader:
    """Reads any span of whole seconds from one detector's chunk files. It holds no file open."""

    def __init__(self, paths: Iterable[str | Path]) -> None:
        self._files: list[tuple[int, int, Path]] = []
        detectors = set()
        for path in map(Path, paths):
            try:
                with h5py.File(path, "r", locking=False) as file:
                    check_provenance(file.attrs.get(PROVENANCE_KEY), KIND, path)
                    detectors.add(str(file.attrs["detector"]))
                    self._files.append((int(file.attrs["start"]), int(file.attrs["end"]), path))
            except OSError as error:
                raise UserError(f"{path} cannot be read ({error}). Delete it and run again.") from error
        if len(detectors) != 1:
            raise ValueError(f"A reader takes the files of one detector, not of {sorted(detectors)}.")
        self.detector: str = detectors.pop()
        self._last: Strain | None = None

    @property
    def spans(self) -> np.ndarray:
        """The segments that the files cover, good or not."""
        return segments.union([entry[:2] for entry in self._files])

    def _overlaps(self, start: int, end: int) -> Iterator[tuple[h5py.File, slice, slice]]:
        """Yield each file that meets the span, and the shared seconds as indices of file and span."""
        for first, last, path in self._files:
            low, high = max(start, first), min(end, last)
            if low < high:
                with h5py.File(path, "r", locking=False) as file:
                    yield file, slice(low - first, high - first), slice(low - start, high - start)

    def states(self, start: int, end: int) -> tuple[np.ndarray, np.ndarray]:
        """Return the status and the flags of each second of [start, end): NO_DATA outside the files."""
        status = np.full(end - start, Status.NO_DATA, np.uint8)
        flags = np.zeros(end - start, np.uint8)
        for file, source, target in self._overlaps(start, end):
            status[target], flags[target] = file["status"][source], file["flags"][source]
        return status, flags

    def read(self, start: int, end: int) -> Strain:
        """Return the strain of [start, end)."""
        values = np.zeros((end - start, SAMPLE_RATE))
        for file, source, target in self._overlaps(start, end):
            if "counts" in file:
                values[target] = _packing.unpack(file["counts"][source], file["exponents"][source])
            else:
                stored = file["values"][source.start * SAMPLE_RATE : source.stop * SAMPLE_RATE]
                values[target] = stored.reshape(-1, SAMPLE_RATE)
            values[target] /= file.attrs["scale"]
        return Strain(self.detector, start, values.ravel(), *self.states(start, end))

    def _read_again(self, start: int, end: int) -> Strain:
        """Return `read`, from the last span that this method unpacked if that holds it."""
        if not (last := self._last) or start < last.start or end > last.end:
            last = self._last = self.read(start - _READ_AHEAD_S, end + _READ_AHEAD_S)
        rows = slice(start - last.start, end - last.start)
        values = last.values.reshape(-1, SAMPLE_RATE)[rows].flatten()
        return Strain(self.detector, start, values, last.status[rows].copy(), last.flags[rows].copy())
