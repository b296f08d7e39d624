"""Known events, from a user's CSV file or GWOSC's catalogues, and the span around a named one."""

import json
import re
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path

from imrisearch.config._times import gps_of_date
from imrisearch.config.data import DataConfig
from imrisearch.errors import UserError
from imrisearch.strain.lists import gps_time
from imrisearch.textfiles import (
    DELIMITERS,
    Lines,
    is_comment,
    join_quoted,
    parse_rows,
    read_lines,
    split_cells,
)

GWOSC = "gwosc"
# Headings in order of preference, in lower case and without punctuation.
_NAME_HEADINGS = ("name", "commonname", "eventname", "event")
_TIME_HEADINGS = ("gps", "gpstime", "gpss", "gpstimes", r"gps\w+", "utc", "(utc)?(date|time|datetime)(utc)?")
# A header lies within this many lines of the top.
_MAX_TITLE_LINES = 200
_FORM = "Give a CSV file with the columns name and gps."

Event = tuple[str, float]


def _column(cells: list[str], patterns: tuple[str, ...]) -> list[int]:
    headings = [re.sub(r"[\W_]", "", cell.lower()) for cell in cells]
    for pattern in patterns:
        if found := [index for index, heading in enumerate(headings) if re.fullmatch(pattern, heading)]:
            return found
    return []


@dataclass(frozen=True)
class _Layout:
    first_row: int  # index among the lines
    delimiter: str
    header: list[str]
    name_columns: list[int]
    time_columns: list[int]


def _possible_layouts(lines: Lines) -> Iterator[_Layout]:
    for index, (_, line) in enumerate(lines[:_MAX_TITLE_LINES]):
        for delimiter in DELIMITERS:
            cells = split_cells(line.lstrip("#%"), delimiter)
            names, times = _column(cells, _NAME_HEADINGS), _column(cells, _TIME_HEADINGS)
            if names and times:
                yield _Layout(index + 1, delimiter, cells, names, times)


def _layout(path: str | Path, lines: Lines) -> _Layout:
    """Find the header. A title may hold both words too, but only a header has a number below its gps."""

    def fit(layout: _Layout) -> tuple[bool, bool, int]:
        rows = parse_rows(lines[layout.first_row :][:_MAX_TITLE_LINES], layout.delimiter)
        has_time = not rows or any(rows[0].numbers[layout.time_columns[0] :][:1])
        return has_time, layout.delimiter != " ", layout.first_row if layout.delimiter == " " else 0

    if best := max(_possible_layouts(lines), key=fit, default=None):
        if len(best.name_columns) > 1 or len(best.time_columns) > 1:
            raise UserError(f"{path} has more than one column that could be name or gps. {_FORM}")
        return best
    # With no header, two columns leave no doubt.
    for delimiter in DELIMITERS:
        for row in parse_rows(lines[:_MAX_TITLE_LINES], delimiter)[:1]:
            is_time = [gps_time(number, path, row.line) is not None for number in row.numbers]
            if sorted(is_time) == [False, True]:
                return _Layout(0, delimiter, ["", ""], [is_time.index(False)], [is_time.index(True)])
    raise UserError(f"{path} has no header that names both name and gps. {_FORM}")


def _gps_of_moment(cell: str) -> float | None:
    """An event needs its second, which a day or a minute alone does not give."""
    return gps_of_date(cell) if cell.count(":") >= 2 else None


def read_events(path: str | Path) -> list[Event]:
    """Return the names and GPS times in a table, in order of time. Other columns are passed over."""
    lines = read_lines(path)
    if all(is_comment(line) for _, line in lines):
        return []
    layout = _layout(path, lines)
    delimiter, header = layout.delimiter, layout.header
    (name_at,), (time_at,) = layout.name_columns, layout.time_columns
    events = set()
    for row in parse_rows(join_quoted(path, lines[layout.first_row :], delimiter), delimiter):
        if row.cells == header:
            continue
        if any(row.cells[len(header) :]) or len(row.cells) <= max(name_at, time_at):
            raise UserError(
                f"{path}, line {row.line}: {row.text!r} has {len(row.cells)} cells, where the table has "
                f"{len(header)} columns. Quote a cell that holds the delimiter, and start a note with #."
            )
        gps = gps_time(row.numbers[time_at], path, row.line) or _gps_of_moment(row.cells[time_at])
        if gps is None or not row.cells[name_at]:
            raise UserError(
                f"{path}, line {row.line}: {row.text!r} lacks a name, or a time in GPS seconds or in UTC to "
                "the second. Mend it."
            )
        events.add((row.cells[name_at], gps))
    return sorted(events, key=lambda event: event[::-1])


def pick_event(name: str, events: list[Event]) -> float | None:
    """Return the time of the event of this name, or of the only one whose longer name starts with it."""
    exact = [event for event in events if event[0].lower() == name.lower()]
    matches = exact or [event for event in events if event[0].lower().startswith(f"{name.lower()}_")]
    times = [gps for _, gps in matches]
    # Versions of one event differ by tenths of a second.
    if times and max(times) - min(times) > 1:
        raise UserError(
            f"{name} could be {' or '.join(sorted({each for each, _ in matches}))}. Give the full name."
        )
    return times[0] if times else None


def _event_time(name: str, data: DataConfig, known_events: str | None, cache_file: Path | None) -> float:
    if known_events not in (None, GWOSC) and (gps := pick_event(name, read_events(str(known_events)))):
        return gps
    if cache_file is not None and cache_file.exists():
        cached = json.loads(cache_file.read_text(encoding="utf-8"))
        if cached["name"] == name:
            return cached["gps"]

    from imrisearch.strain.gwosc.open_data import OpenData
    from imrisearch.tables import write_json

    if (gps := pick_event(name, OpenData(data.download).events_named(name))) is None:
        raise UserError(f"GWOSC knows no event {name}. Check the name, or give its time in known_events.")
    if cache_file is not None:
        write_json(cache_file, {"name": name, "gps": gps})
    return gps


def resolve_event(
    data: DataConfig, known_events: str | None, cache_file: str | Path | None = None
) -> DataConfig:
    """Return the settings with `event` replaced by the span around it. With no event they are unchanged.

    The time comes from the file of known events, or else from GWOSC, whose answer `cache_file` keeps.
    """
    if not data.event:
        return data
    gps = round(_event_time(data.event, data, known_events, Path(cache_file) if cache_file else None))
    span = {"start": gps - data.event_window_s, "end": gps + data.event_window_s}
    return data.model_copy(update={"event": None, **span})
