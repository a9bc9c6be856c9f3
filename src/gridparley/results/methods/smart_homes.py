"""The smart homes' part of the results."""

from typing import Any

from gridparley.results.methods.common import RowsOf, TextRows, counted, grouped, kwh, numbers
from gridparley.results.methods.smart_home_views import views as views

TABLE_KEYS = {"smart_homes": ("agent",)}
STORED = {"smart_homes": ["first_kw", "metered_kw", "room_c", "tank_c"]}

_FALLBACKS = {
    "last-plan": "followed their last plan",
    "thermostat": "fell back on thermostats",
    "unrevised": "kept a plan that did not answer the grid",
}
_NOTABLE_FRICTION_PERCENT = 5.0
_NOTABLE_C = 0.01


def summarise(rows_of: RowsOf, hours: float) -> dict[str, Any]:
    """Costs and energies are for one home."""
    rows = rows_of("smart_homes")
    by_name = grouped(rows, "agent")
    if not rows:
        return {}

    def intervals(column: str, above: float = 0.0) -> int:
        return len({row["interval"] for row in rows if float(row[column]) > above})

    stopped = [row for row in rows if row["solver"] == "stopped"]
    return {
        "smart_homes": {
            "homes": {name: _of_one(own, hours) for name, own in by_name.items()},
            "intervals_by_solver": {
                solver: len({row["interval"] for row in rows if row["solver"] == solver})
                for solver in dict.fromkeys(row["solver"] for row in rows)
            },
            "stopped_gap_percent": max(numbers(stopped, "gap_percent"), default=None),
            "intervals_with_later_slots_broken": intervals("later_slots_broken"),
            "intervals_with_friction": intervals("friction_percent", _NOTABLE_FRICTION_PERCENT),
            "friction_percent": max(numbers(rows, "friction_percent")),
        }
    }


def _of_one(rows: TextRows, hours: float) -> dict[str, Any]:
    return {
        "system": rows[0]["system"],
        **{name: sum(numbers(rows, f"{name}_per_home")) for name in ("cost", "thermal_cost")},
        **{
            f"{name}_kwh": hours * sum(numbers(rows, f"{name}_kw")) / float(rows[0]["count"])
            for name in ("hvac", "heater", "ev", "solar", "overdrawn")
        },
        **{
            f"{name}_miss_c": max(numbers(rows, f"{name}_miss_c"), default=0.0)
            for name in ("room", "tank", "end")
        },
        **{
            f"{name}_miss_hours": hours * sum(map(bool, numbers(rows, f"{name}_miss_c")))
            for name in ("room", "tank")
        },
    }


def sentences(summary: dict[str, Any]) -> list[str]:
    if not (own := summary.get("smart_homes")):
        return []
    homes = own["homes"]
    by_system: dict[str, list[float]] = {}
    for home in homes.values():
        by_system.setdefault(home["system"], []).append(home["cost"])
    costs = ", ".join(f"{_span(each)} ({system})" for system, each in by_system.items())
    return [f"One home's energy cost {costs}.", *_about_needs(homes), *_about_plans(own)]


def _span(costs: list[float]) -> str:
    return " to ".join(dict.fromkeys(f"{each:,.2f}" for each in (min(costs), max(costs))))


def _about_needs(homes: dict[str, Any]) -> list[str]:
    lines = [
        f"{name}: the {place} was outside its band for {home[f'{place}_miss_hours']:.3g} h, "
        f"by up to {home[f'{place}_miss_c']:.2g} C."
        for name, home in homes.items()
        for place in ("room", "tank")
        if home[f"{place}_miss_c"]
    ] or ["No room or tank left its band."]
    for name, home in homes.items():
        if home["overdrawn_kwh"]:
            excess = kwh(home["overdrawn_kwh"])
            lines.append(f"{name}: each home drew {excess} beyond its connection's limits.")
        if home["end_miss_c"] > _NOTABLE_C:
            lines.append(
                f"{name}: the room or tank ended {home['end_miss_c']:.2g} C short of its target, "
                "so the cost leaves out some energy."
            )
    return lines


def _about_plans(own: dict[str, Any]) -> list[str]:
    lines, solvers = [], own["intervals_by_solver"]
    if stopped := solvers.get("stopped"):
        lines.append(
            f"In {counted(stopped, 'interval')} the solver stopped at its limit, with plans not "
            f"proved best: the gap was up to {own['stopped_gap_percent']:.2g} %."
        )
    lines += [
        f"In {counted(solvers[solver], 'interval')} the solver found no plan, and homes {did}."
        for solver, did in _FALLBACKS.items()
        if solver in solvers
    ]
    if broken := own["intervals_with_later_slots_broken"]:
        lines.append(
            f"In {counted(broken, 'interval')} the homes foresaw a later limit that they could "
            "not keep."
        )
    if damped := own["intervals_with_friction"]:
        lines.append(
            f"In {counted(damped, 'interval')} plans came to rest with a charge on changing them "
            f"of up to {own['friction_percent']:.0f} % of the mean price, and may not be cheapest."
        )
    return lines
