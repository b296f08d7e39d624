"""UTC dates, wherever a GPS time is asked for."""

import re
from contextlib import suppress
from datetime import UTC, date, datetime
from typing import Any

# Year first, as in 2019-04-21T21:38:56.2Z. The order of 04/05/2019 cannot be known.
ISO_DATE = r"\d{4}[-/]\d\d[-/]\d\d(?:[T _]\d\d?:\d\d(?::\d\d(?:\.\d+)?)?(?: ?(?:Z|UTC|GMT)|[+-]\d\d:?\d\d)?)?"
# With the month's name, as `gwpy.time` and `lal_tconvert` take it.
_NAMED_DAY = r"(?:\d\d? [A-Za-z]{3,9}|[A-Za-z]{3,9} \d\d?,?) \d{4}"
ANY_DATE = rf"(?:{ISO_DATE}|{_NAMED_DAY}(?: \d\d?:\d\d(?::\d\d(?:\.\d+)?)?(?: UTC| GMT)?)?)"
_NAMED = [
    f"{day}{time}"
    for month in ("%b", "%B")
    for day in (f"{month} %d %Y", f"%d {month} %Y")
    for time in ("", " %H:%M", " %H:%M:%S", " %H:%M:%S.%f")
] + ["%a %b %d %H:%M:%S GMT %Y"]


def _moment(text: str) -> datetime | None:
    text = re.sub(r" ?(UTC|GMT)$", "", text.strip())
    if re.fullmatch(ISO_DATE, text):
        with suppress(ValueError):
            return datetime.fromisoformat(
                re.sub(r"[T _](\d):", r"T0\1:", text.replace("/", "-")).replace(" Z", "Z")
            )
    for form in _NAMED:
        with suppress(ValueError):
            return datetime.strptime(text.replace(",", ""), form)
    return None


def gps_of_date(value: Any) -> float | None:
    """Return the GPS time of a date or its text, if it is one. Without a time zone it is in UTC."""
    if not isinstance(value, str | date) or not (moment := _moment(str(value))) or moment.year < 1981:
        return None
    import lal

    utc = moment.astimezone(UTC) if moment.tzinfo else moment
    with suppress(RuntimeError):  # LAL's seconds end in 2048
        return lal.UTCToGPS(utc.utctimetuple()) + utc.microsecond / 1e6
    return None


def as_gps(value: Any) -> Any:
    """Return a date as a GPS time, and a number as it is."""
    if (gps := gps_of_date(value)) is not None:
        return gps
    if isinstance(value, str):
        try:
            float(value)
        except ValueError:
            raise ValueError(
                f"{value[:40]!r} is no time. Give GPS seconds, or a UTC date like 2019-04-21T21:38:56."
            ) from None
    return value
