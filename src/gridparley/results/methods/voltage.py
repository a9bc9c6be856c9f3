"""What voltage control adds to the results."""

from collections import Counter
from typing import Any

from gridparley.results.methods.common import RowsOf, counted, numbers
from gridparley.results.methods.voltage_views import views as views

TABLE_KEYS: dict[str, tuple[str, ...]] = {
    "voltage_buses": ("bus",),
    "voltage_units": ("unit",),
    "voltage_areas": ("area",),
    "voltage_steps": ("step",),
}
STORED = {
    "voltage_units": ["q_mvar", "sold_mvar", "payment", "pivotal"],
    "voltage_areas": ["outcome", "violations", "price_per_mvarh"],
}

_NOTABLE_MOVE_PU = 1e-3
_FAILURES = {
    "saturated": "every unit that could help was at a limit",
    "stalled": "further steps did not help",
    "uncontrolled": "no tap or generator was left to act",
    "moving": "it had not come to rest",
}
_ACTIONS = {
    "tap_moves": "tap move",
    "secondary_steps": "generator step",
    "coordinated_steps": "coordinated step",
}
_CAVEATS = {
    "intervals_coordinated": "The areas acted as one in {}, where a limit stayed broken otherwise.",
    "intervals_overload_worsened": "Voltage control added to an overload that remained, in {}.",
    "intervals_left_overloads": "The VAR auction left an overload to the energy market in {}. Its "
    "awards there keep to the offers, but may not be the cheapest.",
    "intervals_past_shortage": "In {}, the VAR auction bought for a bus that was short only at an "
    "earlier round's dispatch. Its awards there may be larger and dearer than needed.",
    "intervals_unconfirmed": "The power flow did not confirm the awards of {}.",
}


def summarise(rows_of: RowsOf, hours: float) -> dict[str, Any]:
    if not (areas := rows_of("voltage_areas")):
        return {}
    units, steps = rows_of("voltage_units"), rows_of("voltage_steps")

    def intervals(column: str, *values: str) -> int:
        return len({row["interval"] for row in areas if row.get(column) in values})

    failed = {row["interval"] for row in areas if row["outcome"] in _FAILURES}
    needed = {row["interval"] for row in areas if row["outcome"] != "idle"}
    return {
        "voltage_control": {
            "scheme": areas[0]["scheme"],
            "areas": len({row["area"] for row in areas} - {"0"}),
            "intervals_needed": len(needed),
            "intervals_cleared": len(needed - failed),
            "intervals_failed": {
                outcome: count for outcome in _FAILURES if (count := intervals("outcome", outcome))
            },
            "tap_moves": sum(row["control"] == "tap" for row in steps),
            "secondary_steps": sum(row["control"] == areas[0]["scheme"] for row in steps),
            "coordinated_steps": sum(row["control"] == "coordinated" for row in steps),
            "intervals_coordinated": intervals("coordinated", "True"),
            "intervals_overload_worsened": len(
                {row["interval"] for row in areas if float(row.get("overloads_worsened") or 0)}
            ),
            "intervals_left_overloads": intervals("left_overloads", "True"),
            "intervals_past_shortage": intervals("past_shortage", "True"),
            "feeders_moved_to_violation": _feeders_moved_to_violation(rows_of),
            "sold_mvarh": hours * sum(numbers(units, "sold_mvar")),
            "payment": sum(numbers(units, "payment")),
            "offer_cost": sum(numbers(units, "offer_cost")),
            "price_max_per_mvarh": max(numbers(areas, "price_per_mvarh"), default=None),
            "intervals_unconfirmed": intervals("confirmed", "False"),
            "intervals_pivotal": dict(
                Counter(row["unit"] for row in units if row["pivotal"] == "True")
            ),
        }
    }


def _feeders_moved_to_violation(rows_of: RowsOf) -> dict[str, int]:
    """By feeder: the intervals in which control moved its bus towards a limit that it broke."""
    if not (feeders := rows_of("feeders")):
        return {}
    broken = {
        (row["interval"], row["network"], row["kind"])
        for row in rows_of("violations")
        if row["stage"] == "final"
    }
    # A dispatch that has no power flow without control was held up by it.
    rise_pu = {
        (row["interval"], row["bus"]): float(row["vm_pu"]) - float(row["vm_before_pu"] or 0)
        for row in rows_of("voltage_buses")
    }
    return dict(
        Counter(
            row["network"]
            for row in feeders
            for kind, way in (("overvoltage", 1), ("undervoltage", -1))
            if (row["interval"], row["network"], kind) in broken
            and way * rise_pu.get((row["interval"], row["bus"]), 0.0) > _NOTABLE_MOVE_PU
        )
    )


def _listed(intervals: dict[str, int]) -> str:
    return ", ".join(f"{name} in {counted(n, 'interval')}" for name, n in intervals.items())


def sentences(summary: dict[str, Any]) -> list[str]:
    if not (control := summary.get("voltage_control")):
        return []
    actions = [counted(control[key], noun) for key, noun in _ACTIONS.items() if control.get(key)]
    needed, areas = control["intervals_needed"], control["areas"]
    where = f" in {counted(areas, 'area')}" * bool(areas)
    lines = [
        f"Voltage control{where} was needed in {counted(needed, 'interval')}, and was enough "
        f"in {control['intervals_cleared']}{', with ' * bool(actions)}{' and '.join(actions)}."
        if needed
        else f"Voltage control{where} found no limit broken."
    ]
    lines += [
        f"Voltage control failed in {counted(count, 'interval')}: {_FAILURES[outcome]}."
        + " The energy market was left to keep the limits." * (outcome != "moving")
        for outcome, count in control["intervals_failed"].items()
    ]
    if control["price_max_per_mvarh"] is not None:
        lines.append(
            f"The VAR auction bought {control['sold_mvarh']:,.1f} Mvarh for "
            f"{control['payment']:,.2f}, against offers of {control['offer_cost']:,.2f}, at prices "
            f"up to {control['price_max_per_mvarh']:,.2f} per Mvarh."
        )
    if pivotal := control["intervals_pivotal"]:
        lines.append(
            f"Pivotal sellers, needed for a voltage or rating at that dispatch: {_listed(pivotal)}."
        )
    if feeders := control.get("feeders_moved_to_violation"):
        lines.append(
            "Voltage control does not see feeders' limits, and moved the source voltage towards "
            f"one that stayed broken: {_listed(feeders)}. Narrow the limits of the feeder's "
            "transmission bus or the range of setpoints, or change its substation_ratio."
        )
    return lines + [
        text.format(counted(control[key], "interval"))
        for key, text in _CAVEATS.items()
        if control.get(key)
    ]
