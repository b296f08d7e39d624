"""Segments and data-quality flags as gwpy, PyCBC and the segment database save them."""

import json
from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from imrisearch._containers import PLAIN, attribute_text, hdf5_datasets, ligolw_document
from imrisearch.config._times import as_gps
from imrisearch.config.data import GPS_MAX, GPS_MIN
from imrisearch.errors import UserError
from imrisearch.strain.formats.recordings import detector_in

_SECONDS, _NANOSECONDS = ("start_time", "end_time"), ("start_time_ns", "end_time_ns")


@dataclass(frozen=True)
class NamedSegments:
    """The time in which one flag is active."""

    detectors: tuple[str, ...]  # none if the file does not say
    name: str
    rows: np.ndarray  # (n, 2) GPS
    marks_bad_time: bool = False  # only if the file says so


def _detectors(text: str | None) -> tuple[str, ...]:
    """Split "H1", "H1,L1" or "H1L1"."""
    letters = "".join(filter(str.isalnum, text or "")).upper()
    return tuple(letters[first : first + 2] for first in range(0, len(letters), 2))


def _named_in(*labels: str) -> tuple[str, ...]:
    return _detectors(detector_in(*labels))


def from_xml(path: str | Path, text: str) -> list[NamedSegments]:
    with ligolw_document(path, text) as document:
        tables: dict[str, list[Any]] = defaultdict(list)
        for table in document.getElementsByTagName("Table"):
            tables[table.Name.removesuffix(PLAIN)] += table
        if "segment" not in tables:
            raise UserError(
                f"{path} is a veto definer, which names flags but holds none of their times. Query those "
                "flags, as gwpy's DataQualityDict.populate does, and give the file that you save."
                if "veto_definer" in tables
                else f"{path} has no segment table. Give a file of segments or flags."
            )
        rows = defaultdict(list)
        for row in tables["segment"]:
            whole, parts = (
                [getattr(row, name, 0) or 0 for name in names] for names in (_SECONDS, _NANOSECONDS)
            )
            rows[getattr(row, "segment_def_id", None)].append(np.add(whole, np.divide(parts, 1e9)))
        definers = {row.segment_def_id: (_detectors(row.ifos), row.name) for row in tables["segment_definer"]}
        return [
            NamedSegments(*definers.get(key, ((), "")), np.reshape(rows[key], (-1, 2)))
            for key in {**definers, **rows}
        ]


def from_hdf5(path: str | Path) -> list[NamedSegments]:
    found = []
    with hdf5_datasets(path) as datasets:
        for each in datasets:
            group, name, columns = each.parent, each.name.rpartition("/")[2], each.dtype.names or ()
            if name in ("known", "valid") and "active" in group:
                continue
            if set(_SECONDS) <= set(columns):
                rows = np.column_stack([each[name].astype(float) for name in _SECONDS])
                if set(_NANOSECONDS) <= set(columns):
                    rows += np.column_stack([each[name] for name in _NANOSECONDS]) / 1e9
            elif name == "start" and "end" in group:
                rows = np.column_stack([each[:], group["end"][:]]).astype(float)
            elif name == "start_time" and "end_time" in group:
                rows = np.column_stack([each[:], group["end_time"][:]]).astype(float)
            elif name == "active" and not each.size:
                rows = np.empty((0, 2))
            else:
                continue
            label = attribute_text(
                group.attrs.get(
                    "name", group.name if name in ("active", "start", "start_time") else each.name
                )
            )
            found.append(
                NamedSegments(
                    _named_in(label, each.name), label.strip("/"), rows, not group.attrs.get("isgood", True)
                )
            )
    if not found:
        raise UserError(f"{path} holds no segments. Give a flag or a segment list as gwpy or PyCBC saves it.")
    return found


def _json_flags(content: Any, label: str) -> Iterator[NamedSegments]:
    if isinstance(content, dict) and (key := next((k for k in ("active", "segments") if k in content), None)):
        detectors = _detectors(content.get("ifo")) or _named_in(label, str(content.get("id", "")))
        [plain] = _json_flags(content[key], "")
        metadata = content.get("metadata")
        is_bad = isinstance(metadata, dict) and bool(metadata.get("active_indicates_ifo_badness"))
        yield NamedSegments(detectors, str(content.get("name", label)), plain.rows, is_bad)
    elif isinstance(content, dict) and "start" in content:
        owner = str(content.get("detector") or content.get("ifo") or label)
        yield from _json_flags([[content["start"], content.get("end", content.get("stop"))]], owner)
    elif isinstance(content, dict) and content and all(map(detector_in, content)):
        for name, inner in content.items():
            yield from _json_flags(inner, name)
    elif isinstance(content, list) and content and all(isinstance(each, dict) for each in content):
        for inner in content:
            yield from _json_flags(inner, label)
    elif isinstance(content, list):
        rows = np.array([[as_gps(time) for time in row] for row in content], float).reshape(len(content), 2)
        if not ((rows >= GPS_MIN) & (rows <= GPS_MAX) & (rows[:, :1] <= rows)).all():
            raise ValueError("not GPS times in order")
        yield NamedSegments(_named_in(label), label, rows)
    else:
        raise ValueError("it has neither `active` nor `segments`")


def from_json(path: str | Path, text: str) -> list[NamedSegments]:
    try:
        return list(_json_flags(json.loads(text), ""))
    except (ValueError, TypeError, RecursionError) as error:
        raise UserError(
            f"{path} is no JSON list of GPS [start, end] pairs, and no flag ({error}). Save it again."
        ) from error
