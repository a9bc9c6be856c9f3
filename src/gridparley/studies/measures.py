"""The figures by which runs are compared, all from a results folder."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np

from gridparley.studies.run import Run
from gridparley.studies.welfare import COSTS, accounts, omissions

_NOT_OF_A_METHOD = (
    "versions",
    "failure",
    "networks",
    "energy_kwh",
    "intervals_by_status",
    "intervals_with_violations",
)


@dataclass(frozen=True)
class Measures:
    """A figure is NaN where it does not apply, or where any interval lacks it."""

    totals: dict[str, float]
    parties: Any
    """The table of `welfare.accounts`."""
    omissions: list[str]


def measure(run: Run, stored_per_kwh: float | None = None) -> Measures:
    """By default, energy left in store is worth the run's mean price of energy."""
    if stored_per_kwh is None:
        stored_per_kwh = float(run.energy_per_kwh.mean())
    parties, intervals, extremes = (
        accounts(run, stored_per_kwh),
        run.intervals,
        run.tallies.extremes,
    )
    sums = parties.sum(skipna=False)

    def total(*columns: str) -> float:
        return sum(intervals[name].sum(skipna=False) for name in columns if name in intervals)

    totals = {
        "welfare": sums.stored_value - sums[list(COSTS)].sum(skipna=False),
        **sums[[*COSTS, "stored_value", "stored_kwh"]],
        "local_trade_kwh": total("local_supply_kw") * run.hours,
        "curtailed_kwh": total("curtailed_kw", "spill_kw") * run.hours,
        "shed_kwh": total("shed_kw", "shortage_kw") * run.hours,
        "unmet_kwh": total("unmet_kwh"),
        "peak_kw": np.maximum(run.demand_kw.max(skipna=False), 0),
        "peak_export_kw": np.maximum(-run.demand_kw.min(skipna=False), 0),
        "rounds_mean": intervals.rounds.mean(),
        "rounds_max": intervals.rounds.max(),
    }
    of_grid = {
        "losses_kwh": total("losses_kw") * run.hours,
        "vm_min_pu": extremes.vm_min_pu.min(),
        **extremes[["vm_max_pu", "loading_max_percent"]].max(),
    } | {
        # An interval without a power-flow solution counts as broken.
        f"intervals_broken_{stage}": np.sum(intervals.get(f"violations_{stage}") != 0)
        for stage in ("first", "final", "delivered")
    }
    totals |= dict.fromkeys(of_grid, np.nan) if run.grid == "none" else of_grid
    return Measures({name: float(value) for name, value in totals.items()}, parties, omissions(run))


def method_figures(summary: dict[str, Any]) -> dict[str, float]:
    """The numbers that the run's own method put into its summary, by their dotted path."""

    def leaves(path: str, node: Any) -> Iterator[tuple[str, float]]:
        if isinstance(node, dict | list):
            for key, inner in node.items() if isinstance(node, dict) else enumerate(node):
                yield from leaves(f"{path}.{key}", inner)
        elif isinstance(node, int | float):
            yield path, float(node)

    return dict(
        leaf
        for key, node in summary.items()
        if key not in _NOT_OF_A_METHOD and isinstance(node, dict | list)
        for leaf in leaves(key, node)
    )
