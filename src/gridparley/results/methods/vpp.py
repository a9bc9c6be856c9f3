"""The virtual power plant's part of the results."""

from typing import Any

from gridparley.results.methods.common import RowsOf, TextRows, counted, numbers
from gridparley.results.methods.vpp_views import views as views

TABLE_KEYS = {
    "vpp_days": (),
    "vpp_plan": ("plan_time",),
    "vpp_members": ("agent",),
    "vpp_rules": ("rule", "point"),
    "vpp_shares": ("rule", "point", "agent"),
    "vpp_dispatch": (),
}
STORED = {
    "vpp_days": ["rule", "joint_cost", "alone_cost"],
    "vpp_plan": ["bid_kw", "limits_unmet"],
    "vpp_members": ["alone_cost", "shared_cost"],
    "vpp_rules": ["spread_percent", "in_core"],
    "vpp_dispatch": ["billed_cost"],
}

_RULES = {"front": "the front", "nucleolus": "the nucleolus", "shapley": "the Shapley value"}
_NO_FRONT = {
    "empty core": "The core is empty: whatever the split, some group gains by leaving",
    "cost alone not positive": "A member costs nothing or less alone, so there is no front",
}
_WORTH_SAYING = 1e-4
"""As a share of the members' costs alone."""


def summarise(rows_of: RowsOf, hours: float) -> dict[str, Any]:
    """A list with an entry for each feeder that has a plant."""

    def of_feeder(feeder: str) -> RowsOf:
        return lambda table: [row for row in rows_of(table) if row.get("network", "") == feeder]

    feeders = dict.fromkeys(row.get("network", "") for row in rows_of("vpp_days"))
    plants = [{"feeder": each} | _of_plant(of_feeder(each), hours) for each in feeders]
    return {"vpp": plants} if plants else {}


def _of_plant(rows_of: RowsOf, hours: float) -> dict[str, Any]:
    days, dispatch, members = rows_of("vpp_days"), rows_of("vpp_dispatch"), rows_of("vpp_members")
    rules = {day["interval"]: day["rule"] for day in days}
    binding = [row for row in rows_of("vpp_rules") if row["rule"] == rules[row["interval"]]]

    def total(rows: TextRows, column: str) -> float:
        return sum(numbers(rows, column))

    return {
        "copies": round(float(days[0]["count"])),
        "days": len(days),
        "hours_planned": total(days, "hours"),
        "hours_run": hours * len(dispatch),
        "joint_cost": total(days, "joint_cost"),
        "alone_cost": total(days, "alone_cost"),
        "alone_cost_size": sum(map(abs, numbers(members, "alone_cost"))),
        "alone_distress_cost": total(members, "alone_distress_cost"),
        "rules": list(dict.fromkeys(rules.values())),
        "no_front": list(dict.fromkeys(day["no_front"] for day in days if day["no_front"])),
        "in_core": all(row["in_core"] == "True" for row in binding),
        "least_saving": min(numbers(binding, "least_saving")),
        "coalitions": int(days[0]["coalitions"]),
        "rows_generated": int(max(numbers(days, "rows_generated"))),
        "slots_with_unmet_limits": sum(map(bool, numbers(rows_of("vpp_plan"), "limits_unmet"))),
        "intervals_over_import_limit": sum(row["within_contract"] != "True" for row in dispatch),
        "settling_cost": max(numbers(days + dispatch, "settling_cost")),
    } | {name: total(dispatch, name) for name in ("realised_cost", "billed_cost", "deviation_cost")}


def sentences(summary: dict[str, Any]) -> list[str]:
    lines = []
    for plant in summary.get("vpp", []):
        each_copy = f", in each of {plant['copies']} copies" * (plant["copies"] > 1)
        prefix = f"{plant['feeder']}{each_copy}: " * bool(plant["feeder"])
        lines += [prefix + line for line in _about(plant)]
    return lines


def _about(plant: dict[str, Any]) -> list[str]:
    joint, alone, least = plant["joint_cost"], plant["alone_cost"], plant["least_saving"]
    negligible = _WORTH_SAYING * plant["alone_cost_size"]
    saved = f", {100 * (1 - joint / alone):.1f} % less" if alone > 0 else ""
    split = f"The split by {' or '.join(_RULES[each] for each in plant['rules'])}"
    lines = [
        f"For {plant['hours_planned']:g} h, the members planned on a cost of {joint:,.2f} together "
        f"against {alone:,.2f} alone{saved}.",
        *(f"{_NO_FRONT[reason]}." for reason in plant["no_front"]),
        f"{split} is in the core: every group saves at least {max(least, 0):,.2f}."
        if plant["in_core"]
        else f"{split} is outside the core: a group would gain {-least:,.4g} by leaving.",
        f"In {plant['hours_run']:g} h the bill was {plant['billed_cost']:,.2f}, with "
        f"{plant['deviation_cost']:,.2f} for deviations. Counting utility and lost load, as the "
        f"plan does, the real cost was {plant['realised_cost']:,.2f}.",
    ]
    if (distress := plant["alone_distress_cost"]) > negligible:
        lines.append(
            f"Of the costs alone, {distress:,.2f} is for lost load, or for using the grid "
            "beyond a member's own rights."
        )
    if slots := plant["slots_with_unmet_limits"]:
        lines.append(f"The members' plan could not meet a limit in {counted(slots, 'slot')}.")
    if over := plant["intervals_over_import_limit"]:
        lines.append(f"The members could not keep to max_import_kw in {counted(over, 'interval')}.")
    if plant["settling_cost"] > negligible:
        lines.append(
            f"The rounds settled on schedules up to {plant['settling_cost']:,.4g} dearer than the "
            "best under the last prices and linear limits."
        )
    return lines
