"""Tells which files of a results folder its run wrote, and which a scenario's run may write."""

import json
import re
import tomllib
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path
from typing import Any

import tomli_w

from gridparley.errors import InputError
from gridparley.own_code import in_file
from gridparley.results import methods
from gridparley.results.names import (
    ALWAYS_WRITTEN,
    INPUTS,
    LAYOUT,
    LOGS,
    NETWORKS,
    SUMMARY,
    TABLE_KEYS,
    table_file,
)
from gridparley.results.ownership import OwnFiles, begins_as
from gridparley.scenario.files import SCENARIO_FILE
from gridparley.scenario.own_files import class_names
from gridparley.textfiles import read_text

RUN_RECORD = Path(".run-files")

_LOG = re.compile(r"(transactive|feeder(-\d+)?|transmission|frequency|resume|case)(\.error)?\.log")
_OF_MECHANISMS = {
    "retail-pricing": methods.retail,
    "bilevel-pricing": methods.bilevel,
    "smart-homes": methods.smart_homes,
    "vpp": methods.vpp,
}
_WITHOUT_TABLES = ("game", "tariff", "double-auction", "bargaining", "dlmp")
_OF_SECTIONS = {
    "transmission": methods.strategic,
    "microgrids": methods.microgrids,
    "customer_auction": methods.customer_auction,
    "frequency": methods.regulation,
    "voltage_control": methods.voltage,
}
_OF_SYSTEMS = ("feeders", "units", "lmps")
_UNREADABLE = (InputError, OSError, ValueError, KeyError, TypeError, AttributeError, RecursionError)


def run_files(folder: Path) -> OwnFiles:
    """All but the summary, the report and the checkpoints, which are known by their content."""
    return OwnFiles(folder / RUN_RECORD, _of_first_release)


def run_tables(folder: Path) -> list[str]:
    """The tables that are there. A user's file with a table's name is not among them."""
    if (folder / RUN_RECORD).is_file():
        return run_files(folder).tables()
    return [
        name
        for name in TABLE_KEYS
        if (folder / table_file(name)).is_file()
        and (name in ALWAYS_WRITTEN or begins_as_table(folder, name))
    ]


def write_log(folder: Path, name: str, content: bytes) -> None:
    """A log that cannot be written must not hide the failure that it tells of."""
    with suppress(OSError, InputError):
        run_files(folder).write({LOGS / name: content})


def begins_as_table(folder: Path, name: str) -> bool:
    """Whether it has our header, or what a cut or a power failure has left of it."""

    def is_ours(head: bytes) -> bool:
        header, line_end, _ = head.partition(b"\n")
        if not line_end:
            return b"interval,".startswith(head[:9].rstrip(b"\0"))
        first, *columns = header.decode("utf-8-sig", "replace").strip().split(",")
        return first == "interval" and set(TABLE_KEYS.get(name, ())) <= set(columns)

    return begins_as(is_ours, (folder / table_file(name)).resolve())


def possible_tables(scenarios: list[dict[str, Any]]) -> set[str]:
    """Those that a run may write, given the raw tables of its scenario and of its feeders."""
    sections = {key for each in scenarios for key, value in each.items() if value not in ([], None)}
    mechanisms = {each["market"]["mechanism"] for each in scenarios if "market" in each}
    unused = [method for key, method in _OF_SECTIONS.items() if key not in sections]
    # A user's class may extend any of ours.
    if mechanisms <= {*_OF_MECHANISMS, *_WITHOUT_TABLES}:
        unused += [method for name, method in _OF_MECHANISMS.items() if name not in mechanisms]
    never = {name for method in unused for name in method.TABLE_KEYS}
    return set(TABLE_KEYS) - never - set(() if "transmission" in sections else _OF_SYSTEMS)


def stored_scenarios(folder: Path, place: Path = Path()) -> Iterator[tuple[Path, dict[str, Any]]]:
    """The scenario in a folder, then its feeders', each with its place and as a raw table."""
    with suppress(*_UNREADABLE):
        table = tomllib.loads(read_text(folder / place / SCENARIO_FILE))
        yield place, table
        for feeder in table.get("feeders", ()) if place == Path() else ():
            if Path(own := feeder.get("scenario", "")).parent == INPUTS:
                yield from stored_scenarios(folder, Path(own))


def stored_inputs(folder: Path) -> Iterator[Path]:
    """The scenario files that are laid out as we write them, and the copies that they name."""
    for place, table in stored_scenarios(folder):
        with suppress(*_UNREADABLE):
            if tomli_w.dumps(table) != read_text(folder / place / SCENARIO_FILE):
                continue
            yield place / SCENARIO_FILE
            sources = [*table["profiles"], *table.get("customer_auction", {}).get("history", ())]
            named = [Path(each["file"]) for each in sources]
            named += [Path((table.get("transmission") or table["network"])["source"])]
            named += [found[0] for found in map(in_file, class_names(table)) if found]
            yield from (place / name for name in named if INPUTS in name.parents)


def _of_first_release(folder: Path) -> tuple[list[Path], list[Path]]:
    if not (folder / SUMMARY).is_file():
        return [], []
    whole, tables = list(stored_inputs(folder)), set(run_tables(folder))
    with suppress(*_UNREADABLE):
        layouts = json.loads(read_text(folder / LAYOUT))
        if all("solver" in layout for layout in layouts.values()):
            whole += [LAYOUT, *(NETWORKS / f"{name}.json" for name in layouts)]
    with suppress(*_UNREADABLE):
        if scenarios := [table for _, table in stored_scenarios(folder)]:
            tables &= possible_tables(scenarios)
    logs = [LOGS / log.name for log in (folder / LOGS).glob("*") if _LOG.fullmatch(log.name)]
    return whole, [*map(table_file, sorted(tables)), *logs]
