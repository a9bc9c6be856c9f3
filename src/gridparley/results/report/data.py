"""Picks and shapes the numbers that the report shows."""

import json
from dataclasses import asdict
from typing import Any

from gridparley.results.methods import METHODS
from gridparley.results.methods.common import MOST_LINES
from gridparley.results.names import LAYOUT
from gridparley.results.reader import Results
from gridparley.results.report.page import plain
from gridparley.results.summary import all_converged, verdict
from gridparley.scenario.files import read_checked_scenario

_VOLTAGE_LIMITS = ("vm_min_pu", "vm_max_pu")
_LOADING_LIMITS = ("max_loading_percent",)


def report_data(results: Results) -> dict[str, Any]:
    summary, scenario = results.summary, read_checked_scenario(results.folder)
    layouts = json.loads((results.folder / LAYOUT).read_text(encoding="utf-8"))
    agents, devices = results.agents, results.devices
    homes = agents if agents.empty else agents[agents.role.isin(["buyer", "seller", "idle"])]
    power_kw = {} if devices.empty else devices.groupby(["interval", "device"]).p_kw.sum().unstack()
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
        "trades_locally": "charge_per_kwh" in agents,
        "views": [plain(asdict(view)) for method in METHODS for view in method.views(results)],
        "networks": [_network(results, name, layout) for name, layout in layouts.items()],
        "parties": None if agents.empty else _parties(agents, scenario.time.interval_h),
        "system": None if results.lmps.empty else _system(results, next(iter(layouts.values()))),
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
    shown = set((wide.max() - wide.min()).nlargest(MOST_LINES).index)
    lines = [{"name": name, "values": _values(wide[name])} for name in wide if name in shown]
    return {"of": len(wide.columns), "lines": lines}


def _network(results: Results, name: str, layout: dict[str, Any]) -> dict[str, Any]:
    """The elements that come closest to their limits."""
    buses, vm_pu = _limited(results.buses, name, layout["buses"], "vm_pu", _VOLTAGE_LIMITS)
    # A bus without supply reads zero, which would flatten the picture.
    vm_pu = vm_pu.where(vm_pu > 0)
    shown = list(vm_pu.max().nlargest(MOST_LINES // 2).index)
    shown += list(vm_pu.drop(columns=shown).min().nsmallest(MOST_LINES // 2).index)
    branches, loading = _limited(
        results.branches, name, layout["branches"], "loading_percent", _LOADING_LIMITS
    )
    return {
        "name": name,
        "voltages": _element_lines(buses, vm_pu, sorted(shown), _VOLTAGE_LIMITS)
        | {"lowest": _values(vm_pu.min(axis=1)), "highest": _values(vm_pu.max(axis=1))},
        "loadings": _element_lines(
            branches, loading, list(loading.max().nlargest(MOST_LINES).index), _LOADING_LIMITS
        ),
    }


def _limited(
    table: Any, network: str, labels: list[dict[str, Any]], column: str, limits: tuple[str, ...]
) -> tuple[dict[int, dict[str, Any]], Any]:
    """The elements that have a limit, and their readings with a column for each, by position."""
    import pandas as pd

    limited = {at: label for at, label in enumerate(labels) if any(label[key] for key in limits)}
    readings = table[column][table.network == network].to_numpy(float)
    return limited, pd.DataFrame(readings.reshape(-1, max(len(labels), 1)))[list(limited)]


def _element_lines(
    labels: dict[int, dict[str, Any]], readings: Any, shown: list[int], limits: tuple[str, ...]
) -> dict[str, Any]:
    def title(label: dict[str, Any]) -> str:
        name = label["name"] or f"{label.get('table', 'bus')} {label['index']}"
        return f"{name} {label['phase']}".strip()

    return {
        "of": len(labels),
        "lines": [{"name": title(labels[at]), "values": _values(readings[at])} for at in shown],
        "limits": sorted({label[key] for label in labels.values() for key in limits} - {None}),
    }


def _system(results: Results, layout: dict[str, Any]) -> dict[str, Any]:
    names = {bus["index"]: f"bus {bus['name'] or bus['index']}" for bus in layout["buses"]}
    lmps = results.lmps.pivot(index="interval", columns="bus", values="lmp_per_mwh")
    congestion = results.lmps.groupby("bus").congestion_per_mwh
    dearest = congestion.max().idxmax()
    shown = dict.fromkeys([dearest, congestion.min().idxmin(), *results.feeders.get("bus", [])])
    units = results.units.pivot(index="interval", columns="unit", values="dispatch_mw")
    largest = units.sum().nlargest(MOST_LINES - 1).index
    if len(units.columns) > len(largest):
        units = units[largest].assign(others=units.drop(columns=largest).sum(axis=1))
    feeders = [] if results.feeders.empty else results.feeders.groupby("network", sort=False)
    return {
        "lmps": [
            {"name": names[bus], "values": _values(lmps[bus])} for bus in list(shown)[:MOST_LINES]
        ],
        "dearest": {"name": names[dearest]} | _columns(results.lmps[results.lmps.bus == dearest]),
        "units": [{"name": name, "values": _values(units[name])} for name in units],
        "feeders": [
            {"name": name}
            | _columns(rows.filter(["p_mw", "day_ahead_mw", "source_vm_pu", "tariff_per_kwh"]))
            for name, rows in list(feeders)[:MOST_LINES]
        ],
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
