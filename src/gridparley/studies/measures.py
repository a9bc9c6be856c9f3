"""The figures by which runs are compared, all from a results folder."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np

from gridparley.results.energy import CUTS
from gridparley.studies.lost_load import lost_load
from gridparley.studies.noise import welfare_noise
from gridparley.studies.omissions import omissions
from gridparley.studies.run import Run
from gridparley.studies.welfare import COSTS, accounts, unsolved_intervals

_NOT_OF_A_METHOD = (
    "versions",
    "failure",
    "tables",
    "tolerance",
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
    lost, intervals, extremes = lost_load(run), run.intervals, run.tallies.extremes
    parties = accounts(run, lost, stored_per_kwh)
    sums = parties.sum(skipna=False)
    if intervals.violations_final.isna().any():
        # The extremes of the other intervals would pass for those of the run.
        extremes = extremes * np.nan

    def total(*columns: str) -> float:
        return sum(intervals[name].sum(skipna=False) for name in columns if name in intervals)

    totals = {
        "welfare": sums.stored_value - sums[list(COSTS)].sum(skipna=False),
        "welfare_noise": welfare_noise(run, parties, stored_per_kwh),
        **sums[[*COSTS, "stored_value", "stored_kwh"]],
        "local_trade_kwh": _local_trade_kwh(run),
        "curtailed_kwh": total("curtailed_kw", "spill_kw") * run.hours,
        **{
            f"{name}_kwh": total(f"{name}_kw") * run.hours if f"{name}_kw" in intervals else np.nan
            for name in CUTS
        },
        **lost[["shed_kwh", "unmet_kwh"]].sum(skipna=False),
        "peak_kw": np.maximum(run.demand_kw.max(skipna=False), 0),
        "peak_export_kw": np.maximum(-run.demand_kw.min(skipna=False), 0),
        "rounds_mean": intervals.rounds.mean(),
        "rounds_max": intervals.rounds.max(),
    }
    of_grid = {
        "losses_kwh": total("losses_kw") * run.hours,
        "vm_min_pu": extremes.vm_min_pu.min(),
        **extremes[["vm_max_pu", "loading_max_percent"]].max(),
        "intervals_unsolved": unsolved_intervals(run),
    } | {
        # An interval without a power-flow solution counts as broken.
        f"intervals_broken_{stage}": np.sum(intervals.get(f"violations_{stage}") != 0)
        for stage in ("first", "final", "delivered")
    }
    totals |= dict.fromkeys(of_grid, np.nan) if run.grid == "none" else of_grid
    return Measures({name: float(value) for name, value in totals.items()}, parties, omissions(run))


def _local_trade_kwh(run: Run) -> float:
    """Older results count awards beyond the participants' demand, which went to the utility."""
    rows = run.intervals if run.results.feeders.empty else run.results.feeders
    if "local_supply_kw" not in rows:
        return 0.0
    # A microgrid's demand is as delivered, and may be less than it bought.
    most_kw = rows.demand_kw if run.results.microgrids.empty else np.inf
    return float(np.minimum(rows.local_supply_kw, most_kw).sum() * run.hours)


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
