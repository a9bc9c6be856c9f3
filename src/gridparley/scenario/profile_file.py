"""One file of profiles: times in its first column or two, then a named column for each profile."""

import itertools
from collections.abc import Iterator
from dataclasses import replace
from datetime import tzinfo
from pathlib import Path

import numpy as np

from gridparley.arrays import Floats
from gridparley.errors import bad_input
from gridparley.scenario.fields import Use
from gridparley.scenario.profile_header import ROWS_TO_FIND_DATA, Column, find_header
from gridparley.scenario.profile_times import read_times
from gridparley.scenario.profile_units import UnitFinder
from gridparley.scenario.schema import ProfileSource
from gridparley.tabular.columns import Columns
from gridparley.tabular.numbers import find_decimal_mark, parse_number
from gridparley.tabular.rows import Row, read_sheet


class ProfileFile:
    def __init__(
        self,
        source: ProfileSource,
        folder: Path,
        run_zone: tzinfo | None,
        heeds_labels: bool = True,
        converts: bool = True,
    ) -> None:
        """Without `heeds_labels`, a unit counts only in its usual place, and a zone nowhere.

        Without `converts`, a zone that the file states is noted, but not applied.
        """
        self.path = folder / source.file
        sheet = read_sheet(self.path, source.sheet, source.encoding)
        self._decimal, self._points_are_decimal = source.decimal, sheet.points_are_decimal
        head = list(itertools.islice(sheet.rows, ROWS_TO_FIND_DATA))
        header = find_header(self.path, head)
        rows = itertools.chain(head[head.index(header.first_data) :], sheet.rows)
        width = len(header.names.cells)
        self._table = Columns(self._no_wider_than(width, rows), width)
        self.columns = header.columns
        self._units = UnitFinder(self.path, header, self._table) if heeds_labels else None
        times = read_times(self.path, source, header, self._table, run_zone, heeds_labels, converts)
        self.timeline, self.first, self.last = times.timeline, times.first, times.last
        self.stated_zone, self.zone_is_loose = times.stated, times.is_loose
        self.ends_by_label = times.ends_by_label
        self.notes = times.notes
        """Sentences on how the file was read. `with_unit` adds to them."""

    def _no_wider_than(self, width: int, rows: Iterator[Row]) -> Iterator[Row]:
        for row in rows:
            if len(row.cells) > width:
                fault = f"has {len(row.cells)} values, but the header has {width} names"
                remedy = "Name every column; with decimal commas, separate columns by semicolons."
                raise bad_input(self.path, f"row {row.number}", f"{fault}. {remedy}")
            yield row

    def with_unit(self, column: Column, use: Use) -> Column:
        """The column with the unit that the file gives it, wherever that stands."""
        if not self._units:
            return column
        unit, note = self._units.unit_of(column, use)
        self.notes += [note] if note else []
        return replace(column, unit=unit)

    def _cells(self, column: Column) -> list[str]:
        return list(map(self._table.cells(column.position).__getitem__, self.timeline.rows))

    def _place(self, at: int) -> str:
        return f"row {self._table.row_numbers[self.timeline.rows[at]]}"

    def values(self, column: Column) -> Floats:
        """Read only on demand, so that a column which is not used cannot stop a run."""
        mark, cells = self._decimal or self._find_mark(column), self._cells(column)
        numbers = {}
        for cell in dict.fromkeys(cells):
            if (number := parse_number(cell, mark)) is None:
                fault = (
                    f"'{cell}' is not a number like 0{mark}25. Correct it."
                    if cell
                    else "is empty. Fill the gap."
                )
                place = f"{self._place(cells.index(cell))}, column '{column.name}'"
                raise bad_input(self.path, place, fault)
            numbers[cell] = number / (100 if column.unit == "%" and "%" not in cell else 1)
        return np.array([numbers[cell] for cell in cells], dtype=float)

    def _find_mark(self, column: Column) -> str:
        """The column's own cells speak first, then the rest of the file."""
        order = [column, *self.columns]
        cells = (cell for each in order for cell in dict.fromkeys(self._cells(each)))
        try:
            return find_decimal_mark(cells, self._points_are_decimal)
        except ValueError as error:
            doubtful = str(error)
            at = next(own.index(doubtful) for own in map(self._cells, order) if doubtful in own)
            fault = f"'{doubtful}' could be a fraction or thousands"
            raise bad_input(
                self.path, self._place(at), f'{fault}. Set `decimal` to "." or ",".'
            ) from None
