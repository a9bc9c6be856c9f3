"""Daily profiles from a CSV file: a `time` column, then one column for each profile."""

import csv
import io
import re
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from gridparley.arrays import Floats
from gridparley.errors import bad_input
from gridparley.scenario.clock import MINUTES_PER_DAY, format_clock, parse_clock
from gridparley.textfiles import read_text

_NUMBER = re.compile(r"[+-]?([0-9]+\.?[0-9]*|\.[0-9]+)([eE][+-]?[0-9]{1,2})?")

Row = tuple[int, list[str]]


@dataclass(frozen=True)
class Profiles:
    """Each profile's mean over every interval of a day."""

    steps_per_day: int
    by_name: dict[str, Floats]

    def series(self, value: str | float | None) -> Floats:
        """A named profile, or a constant. No profile means a constant 1."""
        if isinstance(value, str):
            return self.by_name[value]
        return np.full(self.steps_per_day, 1.0 if value is None else value)


def read_profiles(path: Path | None, interval_minutes: int) -> Profiles:
    """Each value holds until the next row, so a change of step conserves energy."""
    steps_per_day = MINUTES_PER_DAY // interval_minutes
    if path is None:
        return Profiles(steps_per_day, {})
    (header_line, header), *rows = _read_rows(path)
    _check_header(path, header_line, header)
    row_minutes = _read_step_minutes(path, rows)
    values = np.array([_read_values(path, header, row) for row in rows])
    by_minute = np.repeat(values, row_minutes, axis=0)
    means = by_minute.reshape(steps_per_day, interval_minutes, -1).mean(axis=1)
    return Profiles(steps_per_day, dict(zip(header[1:], means.T, strict=True)))


def _read_rows(path: Path) -> list[Row]:
    text = read_text(path)
    delimiter = max(",;\t", key=text.lstrip().partition("\n")[0].count)
    reader = csv.reader(io.StringIO(text), delimiter=delimiter, skipinitialspace=True)
    rows = []
    try:
        for raw_cells in reader:
            cells = [cell.strip() for cell in raw_cells]
            while cells and not cells[-1]:
                cells.pop()
            if cells:
                rows.append((reader.line_num, cells))
    except csv.Error as error:
        raise bad_input(path, f"line {reader.line_num}", f"is not CSV: {error}.") from None
    if len(rows) < 3:
        raise bad_input(path, "", "needs a header line and at least two rows that cover a day.")
    return rows


def _check_header(path: Path, line: int, header: list[str]) -> None:
    if header[0].lower() != "time" or len(header) < 2:
        remedy = "Start the file with a header such as 'time,load,pv'."
        raise bad_input(path, f"line {line}", f"starts with '{header[0]}', not 'time'. {remedy}")
    for position, name in enumerate(header):
        if not name or name in header[:position]:
            place = f"line {line}, column {position + 1}"
            raise bad_input(path, place, "give every column a name of its own.")


def _read_step_minutes(path: Path, rows: list[Row]) -> int:
    minutes = []
    for line, cells in rows:
        try:
            minutes.append(parse_clock(cells[0]))
        except ValueError as error:
            raise bad_input(path, f"line {line}", f"{error}.") from None
    step = minutes[1] - minutes[0]
    remedy = "Rows must cover one day from 00:00 in equal steps."
    for position, ((line, cells), minute) in enumerate(zip(rows, minutes, strict=True)):
        if minute != position * step or (position and step <= 0):
            raise bad_input(path, f"line {line}", f"{cells[0]} is out of step. {remedy}")
    if len(rows) * step != MINUTES_PER_DAY:
        end = format_clock(len(rows) * step)
        raise bad_input(path, f"line {rows[-1][0]}", f"the rows end at {end}. {remedy}")
    return step


def _read_values(path: Path, header: list[str], row: Row) -> list[float]:
    line, cells = row
    if len(cells) != len(header):
        found = f"has {len(cells)} values for {len(header)} columns"
        raise bad_input(path, f"line {line}", f"{found}. Give one number in each, as in 0.25.")
    for name, cell in zip(header[1:], cells[1:], strict=True):
        if not _NUMBER.fullmatch(cell):
            message = (
                f"'{cell}' is not a number. Write it plainly with a decimal point, as in 0.25."
            )
            raise bad_input(path, f"line {line}, column '{name}'", message)
    return [float(cell) for cell in cells[1:]]
