"""Noise curves in HDF5 and LIGO_LW XML, as gwpy, PyCBC and LAL save them."""

import logging
import re
from pathlib import Path
from typing import Any

import numpy as np

from imrisearch._containers import attribute_text, hdf5_datasets, ligolw_document
from imrisearch.errors import UserError

# PyCBC multiplies strain by this, so that a PSD fits single precision.
PYCBC_RANGE_FACTOR = 2.0**69
# The attributes that hold the first frequency and the step.
_AXES = (("x0", "dx"), ("f0", "df"), ("f0", "delta_f"))

# By detector, or "" if the file names none: (n, 2) tables of frequency and value.
Curves = dict[str, list[np.ndarray]]

log = logging.getLogger(__name__)


def _detector_in(label: str) -> str:
    match = re.search(r"(?<![A-Z0-9])([GHKLV][12]|LHO|LLO)(?![A-Z0-9])", label.upper())
    return {"LHO": "H1", "LLO": "L1"}.get(match[0], match[0]) if match else ""


def _frequencies(dataset: Any) -> np.ndarray | None:
    for first, step in _AXES:
        if step in dataset.attrs and attribute_text(dataset.attrs.get("xunit", "Hz")) != "s":
            return dataset.attrs.get(first, 0.0) + dataset.attrs[step] * np.arange(len(dataset))
    return np.asarray(dataset.attrs["xindex"]) if "xindex" in dataset.attrs else None


def from_hdf5(path: Path) -> Curves:
    curves: Curves = {}
    names: dict[str, list[str]] = {}
    with hdf5_datasets(path) as datasets:
        for each in datasets:
            if each.ndim == 1 and each.dtype.kind == "f" and (frequencies := _frequencies(each)) is not None:
                label = f"{attribute_text(each.attrs.get('channel', ''))} {each.name}"
                values = each[:].astype(float) / each.file.attrs.get("dynamic_range_factor", 1.0) ** 2
                curves.setdefault(_detector_in(label), []).append(np.column_stack([frequencies, values]))
                names.setdefault(_detector_in(label), []).append(each.name)
    for own in names.values():
        # Only numbered curves, such as PyCBC's psds/0 and psds/1, are one spectrum at several times.
        if len({re.sub(r"(?<![A-Za-z\d])\d+$", "", name) for name in own}) > 1:
            raise UserError(
                f"{path} holds different series: {', '.join(own[:10])}. Save the one to use in its own file."
            )
    return curves


def from_xml(path: Path, text: str) -> Curves:
    curves: Curves = {}
    with ligolw_document(path, text) as document:
        for array in document.getElementsByTagName("Array"):
            series = array.parentNode
            if series.hasAttribute("Name") and series.Name.endswith("FrequencySeries"):
                settings = {each.Name: each.pcdata for each in series.getElementsByTagName("Param")}
                values = array.array[1].astype(float)
                step = float(array.getElementsByTagName("Dim")[0].Scale)
                frequencies = float(settings.get("f0") or 0) + step * np.arange(len(values))
                table = np.column_stack([frequencies, values])
                curves.setdefault(str(settings.get("instrument", "")).strip(), []).append(table)
    return curves


def pick_curve(path: Path, curves: Curves, detector: str | None) -> np.ndarray:
    """Return a detector's curve, or the only one. Of one detector's curves at many times it is the median."""
    if not curves:
        raise UserError(
            f"{path} holds no frequency series. Give a PSD or ASD as gwpy, PyCBC or LAL saves it."
        )
    if len(curves) == 1:
        [chosen] = curves
    elif (chosen := detector or ("L1" if "L1" in curves else "H1")) not in curves:
        raise UserError(f"{path} has curves of {', '.join(curves)}, but not of {chosen}. Give one that has.")
    elif not detector:
        log.warning(f"{path} has curves of {', '.join(curves)}. Where one is needed, {chosen}'s is used.")
    tables = curves[chosen]
    if not all(np.array_equal(each[:, 0], tables[0][:, 0]) for each in tables):
        raise UserError(f"{path} holds {len(tables)} different series. Save the one to use in its own file.")
    table = np.median(tables, axis=0)
    # Scaled, a PSD is under 5e-4 at its lowest. A scaled ASD lies above that, and is refused later.
    known = table[:, 1][table[:, 1] > 0]
    if len(known) and 1e-9 < np.median(known) < 1e-1 and known.min() < 5e-4:
        table[:, 1] /= PYCBC_RANGE_FACTOR**2
    return table
