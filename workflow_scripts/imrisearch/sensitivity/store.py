"""The files of drawn injections: their table, and their signals in each detector."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import h5py
import numpy as np
import pyarrow as pa
import scipy.fft

from imrisearch.errors import UserError
from imrisearch.strain._packing import to_signed, to_unsigned
from imrisearch.strain.series import SAMPLE_RATE
from imrisearch.strain.store import _DEFLATED
from imrisearch.tables import PROVENANCE_KEY, check_provenance, provenance
from imrisearch.tables._hdf5 import new_hdf5
from imrisearch.tables._injections import Drawn
from imrisearch.tables._typed import schema_of

DRAWN = "drawn"
SIGNALS = "signals"
OK, NOT_LIVE, WAVEFORM_FAILED = "ok", "not_live", "waveform_failed"
# A signal's cosine transform is rounded to this share of its norm above this frequency, from which the
# detectors are near their best. The error is white, and makes a mismatch below 1e-6.
_STEP_SHARE, _QUIET_HZ = 2.0**-17, 30
# Counts must fit in 31 bits, even if nearly all of a signal lies below that.
_LEAST_SHARE = 2.0**-29
# Up to format version 3, signals were single-precision samples in this unit.
_SIGNAL_UNIT = 2.0**-70


def drawn_schema(detectors: Sequence[str]) -> pa.Schema:
    return schema_of(Drawn, detectors)


@contextmanager
def signal_writer(
    path: str | Path, settings: Mapping[str, Any] | None = None
) -> Iterator[Callable[[int, str, int, np.ndarray], None]]:
    """Yield `write(injection, detector, start_gps, values)`. The file appears only if the block ends well."""
    with new_hdf5(path) as file:
        file.attrs[PROVENANCE_KEY] = provenance(SIGNALS, settings)

        def write(injection: int, detector: str, start_gps: int, values: np.ndarray) -> None:
            cosines = scipy.fft.dct(values, norm="ortho")
            heard = np.linalg.norm(cosines[2 * _QUIET_HZ * len(values) // SAMPLE_RATE :])
            step = max(_STEP_SHARE * heard, _LEAST_SHARE * np.abs(cosines).max()) or 1.0
            counts = to_unsigned(np.rint(cosines / step))
            stored = file.create_dataset(
                f"{detector}/{injection}", data=counts, chunks=counts.shape, **_DEFLATED
            )
            stored.attrs.update(start_gps=start_gps, step=step)

        yield write


def read_signal(path: str | Path, injection: int, detector: str) -> tuple[int, np.ndarray]:
    """Return the first GPS second of an injection whose status is "ok", and its float64 strain at 1024 Hz."""
    try:
        with h5py.File(path, "r", locking=False) as file:
            check_provenance(file.attrs.get(PROVENANCE_KEY), SIGNALS, path)
            if (stored := file.get(f"{detector}/{injection}")) is None:
                raise UserError(
                    f"{path} holds no signal {injection} for {detector}. Only the injections of its own "
                    f"table whose status is {OK!r} have one."
                )
            start_gps = int(stored.attrs["start_gps"])
            if "step" not in stored.attrs:
                return start_gps, stored[:].astype(np.float64) * _SIGNAL_UNIT
            return start_gps, scipy.fft.idct(to_signed(stored[:]) * stored.attrs["step"], norm="ortho")
    except OSError as error:
        raise UserError(f"{path} cannot be read ({error}). Delete it and run again.") from error
