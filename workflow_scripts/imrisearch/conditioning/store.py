"""The conditioned pieces of one detector and chunk as an HDF5 file."""

from collections.abc import Iterable, Iterator, Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

import h5py
import numpy as np

from imrisearch.bank.store import flatten, rebuild
from imrisearch.bank.templates import STRAIN_UNIT
from imrisearch.conditioning.piece import Piece
from imrisearch.errors import UserError
from imrisearch.strain._packing import to_signed, to_unsigned
from imrisearch.strain.series import SAMPLE_RATE
from imrisearch.strain.store import _DEFLATED
from imrisearch.tables import PROVENANCE_KEY, check_provenance, provenance
from imrisearch.tables._hdf5 import new_hdf5

KIND = "conditioned"
_DRIFT = "drift."
# Whitened strain is stored in whole multiples of this.
_STEP = np.float32(2**-5)
# Rounded to this, it takes six bits a sample. That adds 3e-4 to the noise power, and takes 5e-4 of VT.
_ROUNDING = 2 * _STEP
_COUNTS = "whitened_counts"


def _rounded(piece: Piece) -> Piece:
    """Return a piece that `write_pieces` can store in a fifth of the space."""
    taps, psd = (each.astype(np.float32).astype(float) for each in (piece.whitener.taps, piece.whitener.psd))
    whitener = replace(piece.whitener, taps=taps, psd=psd)
    return replace(piece, whitened=np.rint(piece.whitened / _ROUNDING) * _ROUNDING, whitener=whitener)


def _stored_arrays(piece: Piece) -> dict[str, np.ndarray]:
    arrays, counts = flatten(piece), piece.whitened / _STEP
    del arrays["detector"]
    if counts.dtype == np.float32 and np.all((counts == np.rint(counts)) & (np.abs(counts) < 2**30)):
        del arrays["whitened"]
        arrays[_COUNTS] = to_unsigned(counts)
    return arrays | {_DRIFT + key: values for key, values in piece._drifts.items()}


def write_pieces(
    path: str | Path, detector: str, pieces: Iterable[Piece], settings: Mapping[str, Any] | None = None
) -> None:
    """Stream pieces into a file, atomically."""
    with new_hdf5(path) as file:
        file.attrs.update({PROVENANCE_KEY: provenance(KIND, settings), "detector": detector})
        for piece in pieces:
            group = file.create_group(str(int(piece.searched[0])))
            for name, values in _stored_arrays(piece).items():
                is_deflated = name.startswith(("erased", "whitener.taps", "whitener.psd", _COUNTS, _DRIFT))
                group.create_dataset(name, data=values, **(_DEFLATED if is_deflated else {}))


class ConditionedReader:
    """Reads pieces from the files of any detectors and chunks, one at a time."""

    def __init__(self, paths: Iterable[str | Path]) -> None:
        self._index: dict[str, list[tuple[float, float, Path]]] = {}
        for path in map(Path, paths):
            try:
                with h5py.File(path, "r", locking=False) as file:
                    check_provenance(file.attrs.get(PROVENANCE_KEY), KIND, path)
                    entries = self._index.setdefault(str(file.attrs["detector"]), [])
                    spans = (group["searched"][()] for group in file.values())
                    entries += [(start, end, path) for start, end in spans]
                    entries.sort()
            except OSError as error:
                raise UserError(f"{path} cannot be read ({error}). Delete it and run again.") from error

    def spans(self, detector: str) -> np.ndarray:
        """Return the searched span of each piece, (n_piece, 2) in GPS, in order."""
        return np.array([entry[:2] for entry in self._index.get(detector, [])]).reshape(-1, 2)

    def _read(self, detector: str, number: int, names: Iterable[str] | None = None) -> dict[str, np.ndarray]:
        start, _, path = self._index[detector][number]
        with h5py.File(path, "r", locking=False) as file:
            group = file[str(int(start))]
            return {name: np.asarray(group[name][()]) for name in names or group}

    def piece(self, detector: str, number: int) -> Piece:
        arrays = self._read(detector, number)
        if _COUNTS in arrays:
            arrays["whitened"] = to_signed(arrays[_COUNTS]).astype(np.float32) * _STEP
        piece = rebuild(Piece, {**arrays, "detector": np.array(detector)})
        piece._drifts.update(
            {name[len(_DRIFT) :]: arrays[name] for name in arrays if name.startswith(_DRIFT)}
        )
        return piece

    def pieces(self, detector: str) -> Iterator[Piece]:
        return (self.piece(detector, number) for number in range(len(self.spans(detector))))

    def locate(self, detector: str, gps: np.ndarray | float) -> np.ndarray:
        """Return the number of the piece that holds each time, or of the nearest."""
        spans = self.spans(detector)
        if not len(spans):
            raise UserError(f"These files hold no searched data of {detector}.")
        return np.searchsorted((spans[:-1, 1] + spans[1:, 0]) / 2, gps, side="right")

    def piece_at(self, detector: str, gps: float) -> Piece:
        return self.piece(detector, int(self.locate(detector, gps)))

    def psd_at(self, detector: str, gps: float) -> tuple[np.ndarray, np.ndarray]:
        """Return frequencies in Hz and the one-sided PSD in strain^2 / Hz. It holds within 17-490 Hz."""
        psd = self._read(detector, int(self.locate(detector, gps)), ["whitener.psd"])["whitener.psd"]
        return np.linspace(0, SAMPLE_RATE / 2, len(psd)), psd * STRAIN_UNIT**2
