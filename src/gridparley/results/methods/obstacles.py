"""Why an interval failed: the limits left broken, and who was best placed to relieve them."""

from typing import Any

from gridparley.results.breaches import element_of, reading_of, when_of
from gridparley.results.methods.common import RowsOf, View

NO_SOLUTION, REACTIVE_SURPLUS = "no_solution", "reactive_surplus"
TABLE_KEYS = {
    "obstacles": ("network", "plan_time", "element", "element_index", "phase", "kind", "rank")
}
STORED: dict[str, list[str]] = {}


def summarise(rows_of: RowsOf, hours: float) -> dict[str, Any]:
    firsts: dict[str, dict[str, Any]] = {}
    for row in rows_of("obstacles"):
        is_unsolved = row["kind"] in (NO_SOLUTION, REACTIVE_SURPLUS)
        firsts.setdefault("first_unsolved" if is_unsolved else "first_obstacle", row)
    for key, row in firsts.items():
        interval = rows_of("intervals")[int(row["interval"])]
        firsts[key] = row | {name: interval[name] for name in ("day", "time", "status")}
    return firsts


def sentences(summary: dict[str, Any]) -> list[str]:
    return [
        tell(row)
        for key, tell in (("first_unsolved", _unsolved), ("first_obstacle", _left_broken))
        if (row := summary.get(key))
    ]


def _unsolved(row: dict[str, str]) -> str:
    planned = f" for its plan for {row['plan_time']}" if row["plan_time"] else ""
    if row.get("status") == "round_limit":
        planned += " for what the market kept proposing"
    what = f"In {when_of(row)}, {row['network']} has no power-flow solution{planned}."
    if not row["value"]:
        return f"{what} Nor has it without load: check its own generation and its source voltage."
    place = f"{row['element']} {row['name'] or row['element_index']}"
    if row["kind"] == REACTIVE_SURPLUS:
        return (
            f"{what} Likeliest cause: more reactive power than the generators can absorb. With "
            f"less load it solves, but with {place} at {float(row['value']):.2f} pu."
        )
    drawn_kw = float(row["value"])
    who = f"{row['parties']} at {place}" if row["parties"] else f"the network's own {place}"
    # The row has only the bus's index, which means nothing in a file that goes by names.
    where = f" at bus {row['bus']}" if row["element"] == "load" and not row["name"] else ""
    return (
        f"{what} Likeliest cause: {who}, with {_kw(drawn_kw)} "
        f"{'drawn' if drawn_kw >= 0 else 'fed in'}{where}."
    )


def _left_broken(row: dict[str, str]) -> str:
    planned = f", planned for {row['plan_time']}" if row["plan_time"] else ""
    reading = reading_of(row, "pu" if row["element"] == "bus" else "percent")
    what = f"In {when_of(row)}, {element_of(row)} kept its {row['kind']}{planned}: {reading}."
    if not row["parties"]:
        return f"{what} No participant's power affects it enough, so no relief was ordered."
    if row.get("relief") == "futile":
        what += " What the participants offer would hardly lessen it, so no relief was ordered."
    needed_kw = float(row["needed_kw"])
    change = f"{_kw(needed_kw)} {'more' if needed_kw > 0 else 'less'}"
    return f"{what} Best placed: {row['parties']}, who would have had to inject about {change}."


def _kw(power: float) -> str:
    return f"{abs(power):,.{0 if abs(power) >= 100 else 2}f} kW"


def views(results: Any) -> list[View]:
    """The report shows them with each interval's rounds."""
    return []
