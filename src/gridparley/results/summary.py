"""`summary.json`: how a run ended, counted from its committed intervals."""

import json
import platform
from collections import Counter
from collections.abc import Iterable
from contextlib import nullcontext, suppress
from functools import cache
from importlib import metadata
from pathlib import Path
from typing import Any, Literal

from gridparley import __version__
from gridparley.own_code import short_name
from gridparley.results.methods import METHODS
from gridparley.results.methods.common import kwh
from gridparley.results.names import FORMAT_VERSION, LAYOUT, SUMMARY
from gridparley.results.survival import RESERVE, read_notes, remove_checkpoints
from gridparley.results.writer import committed_rows, count_committed
from gridparley.scenario.files import AnyStudy, feeder_studies
from gridparley.scenario.schema import PARTICIPANT_SECTIONS
from gridparley.scenario.system import System
from gridparley.textfiles import replace_text

RunStatus = Literal["running", "complete", "failed", "interrupted"]

_LIBRARIES = ("helics", "pandapower", "numpy", "scipy", "pandas", "pyomo", "highspy", "clarabel")
_STAGES = ("base", "first", "final", "delivered")
_ENERGIES = (
    "demand",
    "local_supply",
    "utility_supply",
    "feed_in",
    "curtailed",
    "shed",
    "losses",
    "shortage",
    "spill",
    "reserve_shortage",
)


def start_summary(folder: Path, study: AnyStudy) -> None:
    scenario, feeders = study.scenario, feeder_studies(study)
    copies = (
        {each.name: each.copies for each in scenario.feeders}
        if isinstance(scenario, System)
        else {}
    )
    summary = {
        "format_version": FORMAT_VERSION,
        "status": "running",
        "failure": None,
        "scenario": scenario.name,
        "mechanism": ", ".join(
            dict.fromkeys(short_name(each.scenario.market.mechanism) for each in feeders.values())
        )
        or "none",
        "grid": scenario.negotiation.grid,
        "seed": scenario.seed,
        "homes": sum(
            copies.get(name, 1) * home.count
            for name, each in feeders.items()
            for home in each.scenario.homes
        ),
        "participants": [
            key
            for key in PARTICIPANT_SECTIONS
            if any(getattr(each.scenario, key) for each in feeders.values())
        ],
        "interval_minutes": scenario.time.interval_minutes,
        "intervals_planned": scenario.time.intervals,
        "versions": {"gridparley": __version__, "python": platform.python_version()}
        | {library: metadata.version(library) for library in _LIBRARIES},
    }
    # Rows that a resumed run finds are not counted until they have been checked.
    replace_text(folder / SUMMARY, json.dumps(recounted(folder, summary, 0), indent=2) + "\n")


def update_summary(
    folder: Path, status: RunStatus, failure: dict[str, Any] | None = None
) -> dict[str, Any]:
    if status != "running":
        (folder / RESERVE).unlink(missing_ok=True)
    summary: dict[str, Any] = json.loads((folder / SUMMARY).read_text(encoding="utf-8"))
    summary |= {"status": status, "failure": failure}
    # A resumed run may fail before it has replaced rows that are damaged.
    with suppress(ValueError, KeyError, TypeError) if failure else nullcontext():
        summary = recounted(folder, summary)
    # On a full disk, the failure itself is what the user must hear of.
    with suppress(OSError) if failure else nullcontext():
        replace_text(folder / SUMMARY, json.dumps(summary, indent=2) + "\n")
    if status == "complete":
        remove_checkpoints(folder)
    return summary


def recounted(
    folder: Path, summary: dict[str, Any], committed: int | None = None
) -> dict[str, Any]:
    """With its figures taken from the intervals that are committed now."""
    committed = count_committed(folder) if committed is None else committed
    hours = summary["interval_minutes"] / 60
    statuses, broken, rounds = Counter[str](), dict.fromkeys(_STAGES, 0), Counter[int]()
    totals = dict.fromkeys([*(f"{name}_kw" for name in _ENERGIES), "unmet_kwh"], 0.0)
    unsolved = 0

    def rows(table: str) -> Iterable[dict[str, str]]:
        return committed_rows(folder, table, committed) if committed else ()

    for row in rows("intervals"):
        statuses[row["status"]] += 1
        rounds[int(row["rounds"])] += 1
        unsolved += row["violations_delivered"] == ""
        for stage in broken:
            broken[stage] += row[f"violations_{stage}"] not in ("", "0")
        for column in totals:
            totals[column] += float(row.get(column) or 0)
    layouts = json.loads((folder / LAYOUT).read_text(encoding="utf-8")) if committed else {}
    summary = summary | {
        "intervals": committed,
        "intervals_converged": statuses["converged"],
        "intervals_by_status": dict(statuses),
        "intervals_with_violations": broken,
        "intervals_unsolved_as_delivered": 0 if _is_gridless(summary) else unsolved,
        "plans_with_violations": len(
            {row["interval"] for row in rows("violations") if row["stage"] == "plan"}
        ),
        "rounds": sum(number * times for number, times in rounds.items()),
        "rounds_max": max(rounds, default=0),
        "energy_kwh": {
            name: totals[f"{name}_kw"] * summary["interval_minutes"] / 60 for name in _ENERGIES
        }
        | {"unmet": totals["unmet_kwh"]},
        "networks": {
            name: {"solver": layout["solver"], "notes": layout["notes"]}
            for name, layout in layouts.items()
        },
    }
    if notes := read_notes(folder):
        summary["resume_notes"] = notes
    rows_of = cache(lambda table: list(rows(table)))
    for method in METHODS:
        summary |= method.summarise(rows_of, hours)
    return summary


def _is_gridless(summary: dict[str, Any]) -> bool:
    return summary.get("grid") == "none"


def all_converged(summary: dict[str, Any]) -> bool:
    return (
        summary["status"] == "complete" and summary["intervals_converged"] == summary["intervals"]
    )


def verdict(summary: dict[str, Any]) -> list[str]:
    """The outcome in plain sentences, the most important first."""
    broken, energy = summary["intervals_with_violations"], summary["energy_kwh"]
    ahead = " (counting the hours planned in them)" * bool(summary["plans_with_violations"])
    lines = [
        _headline(summary),
        f"Intervals with a broken limit: {broken['first']} at first{ahead}, "
        f"{broken['final']} as agreed, {broken['delivered']} as delivered. "
        f"Most rounds in one: {summary['rounds_max']}.",
    ]
    if _is_gridless(summary):
        lines[1] = "No power flow was solved: the wholesale market ran alone, on its DC network."
    if unsolved := summary["intervals_unsolved_as_delivered"]:
        lines.append(f"Intervals whose delivery has no power-flow solution: {unsolved}.")
    who = "Homes" if summary["participants"] == ["homes"] else "Participants"
    if broken["base"]:
        lines.append(
            f"Intervals with a limit broken before any {who[:-1].lower()} acts: {broken['base']}."
        )
    sold = (
        f"{kwh(energy['local_supply'])} locally"
        if energy["local_supply"]
        else kwh(energy["feed_in"])
    )
    if summary["participants"] and not _is_gridless(summary):
        lines.append(
            f"{who} bought {kwh(energy['demand'])}, sold {sold} and curtailed "
            f"{kwh(energy['curtailed'])} of renewables."
        )
    if energy["shed"]:
        lines.append(f"{who}' load was shed: {kwh(energy['shed'])}.")
    if energy["shortage"]:
        lines.append(f"The wholesale market shed load: {kwh(energy['shortage'])}.")
    if not energy["shed"] and not energy["shortage"]:
        lines.append("No load was shed.")
    if energy["spill"]:
        lines.append(
            f"Generation that could not be turned down was spilled: {kwh(energy['spill'])}."
        )
    if energy["reserve_shortage"]:
        lines.append(f"Reserves fell short by {kwh(energy['reserve_shortage'])}.")
    if energy["unmet"]:
        lines.append(
            f"Vehicles and flexible or thermal loads went short of {kwh(energy['unmet'])}."
        )
    lines += [line for method in METHODS for line in method.sentences(summary)]
    for name, network in () if _is_gridless(summary) else summary["networks"].items():
        lines += [f"{name}: {note}" for note in network["notes"]]
    return lines + summary.get("resume_notes", [])


def _headline(summary: dict[str, Any]) -> str:
    count, planned = summary["intervals"], summary["intervals_planned"]
    if summary["status"] != "complete":
        return f"Not complete ({summary['status']}): {count} of {planned} intervals are committed."
    if all_converged(summary):
        did = "cleared" if _is_gridless(summary) else "converged"
        return f"All {count} intervals {did}." if count > 1 else f"The interval {did}."
    others = summary["intervals_by_status"].items()
    detail = ", ".join(f"{number} {status}" for status, number in others if status != "converged")
    return (
        f"{count - summary['intervals_converged']} of {count} intervals did not converge: {detail}."
    )
