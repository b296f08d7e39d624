"""The files of drawn injections: their table, and their signals in each detector."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import h5py
import numpy as np
import pyarrow as pa

from imrisearch.errors import UserError
from imrisearch.tables import PROVENANCE_KEY, atomic, check_provenance, provenance

DRAWN = "drawn"
SIGNALS = "signals"
OK, NOT_LIVE, WAVEFORM_FAILED = "ok", "not_live", "waveform_failed"
# Signals are stored in this unit, so that single precision holds them.
STRAIN_UNIT = 2.0**-70

_NUMBERS = (
    *("m1_source", "m2_source", "m1", "m2", "s1x", "s1y", "s1z", "s2x", "s2y", "s2z", "reference_hz"),
    *("z", "distance_mpc", "inclination", "phase", "ra", "dec", "polarisation"),
    *("draw_density", "acceptance", "estimated_snr", "reference_snr", "optimal_snr"),
)


def drawn_schema(detectors: Sequence[str]) -> pa.Schema:
    """Return the columns of the table of injections. docs/rates.md says what each holds."""
    numbers = (
        "gps",
        *(f"gps_{detector}" for detector in detectors),
        *_NUMBERS,
        *(f"optimal_snr_{detector}" for detector in detectors),
    )
    return pa.schema(
        [
            ("injection", pa.int64()),
            ("run", pa.string()),
            *((name, pa.float64()) for name in numbers),
            ("status", pa.string()),
        ]
    )


@contextmanager
def signal_writer(
    path: str | Path, settings: Mapping[str, Any] | None = None
) -> Iterator[Callable[[int, str, int, np.ndarray], None]]:
    """Yield `write(injection, detector, start_gps, values)`. The file appears only if the block ends well."""
    with atomic(path) as temporary, open(temporary, "w+b") as raw, h5py.File(raw, "w") as file:
        file.attrs[PROVENANCE_KEY] = provenance(SIGNALS, settings)

        def write(injection: int, detector: str, start_gps: int, values: np.ndarray) -> None:
            scaled = (values / STRAIN_UNIT).astype(np.float32)
            file.create_dataset(f"{detector}/{injection}", data=scaled).attrs["start_gps"] = start_gps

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
            return int(stored.attrs["start_gps"]), stored[:].astype(np.float64) * STRAIN_UNIT
    except OSError as error:
        raise UserError(f"{path} cannot be read ({error}). Delete it and run again.") from error
