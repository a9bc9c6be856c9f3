"""The virtual power plant's sections of the report."""

from typing import Any

from gridparley.results.methods.common import Chart, Table, Trace, View

_MOST_PLANTS = 3
_RULES = {
    "front": "Front",
    "nucleolus": "Nucleolus",
    "shapley": "Shapley",
    "proportional": "Proportional",
}
_TABLES = ("days", "plan", "members", "rules", "shares", "dispatch")


def views(results: Any) -> list[View]:
    if results.vpp_days.empty:
        return []
    tables = {name: getattr(results, f"vpp_{name}") for name in _TABLES}
    if "network" not in results.vpp_days:
        return _of_plant(tables, "")
    return [
        view
        for feeder in results.vpp_days.network.unique()[:_MOST_PLANTS]
        for view in _of_plant(
            {name: rows[rows.network == feeder] for name, rows in tables.items()}, f" in {feeder}"
        )
    ]


def _of_plant(tables: dict[str, Any], where: str) -> list[View]:
    first = {name: rows[rows.interval == 0] for name, rows in tables.items()}
    return [
        View(f"The split of the first day's cost{where}", _split(first)),
        View(f"The joint bid{where}", _bid(first["plan"], tables["dispatch"])),
    ]


def _cells(values: Any) -> list[str]:
    return [f"{round(value, 2) + 0:,.2f}" if value == value else "" for value in values]


def _split(tables: dict[str, Any]) -> list[Chart | Table]:
    day, members, rules = tables["days"].iloc[0], tables["members"], tables["rules"]
    front = rules[rules.rule == "front-point"]
    judged = rules.set_index("rule").loc[[rule for rule in _RULES if rule in set(rules.rule)]]
    shares = {rule: tables["shares"][tables["shares"].rule == rule] for rule in judged.index}
    parts: list[Chart | Table] = []
    if not front.empty:
        points = [
            Trace(
                _RULES[rule] + " (binds)" * (rule == day.rule),
                [float(row.least_saving)],
                [float(row.spread_percent)],
                "star" if rule == day.rule else "points",
                colour=at,
            )
            for at, (rule, row) in enumerate(judged.iterrows())
        ]
        note = (
            "Left is fairer, and up is more stable. Below zero, some group gains by leaving. The "
            f"search added {day.rows_generated} of the {day.coalitions} coalitions as rows."
        )
        line = Trace(
            "the best that can be had", front.least_saving, front.spread_percent, "marked", 6
        )
        x_title = "spread of the members' savings, percentage points"
        parts.append(Chart("least saving of any group", [line, *points], x_title, note, [0]))
    savings = [
        Trace(_RULES[rule], rows.saving_percent, rows.agent, "bars", at)
        for at, (rule, rows) in enumerate(shares.items())
    ]
    costs = [
        ("Member", [*members.agent, "Least saving of any group", "In the core"]),
        ("Alone", [*_cells(members.alone_cost), "", ""]),
        *(
            (
                _RULES[rule] + " (binds)" * (rule == day.rule),
                [
                    *_cells([*rows.shared_cost, judged.least_saving[rule]]),
                    "yes" if judged.in_core[rule] else "no",
                ],
            )
            for rule, rows in shares.items()
        ),
    ]
    return [
        *parts,
        Chart("saving against going alone, %", savings, "member"),
        Table(costs, "Costs are weighted for risk, and net of the utility of flexible load."),
    ]


def _bid(plan: Any, dispatch: Any) -> list[Chart | Table]:
    planned = [
        Trace("most in any scenario", plan.most_kw, plan.plan_time, "dashed", 6),
        Trace("least", plan.least_kw, plan.plan_time, "dashed", 6),
        Trace("bid", plan.bid_kw, plan.plan_time, "marked", 0),
        Trace("flexible load, expected", plan.flexible_kw, plan.plan_time, "line", 2),
    ]
    note = (
        f"The first day's plan. The grid checked its {len(plan)} slots, and set limits in "
        f"{(plan.limits_watched > 0).sum()}."
    )
    real = [
        Trace("bought", dispatch.purchase_kw, kind="steps", colour=1),
        Trace("bid", dispatch.bid_kw, kind="dashed", colour=6),
    ]
    prices = [
        Trace("day-ahead", dispatch.day_ahead_per_kwh, kind="steps", colour=0),
        Trace("real-time", dispatch.real_time_per_kwh, kind="steps", colour=1),
    ]
    return [
        Chart("planned purchase, kW", planned, "slot", note),
        Chart(
            "purchase, kW",
            real,
            note="In real time, flexible load absorbs what it can of the errors.",
        ),
        Chart("price per kWh", prices, low=True),
    ]
