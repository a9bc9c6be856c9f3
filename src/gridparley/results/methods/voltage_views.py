"""Voltage control's sections of the report."""

from typing import Any

from gridparley.results.methods.common import (
    MOST_LINES,
    Chart,
    Table,
    Trace,
    View,
    by_interval,
)

_MOST_ROWS = 40


def views(results: Any) -> list[View]:
    if results.voltage_areas.empty:
        return []
    found = [View("Voltage control", _control(results))]
    if results.voltage_units.award_mvar.notna().any():
        found.append(View("The VAR auction", _auction(results)))
    return found


def _lines(results: Any, table: Any, key: str, column: str, prefix: str = "") -> list[Trace]:
    """One for each value of `key`; the largest, if there are too many."""
    largest = table[column].abs().groupby(table[key], sort=False).max().nlargest(MOST_LINES).index
    return [
        Trace(f"{prefix}{name}", by_interval(rows, column, results), kind="steps")
        for name, rows in table[table[key].isin(largest)].groupby(key, sort=False)
    ]


def _control(results: Any) -> list[Chart | Table]:
    buses, units, steps = results.voltage_buses, results.voltage_units, results.voltage_steps
    buses = buses.assign(
        label=[
            str(name if name == name and name != "" else bus)
            for name, bus in zip(buses["name"], buses.bus, strict=True)
        ]
    )
    limited = buses.dropna(subset=["vm_min_pu", "vm_max_pu"], how="all")
    if limited.empty:
        return [_area_table(results, buses)]
    over_time = limited.groupby("interval")
    limits = [*limited.vm_min_pu.dropna().unique(), *limited.vm_max_pu.dropna().unique()]
    limits = limits if len(limits) <= 3 else []
    before_pu = limited.vm_before_pu.fillna(limited.vm_pu)
    outside_pu = (limited.vm_min_pu - before_pu).combine(before_pu - limited.vm_max_pu, max)
    worst = int(limited.interval[outside_pu.fillna(-1).idxmax()])
    then, when = limited[limited.interval == worst], _time(results, worst)
    parts: list[Chart | Table] = [
        Chart(
            "Voltage, pu",
            [
                Trace(
                    f"{name}, {how}",
                    over_time[column].agg(extreme).reindex(results.intervals.interval),
                    kind="steps" if column == "vm_pu" else "dashed",
                    colour=colour,
                )
                for colour, (name, extreme) in enumerate((("Lowest", "min"), ("Highest", "max")))
                for how, column in (("with control", "vm_pu"), ("without", "vm_before_pu"))
            ],
            note="Without control is the same dispatch, with generators at their scheduled "
            "voltages and taps where the interval found them.",
            limits=limits,
        ),
        Chart(
            "Voltage, pu",
            [
                Trace("Without control", then.vm_before_pu, then.bus, "points", colour=2),
                Trace("With control", then.vm_pu, then.bus, "points", colour=0),
            ],
            x_title="Bus index",
            note=f"At {when}, when a limit was nearest or most broken.",
            limits=limits,
        ),
    ]
    if not units.empty:
        parts.append(Chart("Reactive power, Mvar", _lines(results, units, "unit", "q_mvar")))
    if not steps.empty:
        busiest = int(steps.interval.value_counts().sort_index().idxmax())
        taken = steps[steps.interval == busiest]
        parts.append(
            Chart(
                "Voltage of the bus acted on, pu",
                [
                    Trace(
                        "Before the step", taken.vm_before_pu, taken.step + 1, "marked", colour=2
                    ),
                    Trace("After it", taken.vm_pu, taken.step + 1, "marked", colour=0),
                ],
                x_title="Step",
                note=f"At {_time(results, busiest)}, the interval with the most steps.",
                low=True,
            )
        )
    return [*parts, _area_table(results, buses)]


def _time(results: Any, interval: int) -> str:
    row = results.intervals.set_index("interval").loc[interval]
    return f"{row.time}" + f" on day {row.day}" * bool(row.day)


def _area_table(results: Any, buses: Any) -> Table:
    areas, units = results.voltage_areas, results.voltage_units
    listed = sorted(areas.area.unique(), key=int)[:_MOST_ROWS]

    def members(table: Any, column: str) -> list[str]:
        return [", ".join(map(str, table[column][table.area == area].unique())) for area in listed]

    outcomes = [areas.outcome[areas.area == area].value_counts() for area in listed]
    return Table(
        [
            ("Area", [str(int(area) or "none") for area in listed]),
            ("Units", members(units, "unit")),
            ("Buses", members(buses, "label")),
            (
                "Intervals",
                [", ".join(f"{n} {kind}" for kind, n in each.items()) for each in outcomes],
            ),
        ]
    )


def _auction(results: Any) -> list[Chart | Table]:
    areas, units = results.voltage_areas, results.voltage_units
    sellers = units[units.groupby("unit").sold_mvar.transform("max") > 0]
    parts: list[Chart | Table] = [
        Chart(
            "Price per Mvarh",
            _lines(results, areas[areas.area.astype(int) > 0], "area", "price_per_mvarh", "Area "),
            note="The dearest accepted offer in each area; zero when the unpaid band was enough.",
        )
    ]
    if sellers.empty:
        return parts
    totals = (
        sellers.assign(is_pivotal=sellers.pivotal.astype(str) == "True")
        .groupby(["unit", "area"], as_index=False)[["offer_cost", "payment", "is_pivotal"]]
        .sum()
        .nlargest(_MOST_ROWS, "payment")
    )
    return [
        *parts,
        Chart("Sold beyond the unpaid band, Mvar", _lines(results, sellers, "unit", "sold_mvar")),
        Table(
            [
                ("Unit", list(map(str, totals.unit))),
                ("Area", list(map(str, totals.area))),
                ("Offered for", [f"{each:,.2f}" for each in totals.offer_cost]),
                ("Paid", [f"{each:,.2f}" for each in totals.payment]),
                ("Intervals pivotal", list(map(str, totals.is_pivotal))),
            ],
            note="A unit is pivotal when a voltage or rating cannot be kept without what it sells.",
        ),
    ]
