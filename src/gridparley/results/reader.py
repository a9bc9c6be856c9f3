"""Opens a results folder as pandas tables."""

import io
import json
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Any

from gridparley.errors import bad_input
from gridparley.results.completeness import whole_tables
from gridparley.results.csv_text import without_inner_marks
from gridparley.results.methods import METHODS
from gridparley.results.names import FORMAT_VERSION, SUMMARY, TABLE_KEYS, table_file
from gridparley.results.summary import recounted
from gridparley.results.verdict import all_converged
from gridparley.results.writer import committed_size, count_committed
from gridparley.textfiles import read_text

if TYPE_CHECKING:
    from pandas import DataFrame

_LARGE_BYTES = 20_000_000
_PART_BYTES = 4_000_000
_TEXT_COLUMNS = (
    "network",
    "name",
    "agent",
    "varied_agent",
    "unit",
    "area",
    "parties",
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

    def __getattribute__(self, name: str) -> Any:
        found = object.__getattribute__(self, name)
        if isinstance(found, _TableFile):
            found = vars(self)[name] = found.read()
        return found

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


class _TableFile:
    """The committed rows of one table, as they were when the results were opened."""

    def __init__(self, path: Path, intervals: int, is_written: bool) -> None:
        self._path = path
        with self._explained():
            self.size = committed_size(path, intervals) if is_written else 0
        self._last_bytes = self._ending()

    @contextmanager
    def _explained(self) -> Iterator[None]:
        try:
            yield
        except ValueError as error:
            remedy = "Run the scenario again."
            raise bad_input(self._path, "", f"is damaged ({error}). {remedy}") from None

    def _ending(self) -> bytes:
        if self.size:
            with suppress(FileNotFoundError), self._path.open("rb") as file:
                return file.read(self.size - file.seek(max(self.size - 4096, 0)))
        return b""

    def _require_unchanged(self) -> None:
        if self._ending() != self._last_bytes:
            raise bad_input(self._path, "", "has changed since it was opened. Load it again.")

    def parts(self, columns: list[str] | None = None) -> Iterator["DataFrame"]:
        self._require_unchanged()
        with self._path.open("rb") as file:
            header = file.readline()
            while (left := self.size - file.tell()) > 0:
                rows = file.read(min(left, _PART_BYTES))
                rows += b"" if rows.endswith(b"\n") else file.readline()
                with self._explained():
                    part = read_table(io.BytesIO(header + rows), columns)
                yield part

    def read(self) -> "DataFrame":
        self._require_unchanged()
        if not self.size:
            import pandas as pd

            return pd.DataFrame(columns=["interval"])
        with self._path.open("rb") as file, self._explained():
            return read_table(io.BytesIO(file.read(self.size)))


def load_results(folder: str | Path) -> Results:
    """Also opens a run that failed or is still going. Raises `InputError` if it cannot.

    A large table is read when it is first used.
    """
    return read_results(Path(folder), _LARGE_BYTES)


def read_results(folder: Path, large_bytes: int) -> Results:
    if not (folder / SUMMARY).is_file():
        raise bad_input(folder, "", f"has no {SUMMARY}. Give the folder that a run wrote.")
    summary = read_versioned_json(folder / SUMMARY)
    intervals = count_committed(folder)
    own = whole_tables(folder, summary, intervals)
    files = {
        name: _TableFile(folder.resolve() / table_file(name), intervals, name in own)
        for name in TABLE_KEYS
    }
    if summary["status"] != "complete" and summary["intervals"] != intervals:
        summary = recounted(folder, summary)
    of_methods = {name: files.pop(name).read() for method in METHODS for name in method.TABLE_KEYS}
    tables: dict[str, Any] = {
        name: file if file.size > large_bytes else file.read() for name, file in files.items()
    }
    return Results(folder, summary, **tables, method_tables=of_methods)


def scan(results: Results, table: str, columns: list[str] | None = None) -> Iterator["DataFrame"]:
    """A table in parts that fit in memory, with those of the `columns` that it has.

    An interval's rows may lie in two parts.
    """
    found = vars(results).get(table)
    if isinstance(found, _TableFile):
        yield from found.parts(columns)
    elif not (whole := getattr(results, table)).empty:
        yield whole[[name for name in whole if columns is None or name in columns]]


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


def read_table(source: Path | io.BytesIO, columns: list[str] | None = None) -> "DataFrame":
    """Names stay text, even one such as 671 or NA."""
    import pandas as pd

    content = source.read_bytes() if isinstance(source, Path) else source.getvalue()
    if b";'" in content or b"\t'" in content:
        content = without_inner_marks(content.decode()).encode()
    table = pd.read_csv(
        io.BytesIO(content),
        dtype=dict.fromkeys(_TEXT_COLUMNS, str),
        keep_default_na=False,
        na_values=[""],
        usecols=columns and columns.__contains__,
        low_memory=False,
    )
    return table.fillna({"phase": ""})
