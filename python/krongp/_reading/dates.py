"""Reads dates and durations, however they are written, and measures them in days."""

import datetime
import re
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

from .masks import is_absent

# Year, month, day, hour, minute, second and microsecond.
Fields: TypeAlias = tuple[int, ...]

_FIELDS = ("year", "month", "day", "hour", "minute", "second", "microsecond")
# The calendars whose dates are real instants, and so convert to each other and to datetime64.
_REAL_CALENDARS = ("standard", "proleptic_gregorian", "julian")
_TICKS_PER_DAY = {"W": 1 / 7, "D": 1, "h": 24, "m": 1440} | {
    unit: 86400 * 1000**k for k, unit in enumerate(("s", "ms", "us", "ns", "ps", "fs", "as"))
}
# Just under 2**63, so that rounding in the estimate of a count cannot hide an overflow.
_MAX_TICKS = 9.2e18

_ZONE = r"\s*(?P<zone>Z|UTC|[+-]\d\d(?::?\d\d)?)?"
# With the year first, neither another separator nor a missing zero makes a date ambiguous.
_EXTENDED = re.compile(
    r"(-?\d{4,5})(?:-(?=\d\d$)|[-/.](?=\d\d?[-/.]\d))(\d\d?)(?:[-/.](\d\d?)"
    rf"(?:[T ](\d\d?)(?::(\d\d)(?::(\d\d)(?:[.,](\d+))?)?)?)?{_ZONE})?"
)
_BASIC = re.compile(rf"(\d{{4}})(\d\d)(\d\d)(?:T?(\d\d)(?:(\d\d)(?:(\d\d)(?:\.(\d+))?)?)?{_ZONE})?")
# Only the years 1600 to 2399, so that few other numbers pass for dates.
_DIGITS = re.compile(
    r"(1[6-9]|2[0-3])\d\d("
    r"(0[1-9]|1[0-2])((0[1-9]|[12]\d|3[01])(([01]\d|2[0-4])([0-5]\d){0,2})?)?"
    r"|(?!000)([0-2]\d\d|3[0-5]\d|36[0-6]))"
)
# The forms of a date as digits, by their number.
DIGIT_FORMATS = {
    6: "%Y%m",
    7: "%Y%j",
    8: "%Y%m%d",
    10: "%Y%m%d%H",
    12: "%Y%m%d%H%M",
    14: "%Y%m%d%H%M%S",
}
_YEAR_LAST = re.compile(r"\d\d?[-/. ](\d\d?|[A-Za-z]{3,9})[-/. ]\d{2,4}|[A-Za-z]{3,9} \d\d?, \d{4}")


def is_calendar_date(item: Any) -> bool:
    """Whether `item` is one of cftime's dates, which carry a calendar."""
    return hasattr(item, "has_year_zero") and hasattr(item, "calendar")


def is_period(item: Any) -> bool:
    return type(item).__name__ == "Period"


def is_time(item: Any) -> bool:
    kinds = (datetime.date, datetime.timedelta, np.datetime64, np.timedelta64)
    return isinstance(item, kinds) or is_calendar_date(item) or is_period(item)


def is_iso_date(item: Any) -> bool:
    """Whether `item` is text in ISO 8601's order that cannot be taken for a number."""
    if not isinstance(item, str):
        return False
    text = item.strip()
    return bool(_EXTENDED.fullmatch(text) or (_BASIC.fullmatch(text) and "T" in text))


def resembles_date(item: Any) -> bool:
    """Whether `item` is text such as 01/02/2024 or 202401, which may be read in several ways."""
    return isinstance(item, str) and bool(_YEAR_LAST.match(item.strip()) or spells_dates([item]))


def spells_dates(texts: list[str]) -> bool:
    """Whether every text is digits such as 202401, 2024030, 20240130 or 2024013012."""
    return all(map(_DIGITS.fullmatch, texts))


def has_zone(item: Any) -> bool:
    if isinstance(item, str):
        match = _EXTENDED.fullmatch(item.strip()) or _BASIC.fullmatch(item.strip())
        return bool(match and match["zone"])
    return getattr(item, "tzinfo", None) is not None


def _parse(text: str) -> tuple[Fields, int, int]:
    """The fields of a date in text, its further nanoseconds, and its zone's minutes east of UTC."""
    if re.fullmatch(r"\d{4}", text):
        text += "-01"
    if not (match := _EXTENDED.fullmatch(text) or _BASIC.fullmatch(text)):
        raise ValueError("not ISO 8601")
    *whole, fraction, zone = match.groups()
    microseconds, nanoseconds = divmod(int((fraction or "").ljust(9, "0")[:9]), 1000)
    offset = re.sub(r"\D", "", zone or "").ljust(4, "0")
    east = (60 * int(offset[:2]) + int(offset[2:])) * (-1 if zone and zone[0] == "-" else 1)
    fields = [int(part or first) for part, first in zip(whole, (0, 1, 1, 0, 0, 0), strict=True)]
    return (*fields, microseconds), nanoseconds, east


def fields_of(date: Any) -> Fields:
    return tuple(getattr(date, field) for field in _FIELDS)


def with_fields(like: Any, fields: Fields) -> Any:
    """The date that has these fields in the calendar of `like`."""
    return like.replace(**dict(zip(_FIELDS, map(int, fields), strict=True)))


def _datetime64(fields: Fields) -> Any:
    """In the coarsest of days, seconds and microseconds that holds the date."""
    day = "{:04d}-{:02d}-{:02d}".format(*fields)
    time = "T{:02d}:{:02d}:{:02d}".format(*fields[3:]) if any(fields[3:]) else ""
    return np.datetime64(day + time + (f".{fields[6]:06d}" if fields[6] else ""))


def _require_real(calendar: str) -> None:
    if calendar not in _REAL_CALENDARS:
        raise ValueError(f"the {calendar} calendar has no counterpart in another")


def as_numpy_time(item: Any) -> Any:
    """A date in UTC as a datetime64, or a duration as a timedelta64. A period is its start."""
    if isinstance(item, str):
        if item in ("today", "now"):
            return np.datetime64(item)
        fields, nanoseconds, east = _parse(item.strip())
        date = _datetime64(fields) - np.timedelta64(east, "m") if east else _datetime64(fields)
        fits = nanoseconds and _days_from_zero(date) * _TICKS_PER_DAY["ns"] < _MAX_TICKS
        return date + np.timedelta64(nanoseconds, "ns") if fits else date
    if is_calendar_date(item):
        _require_real(item.calendar)
        return _datetime64(fields_of(item.change_calendar("proleptic_gregorian", True)))
    if not is_time(item):
        raise ValueError("not a date")
    if is_period(item):
        item = item.to_timestamp(how="start")
    if hasattr(item, "to_numpy"):  # pandas keeps nanoseconds that Python's types drop.
        return item.to_numpy()
    if has_zone(item):
        item = item.astimezone(datetime.UTC).replace(tzinfo=None)
    durations = (datetime.timedelta, np.timedelta64)
    return np.timedelta64(item) if isinstance(item, durations) else np.datetime64(item)


def as_calendar_date(item: Any, like: Any) -> Any:
    """A date in the calendar of `like`, one of cftime's dates."""
    if isinstance(item, str):
        fields, _, east = _parse(item.strip())
        return with_fields(like, fields) - datetime.timedelta(minutes=east)
    if is_calendar_date(item) and item.calendar == like.calendar:
        same = type(item) is type(like) and item.has_year_zero == like.has_year_zero
        return item if same else with_fields(like, fields_of(item))
    _require_real(like.calendar)
    import cftime  # Present, since `like` is one of its dates.

    fields = fields_of(as_numpy_time(item).astype("M8[us]").item())
    date = with_fields(cftime.datetime(1, 1, 1, calendar="proleptic_gregorian"), fields)
    return with_fields(like, fields_of(date.change_calendar(like.calendar, like.has_year_zero)))


def with_fixed_unit(times: Any) -> Any:
    """datetime64 or timedelta64 in a unit of constant length, which months and years are not."""
    if np.datetime_data(times.dtype)[0] in ("Y", "M", "generic"):
        return times.astype("M8[D]" if times.dtype.kind == "M" else "m8[s]")
    return times


def _ticks_per_day(dtype: np.dtype[Any]) -> float:
    unit, count = np.datetime_data(dtype)
    return _TICKS_PER_DAY[unit] / count


def _days_from_zero(times: Any) -> float:
    """The greatest distance of `times` from their zero, in days."""
    ticks = np.asarray(times)[~np.isnat(times)].astype(np.int64)
    return float(np.abs(ticks).max(initial=0) / _ticks_per_day(times.dtype))


def in_one_unit(times: list[Any], kind: str) -> NDArray[Any]:
    """Times of any units, or None, in the finest of their units in which none overflows."""
    groups: dict[np.dtype[Any], list[int]] = {}
    for i, time in enumerate(times):
        if time is not None:
            groups.setdefault(time.dtype, []).append(i)
    parts = [with_fixed_unit(np.array([times[i] for i in rows])) for rows in groups.values()]
    finest, reach = max(_ticks_per_day(p.dtype) for p in parts), max(map(_days_from_zero, parts))
    units = [unit for unit, ticks in _TICKS_PER_DAY.items() if ticks * reach < _MAX_TICKS] or ["W"]
    unit = next((unit for unit in units[1:] if _TICKS_PER_DAY[unit] >= finest), units[-1])
    joined = np.full(len(times), "NaT", parts[0].dtype if len(parts) == 1 else f"{kind}8[{unit}]")
    for rows, part in zip(groups.values(), parts, strict=True):
        joined[rows] = part
    return joined


def in_days(durations: NDArray[Any]) -> NDArray[np.float64]:
    days = durations.astype(np.int64) / _ticks_per_day(durations.dtype)
    return np.where(np.isnat(durations), np.nan, days)


def days_since(dates: NDArray[Any], origin: Any) -> NDArray[np.float64]:
    """`dates - origin` in days. In nanoseconds, that difference overflows after 292 years."""
    if dates.dtype.kind == "O":
        day = datetime.timedelta(days=1)
        return np.array([np.nan if is_absent(d) else (d - origin) / day for d in dates], float)
    finest = max(_ticks_per_day(dates.dtype), _ticks_per_day(origin.dtype))
    if (_days_from_zero(dates) + _days_from_zero(origin)) * finest < _MAX_TICKS:
        return in_days(dates - origin)
    ticks = dates.astype(np.int64).astype(object)  # Python's integers are exact at any size.
    scale, origin_scale = (round(finest / _ticks_per_day(t.dtype)) for t in (dates, origin))
    days = (ticks * scale - int(origin.astype(np.int64)) * origin_scale) / finest
    return np.where(np.isnat(dates), np.nan, days.astype(np.float64))
