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
        listed = ", ".join(f"{unit} in {counted(n, 'interval')}" for unit, n in pivotal.items())
        lines.append(f"Pivotal sellers, who could have named their price: {listed}.")
    return lines + [
        text.format(counted(control[key], "interval"))
        for key, text in _CAVEATS.items()
        if control.get(key)
    ]
