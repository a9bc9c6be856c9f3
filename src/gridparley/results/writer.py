"""Appends each interval to the tables as the run goes.

An interval is committed once its row is in `intervals.csv`, which is written last.
"""

import csv
import json
import os
from collections.abc import Callable, Iterator
from contextlib import suppress
from pathlib import Path

from gridparley.grid.layout import Layout
from gridparley.results.contents import run_files
from gridparley.results.csv_text import csv_cells, csv_lines, without_inner_marks
from gridparley.results.names import LAYOUT, NETWORKS, table_file
from gridparley.tables import Rows, Tables

_BLOCK = 1 << 16

Append = Callable[[str, bytes, bytes], None]
"""Takes a table's name, its header, and one interval's rows."""


class ResultsWriter:
    def __init__(self, folder: Path, append: Append) -> None:
        self._folder, self._append_bytes = folder, append
        self._headers: dict[str, tuple[list[str], bytes]] = {}

    def write_networks(self, layouts: dict[str, Layout]) -> None:
        files = {NETWORKS / f"{name}.json": each.network_json for name, each in layouts.items()}
        shown = Layout.model_fields.keys() - {"network_json"}
        described = {name: layout.model_dump(include=shown) for name, layout in layouts.items()}
        files[LAYOUT] = json.dumps(described, indent=1)
        run_files(self._folder).write({name: text.encode() for name, text in files.items()})

    def commit(self, interval: int, tables: Tables) -> None:
        for name in sorted(tables, key=lambda table: table == "intervals"):
            self._append(name, interval, tables[name])

    def _append(self, name: str, interval: int, rows: Rows) -> None:
        if name not in self._headers:
            names = ",".join(csv_cells(["interval", *rows]))
            self._headers[name] = list(rows), f"{names}\n".encode()
        columns, header = self._headers[name]
        if list(rows) != columns:
            changed = sorted(set(rows) ^ set(columns))
            raise ValueError(f"the columns of {table_file(name)} changed during the run: {changed}")
        self._append_bytes(name, header, csv_lines(rows, f"{interval},").encode())


def committed_size(path: Path, intervals: int) -> int:
    """The bytes of a table's header and whole rows, less an interval that was cut short."""
    if not path.exists():
        return 0
    with path.open("rb") as file:
        end, reach = file.seek(0, os.SEEK_END), _BLOCK
        while True:
            start = file.seek(max(end - reach, 0))
            *lines, unfinished = file.read(end - start).split(b"\n")
            end -= len(unfinished) if lines or not start else 0
            # The first is the header, or the end of a row that began earlier.
            for line in reversed(lines[1:]):
                if int(line.partition(b",")[0]) < intervals:
                    return end
                end -= len(line) + 1
            if not start:
                return end
            reach *= 1 if lines[1:] else 2


def _committed(path: Path, intervals: int) -> Iterator[bytes]:
    if left := committed_size(path, intervals):
        with path.open("rb") as file:
            for line in file:
                if (left := left - len(line)) < 0:
                    return
                yield line


def committed_lines(path: Path, intervals: int) -> list[bytes]:
    return list(_committed(path, intervals))


def committed_rows(folder: Path, table: str, intervals: int) -> Iterator[dict[str, str]]:
    lines = map(bytes.decode, _committed(folder / table_file(table), intervals))
    return csv.DictReader(map(without_inner_marks, lines))


def count_committed(folder: Path) -> int:
    path = folder / table_file("intervals")
    return count_rows(path) if path.exists() else 0


def count_rows(path: Path) -> int:
    """Whole ones, without the header."""
    with path.open("rb") as file:
        return max(sum(each.count(b"\n") for each in iter(lambda: file.read(_BLOCK), b"")) - 1, 0)


def drop_uncommitted(folder: Path) -> None:
    intervals = count_committed(folder)
    for path in (folder / table_file(name) for name in run_files(folder).tables()):
        # A garbled row is left for a resumed run, which sets it aside.
        with suppress(ValueError):
            os.truncate(path, committed_size(path, intervals))
