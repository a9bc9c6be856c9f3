"""Opens a results folder as pandas tables."""

import io
import json
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Any

from gridparley.errors import bad_input
from gridparley.results.methods import METHODS
from gridparley.results.names import ALWAYS_WRITTEN, FORMAT_VERSION, SUMMARY, TABLE_KEYS, table_file
from gridparley.results.summary import all_converged
from gridparley.results.writer import committed_lines, count_committed
from gridparley.textfiles import read_text

if TYPE_CHECKING:
    from pandas import DataFrame

_TEXT_COLUMNS = (
    "network",
    "name",
    "agent",
    "varied_agent",
    "unit",
    "area",
    "customer",
    "payer",
    "payee",
    "time",
    "phase",
)


@dataclass(frozen=True, repr=False)
class Results:
    """The committed intervals of one run. docs/results.md describes each column."""

    folder: Path
    summary: dict[str, Any]
    intervals: "DataFrame"
    rounds: "DataFrame"
    violations: "DataFrame"
    buses: "DataFrame"
    branches: "DataFrame"
    taps: "DataFrame"
    agents: "DataFrame"
    devices: "DataFrame"
    settlement: "DataFrame"
    feeders: "DataFrame"
    units: "DataFrame"
    lmps: "DataFrame"
    method_tables: dict[str, "DataFrame"]
    """Those of single methods. Each is an attribute too, and empty after a run of another."""

    def __getattr__(self, name: str) -> "DataFrame":
        if name not in (tables := vars(self).get("method_tables", {})):
            raise AttributeError(f"results have no table '{name}'")
        return tables[name]

    @property
    def converged(self) -> bool:
        """Whether the run is complete and every interval converged."""
        return all_converged(self.summary)

    def __repr__(self) -> str:
        counts = f"{self.summary['intervals_converged']} of {self.summary['intervals']} converged"
        return f"<Results {self.folder}: {self.summary['status']}, {counts}>"


def load_results(folder: str | Path) -> Results:
    """Also opens a run that failed or is still going. Raises `InputError` if it cannot."""
    folder = Path(folder)
    if not (folder / SUMMARY).is_file():
        raise bad_input(folder, "", f"has no {SUMMARY}. Give the folder that a run wrote.")
    summary = read_versioned_json(folder / SUMMARY)
    intervals = count_committed(folder)
    tables = {}
    for name in TABLE_KEYS:
        path = folder / table_file(name)
        try:
            lines = committed_lines(path, intervals)
            tables[name] = read_table(io.BytesIO(b"".join(lines) or b"interval\n"))
        except ValueError as error:
            raise bad_input(path, "", f"is damaged ({error}). Run the scenario again.") from None
        if intervals and not lines and name in ALWAYS_WRITTEN:
            raise bad_input(path, "", "is missing. Restore it, or run the scenario again.")
    of_methods = {name: tables.pop(name) for method in METHODS for name in method.TABLE_KEYS}
    return Results(folder, summary, **tables, method_tables=of_methods)


def read_versioned_json(path: Path) -> dict[str, Any]:
    try:
        document = json.loads(read_text(path))
        version = document["format_version"]
    except (ValueError, KeyError, TypeError):
        raise bad_input(path, "", "is damaged, or not from gridparley. Restore it.") from None
    if version != FORMAT_VERSION:
        message = f"is {version!r}, but this release reads {FORMAT_VERSION}. Upgrade gridparley."
        raise bad_input(path, "format_version", message)
    return dict(document)


def read_table(source: Path | io.BytesIO) -> "DataFrame":
    """Names stay text, even one such as 671 or NA."""
    import pandas as pd

    table = pd.read_csv(
        source, dtype=dict.fromkeys(_TEXT_COLUMNS, str), keep_default_na=False, na_values=[""]
    )
    return table.fillna({"phase": ""})
