"""The smart homes' sections of the report."""

from typing import Any

from gridparley.results.methods.common import MOST_LINES, Chart, Table, Trace, View, by_interval

_MOST_IN_DETAIL = 4
_DEVICES = {
    "appliances_kw": "appliances",
    "hvac_kw": "heat pump",
    "heater_kw": "water heater",
    "ev_kw": "vehicle",
}


def views(results: Any) -> list[View]:
    rows = results.smart_homes
    if rows.empty:
        return []
    kinds = list(rows.groupby("agent", sort=False))
    found = [_negotiation(results), _costs(results), _temperatures(kinds[:MOST_LINES])]
    return [each for each in (*found, _powers(kinds[:_MOST_IN_DETAIL])) if each.parts]


def _negotiation(results: Any) -> View:
    first, agreed = (
        by_interval(results.smart_homes, column, results) for column in ("first_kw", "metered_kw")
    )
    traces = [
        Trace("first proposal", first, kind="steps", colour=1),
        Trace("agreed", agreed, kind="steps", colour=0),
    ]
    note = "Each first proposal starts from the state that the earlier agreements left."
    return View("What the homes asked for, and got", [Chart("all homes, kW", traces, note=note)])


def _costs(results: Any) -> View:
    homes = results.summary["smart_homes"]["homes"]
    names = list(homes)
    thermal = [each["thermal_cost"] for each in homes.values()]
    rest = [each["cost"] - each["thermal_cost"] for each in homes.values()]
    bars = [
        Trace("heat pump and water heater", thermal, names, kind="bars"),
        Trace("all else", rest, names, kind="bars"),
    ]
    figures = {
        "Cost": ("cost", 2),
        "Of which thermal": ("thermal_cost", 2),
        "Heat pump, kWh": ("hvac_kwh", 1),
        "Water heater, kWh": ("heater_kwh", 1),
        "Solar heat, kWh": ("solar_kwh", 1),
        "Vehicle, kWh": ("ev_kwh", 1),
    }
    columns = [("Homes", names), ("System", [each["system"] for each in homes.values()])]
    columns += [
        (title, [f"{each[key]:,.{digits}f}" for each in homes.values()])
        for title, (key, digits) in figures.items()
    ]
    table = Table(columns, "For one home over the run, without the service fee.")
    return View("Cost by system", [Chart("cost of one home", bars, "homes", low=True), table])


def _temperatures(kinds: list[tuple[str, Any]]) -> View:
    parts: list[Chart | Table] = []
    for place in ("room", "tank"):
        having = [(at, *each) for at, each in enumerate(kinds) if each[1][f"{place}_c"].count()]
        traces = [Trace(name, own[f"{place}_c"], colour=at) for at, name, own in having]
        edges = {
            float(edge)
            for _, _, own in having
            for side in ("min", "max")
            for edge in own[f"{place}_{side}_c"].dropna()
        }
        note = "At the end of each interval. A room's band holds only while it is occupied."
        if traces:
            title = f"{place}, \N{DEGREE SIGN}C"
            parts.append(Chart(title, traces, note=note * (place == "room"), limits=sorted(edges)))
    return View("Temperatures in their bands", parts)


def _powers(kinds: list[tuple[str, Any]]) -> View:
    parts: list[Chart | Table] = []
    for name, own in kinds:
        traces = [
            Trace(title, own[column] / own["count"], kind="stacked", colour=at)
            for at, (column, title) in enumerate(_DEVICES.items())
            if own[column].any()
        ]
        traces.append(Trace("metered", own.metered_kw / own["count"], kind="steps", colour=6))
        parts.append(Chart(f"{name}, kW", traces, low=True))
    return View("One home's power", parts)
