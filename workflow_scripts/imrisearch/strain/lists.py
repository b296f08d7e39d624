"""Segment and veto lists, as people save them."""

import logging
import re
from collections import defaultdict
from collections.abc import Iterable
from decimal import Decimal
from pathlib import Path

import numpy as np

from imrisearch._containers import is_hdf5, is_xml
from imrisearch.config._times import ANY_DATE, gps_of_date
from imrisearch.config.data import GPS_MAX, GPS_MIN
from imrisearch.errors import UserError
from imrisearch.strain import segments
from imrisearch.strain.formats import _flag_files
from imrisearch.strain.formats._flag_files import NamedSegments
from imrisearch.textfiles import Lines, Row, _number_rows, is_comment, read_lines, read_text

ALL_TIME = np.array([[0.0, GPS_MAX]])
_FORM = (
    "Give a GPS start and end on each line, or else only UTC dates with the year first, like "
    "2019-04-21T21:38:56. Start any other line with #."
)
_TWO_DATES = re.compile(rf"({ANY_DATE})([\s,;|\"']+)({ANY_DATE})")
# What must not follow them: a third date, or a zone that would otherwise be taken for a remark.
_AFTER_DATES = re.compile(
    rf"[\s,;|\"']+{ANY_DATE}|(\s*[+-](?!00)\d\d)|\s*(?i:[AP]M)\b"
    r"|[\s,;|\"'(]+(A?[ECMP][SD]T|[CE]ES?T|[BIJ]ST)\b"
)
# The start of a row of times, perhaps after a detector.
_ROW_START = re.compile(r"\W*(\w\d\W+)?(\d{9}|(\d+[-/.]\d+[-/.]\d+[ T,;\t]+\d+:\d\d.*){2})")
_LABEL = re.compile(r"([GHKLV][12](?:[-_+]?[GHKLV][12])*)([-_:].*)?")
_SITES = {"LHO": "H1", "LLO": "L1"}

log = logging.getLogger(__name__)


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


def _end_comes_first(header: list[Row]) -> bool:
    return bool(header and re.search(r"(end|stop).*(start|begin)", header[-1].text, re.IGNORECASE))


def _dates_as_gps(path: str | Path, lines: Lines) -> Lines:
    """Replace each pair of UTC dates, unless the file has GPS times: dates beside those only explain them."""
    if any(re.search(r"(?<![\d.])\d{9}", line) for _, line in lines if not is_comment(line)):
        return lines

    def converted(number: int, line: str) -> str:
        if is_comment(line) or not (match := _TWO_DATES.search(line)):
            return line
        start, end = gps_of_date(match[1]), gps_of_date(match[3])
        if start is None or end is None:
            raise UserError(f"{path}, line {number}: {match[0]!r} holds a date that does not exist. Mend it.")
        if _AFTER_DATES.match(line, match.end()):
            raise UserError(
                f"{path}, line {number}: {line.strip()[:200]!r} has a third date, or a time that is not UTC. "
                f"{_FORM}"
            )
        return f"{line[: match.start()]}{start:.6f}{match[2]}{end:.6f}{line[match.end() :]}"

    return [(number, converted(number, line)) for number, line in lines]


def _owners(row: Row, has_flag_names: bool) -> tuple[str, ...]:
    """Return the detectors that a row names, as in L1, LLO, H1-L1 or L1:FLAG.

    has_flag_names : every row has a label, so one like L1_CBC_CAT2 is no mere remark.
    """
    for cell in row.cells:
        match = _LABEL.fullmatch(_SITES.get(cell, cell).upper())
        if match and (has_flag_names or not match[2] or match[2].startswith(":")):
            return tuple(re.findall(r"[A-Z]\d", match[1]))
    return ()


def _from_table(path: str | Path) -> list[NamedSegments]:
    """Return by detector the segments of a file with two times on each row, whatever its other columns."""
    header, rows = _number_rows(path, _dates_as_gps(path, read_lines(path)))
    # Anything else above the table is a title. A time there starts a row that could not be read.
    lost = [row for row in header if _ROW_START.match(row.text)]
    if not rows and header and not re.search("start|begin", header[-1].text, re.IGNORECASE):
        lost += [row for row in header if re.search(r"\d\d", row.text)][:1] or header[:1]
    found, has_flag_names = defaultdict(list), all(_owners(row, True) for row in rows)
    for row in [*lost, *rows]:
        times = [time for number in row.numbers if (time := gps_time(number, path, row.line))]
        if len(times) != 2:
            raise UserError(f"{path}, line {row.line}: {row.text!r} is not a segment. {_FORM}")
        start, end = times[::-1] if _end_comes_first(header) else times
        if end < start:
            raise UserError(
                f"{path}, line {row.line}: the segment {row.text!r} ends before it starts. {_FORM}"
            )
        found[_owners(row, has_flag_names)].append((start, end))
    return [NamedSegments(owners, "", np.array(rows)) for owners, rows in found.items()]


def _read_flags(path: str | Path) -> list[NamedSegments]:
    if is_hdf5(path):
        return _flag_files.from_hdf5(path)
    if is_xml(text := read_text(path)):
        return _flag_files.from_xml(path, text)
    is_json = re.match(r"\s*(\{|\[\s*[\[\]{])", text)
    return _flag_files.from_json(path, text) if is_json else _from_table(path)


def _of(flags: list[NamedSegments], *detectors: str) -> list[NamedSegments]:
    return [flag for flag in flags if not flag.detectors or set(detectors) & set(flag.detectors)]


def read_segment_list(
    path: str | Path, detector: str | None = None, _others: Iterable[str] = ()
) -> np.ndarray:
    """Return the segments in a table, or the active time of the flags in an XML, JSON or HDF5 file.

    Those of another detector are passed over. A file with none for this one, or for the `_others` for which
    it is also given, is refused.
    """
    flags = _read_flags(path)
    if any((flag.rows[:, 1] < flag.rows[:, 0]).any() for flag in flags):
        raise UserError(f"{path} holds a segment that ends before it starts. Mend it.")
    if detector and flags and not _of(flags, detector, *_others):
        named = sorted({each for flag in flags for each in flag.detectors})
        raise UserError(f"{path} is given for {detector}, but lists only {', '.join(named)}.")
    return segments.union(*(flag.rows for flag in (_of(flags, detector) if detector else flags)))


def _warn_of_doubtful_flags(path: str | Path, detector: str) -> None:
    """Observing time and vetoes are often saved together, and their union is then no list of good time."""
    flags = _of(_read_flags(path), detector)
    if any(flag.marks_bad_time for flag in flags):
        log.warning(
            f"{path} says that it marks bad time of {detector}, but as a segment list it is the time that is "
            "searched. If that is wrong, give it in data.veto_lists."
        )
    if len(names := sorted({flag.name for flag in flags} - {""})) > 1:
        log.warning(
            f"{path} holds {len(names)} flags of {detector} ({', '.join(names[:5])}), and the time in any of "
            "them is searched. If that is wrong, save the right one in a file of its own."
        )


def read_segment_lists(paths: Iterable[str | Path], detector: str) -> np.ndarray:
    """Return the time in any of the files."""
    return segments.union(*(read_segment_list(path, detector) for path in paths))
