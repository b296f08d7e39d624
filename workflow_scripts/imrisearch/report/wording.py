"""Numbers, times and users' text as the report prints them."""

import math
from datetime import datetime, timedelta

import lal

from imrisearch.ranking.significance import YEAR_S
from imrisearch.report.blocks import Cell

DAY_S = 86400
MISSING = "–"
RATE_UNIT = "Gpc⁻³ yr⁻¹"
_SUPERSCRIPTS = str.maketrans("-0123456789", "⁻⁰¹²³⁴⁵⁶⁷⁸⁹")
_LATEX = {
    **{each: "\\" + each for each in "#$%&_{}"},
    "\\": r"\textbackslash{}",
    "~": r"\textasciitilde{}",
    "^": r"\textasciicircum{}",
    "<": r"\textless{}",
    ">": r"\textgreater{}",
    "|": r"\textbar{}",
    # At the start of a row, these would be read as options of the line break before it.
    "[": "{[}",
    "*": "{*}",
}


def power_of_ten(exponent: int) -> str:
    return "10" + str(exponent).translate(_SUPERSCRIPTS)


def number(value: float | None, digits: int = 3) -> str:
    """Return a number to some significant digits, with a power of ten only if it is very small or large."""
    if value is None or math.isnan(value):
        return MISSING
    if math.isinf(value):
        return "∞" if value > 0 else "-∞"
    if value == 0:
        return "0"
    mantissa, exponent = f"{value:.{digits - 1}e}".split("e")
    if -3 <= int(exponent) < 6:
        return f"{float(f'{mantissa}e{exponent}'):,.{max(0, digits - 1 - int(exponent))}f}"
    return f"{mantissa}×{power_of_ten(int(exponent))}"


def rounded(value: float | None, digits: int = 3) -> Cell:
    return Cell(number(value, digits), None if value is None or math.isnan(value) else float(value))


def fixed(value: float, decimals: int = 1) -> Cell:
    if not math.isfinite(value):
        return rounded(value)
    return Cell(f"{round(float(value), decimals) + 0.0:.{decimals}f}", float(value))


def whole(value: float) -> Cell:
    return Cell(f"{int(value):,}", float(value))


def ifar(years: float, is_bound: bool, _is_extrapolated: bool = False) -> Cell:
    marks = "> " * bool(is_bound) + "~ " * bool(_is_extrapolated)
    return Cell(marks + number(years, 2 if years < 1 else 3), None if math.isnan(years) else float(years))


def time_unit(seconds: float) -> tuple[str, float]:
    """Return the name and the length in seconds of the unit that suits a time."""
    units = ("yr", YEAR_S), ("days", DAY_S), ("h", 3600), ("min", 60)
    return next((unit for unit in units if seconds >= 2 * unit[1]), ("s", 1))


def duration(seconds: float) -> str:
    unit, length = time_unit(seconds)
    return f"{number(seconds / length)} {unit}"


def utc(gps: float) -> str:
    second = int(gps)
    return str(datetime(1980, 1, 6) + timedelta(seconds=second - lal.GPSLeapSeconds(second)))


def counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'s' * (count != 1)}"


def printable(text: str) -> str:
    return "".join(each if each.isprintable() else " " for each in text)


def typeset(text: str) -> str:
    """Return a description from the source code with its symbols as they are printed."""
    return text.replace("rho^2", "ρ²").replace("chi^2", "χ²").replace("^2", "²").replace("`", "")


def latex(text: str) -> str:
    """Return LaTeX that prints a text as it is."""
    return "".join(_LATEX.get(each, each) for each in printable(text))
