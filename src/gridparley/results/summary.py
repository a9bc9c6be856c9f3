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
from gridparley.results import breaches, energy
from gridparley.results.completeness import table_sizes
from gridparley.results.contents import run_tables
from gridparley.results.methods import METHODS
from gridparley.results.names import FORMAT_VERSION, LAYOUT, SUMMARY
from gridparley.results.survival import RESERVE, read_notes, remove_checkpoints
from gridparley.results.verdict import is_gridless
from gridparley.results.writer import committed_rows, count_committed
from gridparley.scenario.files import AnyStudy, feeder_studies
from gridparley.scenario.schema import PARTICIPANT_SECTIONS
from gridparley.scenario.system import System
from gridparley.textfiles import replace_text

RunStatus = Literal["running", "complete", "failed", "interrupted"]

_LIBRARIES = ("helics", "pandapower", "numpy", "scipy", "pandas", "pyomo", "highspy", "clarabel")
_STAGES = ("base", "first", "final", "delivered")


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
        "tolerance": {
            "vm_pu": scenario.limits.tolerance_vm_pu,
            "loading_percent": scenario.limits.tolerance_loading_percent,
        },
        "interval_minutes": scenario.time.interval_minutes,
        "intervals_planned": scenario.time.intervals,
        "versions": {"gridparley": __version__, "python": platform.python_version()}
        | {library: metadata.version(library) for library in _LIBRARIES},
    }
    if study.notes:
        summary["scenario_notes"] = list(study.notes)
    # Rows that a resumed run finds are not counted until they have been checked.
    replace_text(folder / SUMMARY, json.dumps(recounted(folder, summary, 0), indent=2) + "\n")


def update_summary(
    folder: Path, status: RunStatus, failure: dict[str, Any] | None = None
) -> dict[str, Any]:
    if status != "running":
        (folder / RESERVE).unlink(missing_ok=True)
    summary: dict[str, Any] = json.loads((folder / SUMMARY).read_text(encoding="utf-8"))
    summary |= {"status": status, "failure": failure}
    summary.pop("tables", None)
    # A resumed run may fail before it has replaced rows that are damaged.
    with suppress(ValueError, KeyError, TypeError) if failure else nullcontext():
        summary = recounted(folder, summary)
    if status == "complete":
        summary["tables"] = table_sizes(folder)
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
    unsolved, tables = 0, run_tables(folder) if committed else []

    def rows(table: str) -> Iterable[dict[str, str]]:
        return committed_rows(folder, table, committed) if table in tables else ()

    for row in rows("intervals"):
        statuses[row["status"]] += 1
        rounds[int(row["rounds"])] += 1
        unsolved += row["violations_delivered"] == ""
        for stage in broken:
            broken[stage] += row[f"violations_{stage}"] != "0" and not is_gridless(summary)
    layouts = json.loads((folder / LAYOUT).read_text(encoding="utf-8")) if committed else {}
    summary = summary | {
        "intervals": committed,
        "intervals_converged": statuses["converged"],
        "intervals_by_status": dict(statuses),
        "intervals_with_violations": broken,
        "intervals_unsolved_as_delivered": 0 if is_gridless(summary) else unsolved,
        **breaches.summarise(rows("violations"), rows("intervals")),
        "rounds": sum(number * times for number, times in rounds.items()),
        "rounds_max": max(rounds, default=0),
        "energy_kwh": energy.totals_kwh(rows("intervals"), summary["interval_minutes"]),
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
