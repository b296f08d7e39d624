"""Real glitches, kept as whitened strain: their file, and their replay in a simulated detector."""

import zipfile
import zlib
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, fields
from functools import lru_cache
from pathlib import Path
from typing import Any

import numpy as np
import scipy.fft

from imrisearch.errors import UserError
from imrisearch.simulation.noise import FILTER_S, Spectrum
from imrisearch.strain.series import SAMPLE_RATE

KEY = "data.simulation.recorded_glitches"
FILE_KIND = "recorded glitches"
RECORD_S = 4
# Holds a recording at any shift, and the ringing of the filter that colours it.
WINDOW_S = 16
# Every strain job holds all recordings, at 16 kB each.
MAX_GLITCHES = 5000
_MAX_BYTES = MAX_GLITCHES * (8 * RECORD_S * SAMPLE_RATE + 4096)
_FIX = "Make it again with `imri-search record-glitches`."


@dataclass(frozen=True, eq=False)
class RecordedGlitch:
    """One transient, cut out of whitened strain whose noise has unit variance in each sample."""

    whitened: np.ndarray  # (RECORD_S * SAMPLE_RATE,), with the peak at the middle sample
    source: str  # name of the strain file
    detector: str
    gps: float  # of the peak
    snr: float  # root of the energy, less that expected of the noise cut out with it
    noise_share: float  # of the energy in `whitened`, expected
    quiet_in: str  # the other detectors that had data and no transient then, parted by blanks


_COLUMNS = [field.name for field in fields(RecordedGlitch)]


def write_recorded(
    path: str | Path, glitches: Sequence[RecordedGlitch], settings: Mapping[str, Any] | None = None
) -> None:
    """Write one plain array for each field, and the provenance, as a NumPy archive."""
    from imrisearch.tables import atomic, provenance

    if not 0 < len(glitches) <= MAX_GLITCHES:
        fix = "Give less strain, or raise" if glitches else "Give more strain, or lower"
        raise UserError(
            f"{path} is not written: there are {len(glitches)} glitches, and it takes 1 to {MAX_GLITCHES}. "
            f"{fix} the least SNR."
        )
    arrays: dict[str, Any] = {name: np.array([getattr(each, name) for each in glitches]) for name in _COLUMNS}
    arrays["whitened"] = arrays["whitened"].astype(np.float32)
    with atomic(path) as temporary, open(temporary, "wb") as file:
        np.savez_compressed(file, provenance=provenance(FILE_KIND, settings), **arrays)


def _read_columns(path: Path) -> list[np.ndarray]:
    from imrisearch.tables import check_provenance

    with zipfile.ZipFile(path) as archive:
        if sum(member.file_size for member in archive.infolist()) > _MAX_BYTES:
            raise UserError(f"{path} is larger than {MAX_GLITCHES} glitches, which is the limit.")
    with np.load(path, allow_pickle=False) as arrays:
        check_provenance(str(arrays["provenance"]), FILE_KIND, path)
        return [arrays[name] for name in _COLUMNS]


@lru_cache(maxsize=2)
def _read(path: Path, _changed_ns: int, _size: int) -> tuple[RecordedGlitch, ...]:
    try:
        whitened, *labels = _read_columns(path)
        if whitened.shape[1:] != (RECORD_S * SAMPLE_RATE,) or not len(whitened) or whitened.dtype.kind != "f":
            raise ValueError(f"it needs rows of {RECORD_S * SAMPLE_RATE} real samples")
        if not (np.isfinite(whitened).all() and whitened.any(axis=1).all()):
            raise ValueError("a recording is zero or not finite")
        rows = zip(whitened, *(column.tolist() for column in labels), strict=True)
        return tuple(RecordedGlitch(*row) for row in rows)
    except UserError as error:
        raise UserError(f"{KEY}: {error} {_FIX}") from error
    except (
        OSError,
        EOFError,
        KeyError,
        TypeError,
        ValueError,
        RuntimeError,
        zipfile.BadZipFile,
        zlib.error,
    ) as error:
        raise UserError(f"{KEY}: {path} is damaged or is no file of {FILE_KIND} ({error}). {_FIX}") from error


def read_recorded(path: str | Path) -> tuple[RecordedGlitch, ...]:
    """Return the glitches in a file. The caller must not change their arrays."""
    if not (path := Path(path)).is_file():
        raise UserError(f"{KEY}: there is no file {path}. Give one made by `imri-search record-glitches`.")
    stat = path.stat()
    return _read(path.resolve(), stat.st_ctime_ns, stat.st_size)


def replay(
    rng: np.random.Generator, recorded: Sequence[RecordedGlitch], spectrum: Spectrum, peak_s: float
) -> np.ndarray:
    """Return WINDOW_S of band-passed strain, of arbitrary scale, with a random recording of random sign.

    It is coloured by the very filter that colours the simulated noise, so whitening gives the recording back.
    peak_s : time of the peak from the start of the window, within a second of its middle.
    """
    whitened = recorded[int(rng.integers(len(recorded)))].whitened.astype(float) * rng.choice([-1, 1])
    frequencies = scipy.fft.rfftfreq(WINDOW_S * SAMPLE_RATE, 1 / SAMPLE_RATE)
    # The filter is shorter than the window, so its transform on the window's coarser grid is exact.
    colouring = spectrum.colouring[:: (len(spectrum.colouring) - 1) // (len(frequencies) - 1)]
    delay = np.exp(-2j * np.pi * frequencies * (peak_s - RECORD_S / 2 - FILTER_S / 2))
    return scipy.fft.irfft(scipy.fft.rfft(whitened, WINDOW_S * SAMPLE_RATE) * colouring * delay)
