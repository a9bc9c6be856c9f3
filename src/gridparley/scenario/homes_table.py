"""Homes from a table: a row for each, and a column for each key, as in `pv.peak_kw`."""

import itertools
import re
from collections.abc import Iterator
from functools import reduce
from pathlib import Path
from typing import Any, get_args

from gridparley.errors import InputError, Problem, bad_input, choices
from gridparley.scenario.clock import format_clock
from gridparley.scenario.fields import Section
from gridparley.scenario.schema import Home, TableSource
from gridparley.tabular.numbers import find_decimal_mark, parse_number
from gridparley.tabular.rows import Row, Sheet, fold, read_sheet
from gridparley.tabular.stamps import parse_stamp

_TRUTH = dict.fromkeys(("true", "yes", "y", "1"), True) | dict.fromkeys(
    ("false", "no", "n", "0"), False
)
_MOST_ROWS = 250_000
_REMARKS = ("note", "notes", "comment", "remarks")
_CLOCK_KEYS = ("arrive", "depart", "earliest", "deadline", "occupied_from", "occupied_until")


def _columns(model: type[Section], prefix: str = "") -> Iterator[tuple[str, type]]:
    for key, field in model.model_fields.items():
        if key in ("appliances", "devices"):
            continue
        kind: Any = field.annotation
        while get_args(kind) and kind != list[float]:
            kind = get_args(kind)[0]
        if isinstance(kind, type) and issubclass(kind, Section):
            yield from _columns(kind, f"{prefix}{key}.")
        elif isinstance(kind, str):
            yield f"{prefix}{key}", str
        else:
            yield f"{prefix}{key}", kind


def _flat(title: str) -> str:
    return re.sub(r"[\W_]+", "_", fold(title)).strip("_")


def read_homes(source: TableSource, folder: Path) -> list[tuple[int, dict[str, Any]]]:
    """Each home's row number and raw table. A cell names a bus; `bus_index` gives an index."""
    sheet = read_sheet(folder / source.file, source.sheet, source.encoding)
    kinds = dict(_columns(Home)) | {"bus": str, "bus_index": int}
    header, rows = _split_header(sheet)
    keys = _keys(sheet.path, header, list(kinds))
    numeric = [at for at, key in keys.items() if kinds[key] in (int, float)]
    try:
        cells = (row.cell(at) for row in rows for at in numeric)
        mark = source.decimal or find_decimal_mark(cells, sheet.points_are_decimal)
    except ValueError as doubtful:
        row = next(row for row in rows if str(doubtful) in row.cells)
        fault = f"'{doubtful}' could be a fraction or thousands"
        raise bad_input(
            sheet.path, f"row {row.number}", f'{fault}. Set `decimal` to "." or ",".'
        ) from None

    homes = []
    for row in rows:
        if sum(map(bool, row.cells)) < 2:
            raise bad_input(
                sheet.path,
                f"row {row.number}",
                "has only one value. Describe the home, or remove the row.",
            )
        if len(row.cells) > len(header.cells):
            raise bad_input(
                sheet.path,
                f"row {row.number}",
                "has more values than the header has names. Name every column.",
            )
        home: dict[str, Any] = {}
        for at, key in keys.items():
            if cell := row.cell(at):
                *devices, setting = key.removesuffix("_index").split(".")
                table = reduce(lambda outer, name: outer.setdefault(name, {}), devices, home)
                table[setting] = _value(cell, setting, kinds[key], mark)
        # A size of zero is how a table says that the home has no such device.
        sizes = ("power_kw", "capacity_kwh", "energy_kwh")
        absent = [
            key
            for key, value in home.items()
            if isinstance(value, dict) and 0 in map(value.get, sizes)
        ]
        homes.append((row.number, {key: value for key, value in home.items() if key not in absent}))
    return homes


def _split_header(sheet: Sheet) -> tuple[Row, list[Row]]:
    rows = list(itertools.islice(sheet.rows, _MOST_ROWS + 1))
    if len(rows) > _MOST_ROWS:
        remedy = "Join like homes in one row with a `count`, or deal them over several feeders."
        raise bad_input(sheet.path, "", f"has over {_MOST_ROWS:,} rows. {remedy}")
    for at, row in enumerate(rows[:-1]):
        if "name" in map(fold, row.cells) and len(row.cells) > 1:
            return row, rows[at + 1 :]
    remedy = "Give a header such as name,bus,load.peak_kw, with a row for each home below."
    raise bad_input(sheet.path, "", f"has no column 'name' with homes under it. {remedy}")


def _keys(path: Path, header: Row, valid: list[str]) -> dict[int, str]:
    by_flat_name = {_flat(key): key for key in valid}
    keys: dict[int, str] = {}
    problems = []
    for at, title in enumerate(header.cells):
        key, place = by_flat_name.get(_flat(title)), f"row {header.number}, column {at + 1}"
        if key is None and title and fold(title) not in _REMARKS:
            problems.append(
                Problem(str(path), place, f"unknown column '{title}'. {choices(title, valid)}")
            )
        elif key and key.removesuffix("_index") in (
            each.removesuffix("_index") for each in keys.values()
        ):
            problems.append(Problem(str(path), place, f"'{title}' is given twice. Remove one."))
        elif key:
            keys[at] = key
    if problems:
        raise InputError(*problems)
    return keys


def _value(cell: str, setting: str, kind: type, mark: str) -> object:
    """What cannot be converted stays text, and the scenario's own checks then explain it."""
    if setting == "bus" and kind is str:
        # Spreadsheets turn a name such as 671 into a number.
        return re.sub(r"^([0-9]+)[.,]0$", r"\1", cell)
    if kind is bool:
        return _TRUTH.get(cell.casefold(), cell)
    if setting in _CLOCK_KEYS and (stamp := parse_stamp(cell)) and not stamp.dated:
        return format_clock(int(stamp.seconds // 60))
    if kind == list[float]:
        parts = re.split(r"[;\s]+" if mark == "," else r"[;,\s]+", cell.strip("[] "))
        return [part if (number := parse_number(part, mark)) is None else number for part in parts]
    number = parse_number(cell.rstrip("% ") if setting.endswith("_percent") else cell, mark)
    if number is None or kind not in (int, float):
        return cell
    return int(number) if kind is int and number.is_integer() else number
