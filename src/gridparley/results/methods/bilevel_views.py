"""Bilevel pricing's sections of the report."""

from typing import Any

from gridparley.results.methods.common import MOST_LINES, Chart, Table, Trace, View

_MOST_LEADERS = 3
_CASES = {"agreed": "as agreed", "flat": "flat tariff", "worst": "worst tie-break"}
_HOUR = "hour of the first plan"


def views(results: Any) -> list[View]:
    if results.bilevel_plans.empty:
        return []
    found = []
    for name in results.bilevel_plans.agent.unique()[:_MOST_LEADERS]:
        plans = results.bilevel_plans[results.bilevel_plans.agent == name]
        outcomes, schedules = (
            table[table.network == plans.network.iloc[0]] if "network" in table else table
            for table in (results.bilevel_outcomes, results.bilevel_schedules)
        )
        first = schedules[schedules.interval == plans.interval.iloc[0]]
        charts = [*_plan(name, first), *_units(name, results)]
        found.append(View(f"The prices of {name}", [_outcomes(name, plans, outcomes), *charts]))
    return found


def _outcomes(name: str, plans: Any, outcomes: Any) -> Table:
    sums = outcomes.groupby(["agent", "case"], sort=False).sum(numeric_only=True)
    figures = [(f"Profit of {name}", name, "payoff")]
    figures += [
        (f"Payoff of {each}", each, "payoff") for each in outcomes.agent.unique() if each != name
    ]
    figures += [
        ("Flexible load, kWh", name, "flexible_kwh"),
        ("Inflexible load shed, kWh", name, "shed_kwh"),
        ("Renewables spilled, kWh", name, "spilled_kwh"),
    ]
    columns = [
        (title.capitalize(), [f"{sums.at[(who, case), column]:,.2f}" for _, who, column in figures])
        for case, title in _CASES.items()
    ]
    if (plans.status == "infeasible").any():
        proof = "No plan was found that keeps every limit."
    elif (plans.status == "optimal").all():
        proof = "Proven optimal."
    else:
        proof = f"Not proven optimal; no plan earns more than {sums.payoff[name, 'bound']:,.2f}."
    note = f"As planned. {proof} Only the agreed plan was checked by power flow."
    return Table([("", [title for title, *_ in figures]), *columns], note)


def _plan(name: str, schedules: Any) -> list[Chart]:
    own = dict(list(schedules[schedules.agent == name].groupby("case")))
    hours = [int(time[:2]) + int(time[3:]) / 60 for time in own["agreed"].plan_time]

    def held(title: str, values: Any, kind: Any, colour: int) -> Trace:
        """Each value holds to the end of its hour."""
        edges = [hour for pair in zip(hours, [*hours[1:], 24], strict=True) for hour in pair]
        return Trace(title, values.repeat(2), edges, kind, colour)

    offers = schedules[(schedules.agent != name) & (schedules.case == "agreed")]
    by_follower = list(offers.groupby("agent", sort=False).price_per_kwh)[: MOST_LINES - 3]
    if offers.groupby("plan_time").price_per_kwh.nunique().max() == 1:
        by_follower = [("for flexible load", by_follower[0][1])]
    prices = [
        held("retail", own["agreed"].retail_per_kwh, "dashed", 6),
        held("wholesale", own["agreed"].price_per_kwh, "dashed", 5),
        *(held(title, each, "line", at) for at, (title, each) in enumerate(by_follower)),
    ]

    def compared(column: str) -> list[Trace]:
        styles = (("flat", "dashed", 1), ("agreed", "line", 0))
        return [held(_CASES[case], own[case][column], kind, at) for case, kind, at in styles]

    charts = [
        Chart("price per kWh", prices, _HOUR),
        Chart("flexible load, kW", compared("flexible_kw"), _HOUR),
        Chart(
            "import, kW", compared("import_kw"), _HOUR, "With the losses that it adds.", low=True
        ),
    ]
    if own["agreed"].shed_kw.any() or own["flat"].shed_kw.any():
        charts.append(Chart("shed, kW", compared("shed_kw"), _HOUR, low=True))
    return charts


def _units(name: str, results: Any) -> list[Chart]:
    devices = results.devices[results.devices.agent == name]
    kinds = devices.device.str.partition("-")[0] if len(devices) else devices.device
    traces = [
        Trace(kind, rows.groupby("interval").p_kw.sum(), kind="stacked")
        for kind, rows in devices.groupby(kinds, sort=False)
    ]
    note = "As delivered. Below zero is charging."
    return [Chart("its own units, kW", traces, note=note)] if traces else []
