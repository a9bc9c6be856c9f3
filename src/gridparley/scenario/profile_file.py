"""One file of profiles: times in its first column or two, then a named column for each profile."""

import itertools
import re
from dataclasses import dataclass, replace
from datetime import tzinfo
from pathlib import Path
from zoneinfo import ZoneInfo

import numpy as np

from gridparley.arrays import Floats
from gridparley.errors import bad_input
from gridparley.scenario.schema import ProfileSource
from gridparley.scenario.timeline import Timed, daily_timeline, dated_timeline
from gridparley.tabular.numbers import find_decimal_mark, parse_number
from gridparley.tabular.rows import Row, fold, read_sheet
from gridparley.tabular.stamps import parse_stamp

_UNIT_IN_BRACKETS = re.compile(r"(.+?)\s*[(\[]([^()\[\]]*)[)\]](.*)")
_UNIT_AT_END = re.compile(
    r"(.+?)[\s,_]+((?:(?:[^\s,_]+[\s_]*)?(?:/|per[\s_]))?[km]?wh?|%)()", re.IGNORECASE
)
_HOUR_HEADERS = ("hour", "hr", "h", "hour_ending", "he")
_ROWS_TO_FIND_DATA = 200


@dataclass(frozen=True)
class Column:
    name: str
    unit: str
    position: int
    title: str


def _whole(text: str) -> str:
    """A spreadsheet may write the hour 7 as 7.0."""
    return re.sub(r"[.,]0+$", "", text)


class ProfileFile:
    def __init__(self, source: ProfileSource, folder: Path, run_zone: tzinfo | None) -> None:
        self.path = folder / source.file
        self._decimal = source.decimal
        self._sheet = read_sheet(self.path, source.sheet, source.encoding)
        first, self._time_columns = self._find_data()
        self._rows = self._sheet.rows[first:]
        self.columns = self._read_header(self._sheet.rows[:first])
        stamps_end = source.stamps == "end"
        # Markets number the hours of a date from 1 to 24.
        hours = {_whole(row.cell(self._time_columns[-1])).lstrip("0") for row in self._rows}
        from_one = self._bare_hours and "24" in hours and "" not in hours
        self._first_hour = int(from_one and len(self._time_columns) == 2 and not stamps_end)
        timed = [self._time_of(row) for row in self._rows]
        if len(timed) < 2:
            raise bad_input(
                self.path, "", "has one row of data. Give two or more, to show the step."
            )
        if timed[0].stamp.dated:
            zone = ZoneInfo(source.zone) if source.zone else run_zone
            self.timeline = dated_timeline(self.path, timed, stamps_end, source.date_order, zone)
        elif source.zone or timed[0].stamp.offset_s is not None:
            remedy = "Add dates, or give local times without an offset or `zone`."
            raise bad_input(self.path, f"row {timed[0].row}", f"a time zone needs a date. {remedy}")
        else:
            self.timeline = daily_timeline(self.path, timed, stamps_end)
        self._rows = [self._rows[at] for at in self.timeline.rows]
        self.first, self.last = (timed[self.timeline.rows[at]] for at in (0, -1))

    def _find_data(self) -> tuple[int, list[int]]:
        """The first row of data, and its time columns. A title above may hold a date too."""
        rows = self._sheet.rows[:_ROWS_TO_FIND_DATA]
        self._bare_hours = False
        for at, row in enumerate(rows):
            stamps = {n: stamp for n, cell in enumerate(row.cells) if (stamp := parse_stamp(cell))}
            if (
                stamps
                and len(row.cells) > 1
                and at
                and self._has_time_at(rows[at + 1 : at + 2], min(stamps))
            ):
                first = min(stamps)
                split = stamps[first].dated and first + 1 in stamps and not stamps[first + 1].dated
                hours = [n for n, cell in enumerate(row.cells) if _whole(cell).isdigit()]
                hours = [
                    n for n in hours if any(fold(r.cell(n)) in _HOUR_HEADERS for r in rows[:at])
                ]
                dates = [each.cell(first) for each in rows[at : at + 3]]
                if hours and not split and len(set(dates)) < len(dates):
                    self._bare_hours = True
                    return at, [first, hours[0]]
                return at, [first, first + 1] if split else [first]
            if (
                fold(row.cells[0]) in _HOUR_HEADERS
                and rows[at + 1 :]
                and rows[at + 1].cells[0].isdigit()
            ):
                self._bare_hours = True
                return at + 1, [0]
            if (
                stamps
                and not at
                and len(row.cells) > 1
                and parse_number(row.cells[-1], ".") is not None
            ):
                raise bad_input(
                    self.path, f"row {row.number}", "has no header. Add one, as in time,load,pv."
                )
        example = (
            "Put a header on top, and times such as 13:45 or 2025-06-21 13:45 in the first column."
        )
        raise bad_input(
            self.path, f"row {rows[min(1, len(rows) - 1)].number}", f"no times found. {example}"
        )

    @staticmethod
    def _has_time_at(rows: list[Row], column: int) -> bool:
        """Whether what follows looks like data, or at least not like a header."""
        return all(
            parse_stamp(row.cell(column))
            or any(re.fullmatch(r"[-+.,0-9]+", cell) for cell in row.cells)
            for row in rows
        )

    def _read_header(self, above: list[Row]) -> list[Column]:
        header, units = above[-1], Row(0, [])
        # A row of units under the names has nothing under the time's name.
        if len(above) > 1 and len(above[-2].cells) >= len(header.cells) > 1:
            below_time = header.cell(self._time_columns[0])
            if not below_time or re.search(r"^[(\[]|hh|yy|^unit", below_time, re.IGNORECASE):
                header, units = above[-2], header
        if wide := next((row for row in self._rows if len(row.cells) > len(header.cells)), None):
            fault = f"has {len(wide.cells)} values, but the header has {len(header.cells)} names"
            remedy = "Name every column; with decimal commas, separate columns by semicolons."
            raise bad_input(self.path, f"row {wide.number}", f"{fault}. {remedy}")
        columns = []
        for position, title in enumerate(header.cells):
            name, unit = title, units.cell(position).strip("()[]")
            if found := _UNIT_IN_BRACKETS.fullmatch(title) or _UNIT_AT_END.fullmatch(title):
                name, unit = found[1] + found[3], found[2]
            if name and position not in self._time_columns:
                columns.append(Column(name, unit.strip(), position, title))
        return columns

    def _time_of(self, row: Row) -> Timed:
        cells = [row.cell(column) for column in self._time_columns]
        # A spreadsheet's date cell carries a midnight of its own.
        text = " ".join([cells[0].removesuffix(" 00:00:00"), *cells[1:]]) if cells[1:] else cells[0]
        stamp = parse_stamp(f"{_whole(text)}:00" if self._bare_hours else text)
        if stamp and self._first_hour:
            stamp = replace(stamp, seconds=stamp.seconds - 3600)
        if stamp is None:
            remedy = (
                "Write it as in 13:45 or 2025-06-21 13:45, or remove the row if it is not data."
            )
            raise bad_input(self.path, f"row {row.number}", f"'{text}' is not a time. {remedy}")
        return Timed(row.number, text, stamp)

    def values(self, column: Column) -> Floats:
        """Read only on demand, so that a column which is not used cannot stop a run."""
        mark = self._decimal or self._find_mark(column)
        values = [parse_number(row.cell(column.position), mark) for row in self._rows]
        if None in values:
            row = self._rows[values.index(None)]
            cell = row.cell(column.position)
            fault = (
                f"'{cell}' is not a number like 0{mark}25. Correct it."
                if cell
                else "is empty. Fill the gap."
            )
            raise bad_input(self.path, f"row {row.number}, column '{column.name}'", fault)
        in_percent = [
            column.unit == "%" and "%" not in row.cell(column.position) for row in self._rows
        ]
        return np.array(values, dtype=float) / np.where(in_percent, 100, 1)

    def _find_mark(self, column: Column) -> str:
        """The column's own cells speak first, then the rest of the file."""
        order = [column, *self.columns]
        cells = (row.cell(each.position) for each, row in itertools.product(order, self._rows))
        try:
            return find_decimal_mark(cells, self._sheet.points_are_decimal)
        except ValueError as doubtful:
            row = next(row for row in self._rows if str(doubtful) in row.cells)
            fault = f"'{doubtful}' could be a fraction or thousands"
            raise bad_input(
                self.path, f"row {row.number}", f'{fault}. Set `decimal` to "." or ",".'
            ) from None
