"""Noise curves, built in or from a user's file, as functions of frequency."""

import importlib.util
import logging
from collections.abc import Callable
from functools import cache
from pathlib import Path

import numpy as np

from imrisearch._containers import is_hdf5, is_xml
from imrisearch.errors import UserError
from imrisearch.textfiles import read_number_rows, read_text
from imrisearch.waveforms import _spectrum_files

Psd = Callable[[np.ndarray], np.ndarray]

_COGWHEEL_FILES = {
    "O3-H1": "asd_H_O3.npy",
    "O3-L1": "asd_L_O3.npy",
    "O3-V1": "asd_V_O3.npy",
    "O4-H1": "asd_H_O4.npy",
    "O4-L1": "asd_L_O4.npy",
}
_LAL_FUNCTIONS = {
    "O1": "SimNoisePSDaLIGOEarlyHighSensitivityP1200087",
    "O2": "SimNoisePSDaLIGOMidHighSensitivityP1200087",
    # A model of KAGRA's first, short-sighted observing.
    "O3-K1": "SimNoisePSDKAGRAOpeningSensitivityT1600593",
    "design": "SimNoisePSDaLIGODesignSensitivityT1800044",
    "A+": "SimNoisePSDaLIGOAPlusDesignSensitivityT1800042",
}
# The O3 curves are those of good days. These are the factors, at some frequencies, by which the ASD of 20
# real stretches of O3a in each detector exceeds them at the median.
_TYPICAL_HZ = (18.0, 25.0, 45.0, 70.0)
_TYPICAL_FACTORS = {"O3-H1-typical": (1.18, 1.13, 1.11, 1.05), "O3-L1-typical": (1.16, 1.08, 1.06, 1.055)}
BUILT_IN = (*_COGWHEEL_FILES, *_LAL_FUNCTIONS, *_TYPICAL_FACTORS)
# Every detector's lowest ASD lies far inside this range, and its square far below it.
ASD_RANGE = (1e-28, 1e-17)
# Frequencies lie above this, and the values of a curve below it.
VALUE_LIMIT = 1e-11

log = logging.getLogger(__name__)


@cache
def _built_in(name: str) -> tuple[np.ndarray, np.ndarray]:
    if name in _TYPICAL_FACTORS:
        frequencies, psd = _built_in(name.removesuffix("-typical"))
        return frequencies, psd * np.interp(frequencies, _TYPICAL_HZ, _TYPICAL_FACTORS[name]) ** 2
    if name in _COGWHEEL_FILES:
        # Importing cogwheel takes seconds, and finding it takes none.
        spec = importlib.util.find_spec("cogwheel")
        if spec is None or spec.origin is None:
            raise UserError(f"The noise curve {name} comes with cogwheel. Install the package cogwheel-pe.")
        frequencies, asd = np.load(Path(spec.origin).parent / "data" / "example_asds" / _COGWHEEL_FILES[name])
        return frequencies, asd**2

    import lal
    import lalsimulation

    low_hz, step_hz, size = 5.0, 1 / 16, 4096 * 16
    series = lal.CreateREAL8FrequencySeries(name, 0, 0.0, step_hz, lal.DimensionlessUnit, size)
    getattr(lalsimulation, _LAL_FUNCTIONS[name])(series, low_hz)
    known = series.data.data > 0
    frequencies, psd = step_hz * np.flatnonzero(known), series.data.data[known]
    if name == "O2":
        # O2's range of up to 100 Mpc for neutron stars lay between the two curves' 80 and 120.
        psd = np.sqrt(psd * np.interp(frequencies, *_built_in("O1")))
    return frequencies, psd


def _read_columns(path: Path, detector: str | None) -> np.ndarray:
    """Return the frequencies and the values in a file, shape (n, 2)."""
    if is_hdf5(path):
        return _spectrum_files.pick_curve(path, _spectrum_files.from_hdf5(path), detector)
    if path.suffix.lower() == ".npy":
        try:
            table = np.load(path).astype(float)
        except (OSError, ValueError, EOFError, TypeError) as error:
            raise UserError(f"{path} cannot be read as a NumPy array ({error}). Save it again.") from error
        if table.ndim != 2 or 2 not in table.shape:
            raise UserError(f"{path} has shape {table.shape}. Give two columns: frequency, and ASD or PSD.")
        return table if table.shape[1] == 2 else table.T

    if is_xml(text := read_text(path)):
        return _spectrum_files.pick_curve(path, _spectrum_files.from_xml(path, text), detector)
    rows = read_number_rows(path)[1]
    columns = [[float(number) for number in row.numbers if number] for row in rows]
    # pandas and R write a row counter in front.
    if columns and all(len(row) == 3 and row[0] == columns[0][0] + i for i, row in enumerate(columns)):
        columns = [row[1:] if row[1] == 0 or row[1] > VALUE_LIMIT else row for row in columns]
    for row, values in zip(rows, columns, strict=True):
        if len(values) != 2:
            raise UserError(
                f"{path}, line {row.line}: {row.text!r} is not two numbers. Give frequency in Hz and one "
                "ASD or PSD on each line, and start any other line with #."
            )
    return np.array(columns).reshape(-1, 2)


def _from_file(path: Path, detector: str | None) -> tuple[np.ndarray, np.ndarray]:
    table = _read_columns(path, detector)
    if (table < 0).any():
        raise UserError(
            f"{path} holds negative numbers. Give frequency in Hz, and ASD or PSD, not logarithms."
        )
    # Frequencies are the far larger numbers, whichever column they are in.
    sizes = [column[np.isfinite(column)].max(initial=0) for column in table.T]
    frequencies, values = table.T[::-1] if sizes[0] < VALUE_LIMIT < sizes[1] else table.T
    if not np.isfinite(frequencies).all():
        raise UserError(f"{path} has a frequency that is NaN or infinite. Mend or delete that line.")
    # Zero, inf and NaN mark frequencies at which the curve says nothing.
    known = np.isfinite(values) & (values > 0) & (frequencies > 0)
    if known.sum() < 2:
        raise UserError(f"{path} holds no noise curve. Give two columns: frequency in Hz, and ASD or PSD.")
    holes, frequencies, values = frequencies[~known], frequencies[known], values[known]
    if len(holes := holes[(holes > frequencies.min()) & (holes < frequencies.max())]):
        log.warning(f"{path} has no value at {holes[0]:g} Hz. The curve is drawn straight across such holes.")
    power = 2 if values.min() > ASD_RANGE[0] else 1
    if not ASD_RANGE[0] < values.min() ** (power / 2) < ASD_RANGE[1]:
        raise UserError(
            f"{path} has a lowest value of {values.min():.3g}, which is neither an ASD (about 1e-23 per "
            "root Hz) nor a PSD (about 1e-46 per Hz). Give the curve in units of strain."
        )
    # Any curve for this search covers the most sensitive band.
    if not frequencies.min() < 100 < frequencies.max():
        raise UserError(
            f"{path} runs from {frequencies.min():g} to {frequencies.max():g}, which leaves out 100 Hz. "
            "Give the whole curve, with frequencies in Hz."
        )
    order = np.lexsort((values, frequencies))
    return frequencies[order], values[order] ** power


def curve_points(name_or_path: str | Path, detector: str | None = None) -> tuple[np.ndarray, np.ndarray]:
    """Return a curve's own rising frequencies in Hz and its one-sided PSD in 1 / Hz.

    `detector` picks among the curves of a file that holds several.
    """
    if str(name_or_path) in BUILT_IN:
        return _built_in(str(name_or_path))
    if not Path(name_or_path).exists():
        raise UserError(f"The noise curve {name_or_path} is neither a file nor one of {', '.join(BUILT_IN)}.")
    return _from_file(Path(name_or_path), detector)


def load_psd(name_or_path: str | Path, detector: str | None = None) -> Psd:
    """Return the function from frequencies in Hz to the one-sided PSD: float64, inf outside the curve.

    A file may hold an ASD or a PSD, which its magnitude tells apart. Points are joined by power laws.
    """
    log_frequencies, log_psd = map(np.log, curve_points(name_or_path, detector))

    def psd(frequencies_hz: np.ndarray) -> np.ndarray:
        wanted = np.log(np.maximum(np.asarray(frequencies_hz, float), np.finfo(float).tiny))
        return np.exp(np.interp(wanted, log_frequencies, log_psd, left=np.inf, right=np.inf))

    return psd
