"""Finds the parts of a file of profiles: remarks, names, a row of units, and the time columns."""

import re
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path

from gridparley.errors import bad_input
from gridparley.tabular.numbers import parse_number
from gridparley.tabular.rows import Row, fold
from gridparley.tabular.stamps import parse_stamp
from gridparley.tabular.units import as_unit
from gridparley.tabular.zones import as_zone

ROWS_TO_FIND_DATA = 200
UNIT_IN_BRACKETS = re.compile(r"(.+?)\s*[(\[]([^()\[\]]*)[)\]](.*)")
UNIT_AT_END = re.compile(
    r"(.+?)[\s,_]+((?:(?:[^\s,_]+[\s_]*)?(?:/|per[\s_]))?[km]?wh?|%)()", re.IGNORECASE
)
_HOUR_HEADER = re.compile(r"(hour|hr|h|he|(hour|hr)[_-]?end(ing)?)(_?[(\[].*[)\]])?")


@dataclass(frozen=True)
class Column:
    name: str
    unit: str
    """As its title or the row of units has it. `ProfileFile.with_unit` looks everywhere."""
    position: int
    title: str


@dataclass(frozen=True)
class Header:
    remarks: list[Row]
    """What stands above the names."""
    names: Row
    units: Row
    """The row under the names; empty if there is none."""
    first_data: Row
    time_columns: list[int]
    bare_hours: bool
    """Whether times are numbers of hours."""

    @cached_property
    def columns(self) -> list[Column]:
        columns = []
        for position, title in enumerate(self.names.cells):
            name, unit = title, self.units.cell(position).strip("()[]")
            if found := UNIT_IN_BRACKETS.fullmatch(title) or UNIT_AT_END.fullmatch(title):
                name, unit = found[1] + found[3], found[2]
            if name and position not in self.time_columns:
                columns.append(Column(name, unit.strip(), position, title))
        return columns

    def holds_numbers(self, position: int) -> bool:
        return any(parse_number(self.first_data.cell(position), mark) is not None for mark in ".,")


def whole(text: str) -> str:
    """A spreadsheet may write the hour 7 as 7.0."""
    return re.sub(r"[.,]0+$", "", text)


def find_header(path: Path, rows: list[Row]) -> Header:
    """`rows` are the file's first."""
    first, time_columns, bare_hours = _find_data(path, rows)
    *remarks, names = rows[:first]
    units = Row(0, [])
    # A row of units has no name under the time's name, but at most a format or a zone.
    if remarks and len(remarks[-1].cells) >= len(names.cells) > 1:
        below_time = names.cell(time_columns[0])
        above = remarks[-1]
        is_timed_above = re.search("time|date", above.cell(time_columns[0]), re.IGNORECASE)
        has_units = any(map(as_unit, names.cells))
        if re.search(r"^-?$|^[(\[]|hh|yy|^unit", below_time, re.IGNORECASE) or (
            is_timed_above and has_units and as_zone(below_time)
        ):
            names, units = remarks.pop(), names
    return Header(remarks, names, units, rows[first], time_columns, bare_hours)


def _names_hours(title: str) -> bool:
    return bool(_HOUR_HEADER.fullmatch(fold(title)))


def _find_data(path: Path, rows: list[Row]) -> tuple[int, list[int], bool]:
    """The first row of data, and its time columns. A title above may hold a date too."""
    for at, row in enumerate(rows):
        stamps = {n: stamp for n, cell in enumerate(row.cells) if (stamp := parse_stamp(cell))}
        is_timed = stamps and len(row.cells) > 1
        if is_timed and at and _has_time_at(rows[at + 1 : at + 2], first := min(stamps)):
            split = stamps[first].dated and first + 1 in stamps and not stamps[first + 1].dated
            hours = [n for n, cell in enumerate(row.cells) if whole(cell).isdigit()]
            hours = [n for n in hours if any(_names_hours(above.cell(n)) for above in rows[:at])]
            dates = [each.cell(first) for each in rows[at : at + 3]]
            if hours and not split and len(set(dates)) < len(dates):
                return at, [first, hours[0]], True
            return at, [first, first + 1] if split else [first], False
        if _names_hours(row.cells[0]) and rows[at + 1 :] and rows[at + 1].cells[0].isdigit():
            return at + 1, [0], True
        if is_timed and not at and parse_number(row.cells[-1], ".") is not None:
            raise bad_input(
                path, f"row {row.number}", "has no header. Add one, as in time,load,pv."
            )
    example = (
        "Put a header on top, and times such as 13:45 or 2025-06-21 13:45 in the first column."
    )
    raise bad_input(path, f"row {rows[min(1, len(rows) - 1)].number}", f"no times found. {example}")


def _has_time_at(rows: list[Row], column: int) -> bool:
    """Whether what follows looks like data, or at least not like a header."""
    return all(
        parse_stamp(row.cell(column))
        or any(re.fullmatch(r"[-+.,0-9]+", cell) for cell in row.cells)
        for row in rows
    )
