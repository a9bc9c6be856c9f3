"""The part of a run that fits on a page, read without holding its large tables in memory."""

from collections.abc import Callable, Iterator
from typing import Any

import numpy as np

from gridparley.results.reader import Results, scan

MOST_INTERVALS = 2100
"""A week of five-minute intervals is shown whole."""
_MOST_READINGS = 5_000_000


class Excerpt:
    def __init__(self, results: Results, readings_per_interval: int) -> None:
        self.results, intervals = results, results.intervals
        most = min(MOST_INTERVALS, max(_MOST_READINGS // max(readings_per_interval, 1), 1))
        self.stride = -(-len(intervals) // most)
        """Of every so many intervals, the one that most needs a look is shown."""
        interest = (
            1e9 * (intervals.status != "converged")
            + 1e6 * intervals.rounds
            + 1e3 * (intervals.violations_delivered.astype(float) > 0)
            + intervals.violations_first.astype(float).fillna(0)
        )
        self.positions = interest.groupby(np.arange(len(intervals)) // self.stride).idxmax().array
        self.intervals = intervals.loc[self.positions]
        self.first_place = int(interest.loc[self.positions].argmax())
        """Among those, the one to open on: a failure, else the longest negotiation."""

    def parts(self, table: str, columns: list[str]) -> Iterator[Any]:
        for part in scan(self.results, table, ["interval", *columns]):
            yield part[part.interval.isin(self.intervals.interval)]

    def rows(self, table: str, columns: list[str], keep: Callable[[Any], Any] | None = None) -> Any:
        """A column that the table lacks is empty. `keep` picks from each part."""
        import pandas as pd

        parts = (
            part.reindex(columns=["interval", *columns]) for part in self.parts(table, columns)
        )
        kept = [keep(part) if keep else part for part in parts]
        return pd.concat(kept) if kept else pd.DataFrame(columns=["interval", *columns])

    def by_interval(self, rows: Any, key: str, column: str) -> Any:
        """With a column for each value of `key`, in the order met."""
        wide = rows.pivot(index="interval", columns=key, values=column)
        return wide.reindex(index=self.intervals.interval, columns=rows[key].unique())


def values(series: Any) -> list[Any]:
    if series.dtype.kind == "f":
        return [float(f"{value:.6g}") if np.isfinite(value) else None for value in series.tolist()]
    return [value if value == value else None for value in series.tolist()]


def columns_of(table: Any) -> dict[str, list[Any]]:
    return {name: values(table[name]) for name in table}
