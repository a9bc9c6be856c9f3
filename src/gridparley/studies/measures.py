"""The figures by which runs are compared, all from a results folder."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np

from gridparley.results.reader import Results
from gridparley.scenario.files import AnyStudy
from gridparley.studies.welfare import COSTS, accounts, energy_per_kwh, omissions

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


def measure(results: Results, study: AnyStudy, stored_per_kwh: float | None = None) -> Measures:
    """By default, energy left in store is worth the run's mean price of energy."""
    if stored_per_kwh is None:
        stored_per_kwh = float(energy_per_kwh(results).mean())
    parties = accounts(results, study, stored_per_kwh)
    sums, hours = parties.sum(skipna=False), study.scenario.time.interval_h
    intervals, drawn_kw = results.intervals, demand_kw(results)

    def kwh(*columns: str) -> float:
        return (
            sum(intervals[name].sum(skipna=False) for name in columns if name in intervals) * hours
        )

    def broken(stage: str) -> float:
        """An interval without a power-flow solution counts as broken."""
        column = intervals.get(f"violations_{stage}")
        return np.nan if column is None or results.buses.empty else (column != 0).sum()

    vm_pu = results.buses.reindex(columns=["vm_pu"]).vm_pu
    totals = {
        "welfare": sums.stored_value - sums[list(COSTS)].sum(skipna=False),
        **sums[[*COSTS, "stored_value", "stored_kwh"]],
        "local_trade_kwh": kwh("local_supply_kw"),
        "curtailed_kwh": kwh("curtailed_kw", "spill_kw"),
        "shed_kwh": kwh("shed_kw", "shortage_kw"),
        "unmet_kwh": kwh("unmet_kwh") / hours,
        "losses_kwh": np.nan if results.buses.empty else kwh("losses_kw"),
        "peak_kw": np.maximum(drawn_kw.max(skipna=False), 0),
        "peak_export_kw": np.maximum(-drawn_kw.min(skipna=False), 0),
        "vm_min_pu": vm_pu[vm_pu > 0].min(),
        "vm_max_pu": vm_pu.max(),
        "loading_max_percent": results.branches.reindex(columns=["loading_percent"]).max().iloc[0],
        **{f"intervals_broken_{stage}": broken(stage) for stage in ("first", "final", "delivered")},
        "rounds_mean": intervals.rounds.mean(),
        "rounds_max": intervals.rounds.max(),
    }
    plain = {name: float(value) for name, value in totals.items()}
    return Measures(plain, parties, omissions(results, study))


def demand_kw(results: Results) -> Any:
    """By interval, as agreed: a feeder's import, or what all of a system's units generate."""
    intervals = results.intervals
    return 1e3 * intervals.generation_mw if "generation_mw" in intervals else intervals.input_kw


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
