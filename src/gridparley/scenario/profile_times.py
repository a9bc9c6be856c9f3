"""Reads a profile file's times, in the zone and with the stamps that the file itself states."""

import re
from contextlib import suppress
from dataclasses import dataclass, replace
from datetime import UTC, datetime, timezone, tzinfo
from pathlib import Path
from zoneinfo import ZoneInfo

import numpy as np

from gridparley.errors import InputError, bad_input
from gridparley.scenario.profile_header import Header, whole
from gridparley.scenario.schema import ProfileSource
from gridparley.scenario.timeline import DAY_S, Timed, Timeline, daily_timeline, dated_timeline
from gridparley.tabular.columns import Columns
from gridparley.tabular.stamps import parse_stamp
from gridparley.tabular.zones import StatedZone, as_zone, zones_in

_ZONE_TITLE = re.compile(r"time[ _-]?zone|zeitzone|\btz\b|(utc|gmt)[ _-]?offset", re.IGNORECASE)
_ENDS = {"end", "ends", "ending", "ended", "he", "until", "stop", "ende", "bis", "endzeit"}
_ENDS |= {"endtime", "hourending", "intervalend", "periodend"}
_STARTS = {"start", "starting", "begin", "beginning", "from", "von"}
# "Period ending 30 June" dates a bill, and says nothing of its rows.
_ENDS_IN_PROSE = re.compile(
    r"\b(?:(?:hour|interval|period)[ _-]?end(?:ing)?\b(?!\W*(?:\w+\W+)?[0-9])"
    r"|end[ -]of[ -](?:the |each |an? )?(?:[\w-]+ ){0,2}?(?:hour|interval|period|step)\b"
    r"(?!\W*(?:\w+\W+)?[0-9]))",
    re.IGNORECASE,
)
_LOCAL = re.compile(r"local(?![ _]standard)|lokal|ortszeit|\bnot\b|converted from", re.IGNORECASE)
_SAMPLED_TIMES = 25


@dataclass(frozen=True)
class Times:
    timeline: Timeline
    first: Timed
    last: Timed
    stated: StatedZone | None
    """The zone that the file's text gives."""
    is_loose: bool
    """Whether that zone was not applied, so that the times are taken to be on the run's clock."""
    ends_by_label: bool
    notes: list[str]


def read_times(
    path: Path,
    source: ProfileSource,
    header: Header,
    table: Columns,
    run_zone: tzinfo | None,
    heeds_labels: bool,
    converts: bool,
) -> Times:
    stamps_end = source.stamps == "end"
    timed = _parse(path, header, table)
    if len(timed) < 2:
        raise bad_input(path, "", "has one row of data. Give two or more, to show the step.")
    # Markets number the hours of a date from 1 to 24.
    hours = {each.stamp.seconds // 3600 for each in timed} if header.bare_hours else set()
    stamps_end |= len(header.time_columns) == 2 and 24 in hours and 0 not in hours
    notes, ends_by_label = [], False
    # A day that is named as the end is itself included.
    has_hours = any(each.stamp.seconds for each in timed)
    if heeds_labels and has_hours and not stamps_end and _marks_ends(header):
        seconds = [each.stamp.seconds for each in timed]
        # A day from 00:00 that lacks its closing midnight can only be one of starts.
        lacks_end = not timed[0].stamp.dated and seconds.count(0) == 1 and seconds[0] == 0
        stamps_end = ends_by_label = not (lacks_end and max(seconds) < DAY_S)
        notes.append(
            "each time is read as the end of its step, as the file says."
            if stamps_end
            else "each time is read as the start of its step, though the file speaks of ends, "
            "since the day runs from 00:00."
        )
    stated, is_loose = None, False
    if heeds_labels and timed[0].stamp.offset_s is None:
        timed, stated = _with_stated_zone(path, source, header, table, timed)
    reader = _Reader(path, source, timed, stamps_end, run_zone)
    if timed[0].stamp.dated:
        timeline, is_loose = reader.dated(stated, converts)
    else:
        timeline, is_loose = reader.daily(stated), stated is not None
    if stated:
        notes += reader.notes_on(stated, timeline, is_loose)
    first, last = timed[timeline.rows[0]], timed[timeline.rows[-1]]
    notes = [f"{path.name}: {note}" for note in notes]
    return Times(timeline, first, last, stated, is_loose, ends_by_label, notes)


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
    spaced = re.sub(r"end[ _-]?use", "", spaced.lower())
    words = set(re.findall("[a-z]+", spaced))
    in_title = words & _ENDS or re.search(r"(?<![a-z])to[ _]*($|[(\[]|time|date|utc)", spaced)
    return bool(in_title or any(map(_says_ends, _remarks(header)))) and not words & _STARTS


def _says_ends(remark: str) -> bool:
    """Unlike "read at the end of the billing period", or "hour beginning, not hour ending"."""
    found = _ENDS_IN_PROSE.search(remark)
    if not found or re.search(r"\bnot\W*(the )?$", remark[: found.start()], re.IGNORECASE):
        return False
    is_of_one_period = re.match(r"end.*period", found[0], re.IGNORECASE)
    return not is_of_one_period or bool(re.search("time|stamp|each", remark, re.IGNORECASE))


def _with_stated_zone(
    path: Path, source: ProfileSource, header: Header, table: Columns, timed: list[Timed]
) -> tuple[list[Timed], StatedZone | None]:
    """The time's own title counts first, then a column of zones, then any other text."""
    zones = [zone for title in _titles(header) for zone in _zones_of(title, is_prose=False)]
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
    if not (zones or source.zone):
        zones = _zones_in_remarks(header)
        if any(map(_LOCAL.search, _titles(header))):
            zones = list(map(_beside_local, zones))
    if len({zone.clock for zone in zones}) > 1:
        return timed, StatedZone(" and ".join(zone.text for zone in zones), None)
    if not zones:
        return timed, None
    names = dict.fromkeys(name for zone in zones for name in zone.abbreviations)
    return timed, replace(zones[0], abbreviations=tuple(names))


def _zones_of(text: str, is_prose: bool) -> list[StatedZone]:
    zones = list(zones_in(text, is_prose))
    return list(map(_beside_local, zones)) if _LOCAL.search(text) else zones


def _beside_local(zone: StatedZone) -> StatedZone:
    """Where times are called local, UTC is their origin, and an offset may be that of winter."""
    if zone.clock is UTC:
        return StatedZone(zone.text, None)
    return replace(zone, is_local=isinstance(zone.clock, timezone))


def _is_surely_a_zone(cell: str) -> bool:
    """EST may flag an estimate, and WEST be a price zone."""
    is_word = len(cell) <= 2 or cell.upper() in ("EST", "WEST", "WET", "IST", "AST")
    return not is_word and bool(as_zone(cell))


def _zones_in_remarks(header: Header) -> list[StatedZone]:
    zones = [zone for text in _remarks(header) for zone in _zones_of(text, is_prose=True)]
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
    """Where a stated zone may be the run's own clock, the times are taken as they stand."""

    path: Path
    source: ProfileSource
    timed: list[Timed]
    stamps_end: bool
    run_zone: tzinfo | None

    def daily(self, stated: StatedZone | None) -> Timeline:
        first = self.timed[0]
        is_foreign = stated and self.run_zone and not stated.may_be(self.run_zone)
        if self.source.zone or first.stamp.offset_s is not None or is_foreign:
            remedy = "Add dates, or give local times without an offset or `zone`."
            raise bad_input(self.path, f"row {first.row}", f"a time zone needs a date. {remedy}")
        return daily_timeline(self.path, self.timed, self.stamps_end)

    def notes_on(self, stated: StatedZone, timeline: Timeline, is_loose: bool) -> list[str]:
        """Nothing is said where the file's zone is the clock that it would be read on anyway."""
        own = ZoneInfo(self.source.zone) if self.source.zone else self.run_zone
        if own and stated.clock and _agree(timeline, own, stated.clock):
            is_named = {at.tzname() for at in _sampled(timeline, own)} & set(stated.abbreviations)
            if is_named or not stated.abbreviations or self.source.zone or not timeline.clock:
                return []
        says = f"the file says '{stated.text}'"
        if self.source.zone:
            return [f"its times are read in its `zone`, {own}, though {says}."]
        if not is_loose:
            return [f"its times are converted to {own}, since {says}."] if own else []
        clock = f"as local times of {own}" if own else "as they stand, on the run's clock"
        advice = "If they are on another clock, give this file "
        advice += "a `zone`" if timeline.clock else "dates and a `zone`"
        return [
            f"its times are read {clock}; {says}. {advice}{'' if own else ', and set time.zone'}."
        ]

    def dated(self, stated: StatedZone | None, converts: bool) -> tuple[Timeline, bool]:
        """The timeline, and whether a stated zone was left unapplied."""
        if self.source.zone:
            return self._in(ZoneInfo(self.source.zone)), False
        if not (stated and converts):
            return self._in(self.run_zone), stated is not None
        may_be_the_run_s = self.run_zone is None or stated.may_be(self.run_zone)
        if stated.clock and not stated.abbreviations:
            if stated.is_local and self.run_zone and may_be_the_run_s:
                with suppress(InputError):
                    return self._in(self.run_zone), True
            return self._in(stated.clock), False
        for zone in (self.run_zone, stated.clock):
            if zone and (sure := self._if_named_so(zone, stated)):
                return sure, False
        if may_be_the_run_s:
            return self._in(self.run_zone), True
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


def _agree(timeline: Timeline, one: tzinfo, other: tzinfo) -> bool:
    """A daily profile may be used in any season."""
    seasons = [datetime(2020, month, 1, tzinfo=one) for month in (1, 7)]
    moments = _sampled(timeline, one) if timeline.clock else seasons
    return all(at.utcoffset() == at.astimezone(other).utcoffset() for at in moments)
