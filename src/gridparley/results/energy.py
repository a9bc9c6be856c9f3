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
_CAUSES = {
    "curtailed_by_limit": "for the grid's limits",
    "curtailed_by_price": "for the price",
    "curtailed_by_forecast": "as a surplus over the forecast",
    "curtailed_by_connection": "for participants' own links, contracts or islands",
}
CUTS = (*_CAUSES, "load_curtailed")
"""Results of release 0.1 have none of these."""
_NOISE_KWH = 1e-6


def totals_kwh(intervals: Iterable[dict[str, str]], interval_minutes: int) -> dict[str, float]:
    totals_kw, unmet_kwh = dict.fromkeys(_ENERGIES, 0.0), 0.0
    for row in intervals:
        stated = (each for each in (*CUTS, "unbalanced") if f"{each}_kw" in row)
        for name in (*_ENERGIES, *stated):
            totals_kw[name] = totals_kw.get(name, 0.0) + float(row.get(f"{name}_kw") or 0)
        unmet_kwh += float(row.get("unmet_kwh") or 0)
    totals = {name: kw * interval_minutes / 60 for name, kw in totals_kw.items()}
    return totals | {"unmet": unmet_kwh}


def sentences(summary: dict[str, Any]) -> list[str]:
    energy, lines = summary["energy_kwh"], []
    who = "Homes" if summary["participants"] == ["homes"] else "Participants"
    if summary["participants"] and summary.get("grid") != "none":
        lines.append(
            f"{who} bought {kwh(energy['demand'])}, sold {_sales(energy)} and curtailed "
            f"{kwh(energy['curtailed'])} of renewables{_causes(energy)}."
        )
    if energy["shed"]:
        lines.append(f"{who}' load was shed: {kwh(energy['shed'])}.")
    if energy.get("load_curtailed", 0) > _NOISE_KWH:
        lines.append(f"{who} curtailed {kwh(energy['load_curtailed'])} of their load.")
    if energy["shortage"]:
        lines.append(f"The wholesale market shed load: {kwh(energy['shortage'])}.")
    if _was_all_load_served(summary):
        lines.append("No load was shed.")
    if energy["spill"]:
        lines.append(
            f"Generation that could not be turned down was spilled: {kwh(energy['spill'])}."
        )
    if energy.get("unbalanced"):
        lines.append(
            "The wholesale market could not balance supply and demand, by "
            f"{kwh(energy['unbalanced'])}: no unit, load or feeder could move any further."
        )
    if energy["reserve_shortage"]:
        lines.append(f"Reserves fell short by {kwh(energy['reserve_shortage'])}.")
    if energy["unmet"]:
        lines.append(
            f"Vehicles and flexible or thermal loads went short of {kwh(energy['unmet'])}."
        )
    return lines


def _sales(energy: dict[str, float]) -> str:
    local, fed_in = kwh(energy["local_supply"]), kwh(energy["feed_in"])
    if not energy["local_supply"]:
        return fed_in
    return (
        f"{local} locally and {fed_in} to the utility," if energy["feed_in"] else f"{local} locally"
    )


def _causes(energy: dict[str, float]) -> str:
    parts = [
        (kwh(energy[name]), why)
        for name, why in _CAUSES.items()
        if energy.get(name, 0) > _NOISE_KWH
    ]
    if len(parts) == 1:
        return f", all {parts[0][1]}"
    return ": " + "; ".join(" ".join(part) for part in parts) if parts else ""


def _was_all_load_served(summary: dict[str, Any]) -> bool:
    energy = summary["energy_kwh"]
    is_known = "load_curtailed" in energy or set(summary["participants"]) <= {"homes"}
    cut = (
        *(energy[name] for name in ("shed", "shortage", "unmet")),
        energy.get("load_curtailed", 0) > _NOISE_KWH,
        (summary.get("customer_auction") or {}).get("curtailed_percent"),
        (summary.get("market_power") or {}).get("shed_mwh"),
    )
    return is_known and not any(cut)
