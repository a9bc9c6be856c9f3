"""Picks and shapes the numbers that the report shows."""

import json
from typing import Any

from gridparley.results.names import LAYOUT
from gridparley.results.reader import Results
from gridparley.results.summary import all_converged, verdict
from gridparley.scenario.files import read_checked_scenario

# As many as can be told apart by colour.
_MOST_LINES = 8


def report_data(results: Results) -> dict[str, Any]:
    summary, scenario = results.summary, read_checked_scenario(results.folder)
    layouts = json.loads((results.folder / LAYOUT).read_text(encoding="utf-8"))
    homes = results.agents[results.agents.role != "utility"]
    power_kw = results.devices.groupby(["interval", "device"]).p_kw.sum().unstack()
    return {
        "summary": summary,
        "description": scenario.description,
        "verdict": verdict(summary),
        "converged": all_converged(summary),
        "tolerance_kw": scenario.negotiation.tolerance_kw,
        "intervals": _columns(results.intervals),
        "rounds": _columns(results.rounds),
        "violations": _columns(results.violations),
        "dispatch": _columns(power_kw),
        "charges": _most_varied(homes, "charge_per_kwh"),
        "reputations": _most_varied(homes, "reputation_percent"),
        "networks": [_network(results, name, layout) for name, layout in layouts.items()],
        "parties": _parties(results.agents, scenario.time.interval_h),
    }


def _values(series: Any) -> list[Any]:
    if series.dtype.kind == "f":
        return [float(f"{value:.6g}") if value == value else None for value in series.tolist()]
    return [value if value == value else None for value in series.tolist()]


def _columns(table: Any) -> dict[str, list[Any]]:
    return {name: _values(table[name]) for name in table}


def _most_varied(homes: Any, column: str) -> dict[str, Any]:
    if column not in homes:
        return {"of": 0, "lines": []}
    wide = homes.pivot(index="interval", columns="agent", values=column)[homes.agent.unique()]
    shown = set((wide.max() - wide.min()).nlargest(_MOST_LINES).index)
    lines = [{"name": name, "values": _values(wide[name])} for name in wide if name in shown]
    return {"of": len(wide.columns), "lines": lines}


def _network(results: Results, name: str, layout: dict[str, Any]) -> dict[str, Any]:
    """The elements that come closest to their limits."""
    buses = [bus for bus in layout["buses"] if bus["vm_min_pu"] or bus["vm_max_pu"]]
    rows = results.buses[results.buses.network == name]
    vm_pu = rows.pivot(index="interval", columns="bus", values="vm_pu")[
        [bus["index"] for bus in buses]
    ]
    half = _MOST_LINES // 2
    shown = list(vm_pu.max().nlargest(half).index)
    shown += list(vm_pu.drop(columns=shown).min().nsmallest(half).index)

    branches = {
        (branch["table"], branch["index"]): branch
        for branch in layout["branches"]
        if branch["max_loading_percent"]
    }
    rows = results.branches[results.branches.network == name]
    loading = rows.pivot(
        index="interval", columns=["element", "element_index"], values="loading_percent"
    )
    loaded = loading[list(branches)].max().nlargest(_MOST_LINES).index if branches else []
    return {
        "name": name,
        "voltages": {
            "of": len(buses),
            "lines": [
                {
                    "name": bus["name"] or f"bus {bus['index']}",
                    "values": _values(vm_pu[bus["index"]]),
                }
                for bus in buses
                if bus["index"] in shown
            ],
            "lowest": _values(vm_pu.min(axis=1)),
            "highest": _values(vm_pu.max(axis=1)),
            "limits": sorted(
                {bus[key] for bus in buses for key in ("vm_min_pu", "vm_max_pu")} - {None}
            ),
        },
        "loadings": {
            "of": len(branches),
            "lines": [
                {
                    "name": branches[key]["name"] or f"{key[0]} {key[1]}",
                    "values": _values(loading[key]),
                }
                for key in loaded
            ],
            "limits": sorted({branch["max_loading_percent"] for branch in branches.values()}),
        },
    }


def _parties(agents: Any, hours: float) -> dict[str, list[Any]]:
    by_agent = agents.groupby("agent", sort=False)
    energies = ["purchase_kw", "award_kw", "feed_in_kw", "curtailed_kw", "shed_kw"]
    table = (by_agent[energies].sum(min_count=1) * hours).rename(columns=lambda name: f"{name}h")
    table[["payoff", "payoff_after_fixed_cost"]] = by_agent[
        ["payoff", "payoff_after_fixed_cost"]
    ].sum()
    table["count"] = by_agent["count"].first()
    return _columns(table.reset_index())
