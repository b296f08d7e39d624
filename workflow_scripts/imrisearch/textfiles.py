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
# A spreadsheet's error value, such as #N/A or #DIV/0!, is a cell and starts no comment.
_COMMENT = re.compile(r'[ \t"]*(#(?!N/A|[A-Z/0]+[!?](?:[\s,;|"]|$))|%|//|```)')
# UTF-32 comes first, since its little-endian mark starts with that of UTF-16.
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_NUMBER = {
    mark: re.compile(
        rf"[+-]?(?:(?:\d+(?:[{mark}]\d*)?|[{mark}]\d+)(?:[ed][+-]?\d+)?"
        rf"|[1-9]\d{{0,2}}(?:[{group} '’_]\d{{3}})+(?:[{mark}]\d*)?|inf|infinity|nan)",
        re.IGNORECASE | re.ASCII,
    )
    for mark, group in (".,", ",.")
}
_TO_PLAIN = {
    ".": str.maketrans("dD", "ee", ", '’_"),
    ",": str.maketrans("dD,", "ee.", ". '’_"),
}
# Lines looked at to tell the delimiter and the decimal mark.
_SAMPLE_LINES = 300

Lines = list[tuple[int, str]]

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


def _decode(content: bytes, path: str | Path) -> str:
    encoding = _encoding(content)
    try:
        return content.decode(encoding)
    except UnicodeDecodeError:
        if encoding != "utf-8":
            raise UserError(f"{path} is cut short or not a text file. Save it as UTF-8.") from None
    if b"\0" not in content:
        log.warning(
            f"{path} is not UTF-8, so it is read as Windows-1252. If that is wrong, save it as UTF-8."
        )
    # A file edited on two systems holds both, so only the bytes that are no UTF-8 are taken that way.
    strays = {0xDC00 + byte: bytes([byte]).decode("cp1252", "replace") for byte in range(128, 256)}
    return content.decode(encoding, "surrogateescape").translate(strays)


def read_text(path: str | Path) -> str:
    """Return a file's text with plain newlines, from UTF-8, -16, -32 or Windows-1252, gzipped or not."""
    text = _decode(_read_bytes(Path(path)), path)
    if "\0" in text:
        raise UserError(f"{path} is not a text file. Save it as plain text or CSV.")
    # Joined files keep a mark in the middle, and DOS editors end a file with Ctrl-Z.
    return text.replace("\ufeff", "").rstrip("\x1a").replace("\r\n", "\n").replace("\r", "\n")


def read_lines(path: str | Path) -> Lines:
    """Return the lines that are not blank, each with its number."""
    text = unicodedata.normalize("NFC", read_text(path)).replace("\u200b", "")
    return [(number, line) for number, line in enumerate(text.split("\n"), 1) if line.strip()]


def is_comment(line: str) -> bool:
    return bool(_COMMENT.match(line))


def join_quoted(path: str | Path, lines: Lines, delimiter: str) -> Lines:
    """Put each record on one line, where a quoted cell holds line breaks. Comments are dropped."""
    lines = [(number, line) for number, line in lines if not is_comment(line)]
    reader = csv.reader((line.rstrip() for _, line in lines), delimiter=delimiter, skipinitialspace=True)
    records, done = [], 0
    try:
        for _ in reader:
            text = " ".join(line for _, line in lines[done : reader.line_num])
            if reader.line_num > done + 1 and text.count('"') % 2:
                raise csv.Error("a quote is never closed")
            records.append((lines[done][0], text))
            done = reader.line_num
    except csv.Error as error:
        raise UserError(f"{path}, line {lines[done][0]}: {error}. Mend that line.") from error
    return records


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


def _plain_characters(cell: str) -> str:
    return cell if cell.isascii() else unicodedata.normalize("NFKC", cell).replace("\u2212", "-")


def plain_number(cell: str, decimal_mark: str) -> str | None:
    """Return a cell spelt as Python spells numbers, or None if it holds no number."""
    cell = _plain_characters(cell)
    # With an exponent there are no groups of thousands, so either mark can only be the decimal one.
    for mark in (decimal_mark, *(_NUMBER if "e" in cell.lower() else ())):
        if _NUMBER[mark].fullmatch(cell):
            return cell.translate(_TO_PLAIN[mark])
    return None


def _decimal_mark(cells: list[str]) -> str:
    """Return the mark, "." or ",", under which more of the cells are numbers."""
    return max(_NUMBER, key=lambda mark: sum(plain_number(cell, mark) is not None for cell in cells))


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


def parse_rows(lines: Lines, delimiter: str) -> list[Row]:
    """Split lines into rows, leaving out comments and rows of empty cells."""
    split = [(number, split_cells(line, delimiter)) for number, line in lines if not is_comment(line)]
    sample = split[:: len(split) // _SAMPLE_LINES + 1]
    mark = _decimal_mark([cell for _, cells in sample for cell in cells])
    return [
        Row(number, cells, [plain_number(cell, mark) for cell in cells])
        for number, cells in split
        if any(cells)
    ]


def _number_count(row: Row) -> int:
    return sum(number is not None for number in row.numbers)


def _fit(rows: list[Row]) -> float:
    """Return how much rows look like a table of numbers."""
    # Blanks between thousands would pass for the delimiter, but leave the true one inside a cell.
    rows = [
        row
        for row in rows
        if not any(re.fullmatch(r"\d{3}([.,]\d+)?[;|]\d{1,3}", cell) for cell in row.cells)
    ]
    return sum(count / sum(map(bool, row.cells)) for row in rows if (count := _number_count(row)) >= 2)


def _first_data_row(rows: list[Row]) -> int:
    def is_data(row: Row) -> bool:
        labels = sum(map(bool, row.cells)) - _number_count(row)
        return _number_count(row) >= max(2, labels - 1) or (row.numbers[0] is not None and labels < 2)

    def is_spoilt(row: Row, sound: Row) -> bool:
        alike = any(one and other for one, other in zip(row.numbers, sound.numbers, strict=False))
        return alike and len(row.cells) == len(sound.cells)

    first = sound = next((index for index, row in enumerate(rows) if is_data(row)), len(rows))
    # A first row with a bad cell must not pass for a header, or it would be lost without a word.
    while sound < len(rows) and first and is_spoilt(rows[first - 1], rows[sound]):
        first -= 1
    return first


def read_number_rows(path: str | Path) -> tuple[list[Row], list[Row]]:
    """Return the title and header rows of a table with two or more columns of numbers, and its other rows."""
    return _number_rows(path, read_lines(path))


def _number_rows(path: str | Path, lines: Lines) -> tuple[list[Row], list[Row]]:
    sample = lines[:: len(lines) // _SAMPLE_LINES + 1]
    delimiter = max(DELIMITERS, key=lambda each: _fit(parse_rows(sample, each)))
    if delimiter == "\t" and any("\t" not in line and not is_comment(line) for _, line in lines):
        # Typed tables mix tabs and blanks.
        delimiter = max("\t ", key=lambda each: _fit(parse_rows(lines, each)))
    rows = parse_rows(join_quoted(path, lines, delimiter), delimiter)
    # pandas heads unnamed columns with their numbers.
    if rows and rows[0].cells in (["0", "1"], ["", "0", "1"]):
        del rows[0]
    first = _first_data_row(rows)
    header = {tuple(row.cells) for row in rows[:first]}
    # Joined files repeat their header.
    return rows[:first], [row for row in rows[first:] if tuple(row.cells) not in header]
