"""Reads a profile file's times, in the zone and with the stamps that the file itself states."""

import re
from contextlib import suppress
from dataclasses import dataclass, replace
from datetime import datetime, timedelta, tzinfo
from pathlib import Path
from zoneinfo import ZoneInfo

import numpy as np

from gridparley.errors import InputError, bad_input
from gridparley.scenario.profile_header import Header, whole
from gridparley.scenario.schema import ProfileSource
from gridparley.scenario.timeline import Timed, Timeline, daily_timeline, dated_timeline
from gridparley.tabular.columns import Columns
from gridparley.tabular.stamps import parse_stamp
from gridparley.tabular.zones import StatedZone, as_zone, zones_in

_ZONE_TITLE = re.compile(r"time[ _-]?zone|zeitzone|\btz\b|(utc|gmt)[ _-]?offset", re.IGNORECASE)
_ENDS = {"end", "ends", "ending", "ended", "he", "until", "to", "stop", "ende", "bis", "endzeit"}
_ENDS |= {"endtime", "hourending", "intervalend", "periodend"}
_STARTS = {"start", "starting", "begin", "beginning", "from", "von"}
# "Period ending 30 June" dates a bill, and says nothing of its rows.
_ENDS_IN_PROSE = re.compile(
    r"\b(?:(?:hour|interval|period)[ _-]?end(?:ing)?\b(?!\W*(?:\w+\W+)?[0-9])"
    r"|end[ -]of[ -](?:the |each |an? )?(?:[\w-]+ ){0,2}?(?:hour|interval|period|step)\b"
    r"(?!\W*(?:\w+\W+)?[0-9]))",
    re.IGNORECASE,
)
_SAMPLED_TIMES = 25


@dataclass(frozen=True)
class Times:
    timeline: Timeline
    first: Timed
    last: Timed
    loose_zone: str = ""
    """A zone that the file states, but that could not be applied: it must be the run's."""


def read_times(
    path: Path,
    source: ProfileSource,
    header: Header,
    table: Columns,
    run_zone: tzinfo | None,
    heeds_labels: bool,
) -> Times:
    stamps_end = source.stamps == "end"
    timed = _parse(path, header, table)
    if len(timed) < 2:
        raise bad_input(path, "", "has one row of data. Give two or more, to show the step.")
    # A day that is named as the end is itself included.
    if heeds_labels and any(each.stamp.seconds for each in timed):
        stamps_end |= _marks_ends(header)
    # Markets number the hours of a date from 1 to 24.
    hours = {each.stamp.seconds // 3600 for each in timed} if header.bare_hours else set()
    stamps_end |= len(header.time_columns) == 2 and 24 in hours and 0 not in hours
    stated = None
    if heeds_labels and timed[0].stamp.offset_s is None:
        timed, stated = _with_stated_zone(path, source, header, table, timed)
    reader = _Reader(path, source, timed, stamps_end, run_zone)
    timeline, loose_zone = reader.dated(stated) if timed[0].stamp.dated else reader.daily(stated)
    return Times(timeline, timed[timeline.rows[0]], timed[timeline.rows[-1]], loose_zone)


def _parse(path: Path, header: Header, table: Columns) -> list[Timed]:
    timed = []
    for number, *cells in zip(
        table.row_numbers, *map(table.cells, header.time_columns), strict=True
    ):
        # A spreadsheet's date cell carries a midnight of its own.
        text = " ".join([cells[0].removesuffix(" 00:00:00"), *cells[1:]]) if cells[1:] else cells[0]
        stamp = parse_stamp(f"{whole(text)}:00" if header.bare_hours else text)
        if stamp is None:
            remedy = (
                "Write it as in 13:45 or 2025-06-21 13:45, or remove the row if it is not data."
            )
            raise bad_input(path, f"row {number}", f"'{text}' is not a time. {remedy}")
        timed.append(Timed(number, text, stamp))
    return timed


def _titles(header: Header) -> list[str]:
    return [row.cell(at) for row in (header.names, header.units) for at in header.time_columns]


def _remarks(header: Header) -> list[str]:
    return [", ".join(row.cells) for row in header.remarks]


def _marks_ends(header: Header) -> bool:
    spaced = re.sub("(?<=[a-z])(?=[A-Z])", " ", " ".join(_titles(header)))
    words = set(re.findall("[a-z]+", spaced.lower()))
    in_prose = any(map(_ENDS_IN_PROSE.search, _remarks(header)))
    return bool(words & _ENDS or in_prose) and not words & _STARTS


def _with_stated_zone(
    path: Path, source: ProfileSource, header: Header, table: Columns, timed: list[Timed]
) -> tuple[list[Timed], StatedZone | None]:
    """The time's own title counts first, then a column of zones, then any other text."""
    zones = [zone for title in _titles(header) for zone in zones_in(title, is_prose=False)]
    for column in header.columns:
        is_titled = bool(_ZONE_TITLE.search(column.title))
        if zones or not (is_titled or _is_surely_a_zone(header.first_data.cell(column.position))):
            continue
        cells = table.cells(column.position)
        by_cell = {cell: as_zone(cell, is_titled) or StatedZone(cell, None) for cell in set(cells)}
        offsets_s = {cell: zone.fixed_offset_s() for cell, zone in by_cell.items()}
        if timed[0].stamp.dated and len(by_cell) > 1 and None not in offsets_s.values():
            return [
                replace(each, stamp=replace(each.stamp, offset_s=offsets_s[cell]))
                for each, cell in zip(timed, cells, strict=True)
            ], None
        zones = [
            zone for cell, zone in sorted(by_cell.items()) if cell.lower() not in ("", "local")
        ]
    # The option `zone` is the way to overrule a remark.
    zones = zones or ([] if source.zone else _zones_in_remarks(header))
    if len({zone.clock for zone in zones}) > 1:
        return timed, StatedZone(" and ".join(zone.text for zone in zones), None)
    if not zones:
        return timed, None
    names = dict.fromkeys(name for zone in zones for name in zone.abbreviations)
    return timed, replace(zones[0], abbreviations=tuple(names))


def _is_surely_a_zone(cell: str) -> bool:
    """EST may flag an estimate, and WEST be a price zone."""
    return len(cell) > 2 and cell.upper() not in ("EST", "WEST", "WET") and bool(as_zone(cell))


def _zones_in_remarks(header: Header) -> list[StatedZone]:
    zones = [zone for text in _remarks(header) for zone in zones_in(text, is_prose=True)]
    for row, below in zip(header.remarks, [*header.remarks[1:], None], strict=False):
        for at, cell in enumerate(row.cells):
            if not zones and (label := _ZONE_TITLE.search(cell)):
                beside = cell[label.end() :].strip(":= ") or row.cell(at + 1)
                under = below.cell(at) if below else ""
                zone = as_zone(beside, True) or as_zone(under, True)
                if zone or "local" not in beside.lower():
                    zones.append(zone or StatedZone(beside or under or cell, None))
    values = [each.title for each in header.columns if header.holds_numbers(each.position)]
    titles = [title for title in values if re.search("UTC|GMT", title)]
    return zones or [zone for title in titles for zone in zones_in(title, is_prose=True)]


@dataclass(frozen=True)
class _Reader:
    """Each method gives the timeline, and a stated zone that it could not apply."""

    path: Path
    source: ProfileSource
    timed: list[Timed]
    stamps_end: bool
    run_zone: tzinfo | None

    def daily(self, stated: StatedZone | None) -> tuple[Timeline, str]:
        first = self.timed[0]
        is_foreign = stated and self.run_zone and not _is_run_clock(stated, self.run_zone)
        if self.source.zone or first.stamp.offset_s is not None or is_foreign:
            remedy = "Add dates, or give local times without an offset or `zone`."
            raise bad_input(self.path, f"row {first.row}", f"a time zone needs a date. {remedy}")
        loose = stated.text if stated and not self.run_zone else ""
        return daily_timeline(self.path, self.timed, self.stamps_end), loose

    def dated(self, stated: StatedZone | None) -> tuple[Timeline, str]:
        if self.source.zone:
            timeline = self._in(own := ZoneInfo(self.source.zone))
            if stated and stated.clock and not stated.abbreviations:
                moments = _sampled(timeline, own)
                if any(at.utcoffset() != at.astimezone(stated.clock).utcoffset() for at in moments):
                    fault = f"its times are in {stated.text}, but `zone` is {self.source.zone}"
                    raise bad_input(self.path, "", f"{fault}. Remove one of the two.")
            return timeline, ""
        if not stated:
            return self._in(self.run_zone), ""
        if stated.clock and not stated.abbreviations:
            return self._in(stated.clock), ""
        for zone in (self.run_zone, stated.clock):
            if zone and (sure := self._if_named_so(zone, stated)):
                return sure, ""
        if not self.run_zone:
            return self._in(None), stated.text
        fault = f"its times are in '{stated.text}', which can mean more than one clock"
        remedy = (
            "Give this file a `zone`: a place such as Europe/Berlin if it follows summer time, or "
            "else one such as Etc/GMT-1, which is an hour ahead of UTC."
        )
        raise bad_input(self.path, "", f"{fault}. {remedy}")

    def _in(self, zone: tzinfo | None) -> Timeline:
        order = self.source.date_order
        try:
            return dated_timeline(self.path, self.timed, self.stamps_end, order, zone)
        except InputError as error:
            if not (self.stamps_end and zone):
                raise
            # When the clocks go back, markets give the hour ending at 2 twice, not that at 1.
            starts = [
                replace(each, stamp=replace(each.stamp, seconds=each.stamp.seconds - 3600))
                for each in self.timed
            ]
            with suppress(InputError):
                if (hourly := dated_timeline(self.path, starts, False, order, zone)).step_s == 3600:
                    return hourly
            raise error

    def _if_named_so(self, zone: tzinfo, stated: StatedZone) -> Timeline | None:
        """Rows that follow a change of the clocks show that they are in local time."""
        try:
            timeline = self._in(zone)
        except InputError:
            return None
        names = {moment.tzname() for moment in _sampled(timeline, zone)}
        return timeline if names & set(stated.abbreviations) else None


def _sampled(timeline: Timeline, zone: tzinfo) -> list[datetime]:
    seconds = np.linspace(timeline.start_s, timeline.end_s - 1, _SAMPLED_TIMES)
    return [datetime.fromtimestamp(each, zone) for each in seconds]


def _is_run_clock(stated: StatedZone, run_zone: tzinfo) -> bool:
    seasons = [datetime(2020, 1, 1, tzinfo=run_zone) + timedelta(days) for days in (0, 182)]
    return any(each.tzname() in stated.abbreviations for each in seasons) or (
        stated.clock is not None
        and all(each.utcoffset() == each.astimezone(stated.clock).utcoffset() for each in seasons)
    )
