"""Segment and veto lists, as people save them."""

import json
import re
from collections.abc import Iterable
from decimal import Decimal
from pathlib import Path

import numpy as np

from imrisearch.config.data import GPS_MAX, GPS_MIN
from imrisearch.errors import UserError
from imrisearch.strain import segments
from imrisearch.strain.formats.recordings import detector_in
from imrisearch.textfiles import Row, read_number_rows, read_text

ALL_TIME = np.array([[0.0, GPS_MAX]])
_FORM = "Give a GPS start and end on each line, and start any other line with #."


def gps_time(number: str | None, path: str | Path, line: int) -> float | None:
    """Return a number if it is a GPS time, unless a spreadsheet has cut its last digits."""
    if number is None or not GPS_MIN <= float(number) <= GPS_MAX:
        return None
    # An exact time loses a final zero or two when written with an exponent; 1.23817E+09 has lost four digits.
    if int(Decimal(number).as_tuple().exponent) > 2:
        raise UserError(
            f"{path}, line {line}: the GPS time {number} is rounded, as spreadsheets do to long numbers. "
            "Write it with all its digits."
        )
    return float(number)


def _from_json(path: str | Path, text: str) -> np.ndarray:
    try:
        content = json.loads(text)
        rows = np.array(content["segments"] if isinstance(content, dict) else content, float)
        rows = rows.reshape(len(rows), 2)
        if not ((rows >= GPS_MIN) & (rows <= GPS_MAX) & (rows[:, :1] <= rows)).all():
            raise ValueError("not GPS times in order")
    except (ValueError, KeyError, TypeError, RecursionError) as error:
        raise UserError(f"{path} is no JSON list of GPS [start, end] pairs ({error}). {_FORM}") from error
    return rows


def _end_comes_first(header: list[Row]) -> bool:
    return bool(header and re.search(r"(end|stop).*(start|begin)", header[-1].text, re.IGNORECASE))


def read_segment_list(path: str | Path, detector: str | None = None) -> np.ndarray:
    """Return the segments of a file with two GPS times on each row, whatever other columns it has.

    Rows that name another detector are passed over. GWOSC's JSON timelines are read too.
    """
    if re.match(r"\s*(\{|\[\s*[\[\]])", text := read_text(path)):
        return segments.union(_from_json(path, text))
    header, rows = read_number_rows(path)
    # Anything else above the table is a title. A GPS time there is a row that could not be read.
    lost = [row for row in header if re.match(r"\W*(\w\d\W+)?\d{9}", row.text)]
    if not rows and header and not re.search("start|begin", header[-1].text, re.IGNORECASE):
        lost += header[:1]
    found, named = [], set()
    for row in [*lost, *rows]:
        times = [time for number in row.numbers if (time := gps_time(number, path, row.line))]
        if len(times) != 2:
            raise UserError(f"{path}, line {row.line}: {row.text!r} is not a segment. {_FORM}")
        start, end = times[::-1] if _end_comes_first(header) else times
        if end < start:
            raise UserError(
                f"{path}, line {row.line}: the segment {row.text!r} ends before it starts. {_FORM}"
            )
        labels = [cell for cell in row.cells if cell[2:3] in ("", ":")]
        named.add(owner := detector_in(*(label[:2] for label in labels)))
        if detector is None or owner in (None, detector):
            found.append((start, end))
    if rows and not found:
        raise UserError(
            f"{path} is given for {detector}, but lists only {', '.join(sorted(map(str, named)))}."
        )
    return segments.union(found)


def read_segment_lists(paths: Iterable[str | Path], detector: str) -> np.ndarray:
    """Return the time in any of the files."""
    return segments.union(*(read_segment_list(path, detector) for path in paths))
