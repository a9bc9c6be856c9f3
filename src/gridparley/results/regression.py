"""Stored results, and their comparison with a new run. They guard against drift only."""

import json
import os
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from gridparley.errors import InputError, Problem, bad_input, choices
from gridparley.results.completeness import ends_within_a_row
from gridparley.results.contents import begins_as_table
from gridparley.results.csv_text import csv_cells
from gridparley.results.methods import METHODS
from gridparley.results.names import FORMAT_VERSION, TABLE_KEYS, table_file
from gridparley.results.ownership import in_the_way, refuse_unless
from gridparley.results.reader import Results, read_table, read_versioned_json
from gridparley.results.writer import count_rows
from gridparley.scenario.regression import Regression, Tolerance
from gridparley.textfiles import replace_text

_MANIFEST = "reference.json"
_DEFAULTS = Regression()
_RELATIVE_TOLERANCE = 1e-4
# By the end of a column's name. They are a few times the negotiation's own tolerances.
_ABSOLUTE_TOLERANCES = {
    "_pu": 2e-6,
    "_per_kwh": 5e-5,
    "_percent": 0.02,
    "_per_mwh": 0.05,
    "_mw": 0.002,
    "_c": 0.01,
    "_hz": 1e-4,
    "payment": 0.1,
    "_mvar": 0.05,
    "_per_mvarh": 0.01,
    "profit": 0.05,
    "_kw": 0.05,
    "_kwh": 0.05,
    "_per_h": 1e-5,
    "amount": 2e-3,
    "payoff": 2e-3,
    "cost": 5e-3,
}
_RELATIVE_EXEMPT = ("_pu",)

# Round counts are left out: a hair's difference may add one without changing any answer.
_STORED = {
    "intervals": [
        *("status", "violations_first", "violations_final", "input_kw", "losses_kw"),
        *("purchase_price_per_kwh", "charge_min_per_kwh", "charge_max_per_kwh", "demand_kw"),
        *("local_supply_kw", "curtailed_kw", "shed_kw", "system_cost", "max_deviation_gain_per_h"),
        *("generation_cost", "shortage_kw"),
    ],
    "agents": ["award_kw", "agreed_kw", "delivered_kw", "reputation_percent", "payoff"],
    "buses": ["vm_pu", "p_kw"],
    "branches": ["loading_percent"],
    "taps": ["tap_pos"],
    "devices": ["p_kw", "energy_kwh", "temperature_c"],
    "settlement": ["amount"],
    "feeders": ["p_mw", "source_vm_pu", "tariff_per_kwh"],
    "units": ["day_ahead_mw", "dispatch_mw", "profit"],
    "lmps": ["lmp_per_mwh", "day_ahead_per_mwh"],
} | {name: columns for method in METHODS for name, columns in method.STORED.items()}
_STORED_FOR_VARIANTS = ("intervals", "agents")
_STORED_FOR_SYSTEMS = ("intervals", "agents", "feeders", "units", "lmps")


@dataclass(frozen=True)
class Difference:
    table: str
    column: str
    interval: int
    row: str
    stored: object
    found: object
    rows_differing: int

    def __str__(self) -> str:
        place = f"{table_file(self.table)}, column {self.column}, interval {self.interval}"
        more = f" ({self.rows_differing} rows differ)" if self.rows_differing > 1 else ""
        return f"{place}{self.row}: stored {self.stored}, got {self.found}{more}"


def reference_folder(scenario_file: Path, variant: str | None) -> Path:
    name = "expected" if scenario_file.stem == "scenario" else f"{scenario_file.stem}.expected"
    return scenario_file.parent / name / (variant or "")


def check_names(
    source: Path, settings: Regression, results: Results, reference: dict[str, Any] | None
) -> None:
    """A misspelt name would otherwise leave a column unchecked, or checked too tightly."""
    named = {
        f"tolerances.{table}.{column}": f"{table}.{column}"
        for table, own in settings.tolerances.items()
        for column in own
    }
    problems = []
    for key, name in [*named.items(), *(("ignore", name) for name in settings.ignore)]:
        table, _, column = name.partition(".")
        fault = None
        if table not in TABLE_KEYS:
            fault = f"no table '{table}'. {choices(table, TABLE_KEYS)}"
        elif column and column not in (
            known := [
                each
                for each in getattr(results, table)
                if each not in ("interval", *TABLE_KEYS[table])
            ]
        ):
            fault = f"{table} has no column '{column}' to compare. {choices(column, known)}"
        elif (
            key in named
            and reference
            and column not in reference.get(table, ())
            and not _is_ignored(settings, table, column)
        ):
            fault = "this column is not stored yet. Run `gridparley regress --update`."
        if fault:
            problems.append(Problem(str(source), f"regression.{key}", fault))
    if "intervals" in settings.ignore:
        problems.append(
            Problem(
                str(source),
                "regression.ignore",
                "must leave `intervals`. Name single columns of it.",
            )
        )
    if problems:
        raise InputError(*problems)


def _is_ignored(settings: Regression, table: str, column: str) -> bool:
    return table in settings.ignore or f"{table}.{column}" in settings.ignore


def store(
    results: Results, folder: Path, is_variant: bool, settings: Regression = _DEFAULTS
) -> None:
    wanted = _wanted(is_variant, has_system=not results.lmps.empty)
    tables = [
        name
        for name in dict.fromkeys([*wanted, *settings.tolerances])
        if name not in settings.ignore and not getattr(results, name).empty
    ]
    refuse_files_in_the_way(folder, tables)
    folder.mkdir(parents=True, exist_ok=True)
    texts, rows = {}, {}
    for name in tables:
        table, own = getattr(results, name), settings.tolerances.get(name, {})
        usual = _STORED.get(name, []) if name in wanted else []
        compared = [
            each
            for each in dict.fromkeys([*usual, *own])
            if each in table and not _is_ignored(settings, name, each)
        ]
        columns = ["interval", *TABLE_KEYS[name], *compared]
        stored = table[columns].round({each: 7 for each in usual if each not in own})
        # A column with a tolerance of its own keeps every digit.
        for column in stored.select_dtypes("float").columns.difference(list(own)):
            stored[column] = stored[column].map(lambda value: float(f"{value:.8g}"))
        header = ",".join(csv_cells(list(stored)))
        cells = [_cells(stored[column]) for column in stored]
        texts[name] = "\n".join([header, *map(",".join, zip(*cells, strict=True)), ""])
        rows[name] = len(stored)
    earlier = _stored_tables(folder)
    manifest = {
        "format_version": FORMAT_VERSION,
        "tables": tables,
        "rows": rows,
        "versions": results.summary["versions"],
    }
    for name in earlier - set(tables):
        (folder / table_file(name)).unlink()
    # First, so that a kill leaves no table of ours unlisted.
    replace_text(folder / _MANIFEST, json.dumps(manifest, indent=2) + "\n")
    for name, text in texts.items():
        replace_text(folder / table_file(name), text)


def _cells(column: Any) -> list[str]:
    return csv_cells(column.astype(object).where(column.notna(), None).tolist())


def storable_tables(possible: set[str], is_variant: bool, settings: Regression) -> list[str]:
    """Which of a run's `possible` tables a reference keeps."""
    wanted = _wanted(is_variant, has_system="lmps" in possible)
    named = dict.fromkeys([*wanted, *settings.tolerances])
    return [name for name in named if name in possible and name not in settings.ignore]


def _wanted(is_variant: bool, has_system: bool) -> list[str]:
    usual = _STORED_FOR_VARIANTS if is_variant else _STORED_FOR_SYSTEMS if has_system else _STORED
    return [*usual, *(name for method in METHODS for name in method.STORED)]


def refuse_files_in_the_way(folder: Path, tables: list[str]) -> None:
    """Raises `InputError` if storing these tables would replace a file of the user's."""
    earlier = _stored_tables(folder)
    paths = [folder / table_file(name) for name in tables if name not in earlier]
    found = [path for path in (folder.parent, folder) if path.is_file()]
    if found := found or list(filter(os.path.lexists, paths)):
        raise InputError(*map(in_the_way, found))


def _stored_tables(folder: Path) -> set[str]:
    """Those that the manifest names, even if a merge has spoilt it, and that begin as ours do."""
    path = folder / _MANIFEST
    refuse_unless(lambda head: b'"format_version"' in head and b'"tables"' in head, path)
    listing = path.read_bytes() if path.exists() else b""
    listed = (name for name in TABLE_KEYS if f'"{name}"'.encode() in listing)
    return {name for name in listed if begins_as_table(folder, name)}


def load_reference(folder: Path) -> dict[str, Any]:
    remedy = "Store results with `gridparley regress --update`."
    if not (folder / _MANIFEST).is_file():
        raise bad_input(folder, "", f"holds no stored results. {remedy}")
    tables, manifest = {}, read_versioned_json(folder / _MANIFEST)
    for name in manifest.get("tables") or _STORED:
        path = folder / table_file(name)
        try:
            if ends_within_a_row(path) or count_rows(path) < manifest.get("rows", {}).get(name, 1):
                raise bad_input(folder, "", f"{path.name} is incomplete. Restore it, or update it.")
            tables[name] = read_table(path)
            tables[name][["interval", *TABLE_KEYS[name]]]
        except (OSError, ValueError, KeyError) as error:
            raise bad_input(path, "", f"cannot be read ({error}). {remedy}") from None
    return tables


def compare(
    results: Results, reference: dict[str, Any], settings: Regression = _DEFAULTS
) -> list[Difference]:
    """The first differing row of each column, earliest interval first."""
    found = [
        difference
        for name, stored in reference.items()
        if name not in settings.ignore
        for difference in _compare_table(name, stored, getattr(results, name), settings)
    ]
    return sorted(found, key=lambda difference: difference.interval)


def _compare_table(
    name: str, stored: Any, table: Any, settings: Regression
) -> Iterator[Difference]:
    keys = ["interval", *TABLE_KEYS[name]]
    columns = [
        column
        for column in stored
        if column not in keys and not _is_ignored(settings, name, column)
    ]
    table = stored.iloc[:0] if table.empty else table.reindex(columns=keys + columns)
    if name == "settlement":
        # A payment that is missing is a payment of nothing.
        stored, table = (
            each.groupby(keys, as_index=False)[columns].sum() for each in (stored, table)
        )
    both = stored.merge(table, "outer", on=keys, suffixes=("", " got"))
    for column in columns:
        pair = both[[column, f"{column} got"]]
        pair = pair.fillna(0.0) if name == "settlement" else pair
        tolerance = settings.tolerances.get(name, {}).get(column) or _usual_tolerance(column)
        wrong = np.flatnonzero(~_agree(tolerance, pair.iloc[:, 0], pair.iloc[:, 1]))
        if wrong.size:
            first = both.iloc[wrong[0]]
            row = "".join(
                f", {key} {first[key]}" for key in keys[1:] if key != "network" and first[key] != ""
            )
            old, new = ("nothing" if value != value else value for value in pair.iloc[wrong[0]])
            yield Difference(name, column, int(first["interval"]), row, old, new, len(wrong))


def _usual_tolerance(column: str) -> Tolerance:
    absolute = next(
        (value for end, value in _ABSOLUTE_TOLERANCES.items() if column.endswith(end)), 1e-6
    )
    relative = 0.0 if column.endswith(_RELATIVE_EXEMPT) else _RELATIVE_TOLERANCE
    return Tolerance(absolute=absolute, relative=relative)


def _agree(tolerance: Tolerance, stored: Any, found: Any) -> Any:
    if stored.dtype.kind not in "fi" or found.dtype.kind not in "fi":
        return (stored == found) | (stored.isna() & found.isna())
    return np.isclose(found, stored, tolerance.relative, tolerance.absolute, equal_nan=True)
