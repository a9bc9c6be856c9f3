"""The verdict on a run: what `summary.json` says, in plain sentences."""

from typing import Any

from gridparley.results import breaches, energy
from gridparley.results.methods import METHODS


def is_gridless(summary: dict[str, Any]) -> bool:
    return summary.get("grid") == "none"


def all_converged(summary: dict[str, Any]) -> bool:
    return (
        summary["status"] == "complete" and summary["intervals_converged"] == summary["intervals"]
    )


def verdict(summary: dict[str, Any]) -> list[str]:
    """The outcome in plain sentences, the most important first."""
    broken = summary["intervals_with_violations"]
    ahead = " (counting the hours planned in them)" * bool(summary["plans_with_violations"])
    lines = [
        _headline(summary),
        f"Intervals with a broken limit: {broken['first']} at first{ahead}, "
        f"{broken['final']} as agreed, {broken['delivered']} as delivered. "
        f"Most rounds in one: {summary['rounds_max']}.",
    ]
    if is_gridless(summary):
        lines[1] = "No power flow was solved: the wholesale market ran alone, on its DC network."
    if summary["intervals_by_status"].get("round_limit"):
        lines.append(
            "At the round limit, the round that broke its limits least binds. Its powers, prices "
            "and shed load are no market outcome. rounds.csv shows how far the market still moved, "
            "against negotiation.tolerance_kw; more negotiation.max_rounds may let it rest."
        )
    lines += breaches.sentences(summary)
    if unsolved := summary["intervals_unsolved_as_delivered"]:
        lines.append(
            f"Intervals whose delivery has no power-flow solution: {unsolved}. They count as "
            "broken, and their energy and bills are of a delivery that cannot happen."
        )
    who = "Homes" if summary["participants"] == ["homes"] else "Participants"
    if broken["base"]:
        lines.append(
            f"Intervals with a limit broken before any {who[:-1].lower()} acts: {broken['base']}."
        )
    lines += energy.sentences(summary)
    lines += [line for method in METHODS for line in method.sentences(summary)]
    if (tolerance := summary.get("tolerance")) and not is_gridless(summary):
        lines.append(
            f"A limit counts as broken once it is passed by {tolerance['vm_pu']:g} pu, or by "
            f"{tolerance['loading_percent']:g} points of loading."
        )
    for name, network in () if is_gridless(summary) else summary["networks"].items():
        lines += [f"{name}: {note}" for note in network["notes"]]
    return lines + summary.get("scenario_notes", []) + summary.get("resume_notes", [])


def _headline(summary: dict[str, Any]) -> str:
    count, planned = summary["intervals"], summary["intervals_planned"]
    if summary["status"] != "complete":
        return f"Not complete ({summary['status']}): {count} of {planned} intervals are committed."
    if all_converged(summary):
        did = "cleared" if is_gridless(summary) else "converged"
        return f"All {count} intervals {did}." if count > 1 else f"The interval {did}."
    others = summary["intervals_by_status"].items()
    detail = ", ".join(f"{number} {status}" for status, number in others if status != "converged")
    return (
        f"{count - summary['intervals_converged']} of {count} intervals did not converge: {detail}."
    )
