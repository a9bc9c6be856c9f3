"""The limits that a run broke: in its plans, and at worst in delivery."""

from collections.abc import Iterable
from typing import Any

_UNITS = {"percent": "%"}


def summarise(
    violations: Iterable[dict[str, str]], intervals: Iterable[dict[str, str]]
) -> dict[str, Any]:
    """The worst is by kind, since a voltage and a loading cannot be ranked against each other."""
    planned, worst = set(), dict[tuple[str, str], dict[str, str]]()
    for row in violations:
        if row["stage"] == "plan":
            planned.add(row["interval"])
        elif row["stage"] == "delivered":
            kind = row["kind"], row["unit"]
            worst[kind] = max(worst.get(kind, row), row, key=_excess)
    wanted = {row["interval"] for row in worst.values()}
    times = {row["interval"]: row for row in intervals if row["interval"] in wanted}
    texts = ("network", "element", "name", "phase", "kind", "unit")
    return {
        "plans_with_violations": len(planned),
        "worst_delivered": [
            {
                "interval": int(row["interval"]),
                "day": int(times[row["interval"]]["day"]),
                "time": times[row["interval"]]["time"],
                "element_index": int(row["element_index"]),
                "value": float(row["value"]),
                "limit": float(row["limit"]),
            }
            | {name: row[name] for name in texts}
            for row in sorted(worst.values(), key=_excess, reverse=True)
        ],
    }


def _excess(row: dict[str, str]) -> float:
    """As a share of the limit."""
    value, limit = float(row["value"]), float(row["limit"])
    return abs(value - limit) / (abs(limit) or 1.0)


def sentences(summary: dict[str, Any]) -> list[str]:
    return [
        f"Worst {row['kind']} as delivered: {element_of(row)} at {reading_of(row, row['unit'])}, "
        f"in {when_of(row)}."
        for row in summary.get("worst_delivered", [])
    ]


def element_of(row: dict[str, Any]) -> str:
    phase = f", phase {row['phase']}," if row["phase"] else ""
    return f"{row['element']} {row['name'] or row['element_index']}{phase} of {row['network']}"


def reading_of(row: dict[str, Any], unit: str) -> str:
    """With as many digits as tell the value from its limit."""
    value, limit = float(row["value"]), float(row["limit"])
    least = 4 if unit == "pu" else 1
    digits = next((n for n in range(least, 8) if round(value, n) != round(limit, n)), least)
    return f"{value:,.{digits}f} {_UNITS.get(unit, unit)} (limit {limit:g})"


def when_of(row: dict[str, Any]) -> str:
    day = f"day {row['day']}, " if int(row.get("day") or 0) else ""
    return f"interval {row['interval']}" + (f" ({day}{row['time']})" if "time" in row else "")
