"""The microgrids' part of the results."""

from typing import Any

from gridparley.results.methods.common import RowsOf, TextRows, counted, kwh, numbers
from gridparley.results.methods.microgrid_views import views as views

TABLE_KEYS = {
    "microgrids": ("agent",),
    "objectives": ("agent", "objective"),
    "front": ("varied_agent", "varied", "weight_factor", "agent", "objective"),
    "iterations": ("iteration",),
    "nodal_prices": ("agent", "bus"),
    "learning": ("stage", "round"),
}
STORED = {
    "microgrids": ["state", "link_kw", "curtailed_load_kw", "unserved_kw", "expected_deficit_kw"],
    "objectives": ["gain_percent"],
}

_WHILE_ISLANDED = ("curtailed_load", "unserved")
_RELAXATIONS = {
    "final_charge": "the battery's final charge",
    "pv": "the use of PV",
    "shift": "the shiftable energy",
    "ramp": "the generator's downward ramp",
    "load": "the supply of fixed load",
}


def summarise(rows_of: RowsOf, hours: float) -> dict[str, Any]:
    """By microgrid; then the utility's and the agents' figures, where there are any."""
    by_name: dict[str, TextRows] = {}
    for row in rows_of("microgrids"):
        by_name.setdefault(row["agent"], []).append(row)
    if not by_name:
        return {}
    found: dict[str, Any] = {
        "microgrids": {name: _of_one(rows, hours) for name, rows in by_name.items()}
    }
    intervals = rows_of("intervals")
    if gaps_kw := numbers(intervals, "central_gap_kw"):
        found["central_gap_kw"] = max(gaps_kw)
    if scheduled_kw := numbers(intervals, "scheduled_kw"):
        pairs = zip(numbers(intervals, "utility_supply_kw"), scheduled_kw, strict=True)
        off_kw = sum(abs(real - scheduled) for real, scheduled in pairs)
        found["schedule"] = {
            "mismatch_percent": 100 * off_kw / max(sum(map(abs, scheduled_kw)), 1e-9),
            "penalty": sum(numbers(intervals, "penalty")),
        }
    elif numbers(intervals, "wholesale_per_kwh"):
        found["pricing_unused"] = True
    feed_ins = numbers(intervals, "feed_in_per_kwh")
    if feed_ins and feed_ins == numbers(intervals, "tariff_per_kwh"):
        found["exports_earn_the_tariff"] = True
    return found


def _of_one(rows: TextRows, hours: float) -> dict[str, Any]:
    relaxed = {name: numbers(rows, f"relaxed_{name}_kwh") for name in _RELAXATIONS}
    islanded = [row for row in rows if row["state"] != "connected"]
    return {
        "intervals_islanded": len(islanded),
        **{
            f"islanded_{name}_kwh": hours * sum(numbers(islanded, f"{name}_kw"))
            for name in _WHILE_ISLANDED
        },
        "intervals_dark": sum(row["state"] == "dark" for row in rows),
        "intervals_unbalanced": sum(map(bool, numbers(rows, "imbalance_kva"))),
        "forming_loading_percent": max(numbers(rows, "forming_loading_percent"), default=None),
        "relaxed": {
            name: {"intervals": sum(map(bool, kwh)), "most_kwh": max(kwh)}
            for name, kwh in relaxed.items()
            if any(kwh)
        },
    } | {
        f"{name}_kwh": hours * sum(numbers(rows, f"{name}_kw"))
        for name in ("curtailed_load", "unserved", "expected_deficit", "expected_unserved")
    }


def sentences(summary: dict[str, Any]) -> list[str]:
    lines = []
    for name, own in summary.get("microgrids", {}).items():
        if islanded := own["intervals_islanded"]:
            dark = f", and without supply for {own['intervals_dark']}" * bool(own["intervals_dark"])
            curtailed, unserved = (kwh(own[f"islanded_{each}_kwh"]) for each in _WHILE_ISLANDED)
            lines.append(
                f"{name} was islanded for {counted(islanded, 'interval')}{dark}. "
                f"Meanwhile it curtailed {curtailed} of load, and left {unserved} unserved."
            )
        if (loading := own["forming_loading_percent"] or 0) > 100.005:
            lines.append(
                f"{name}: the unit that formed its grid reached {loading:.2f} % of its rating."
            )
        for relaxation, amount in own["relaxed"].items():
            lines.append(
                f"{name} could not balance in {counted(amount['intervals'], 'window')}, "
                f"and relaxed {_RELAXATIONS[relaxation]} by up to {kwh(amount['most_kwh'])}."
            )
        if unbalanced := own["intervals_unbalanced"]:
            lines.append(
                f"Even so, {name} was out of balance in {counted(unbalanced, 'interval')}."
            )
    if schedule := summary.get("schedule"):
        lines.append(
            f"The exchange missed the utility's day-ahead schedule by "
            f"{schedule['mismatch_percent']:.1f} %, for a penalty of {schedule['penalty']:,.2f}."
        )
    if summary.get("pricing_unused"):
        lines.append("The market set the prices, so the utility's [pricing] had no part.")
    if summary.get("exports_earn_the_tariff"):
        lines.append("Exports earned the tariff, so the microgrids had nothing to gain by trading.")
    if "central_gap_kw" in summary:
        lines.append(
            f"The agents' plans were within {summary['central_gap_kw']:.3g} kW of the central ones."
        )
    return lines
