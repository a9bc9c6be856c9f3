"""The microgrids' part of `summary.json`, and of the verdict."""

import csv
from pathlib import Path
from typing import Any

from gridparley.results.names import table_file
from gridparley.results.writer import committed_lines

_WHILE_ISLANDED = ("curtailed_load", "unserved")
_RELAXATIONS = {
    "final_charge": "the battery's final charge",
    "pv": "the use of PV",
    "shift": "the shiftable energy",
    "ramp": "the generator's downward ramp",
    "load": "the supply of fixed load",
}


def summarise(folder: Path, intervals: list[dict[str, str]], hours: float) -> dict[str, Any]:
    """By microgrid; then the utility's and the agents' figures, where there are any."""
    lines = committed_lines(folder / table_file("microgrids"), len(intervals))
    by_name: dict[str, list[dict[str, str]]] = {}
    for row in csv.DictReader(line.decode() for line in lines):
        by_name.setdefault(row["agent"], []).append(row)
    if not by_name:
        return {}
    found: dict[str, Any] = {
        "microgrids": {name: _of_one(rows, hours) for name, rows in by_name.items()}
    }
    if gaps_kw := _numbers(intervals, "central_gap_kw"):
        found["central_gap_kw"] = max(gaps_kw)
    if scheduled_kw := _numbers(intervals, "scheduled_kw"):
        pairs = zip(_numbers(intervals, "utility_supply_kw"), scheduled_kw, strict=True)
        off_kw = sum(abs(real - scheduled) for real, scheduled in pairs)
        found["schedule"] = {
            "mismatch_percent": 100 * off_kw / max(sum(map(abs, scheduled_kw)), 1e-9),
            "penalty": sum(_numbers(intervals, "penalty")),
        }
    return found


def _numbers(rows: list[dict[str, str]], column: str) -> list[float]:
    return [float(row[column]) for row in rows if row.get(column)]


def _of_one(rows: list[dict[str, str]], hours: float) -> dict[str, Any]:
    relaxed = {name: _numbers(rows, f"relaxed_{name}_kwh") for name in _RELAXATIONS}
    islanded = [row for row in rows if row["state"] != "connected"]
    return {
        "intervals_islanded": len(islanded),
        **{
            f"islanded_{name}_kwh": hours * sum(_numbers(islanded, f"{name}_kw"))
            for name in _WHILE_ISLANDED
        },
        "intervals_dark": sum(row["state"] == "dark" for row in rows),
        "intervals_unbalanced": sum(map(bool, _numbers(rows, "imbalance_kva"))),
        "forming_loading_percent": max(_numbers(rows, "forming_loading_percent"), default=None),
        "relaxed": {
            name: {"intervals": sum(map(bool, kwh)), "most_kwh": max(kwh)}
            for name, kwh in relaxed.items()
            if any(kwh)
        },
    } | {
        f"{name}_kwh": hours * sum(_numbers(rows, f"{name}_kw"))
        for name in ("curtailed_load", "unserved", "expected_deficit", "expected_unserved")
    }


def counted(number: int, noun: str) -> str:
    return f"{number} {noun}{'s' * (number != 1)}"


def kwh(energy: float) -> str:
    return f"{energy:,.0f} kWh" if energy >= 100 else f"{energy:.3g} kWh"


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
    if "central_gap_kw" in summary:
        lines.append(
            f"The agents' plans were within {summary['central_gap_kw']:.3g} kW of the central ones."
        )
    return lines
