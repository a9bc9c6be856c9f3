"""Dates and times as people spell them."""

import re
from dataclasses import dataclass
from datetime import date
from functools import lru_cache

_MONTHS = ("jan", "feb", "mar", "apr", "may", "jun", "jul", "aug", "sep", "oct", "nov", "dec")
_CLOCK = re.compile(
    r"(?:^|[\sT,]+)(?P<hour>[0-9]{1,2})(?:[:h](?P<minute>[0-5][0-9])(?::(?P<second>[0-5][0-9](?:[.,][0-9]+)?))?"
    r"|(?=\s*[ap]\.?m))\s*(?P<half>[ap]\.?m\.?)?"
    r"\s*(?P<zone>Z|(?:UTC|GMT)?[+-][0-9]{2}(?::?[0-9]{2})?|UTC|GMT)?$",
    re.IGNORECASE,
)
_WEEKDAY = re.compile(r"^(?:mon|tue|wed|thu|fri|sat|sun)[a-z]*[.,]*\s*")


@dataclass(frozen=True, slots=True)
class Stamp:
    day_first: date | None
    month_first: date | None
    """The date under either order. Both are None for a bare time of day."""
    seconds: float
    offset_s: int | None

    @property
    def dated(self) -> bool:
        return bool(self.day_first or self.month_first)


def parse_stamp(text: str) -> Stamp | None:
    """None if it is not a time of day, a date, or both."""
    seconds, offset_s = 0.0, None
    if clock := _CLOCK.search(text):
        hour = int(clock["hour"])
        if clock["half"]:
            if not 1 <= hour <= 12:
                return None
            hour = hour % 12 + 12 * (clock["half"][0] in "pP")
        second = float((clock["second"] or "0").replace(",", "."))
        seconds = hour * 3600 + int(clock["minute"] or 0) * 60 + second
        offset_s = _offset_s(clock["zone"]) if clock["zone"] else None
        text = text[: clock.start()]
        if seconds > 86_400:
            return None
        if not text:
            return Stamp(None, None, seconds, offset_s)
    stamp = Stamp(*_dates(text), seconds, offset_s)
    return stamp if stamp.dated else None


def _offset_s(zone: str) -> int:
    digits = re.sub("[^0-9]", "", zone).ljust(4, "0")
    return (-1 if "-" in zone else 1) * (int(digits[:2]) * 3600 + int(digits[2:]) * 60)


@lru_cache(maxsize=4096)
def _dates(text: str) -> tuple[date | None, date | None]:
    text = re.sub(r"(?<=[0-9])(st|nd|rd|th)\b", "", _WEEKDAY.sub("", text.lower().strip()))
    if re.fullmatch(r"(19|20)[0-9]{6}", text):
        text = f"{text[:4]}-{text[4:6]}-{text[6:]}"
    parts = re.split(r"[\s,./-]+", text.rstrip(".,"))
    named = [part for part in parts if part[:3] in _MONTHS and part.isalpha()]
    numbers = [part for part in parts if part.isascii() and part.isdigit() and len(part) <= 4]
    if len(parts) != 3 or len(named) > 1 or len(named) + len(numbers) != 3:
        return None, None
    if named:
        day, year = reversed(numbers) if len(numbers[0]) == 4 else numbers
        only = _date(year, str(_MONTHS.index(named[0][:3]) + 1), day)
        return only, only
    if len(numbers[0]) == 4:
        return (only := _date(*numbers)), only
    first, second, year = numbers
    day_first = _date(year, second, first)
    # Nobody writes the month first with dots.
    return day_first, day_first if "." in text else _date(year, first, second)


def _date(year: str, month: str, day: str) -> date | None:
    try:
        full_year = int(year) + (2000 if len(year) == 2 else 0)
        return date(full_year, int(month), int(day)) if 1900 < full_year < 2200 else None
    except ValueError:
        return None
