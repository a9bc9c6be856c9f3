"""Finds time zones in titles and remarks: names, offsets and abbreviations."""

import re
from collections.abc import Iterator
from dataclasses import dataclass
from datetime import UTC, datetime, timedelta, timezone, tzinfo
from zoneinfo import ZoneInfo

# A region's abbreviations, standard time first. From the third on, they mean either.
_REGIONS = {
    "Europe/Berlin": "CET CEST",
    "Europe/Athens": "EET EEST",
    "Europe/Lisbon": "WET WEST",
    "Europe/London": "GMT BST",
    "America/Halifax": "AST ADT",
    "America/New_York": "EST EDT EPT ET",
    "America/Chicago": "CST CDT CPT CT",
    "America/Denver": "MST MDT MPT MT",
    "America/Los_Angeles": "PST PDT PPT PT",
    "Australia/Sydney": "AEST AEDT",
    "Australia/Adelaide": "ACST ACDT",
    "Australia/Perth": "AWST",
    "Pacific/Auckland": "NZST NZDT",
    "Asia/Tokyo": "JST",
    "Asia/Seoul": "KST",
    "Asia/Singapore": "SGT",
    "Asia/Hong_Kong": "HKT",
    "Africa/Johannesburg": "SAST",
    "Pacific/Honolulu": "HST",
    "America/Anchorage": "AKST AKDT",
}
_REGION_OF = {name: region for region, names in _REGIONS.items() for name in names.split()}
_SYNONYMS = {"MEZ": "CET", "MESZ": "CEST"}
_SPELT_OUT = {"central european": "CE", "eastern european": "EE", "western european": "WE"}
_ABBREVIATION = "|".join([*_REGION_OF, *_SYNONYMS, "IST", "MSK", "BRT"])
_OFFSET = r"[+\u2212-] ?[0-9]{1,2}(?::?[0-5][0-9]|\.[0-9]+)?(?![0-9])"
_ZONES = re.compile(
    r"(?<![a-z/])(?P<name>(?:Africa|America|Asia|Atlantic|Australia|Europe|Indian|Pacific|US|Canada|Etc)"
    r"(?:/[\w+-]+){1,2})"
    r"|(?:(?<![a-z])|(?-i:(?<=[a-z])(?=[A-Z])))(?:"
    rf"(?P<short>(?!GMT(?![/_ ]+BST))(?:{_ABBREVIATION})(?:[/_ ]+(?:{_ABBREVIATION}))?)"
    r"|(?P<universal>UTC|GMT|Zulu|(?<=[(\[])Z(?=[)\]])|(?:universal|greenwich mean) time)"
    rf"(?: ?(?P<offset>{_OFFSET})h?)?"
    r"|(?P<long>(?:(?:central|eastern|western) european|(?P<abroad>australian )?"
    r"(?:eastern|central|mountain|pacific))(?: (?P<season>standard|daylight|summer|prevailing))?"
    r"(?: savings?)? time|(?<=[(\[])(?:eastern|central|mountain|pacific)(?=[)\]]))"
    r")(?![a-z])"
    rf"|(?<=[(\[])(?P<bare>{_OFFSET})(?=[)\]])",
    re.IGNORECASE,
)
_ABOUT_TIME = re.compile(r"time|zeit|hour|stamp|\btz\b|(\bin |[(\[])$", re.IGNORECASE)
# The time of an export, as in "made at 09:30 UTC", says nothing of the rows.
_OF_ONE_TIME = re.compile(
    r"[0-9]:[0-9]{2}\W*([ap]m\W*)?$|\b(export|creat|generat|download)\w* (date|time|on|at)\W*$",
    re.IGNORECASE,
)


@dataclass(frozen=True)
class StatedZone:
    text: str
    clock: tzinfo | None
    """None if the text does not say which."""
    abbreviations: tuple[str, ...] = ()
    """People write CET or EST for standard time all year, and for local time as well. So `clock`
    is sure only where these are its own names for the time."""
    is_local: bool = False
    """Whether an offset is called local time, and so may stand for a clock with summer time."""

    def may_be(self, clock: tzinfo) -> bool:
        """Whether the text could be meant for that clock, in winter or in summer."""
        if self.clock is None:
            return True
        own, other = (
            [datetime(2020, month, 1, tzinfo=each) for month in (1, 7)]
            for each in (self.clock, clock)
        )
        offsets = {each.utcoffset() for each in own}
        return any(at.utcoffset() in offsets or at.tzname() in self.abbreviations for at in other)

    def fixed_offset_s(self) -> int | None:
        """Where it stands beside one time, an abbreviation means just that season's offset."""
        for month in (1, 7):
            moment = datetime(2020, month, 1, tzinfo=self.clock)
            is_named = self.abbreviations == (moment.tzname(),)
            if is_named or isinstance(self.clock, timezone):
                return round((moment.utcoffset() or timedelta()).total_seconds())
        return None


def zones_in(text: str, is_prose: bool) -> Iterator[StatedZone]:
    """In prose, an abbreviation may be any word: it needs capitals, and a sentence about time."""
    for found in _ZONES.finditer(text):
        before, after, short = text[: found.start()], text[found.end() :], found["short"] or ""
        zone = _zone(found, after)
        if is_prose:
            opens = not before.strip("# ") and (not after.strip() or _ABOUT_TIME.search(after))
            has_context = _ABOUT_TIME.search(before) or (opens and len(short) > 2)
            is_word = short and not (short.isupper() and has_context)
            is_path = found["name"] and not zone.clock
            if not (is_word or is_path or found["bare"] or _OF_ONE_TIME.search(before)):
                yield zone
        elif not (short.isupper() or _is_set_apart(short, before)):
            # As in "Date et heure" or "est. time".
            yield from [StatedZone(short, None)] if before.endswith("_") else ()
        else:
            yield zone


def _is_set_apart(short: str, before: str) -> bool:
    """Whether an abbreviation in small letters cannot be a word."""
    if len(short) != 2 and short.lower() not in ("est", "west", "wet", "ist"):
        return True
    return before.endswith(("(", "[")) or (before.endswith("_") and len(short) == 3)


def as_zone(text: str, may_be_hours: bool = False) -> StatedZone | None:
    """The zone, if the text is one and nothing else."""
    text = text.strip("()[] ")
    if may_be_hours and (re.fullmatch(_OFFSET, text) or re.fullmatch(_OFFSET, f"+{text}")):
        return StatedZone(text, _fixed(text))
    found = _ZONES.fullmatch(text)
    return _zone(found, "") if found else None


def _fixed(offset: str) -> tzinfo | None:
    digits = re.sub("[^0-9.]", "", offset)
    has_minutes = ":" in offset or (len(digits) == 4 and "." not in digits)
    hours = int(digits[:-2]) + int(digits[-2:]) / 60 if has_minutes else float(digits)
    sign = -1 if offset[0] in "-\u2212" else 1
    return timezone(timedelta(hours=sign * hours)) if hours <= 14 else None


def _zone(found: re.Match[str], after: str) -> StatedZone:
    text = found[0]
    if found["name"]:
        try:
            return StatedZone(text, ZoneInfo(text))
        except (KeyError, ValueError, OSError):
            return StatedZone(text, None)
    if offset := found["offset"] or found["bare"]:
        # Windows writes "(UTC+01:00) Berlin" in summer too.
        return StatedZone(text, None if re.match(r"\) +[A-Z][a-z]", after) else _fixed(offset))
    if found["universal"]:
        return StatedZone(text, UTC)
    names = _abbreviated(found) if found["long"] else re.split("[/_ ]+", text.upper())
    names = [_SYNONYMS.get(name, name) for name in names]
    regions = {_REGION_OF.get(name) for name in names}
    if len(regions) > 1 or not (region := regions.pop()):
        return StatedZone(text, None, tuple(names))
    seasons = _REGIONS[region].split()[:2]
    return StatedZone(
        text, ZoneInfo(region), tuple(names if set(names) <= set(seasons) else seasons)
    )


def _abbreviated(found: re.Match[str]) -> list[str]:
    text, season = found["long"].lower(), (found["season"] or "").lower()
    if europe := next((short for long, short in _SPELT_OUT.items() if long in text), None):
        return [f"{europe}{'S' * (season == 'summer')}T"]
    if found["abroad"]:
        return [f"A{text.split()[1][0]}{season[:1] or 's'}T".upper()]
    return [f"{text[0]}{season[:1] or 'p'}T".upper()]
