"""Appends each interval to the tables as the run goes.

An interval is committed once its row is in `intervals.csv`, which is written last.
"""

import json
from functools import lru_cache
from pathlib import Path
from typing import Any, BinaryIO

import numpy as np

from gridparley.grid.layout import Layout
from gridparley.results.names import LAYOUT, NETWORKS, TABLE_KEYS, table_file
from gridparley.tables import Column, Rows, Tables
from gridparley.textfiles import replace_text


class ResultsWriter:
    def __init__(self, folder: Path) -> None:
        self._folder = folder
        self._files: dict[str, BinaryIO] = {}
        self._columns: dict[str, list[str]] = {}

    def write_networks(self, layouts: dict[str, Layout]) -> None:
        (self._folder / NETWORKS).mkdir(exist_ok=True)
        for name, layout in layouts.items():
            replace_text(self._folder / NETWORKS / f"{name}.json", layout.network_json)
        shown = Layout.model_fields.keys() - {"network_json"}
        described = {name: layout.model_dump(include=shown) for name, layout in layouts.items()}
        replace_text(self._folder / LAYOUT, json.dumps(described, indent=1))

    def commit(self, interval: int, tables: Tables) -> None:
        for name in sorted(tables, key=lambda table: table == "intervals"):
            self._append(name, interval, tables[name])

    def _append(self, name: str, interval: int, rows: Rows) -> None:
        lines = [
            f"{interval},{','.join(cells)}\n"
            for cells in zip(*map(_cells, rows.values()), strict=True)
        ]
        if name not in self._files:
            self._files[name] = (self._folder / table_file(name)).open("xb")
            self._columns[name] = list(rows)
            lines.insert(0, ",".join(map(_text, ["interval", *rows])) + "\n")
        elif list(rows) != self._columns[name]:
            changed = sorted(set(rows) ^ set(self._columns[name]))
            raise ValueError(f"the columns of {table_file(name)} changed during the run: {changed}")
        self._files[name].write("".join(lines).encode())
        self._files[name].flush()

    def close(self) -> None:
        for file in self._files.values():
            file.close()


def _cells(column: Column) -> list[str]:
    values = column.tolist() if isinstance(column, np.ndarray) else column
    return [
        # Adding zero turns -0 into 0; NaN is not equal to itself.
        (f"{value + 0.0:.12g}" if value == value else "")
        if isinstance(value, float)
        else _text(value)
        for value in values
    ]


@lru_cache(maxsize=1 << 16, typed=True)
def _text(value: Any) -> str:
    if not isinstance(value, str):
        return "" if value is None else str(value)
    text = " ".join(value.splitlines())
    # A spreadsheet would run these as formulas.
    if text.lstrip().startswith(("=", "+", "-", "@")):
        text = f"'{text}"
    return '"' + text.replace('"', '""') + '"' if "," in text or '"' in text else text


def committed_lines(path: Path, intervals: int | None) -> list[bytes]:
    """A table's header and whole rows, without those of an interval that was cut short."""
    lines = path.read_bytes().splitlines(keepends=True) if path.exists() else []
    if lines and not lines[-1].endswith(b"\n"):
        lines.pop()
    while intervals is not None and len(lines) > 1 and int(lines[-1].split(b",")[0]) >= intervals:
        lines.pop()
    return lines


def count_committed(folder: Path) -> int:
    return max(len(committed_lines(folder / table_file("intervals"), None)) - 1, 0)


def drop_uncommitted(folder: Path) -> None:
    intervals = count_committed(folder)
    for path in (folder / table_file(name) for name in TABLE_KEYS):
        if path.exists():
            with path.open("r+b") as file:
                file.truncate(sum(map(len, committed_lines(path, intervals))))
