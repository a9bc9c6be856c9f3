"""What the methods' summaries and pictures are made of. Nothing here needs pandas to import."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass, field
from typing import Any, Literal

TextRows = list[dict[str, str]]
RowsOf = Callable[[str], TextRows]
"""A table's committed rows; none if the run has no such table."""
MOST_LINES = 8
"""As many as can be told apart by colour."""


def numbers(rows: TextRows, column: str) -> list[float]:
    return [float(row[column]) for row in rows if row.get(column)]


def grouped(rows: TextRows, column: str) -> dict[str, TextRows]:
    groups: dict[str, TextRows] = {}
    for row in rows:
        groups.setdefault(row[column], []).append(row)
    return groups


def counted(number: int, noun: str) -> str:
    return f"{number} {noun}{'s' * (number != 1)}"


def kwh(energy: float) -> str:
    return f"{energy:,.0f} kWh" if energy >= 100 else f"{energy:.3g} kWh"


@dataclass(frozen=True)
class Trace:
    """Without `x`, `y` has a value for each interval."""

    name: str
    y: Iterable[Any]
    x: Iterable[Any] | None = None
    kind: Literal["line", "steps", "dashed", "points", "marked", "bars", "stacked", "star"] = "line"
    colour: int | None = None
    """A place in the palette. By default each trace takes the next."""


@dataclass(frozen=True)
class Chart:
    """Without `x_title`, the axis is the run's time."""

    y_title: str
    traces: list[Trace]
    x_title: str | None = None
    note: str = ""
    limits: list[float] = field(default_factory=list)
    log_y: bool = False
    low: bool = False


@dataclass(frozen=True)
class Table:
    """Each column is a title and its cells, as they are to be shown."""

    columns: list[tuple[str, list[str]]]
    note: str = ""


@dataclass(frozen=True)
class View:
    title: str
    parts: list[Chart | Table]


def by_interval(table: Any, column: str, results: Any) -> Any:
    """A column summed over the rows of each interval."""
    return table.groupby("interval")[column].sum(min_count=1).reindex(results.intervals.interval)
