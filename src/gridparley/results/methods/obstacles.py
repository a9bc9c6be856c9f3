"""Why an interval failed: the limits left broken, and who was best placed to relieve them."""

from typing import Any

from gridparley.results.methods.common import RowsOf, View

TABLE_KEYS = {
    "obstacles": ("network", "plan_time", "element", "element_index", "phase", "kind", "rank")
}
STORED: dict[str, list[str]] = {}


def summarise(rows_of: RowsOf, hours: float) -> dict[str, Any]:
    if not (rows := rows_of("obstacles")):
        return {}
    return {"first_obstacle": rows[0]}


def sentences(summary: dict[str, Any]) -> list[str]:
    if not (row := summary.get("first_obstacle")):
        return []
    name = f"{row['element']} {row['name'] or row['element_index']} {row['phase']}".strip()
    unit = "pu" if row["element"] == "bus" else "%"
    planned = f", planned for {row['plan_time']}" if row["plan_time"] else ""
    what = (
        f"In interval {row['interval']}, {name} of {row['network']} kept its "
        f"{row['kind']}{planned} "
        f"({float(row['value']):.5g} {unit}, limit {float(row['limit']):g})."
    )
    if not row["parties"]:
        return [f"{what} No participant's power affects it."]
    needed_kw = float(row["needed_kw"])
    change = (
        f"{abs(needed_kw):,.{0 if abs(needed_kw) >= 100 else 2}f} kW "
        f"{'more' if needed_kw > 0 else 'less'}"
    )
    return [f"{what} Best placed: {row['parties']}, who would have had to inject about {change}."]


def views(results: Any) -> list[View]:
    """The report shows them with each interval's rounds."""
    return []
