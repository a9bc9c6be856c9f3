"""Stored results, and their comparison with a new run. They guard against drift only."""

import json
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from gridparley.errors import InputError, Problem, bad_input, choices
from gridparley.results.methods import METHODS
from gridparley.results.names import FORMAT_VERSION, TABLE_KEYS, table_file
from gridparley.results.reader import Results, read_table, read_versioned_json
from gridparley.scenario.regression import Regression, Tolerance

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
    has_system = not results.lmps.empty
    wanted = _STORED_FOR_VARIANTS if is_variant else _STORED_FOR_SYSTEMS if has_system else _STORED
    of_methods = [name for method in METHODS for name in method.STORED]
    tables = [
        name
        for name in dict.fromkeys([*wanted, *of_methods, *settings.tolerances])
        if name not in settings.ignore and not getattr(results, name).empty
    ]
    folder.mkdir(parents=True, exist_ok=True)
    for name in tables:
        table, own = getattr(results, name), settings.tolerances.get(name, {})
        usual = _STORED.get(name, []) if name in (*wanted, *of_methods) else []
        compared = [
            each
            for each in dict.fromkeys([*usual, *own])
            if each in table and not _is_ignored(settings, name, each)
        ]
        columns = ["interval", *TABLE_KEYS[name], *compared]
        stored = table[columns].round({each: 7 for each in usual if each not in own})
        for column in stored.select_dtypes("float"):
            # A column with a tolerance of its own keeps every digit.
            digits = "{:.12g}" if column in own else "{:.8g}"
            stored[column] = (stored[column] + 0.0).map(digits.format, na_action="ignore")
        stored.to_csv(folder / table_file(name), index=False, lineterminator="\n")
    manifest = {
        "format_version": FORMAT_VERSION,
        "tables": tables,
        "versions": results.summary["versions"],
    }
    (folder / _MANIFEST).write_text(json.dumps(manifest, indent=2) + "\n", encoding="utf-8")


def load_reference(folder: Path) -> dict[str, Any]:
    remedy = "Store results with `gridparley regress --update`."
    if not (folder / _MANIFEST).is_file():
        raise bad_input(folder, "", f"holds no stored results. {remedy}")
    tables = {}
    for name in read_versioned_json(folder / _MANIFEST).get("tables") or _STORED:
        try:
            tables[name] = read_table(folder / table_file(name))
            tables[name][["interval", *TABLE_KEYS[name]]]
        except (OSError, ValueError, KeyError) as error:
            raise bad_input(
                folder / table_file(name), "", f"cannot be read ({error}). {remedy}"
            ) from None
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
