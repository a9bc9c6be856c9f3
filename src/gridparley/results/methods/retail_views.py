"""Retail pricing's sections of the report."""

from typing import Any

from gridparley.results.methods.common import Chart, Table, Trace, View

_MOST_RETAILERS = 3
_STAGES = {
    "probe": ("probes", 6),
    "search": ("search", 0),
    "limits": ("under limits", 2),
    "fallback": ("peak, as a fallback", 3),
}


def views(results: Any) -> list[View]:
    if results.retail_intervals.empty:
        return []
    return [
        view(results, name)
        for name in results.retail_intervals.agent.unique()[:_MOST_RETAILERS]
        for view in (_response, _learning)
    ]


def _own(table: Any, name: str) -> Any:
    return table if table.empty else table[table.agent == name]


def _response(results: Any, name: str) -> View:
    rows = _own(results.retail_intervals, name)
    prices = [
        Trace("wholesale", rows.wholesale_per_kwh, kind="dashed", colour=6),
        Trace("retail", rows.price_per_kwh, kind="steps", colour=1),
    ]
    load = [
        Trace("fixed load, less PV", rows.fixed_kw, kind="steps", colour=2),
        Trace("all, at fixed setpoints", rows.fixed_kw + rows.held_hvac_kw, None, "dashed", 6),
        Trace("all", rows.fixed_kw + rows.hvac_kw, kind="steps", colour=0),
    ]
    rooms = [
        Trace("at fixed setpoints", rows.held_room_c, kind="dashed", colour=6),
        Trace("as run", rows.room_c, kind="steps", colour=3),
    ]
    price_note = "One price holds for the whole feeder, so it cannot aim at a local violation."
    room_note = (
        "At each interval's end. A room that ends off its setpoint has put off using energy."
    )
    return View(
        f"Retail prices of {name}",
        [
            Chart("price per kWh", prices, note=price_note),
            Chart("the homes' load, kW", load),
            Chart("mean room, C", rooms, note=room_note, low=True),
        ],
    )


def _learning(results: Any, name: str) -> View:
    """Of the plan that the grid objected to most."""
    plans = _own(results.retail_plans, name)
    plan = plans.loc[plans.hours_broken_first.idxmax()]
    exchanges, hours, training = (
        rows[rows.interval == plan.interval]
        for rows in (
            _own(table, name)
            for table in (results.retail_exchanges, results.retail_hours, results.retail_training)
        )
    )
    column, title = ("peak_kw", "peak, kW") if plan.objective == "peak" else ("payoff", "profit")

    def by_stage(values: str) -> list[Trace]:
        stages = exchanges.dropna(subset=values).groupby("stage", sort=False)
        return [
            Trace(_STAGES[stage][0], rows[values], rows.exchange, "points", _STAGES[stage][1])
            for stage, rows in stages
        ]

    chosen = exchanges[exchanges.published]
    star = Trace("published", chosen[column], chosen.exchange, "star", 1)
    made = results.intervals.loc[plan.interval]
    note = f"What the homes' answers gave, for the plan of day {made.day} at {made.time}."
    parts: list[Chart | Table] = [Chart(title, [*by_stage(column), star], "exchange", note)]
    if errors := by_stage("error_percent"):
        note = f"The {plan.model} model's forecast, made before each answer."
        parts.append(Chart("error, %", errors, "exchange", note, low=True))
    if plan.hours_broken_first:
        loads = [
            Trace("first prices", hours.fixed_kw + hours.first_hvac_kw, hours.hour, "marked", 7),
            Trace("published", hours.fixed_kw + hours.hvac_kw, hours.hour, "marked", 0),
        ]
        note = (
            f"Hours with a broken limit: {plan.hours_broken_first} at the first prices, "
            f"{plan.hours_broken} at the published ones."
        )
        parts.append(Chart("planned load, kW", loads, "hour", note))
    if not training.empty:
        trace = Trace("all homes", training.penalty, training.episode)
        note = "Q-learning at the published prices, exploration included."
        parts.append(Chart("penalty", [trace], "episode", note, low=True))
    return View(f"How {name} found its prices", parts)
