"""The microgrids' sections of the report."""

from typing import Any

from gridparley.results.methods.common import MOST_LINES, Chart, Table, Trace, View, by_interval

_MOST_MICROGRIDS = 4


def views(results: Any) -> list[View]:
    if results.microgrids.empty:
        return []
    groups = list(results.microgrids.groupby("agent", sort=False))[:_MOST_MICROGRIDS]
    found = [
        _pricing(results),
        _trade(results, groups),
        *(_dispatch(results, *each) for each in groups),
    ]
    found += [_resilience(results, groups), _bargain(results, groups[0][0]), _agents(results)]
    return [each for each in found if each.parts]


def _dispatch(results: Any, name: str, own: Any) -> View:
    devices = results.devices[results.devices.agent == name]
    kw = devices.pivot(index="interval", columns="device", values="p_kw")
    sources = [("generator", 5), ("pv", 1), ("battery", 2)]
    traces = [
        Trace(kind, kw[kind], kind="stacked", colour=at) for kind, at in sources if kind in kw
    ]
    traces.append(Trace("link", own.link_kw, kind="stacked", colour=0))
    extras = [("curtailed load", own.curtailed_load_kw, 3), ("unserved", own.unserved_kw, 7)]
    traces += [
        Trace(title, each, kind="stacked", colour=at) for title, each, at in extras if each.any()
    ]
    traces.append(Trace("demand", own.load_kw + own.shifted_kw, kind="steps", colour=6))
    note = "As delivered. Below zero are export and charging."
    if (apart := own.state != "connected").any():
        times = results.intervals.time[own.interval[apart]]
        note += (
            f" Islanded in {apart.sum()} intervals, the first at {times.iloc[0]} and the last at "
            f"{times.iloc[-1]}."
        )
    parts: list[Chart | Table] = [Chart("power, kW", traces, note=note)]
    if "battery" in kw:
        charge = Trace("battery", 100 * devices.soc[devices.device == "battery"], colour=2)
        parts.append(Chart("charge, %", [charge], low=True))
    if own.scheduled_kw.any():
        wanted = Trace("scheduled", own.scheduled_kw, kind="dashed", colour=6)
        parts.append(
            Chart(
                "shiftable load, kW",
                [wanted, Trace("served", own.shifted_kw, kind="steps", colour=3)],
                low=True,
            )
        )
    return View(f"Microgrid {name}", parts)


def _pricing(results: Any) -> View:
    intervals, lessons = results.intervals, results.learning
    if "scheduled_kw" not in intervals:
        return View("", [])
    prices = [
        Trace("wholesale", intervals.wholesale_per_kwh, kind="dashed", colour=6),
        Trace("set a day ahead", intervals.day_ahead_per_kwh, kind="steps", colour=0),
        Trace("in real time", intervals.tariff_per_kwh, kind="steps", colour=1),
    ]
    exchange = [
        Trace("scheduled", intervals.scheduled_kw, kind="dashed", colour=6),
        Trace("metered", intervals.utility_supply_kw, kind="steps", colour=0),
    ]

    def cells(column: str, digits: int) -> list[str]:
        return [f"{value:,.{digits}f}" if value == value else "" for value in lessons[column]]

    table = Table(
        [
            (
                "Stage",
                [
                    f"{stage}, at {intervals.time[at]}"
                    for stage, at in zip(lessons.stage, lessons.interval, strict=True)
                ],
            ),
            ("Round", cells("round", 0)),
            ("Probes", cells("probes", 0)),
            ("Model error, %", cells("model_error_percent", 1)),
            ("Predicted", cells("predicted", 2)),
            ("Actual", cells("actual", 2)),
            ("Mismatch, %", cells("mismatch_percent", 1)),
        ],
        (
            "What the utility learnt. The sums are its profit a day ahead, and its penalty in "
            "real time."
        ),
    )
    return View(
        "The utility's prices",
        [Chart("price per kWh", prices), Chart("import of all microgrids, kW", exchange), table],
    )


def _trade(results: Any, groups: list[tuple[str, Any]]) -> View:
    intervals, nodal, parts = results.intervals, results.nodal_prices, list[Chart | Table]()
    if intervals.local_supply_kw.any():
        sales = [
            Trace(
                name,
                results.agents.award_kw[results.agents.agent == name],
                kind="stacked",
                colour=at,
            )
            for at, (name, _) in enumerate(groups)
        ]
        parts.append(Chart("sold to other microgrids, kW", sales))
    if not nodal.empty:
        means = nodal.pivot_table("price_per_kwh", "interval", "agent").reindex(intervals.interval)
        prices = [
            Trace(name, means[name], kind="steps", colour=at)
            for at, (name, _) in enumerate(groups)
            if name in means
        ]
        tariff = Trace("tariff", intervals.tariff_per_kwh, kind="dashed", colour=6)
        note = "The mean over each microgrid's buses. An island has no price."
        parts.append(Chart("nodal price per kWh", [*prices, tariff], note=note))
    return View("The microgrids' market", parts)


def _resilience(results: Any, groups: list[tuple[str, Any]]) -> View:
    rows, parts = results.microgrids, list[Chart | Table]()
    if rows.expected_deficit_kw.any():
        reserves = [Trace(name, own.reserve_kw, kind="steps") for name, own in groups]
        risks = [
            Trace(title, by_interval(rows, f"expected_{title}_kw", results), kind="steps")
            for title in ("deficit", "unserved")
        ]
        note = "Of generator, battery and curtailment; then what the threats put at risk, in all."
        parts += [
            Chart("reserve, kW", reserves, note=note, low=True),
            Chart("expected, kW", risks, low=True),
        ]
    if rows.forming_loading_percent.notna().any():
        traces = [
            Trace(name, own.forming_loading_percent, kind="marked")
            for name, own in groups
            if own.forming_unit.notna().any()
        ]
        note = "The unit that holds an island's voltage, against its rating."
        parts.append(Chart("loading, %", traces, note=note, limits=[100], low=True))
    return View("Resilience", parts)


def _bargain(results: Any, name: str) -> View:
    parts: list[Chart | Table] = []
    colours = {
        goal: at for at, goal in enumerate(dict.fromkeys(results.objectives.get("objective", [])))
    }
    if not results.objectives.empty:
        own = results.objectives[results.objectives.agent == name]
        gains = [
            Trace(goal, by_interval(rows, "gain_percent", results), colour=colours[goal])
            for goal, rows in own.groupby("objective", sort=False)
        ]
        note = (
            f"What each objective of {name} gains over its disagreement point, as a share of its "
            "range."
        )
        parts.append(Chart("gain, %", gains, note=note))
    if not (front := results.front).empty:
        front = front[
            (front.interval == front.interval.iloc[0])
            & (front.varied_agent == front.varied_agent.iloc[0])
        ]
        curves = []
        for goal, rows in list(front.groupby("varied", sort=False))[:MOST_LINES]:
            is_own = (rows.agent == rows.varied_agent) & (rows.objective == goal)
            others = rows[~is_own].groupby("weight_factor").gain_ratio.mean()
            curves.append(
                Trace(goal, 100 * others, 100 * rows.gain_ratio[is_own], "marked", colours[goal])
            )
        note = (
            f"The Pareto front at {results.intervals.time[front.interval.iloc[0]]}. Along "
            "each curve, "
            "one objective's weight goes from almost nothing to almost all."
        )
        bargain = Trace("the bargain", [100.0], [100.0], "star", 6)
        x_title = "that objective's gain, % of what it gets in the bargain"
        parts.append(Chart("the others' mean gain, %", [*curves, bargain], x_title, note))
    return View("The bargain", parts)


def _agents(results: Any) -> View:
    if (rows := results.iterations).empty:
        return View("", [])
    rows = rows[rows.interval == rows.interval[rows.iteration.idxmax()]]
    traces = [
        Trace("apart from each other", rows.disagreement_kw, rows.iteration),
        Trace("still to go", rows.remaining_kw, rows.iteration),
    ]
    note = (
        f"The longest talks, at {results.intervals.time[rows.interval.iloc[0]]}. Each round of "
        "the negotiation brings news from the grid."
    )
    return View("The agents' talks", [Chart("residual, kW", traces, "iteration", note, log_y=True)])
