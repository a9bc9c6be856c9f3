"""`summary.json`: how a run ended, counted from its committed intervals."""

import csv
import json
import platform
from collections import Counter
from importlib import metadata
from pathlib import Path
from typing import Any, Literal

from gridparley import __version__
from gridparley.results.names import FORMAT_VERSION, LAYOUT, SUMMARY, table_file
from gridparley.results.writer import committed_lines
from gridparley.scenario.schema import Scenario
from gridparley.textfiles import replace_text

RunStatus = Literal["running", "complete", "failed", "interrupted"]

_LIBRARIES = ("helics", "pandapower", "numpy", "scipy", "pandas", "pyomo", "highspy", "clarabel")
_ENERGIES = ("demand", "local_supply", "utility_supply", "feed_in", "curtailed", "shed", "losses")


def write_summary(
    folder: Path, scenario: Scenario, status: RunStatus, failure: dict[str, Any] | None = None
) -> dict[str, Any]:
    lines = committed_lines(folder / table_file("intervals"), None)
    rows = list(csv.DictReader(line.decode() for line in lines))
    statuses = Counter(row["status"] for row in rows)

    def total(column: str) -> float:
        return sum(float(row[column] or 0) for row in rows)

    def intervals_with(column: str) -> int:
        return sum(row[column] not in ("", "0") for row in rows)

    layouts = json.loads((folder / LAYOUT).read_text(encoding="utf-8")) if rows else {}
    summary = {
        "format_version": FORMAT_VERSION,
        "status": status,
        "failure": failure,
        "scenario": scenario.name,
        "mechanism": scenario.market.mechanism,
        "seed": scenario.seed,
        "homes": sum(home.count for home in scenario.homes),
        "intervals_planned": scenario.time.intervals,
        "intervals": len(rows),
        "intervals_converged": statuses["converged"],
        "intervals_by_status": dict(statuses),
        "intervals_with_violations": {
            stage: intervals_with(f"violations_{stage}")
            for stage in ("base", "first", "final", "delivered")
        },
        "rounds": int(total("rounds")),
        "rounds_max": max((int(row["rounds"]) for row in rows), default=0),
        "energy_kwh": {name: total(f"{name}_kw") * scenario.time.interval_h for name in _ENERGIES}
        | {"unmet": total("unmet_kwh")},
        "networks": {
            name: {"solver": layout["solver"], "notes": layout["notes"]}
            for name, layout in layouts.items()
        },
        "versions": {"gridparley": __version__, "python": platform.python_version()}
        | {library: metadata.version(library) for library in _LIBRARIES},
    }
    replace_text(folder / SUMMARY, json.dumps(summary, indent=2) + "\n")
    return summary


def all_converged(summary: dict[str, Any]) -> bool:
    return (
        summary["status"] == "complete" and summary["intervals_converged"] == summary["intervals"]
    )


def verdict(summary: dict[str, Any]) -> list[str]:
    """The outcome in plain sentences, the most important first."""
    broken, energy = summary["intervals_with_violations"], summary["energy_kwh"]
    lines = [
        _headline(summary),
        f"Intervals with a broken limit: {broken['first']} at first, {broken['final']} as agreed, "
        f"{broken['delivered']} as delivered. Most rounds in one: {summary['rounds_max']}.",
    ]
    if broken["base"]:
        lines.append(f"Intervals with a limit broken before any home acts: {broken['base']}.")
    lines.append(
        f"Homes bought {_kwh(energy['demand'])}, sold {_kwh(energy['local_supply'])} locally "
        f"and curtailed {_kwh(energy['curtailed'])}."
    )
    lines.append(
        f"Load was shed: {_kwh(energy['shed'])}." if energy["shed"] else "No load was shed."
    )
    if energy["unmet"]:
        lines.append(f"Trips and flexible loads went short of {_kwh(energy['unmet'])}.")
    for name, network in summary["networks"].items():
        lines += [f"{name}: {note}" for note in network["notes"]]
    return lines


def _headline(summary: dict[str, Any]) -> str:
    count, planned = summary["intervals"], summary["intervals_planned"]
    if summary["status"] != "complete":
        return f"Not complete ({summary['status']}): {count} of {planned} intervals are committed."
    if all_converged(summary):
        return f"All {count} intervals converged." if count > 1 else "The interval converged."
    others = summary["intervals_by_status"].items()
    detail = ", ".join(f"{number} {status}" for status, number in others if status != "converged")
    return (
        f"{count - summary['intervals_converged']} of {count} intervals did not converge: {detail}."
    )


def _kwh(energy: float) -> str:
    return f"{energy:,.0f} kWh" if energy >= 100 else f"{energy:.3g} kWh"
