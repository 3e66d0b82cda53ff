"""Dates as days since 1970-01-01, and clock times and durations as seconds."""

import re
from collections.abc import Sequence
from contextlib import suppress
from datetime import UTC, date, datetime, time, timedelta
from typing import Any, NamedTuple

import numpy as np

_DAY = 86_400
_EPOCH = date(1970, 1, 1)
_MONTHS = (
    *("january", "february", "march", "april", "may", "june", "july", "august", "september"),
    *("october", "november", "december"),
)
# As POSIX has it: 68 is 2068, and 69 is 1969.
_FIRST_SHORT_YEAR = 1969
_LONGEST_CELL = 60
# Words for no value, such as NaT and none, are shorter than any date.
_LONGEST_GAP = 4

_CLOCK = re.compile(r"(\d{1,6}):([0-5]\d)(?::([0-5]\d))?([.,]\d+)? ?([ap]m)?", re.A)
_MOMENT = re.compile(
    r"(?P<day>.+?)(?:(?:t|,? +)(?P<clock>\d\d?:[\d:.,]+(?: ?[ap]m)?)"
    r" ?(?:z|utc|gmt)?(?:(?P<sign>[-+])(?P<hours>\d\d):?(?P<minutes>\d\d)?)?)?",
    re.A,
)
_IN_DIGITS = re.compile(r"(\d{1,4})([-/.])(\d\d?)\2(\d{1,4})", re.A)
_YEAR_AND_MONTH = re.compile(r"([12]\d{3})-(\d\d)", re.A)
_WITH_MONTH_NAME = (
    re.compile(r"(?P<d>\d\d?)[-. ]*(?P<m>[a-z]{3,9})[-., ]*(?P<y>\d{4}|\d\d)", re.A),
    re.compile(r"(?P<m>[a-z]{3,9})[-. ]+(?:(?P<d>\d\d?)[-, ]+)?(?P<y>\d{4})", re.A),
)
# The order of a date that can be read in one way only.
_ANY_ORDER = ""


class Times(NamedTuple):
    """A column's values, NaN where a cell is not of its kind, and how they were counted."""

    values: np.ndarray
    are_dates: bool
    reading: str = ""

    def note(self, name: str) -> str:
        if self.are_dates:
            return f"{name} holds dates{self.reading}, which count in days since 1970-01-01."
        steps = np.diff(self.values[np.isfinite(self.values)])
        midnight = " They go back, so if they pass midnight, add their dates."
        goes_back = bool((steps < -_DAY / 2).any())
        return f"{name} holds times{self.reading}, which count in seconds.{midnight * goes_back}"


def from_array(cells: np.ndarray) -> Times | None:
    """numpy's, Python's or pandas' dates and times, or texts of them."""
    if cells.dtype.kind == "M":
        return Times((cells - np.datetime64(_EPOCH)) / np.timedelta64(1, "D"), True)
    if cells.dtype.kind == "m":
        with suppress(TypeError):  # Months and years have no length in seconds.
            return Times(cells / np.timedelta64(1, "s"), False)
    if cells.dtype.kind not in "OUT":
        return None
    flat = cells.ravel().tolist()
    times = from_text([cell if isinstance(cell, str) else _as_text(cell) for cell in flat])
    return times and times._replace(values=times.values.reshape(cells.shape))


def from_text(cells: Sequence[str]) -> Times | None:
    """None unless most of the filled cells are dates, or most are times."""
    texts = [cell.strip().lower() for cell in cells]
    distinct = [text for text in set(texts) if len(text) > _LONGEST_GAP or ":" in text]
    dates = {text: readings for text in distinct if (readings := _date_readings(text))}
    if 2 * len(dates) > len(distinct):
        return _dates(texts, dates)
    clocks = {text: seconds for text in distinct if (seconds := _seconds(text)) is not None}
    if 2 * len(clocks) <= len(distinct):
        return None
    is_short = any(re.fullmatch(r"\d+:\d\d", text) for text in clocks)
    values = np.array([clocks.get(text, np.nan) for text in texts])
    return Times(values, False, " (hours:minutes)" * is_short)


def is_time(cell: str) -> bool:
    """Whether a cell is a date or a time, in whichever order."""
    text = cell.strip().lower()
    return bool(_date_readings(text)) or _seconds(text) is not None


def complaint(cell: str) -> str | None:
    """Why a cell that looks like a date or a time gave no number."""
    text = cell.strip().lower()
    if len(set(_date_readings(text).values())) > 1:
        return (
            "is ambiguous: the column does not settle the order of day, month and year. "
            "Write dates as 2024-12-31"
        )
    if is_time(text):
        return "is a date or a time, unlike the rest of its column"
    return "is no date. Write it as 2024-12-31" if _IN_DIGITS.fullmatch(text) else None


def duration_text(duration: timedelta) -> str:
    minutes, rest = divmod(abs(duration), timedelta(minutes=1))
    sign = "-" * (duration < timedelta(0))
    fraction = f".{rest.microseconds:06}" * bool(rest.microseconds)
    return f"{sign}{minutes // 60:02}:{minutes % 60:02}:{rest.seconds:02}{fraction}"


def _as_text(cell: Any) -> str:
    if isinstance(cell, np.datetime64 | np.timedelta64):
        cell = cell.astype(f"{cell.dtype.kind}8[us]").item()
    if isinstance(cell, timedelta):
        return duration_text(cell)
    if isinstance(cell, datetime) and cell.tzinfo:
        cell = cell.astimezone(UTC)
    return cell.isoformat() if isinstance(cell, date | time) else str(cell)


def _dates(texts: list[str], readings: dict[str, dict[str, float]]) -> Times:
    """Each cell is read in the orders that all cells allow, and must then have one value."""
    open_ones = [set(by_order) for by_order in readings.values() if _ANY_ORDER not in by_order]
    orders = set.intersection(*open_ones) if open_ones else set()
    days = {}
    for text, by_order in readings.items():
        values = {value for order, value in by_order.items() if order in (*orders, _ANY_ORDER)}
        days[text] = values.pop() if len(values) == 1 else np.nan
    reading = {"dmy": " (day first)", "mdy": " (month first)"}.get("".join(orders), "")
    return Times(np.array([days.get(text, np.nan) for text in texts]), True, reading)


def _date_readings(text: str) -> dict[str, float]:
    """The days, for each order of day, month and year in which the text is a date."""
    moment = _MOMENT.fullmatch(text) if len(text) <= _LONGEST_CELL else None
    seconds = _seconds(moment["clock"] or "0:00") if moment else None
    if moment is None or seconds is None:
        return {}
    if moment["sign"]:
        offset = 3600 * int(moment["hours"]) + 60 * int(moment["minutes"] or 0)
        seconds -= offset if moment["sign"] == "+" else -offset
    readings = {}
    for order, (year, month, day) in _orders(moment["day"]).items():
        if len(year) in (2, 4) and len(day) <= 2:
            number = int(year)
            if len(year) == 2:
                number = _FIRST_SHORT_YEAR + (number - _FIRST_SHORT_YEAR) % 100
            with suppress(ValueError):
                days = (date(number, int(month), int(day)) - _EPOCH).days
                readings[order] = days + seconds / _DAY
    return readings


def _orders(text: str) -> dict[str, tuple[str, str, str]]:
    """Year, month and day."""
    if digits := _IN_DIGITS.fullmatch(text):
        first, mark, second, third = digits.groups()
        if len(first) == 4:
            return {_ANY_ORDER: (first, second, third)}
        day_first = {"dmy": (third, second, first)}
        if mark == ".":  # Where dates have points, the month does not come first.
            return day_first
        return day_first | {"mdy": (third, first, second), "ymd": (first, second, third)}
    if month := _YEAR_AND_MONTH.fullmatch(text):
        return {_ANY_ORDER: (month[1], month[2], "1")}
    for pattern in _WITH_MONTH_NAME:
        if named := pattern.fullmatch(text):
            for number, name in enumerate(_MONTHS, 1):
                if name.startswith(named["m"]):
                    return {_ANY_ORDER: (named["y"], str(number), named["d"] or "1")}
    return {}


def _seconds(text: str) -> float | None:
    clock = _CLOCK.fullmatch(text.removeprefix("-"))
    if clock is None:
        return None
    first, second, third, decimals, half = clock.groups()
    fraction = float(decimals.replace(",", ".")) if decimals else 0.0
    if decimals and third is None:  # A stopwatch's 01:30.5.
        seconds = 60 * int(first) + int(second) + fraction
    else:
        hours = int(first) % 12 + 12 * (half == "pm") if half else int(first)
        seconds = 3600 * hours + 60 * int(second) + int(third or 0) + fraction
    return -seconds if text.startswith("-") else seconds
