"""Records the sizes of a finished run's tables, and finds a table that has been cut short."""

import csv
import io
import os
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path
from typing import Any

from gridparley.errors import InputError, Problem
from gridparley.results.contents import run_tables
from gridparley.results.names import ALWAYS_WRITTEN, table_file
from gridparley.results.writer import committed_rows, committed_size, count_committed, count_rows
from gridparley.scenario.schema import MARKET

_REMEDY = "Restore it, or run the scenario again."
_SAME_ROWS_IN_EACH_INTERVAL = (
    *("buses", "branches", "taps", "agents", "devices", "feeders", "units", "lmps"),
)
_NEVER_EMPTY = ("rounds", "buses")
# Far above the rounding of stored amounts, and of the markets' own balance.
_UNBALANCED_SHARE = 1e-6


def table_sizes(folder: Path) -> dict[str, dict[str, int]]:
    paths = {name: folder / table_file(name) for name in sorted(run_tables(folder))}
    return {
        name: {"bytes": path.stat().st_size, "rows": count_rows(path)}
        for name, path in paths.items()
    }


def whole_tables(folder: Path, summary: dict[str, Any], intervals: int | None = None) -> list[str]:
    """The run's tables. Raises `InputError` if one is missing, or has lost rows.

    `intervals` is how many the caller has found committed.
    """
    intervals = count_committed(folder) if intervals is None else intervals
    sizes = summary.get("tables", {})
    tables = list(sizes) or run_tables(folder)
    usual = ALWAYS_WRITTEN if summary.get("grid") != "none" else ("intervals",)
    needed = usual if intervals or summary["status"] == "complete" else ()
    if missing := [name for name in (*needed, *tables) if not (folder / table_file(name)).exists()]:
        paths = dict.fromkeys(str(folder / table_file(name)) for name in missing)
        raise InputError(*(Problem(path, "", f"is missing. {_REMEDY}") for path in paths))
    faults = dict(
        _unlike_record(folder, sizes, intervals)
        if sizes
        else _unlike_rest(folder, summary, tables, intervals)
    )
    if faults:
        raise InputError(
            *(
                Problem(str(folder), "", f"{table_file(name)} {fault}. {_REMEDY}")
                for name, fault in faults.items()
            )
        )
    return tables


def ends_within_a_row(path: Path) -> bool:
    with path.open("rb") as file:
        file.seek(max(file.seek(0, os.SEEK_END) - 1, 0))
        return file.read(1) != b"\n"


def _unlike_record(
    folder: Path, sizes: dict[str, dict[str, int]], intervals: int
) -> Iterator[tuple[str, str]]:
    for name, written in sizes.items():
        path = folder / table_file(name)
        if (size := path.stat().st_size) < written["bytes"]:
            yield name, f"is incomplete: it has {size:,} of its {written['bytes']:,} bytes"
        elif size == written["bytes"] and ends_within_a_row(path):
            yield name, "is incomplete: it ends within a row"
        # Other line ends make a table longer, and change nothing.
        elif size > written["bytes"] and (rows := _rows_read(path, intervals)) != written["rows"]:
            fault = "is incomplete" if rows < written["rows"] else "has been added to"
            yield name, f"{fault}: it has {rows:,} rows, and its run wrote {written['rows']:,}"


def _rows_read(path: Path, intervals: int) -> int:
    """Readers leave out what follows the last interval."""
    rows = count_rows(path)
    with suppress(ValueError), path.open("rb") as file:
        file.seek(committed_size(path, intervals))
        rows -= file.read().count(b"\n")
    return rows


def _unlike_rest(
    folder: Path, summary: dict[str, Any], tables: list[str], intervals: int
) -> Iterator[tuple[str, str]]:
    """Without sizes, a cut shows where a table disagrees with the summary or with another."""
    if summary["status"] != "running" and intervals < summary["intervals"]:
        yield "intervals", f"is incomplete: it has {intervals} of {summary['intervals']} intervals"
        return
    for name in tables if intervals else ():
        if summary["status"] == "complete" and ends_within_a_row(folder / table_file(name)):
            yield name, "is incomplete: it ends within a row"
            continue
        # A garbled row is reported when its table is read.
        with suppress(ValueError, KeyError, TypeError, csv.Error):
            if _lacks_last_rows(folder, name, tables, intervals - 1):
                yield name, "is incomplete: it lacks rows that the other tables call for"


def _lacks_last_rows(folder: Path, name: str, tables: list[str], last: int) -> bool:
    def rows(table: str, interval: int = last) -> list[dict[str, str]]:
        return _rows_of_interval(folder / table_file(table), interval)

    if name in _NEVER_EMPTY and not rows(name):
        return True
    if name in _SAME_ROWS_IN_EACH_INTERVAL and last:
        return len(rows(name)) < len(rows(name, last - 1)) or (
            not rows(name) and count_rows(folder / table_file(name)) > 0
        )
    if name == "violations":
        broken = [
            int(row["interval"])
            for row in committed_rows(folder, "intervals", last + 1)
            if {row["violations_first"], row["violations_final"], row["violations_delivered"]}
            - {"", "0"}
        ]
        return bool(broken) and not rows(name, broken[-1])
    if name == "settlement":
        # Every payment passes through the market, which keeps nothing.
        paid = [(row, float(row["amount"])) for row in rows(name)]
        kept = sum(x * ((row["payee"] == MARKET) - (row["payer"] == MARKET)) for row, x in paid)
        if abs(kept) > _UNBALANCED_SHARE * max(sum(abs(x) for _, x in paid), 1.0):
            return True
        earners = (row for table in ("agents", "units") if table in tables for row in rows(table))
        return not paid and any(abs(float(row["income"])) > _UNBALANCED_SHARE for row in earners)
    return False


def _rows_of_interval(path: Path, interval: int) -> list[dict[str, str]]:
    start, end = committed_size(path, interval), committed_size(path, interval + 1)
    with path.open("rb") as file:
        header = file.readline()
        file.seek(start)
        return list(csv.DictReader(io.StringIO((header + file.read(end - start)).decode())))
