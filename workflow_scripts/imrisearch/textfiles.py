"""Text and tables as people save them: any common encoding, delimiter and way of writing a number."""

import codecs
import csv
import gzip
import logging
import re
import unicodedata
import zlib
from dataclasses import dataclass
from pathlib import Path

from imrisearch.errors import UserError

# A noise curve at 1/64 Hz up to 8 kHz takes 26 MB.
MAX_BYTES = 64 * 2**20
# The order breaks ties. A blank stands for any run of white space.
DELIMITERS = ("\t", ";", "|", ",", " ")
COMMENT_STARTS = ("#", "%", "//")
# UTF-32 comes first, since its little-endian mark starts with that of UTF-16.
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_NUMBER = {
    mark: re.compile(
        rf"[+-]?(?:(?:\d+|[1-9]\d{{0,2}}(?:[{group} '’_]\d{{3}})+)(?:[{mark}]\d*)?|[{mark}]\d+)"
        r"(?:[ed][+-]?\d+)?|[+-]?(?:inf|infinity|nan)",
        re.IGNORECASE,
    )
    for mark, group in (".,", ",.")
}
_TO_PLAIN = {
    ".": str.maketrans("dD", "ee", ", '’_"),
    ",": str.maketrans("dD,", "ee.", ". '’_"),
}
# Lines looked at to tell the delimiter and the decimal mark.
_SAMPLE_LINES = 300

log = logging.getLogger(__name__)


def _read_bytes(path: Path) -> bytes:
    try:
        with open(path, "rb") as file:
            content = file.read(MAX_BYTES + 1)
        if content.startswith(b"\x1f\x8b"):
            with gzip.open(path) as packed:
                content = packed.read(MAX_BYTES + 1)
    except FileNotFoundError:
        raise UserError(f"{path} does not exist. Check the path.") from None
    except (OSError, EOFError, zlib.error) as error:
        raise UserError(f"{path} cannot be read ({error}). Give a readable text file.") from error
    if len(content) > MAX_BYTES:
        raise UserError(
            f"{path} is above the limit of {MAX_BYTES >> 20} MB for a text file. Is it the right one?"
        )
    return content


def _encoding(content: bytes) -> str:
    for mark, encoding in _MARKS:
        if content.startswith(mark):
            return encoding
    # In UTF-16 without a mark, every other byte of ASCII text is zero.
    head = content[:400]
    for zeros, encoding in ((head[1::2], "utf-16-le"), (head[::2], "utf-16-be")):
        if zeros.count(0) > max(0.7 * len(zeros), 0.9 * head.count(0)):
            return encoding
    return "utf-8"


def read_text(path: str | Path) -> str:
    """Return a file's text with plain newlines, from UTF-8, -16, -32 or Windows-1252, gzipped or not."""
    content = _read_bytes(Path(path))
    try:
        text = content.decode(_encoding(content))
    except UnicodeDecodeError:
        text = content.decode("cp1252", errors="replace")
        if "\0" not in text:
            log.warning(
                f"{path} is not UTF-8, so it was read as Windows-1252. If that is wrong, save it as UTF-8."
            )
    if "\0" in text:
        raise UserError(f"{path} is not a text file. Save it as plain text or CSV.")
    # Joined files keep a mark in the middle, and DOS editors end a file with Ctrl-Z.
    return text.replace("\ufeff", "").rstrip("\x1a").replace("\r\n", "\n").replace("\r", "\n")


def read_lines(path: str | Path) -> list[tuple[int, str]]:
    """Return the lines that are not blank, each with its number, with typographic characters made plain."""
    text = unicodedata.normalize("NFKC", read_text(path)).replace("\u2212", "-").replace("\u200b", "")
    return [(number, line) for number, line in enumerate(text.split("\n"), 1) if line.strip()]


def is_comment(line: str) -> bool:
    return line.lstrip(' \t"').startswith(COMMENT_STARTS)


def split_cells(line: str, delimiter: str) -> list[str]:
    """Return a line's trimmed cells, without quotes or a trailing comment."""
    if '"' in line:
        spaced = line.replace("\t", " ").strip() if delimiter == " " else line
        cells = next(
            csv.reader([spaced[: csv.field_size_limit()]], delimiter=delimiter, skipinitialspace=True)
        )
    else:
        cells = line.partition(" #")[0].split(None if delimiter == " " else delimiter)
    # Spreadsheets keep a long number as text by writing ="123" or '123.
    return [cell.strip().removeprefix('="').strip("\"'").strip() for cell in cells]


def plain_number(cell: str, decimal_mark: str) -> str | None:
    """Return a cell spelt as Python spells numbers, or None if it holds no number."""
    return cell.translate(_TO_PLAIN[decimal_mark]) if _NUMBER[decimal_mark].fullmatch(cell) else None


def decimal_mark(cells: list[str]) -> str:
    """Return the mark, "." or ",", under which more of the cells are numbers."""
    return max(_NUMBER, key=lambda mark: sum(bool(_NUMBER[mark].fullmatch(cell)) for cell in cells))


@dataclass(frozen=True)
class Row:
    """One line of a table."""

    line: int
    cells: list[str]
    numbers: list[str | None]  # each cell as `plain_number` gives it

    @property
    def text(self) -> str:
        """The start of the row, for a message."""
        return " ".join(self.cells).strip()[:80]


def parse_rows(lines: list[tuple[int, str]], delimiter: str) -> list[Row]:
    """Split lines into rows, leaving out comments and rows of empty cells."""
    split = [(number, split_cells(line, delimiter)) for number, line in lines if not is_comment(line)]
    sample = split[:: len(split) // _SAMPLE_LINES + 1]
    mark = decimal_mark([cell for _, cells in sample for cell in cells])
    return [
        Row(number, cells, [plain_number(cell, mark) for cell in cells])
        for number, cells in split
        if any(cells)
    ]


def _number_count(row: Row) -> int:
    return sum(number is not None for number in row.numbers)


def _fit(rows: list[Row]) -> float:
    """Return how much rows look like a table of numbers."""
    return sum(count / sum(map(bool, row.cells)) for row in rows if (count := _number_count(row)) >= 2)


def read_number_rows(path: str | Path) -> tuple[list[Row], list[Row]]:
    """Return the title and header rows of a table with two or more columns of numbers, and its other rows."""
    lines = read_lines(path)
    sample = lines[:: len(lines) // _SAMPLE_LINES + 1]
    delimiter = max(DELIMITERS, key=lambda each: _fit(parse_rows(sample, each)))
    if delimiter == "\t" and any(len(split_cells(line, delimiter)) == 1 for _, line in lines):
        # Typed tables mix tabs and blanks.
        delimiter = max("\t ", key=lambda each: _fit(parse_rows(lines, each)))
    rows = parse_rows(lines, delimiter)

    def is_data(row: Row) -> bool:
        labels = [
            cell for cell, number in zip(row.cells, row.numbers, strict=True) if cell and number is None
        ]
        return _number_count(row) >= max(2, len(labels) - 1) or row.numbers[0] is not None and len(labels) < 2

    first = next((index for index, row in enumerate(rows) if is_data(row)), len(rows))
    header = [row.cells for row in rows[:first]]
    # Joined files repeat their header.
    return rows[:first], [row for row in rows[first:] if row.cells not in header]
