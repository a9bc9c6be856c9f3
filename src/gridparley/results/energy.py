"""The energy that a run traded, curtailed and left unserved: its totals, and their sentences."""

from collections.abc import Iterable
from typing import Any

from gridparley.results.methods.common import kwh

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


def totals_kwh(intervals: Iterable[dict[str, str]], interval_minutes: int) -> dict[str, float]:
    totals = dict.fromkeys([*(f"{name}_kw" for name in _ENERGIES), "unmet_kwh"], 0.0)
    for row in intervals:
        for column in totals:
            totals[column] += float(row.get(column) or 0)
    return {name: totals[f"{name}_kw"] * interval_minutes / 60 for name in _ENERGIES} | {
        "unmet": totals["unmet_kwh"]
    }


def sentences(summary: dict[str, Any]) -> list[str]:
    energy, lines = summary["energy_kwh"], []
    who = "Homes" if summary["participants"] == ["homes"] else "Participants"
    sold = (
        f"{kwh(energy['local_supply'])} locally"
        if energy["local_supply"]
        else kwh(energy["feed_in"])
    )
    if summary["participants"] and summary.get("grid") != "none":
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
    return lines
