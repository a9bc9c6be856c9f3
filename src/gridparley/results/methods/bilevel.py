"""Bilevel pricing's part of the results."""

from typing import Any

from gridparley.results.methods.bilevel_views import views as views
from gridparley.results.methods.common import RowsOf, TextRows, counted, grouped, kwh, numbers

TABLE_KEYS = {
    "bilevel_plans": ("agent",),
    "bilevel_outcomes": ("agent", "case"),
    "bilevel_schedules": ("agent", "case", "plan_time"),
}
STORED = {"bilevel_plans": ["status"], "bilevel_outcomes": ["payoff", "shed_kwh"]}


def summarise(rows_of: RowsOf, hours: float) -> dict[str, Any]:
    """By load serving entity, summed over its plans."""
    by_leader = grouped(rows_of("bilevel_plans"), "agent")
    found = {name: _of_one(plans, rows_of) for name, plans in by_leader.items()}
    return {"bilevel": found} if found else {}


def _of_one(plans: TextRows, rows_of: RowsOf) -> dict[str, Any]:
    name, network = plans[0]["agent"], plans[0].get("network")
    outcomes = [row for row in rows_of("bilevel_outcomes") if row.get("network") == network]

    def of(case: str, column: str, is_leader: bool = True) -> list[float]:
        rows = [row for row in outcomes if (row["case"], row["agent"] == name) == (case, is_leader)]
        return numbers(rows, column)

    def plans_with(column: str, value: str) -> int:
        return sum(row.get(column) == value for row in plans)

    return {
        "solver": " and ".join(dict.fromkeys(row["solver"] for row in plans)),
        "plans": len(plans),
        "planned_hours": sum(numbers(plans, "hours")),
        "plans_optimal": plans_with("status", "optimal"),
        "plans_infeasible": plans_with("status", "infeasible"),
        "plans_timed_out": plans_with("timed_out", "True"),
        "plans_with_searches_capped": plans_with("searches_capped", "True"),
        "plans_with_flat_unproven": plans_with("flat_is_exact", "False"),
        "worst_is_exact": not plans_with("worst_is_exact", "False"),
        "profit_bound": None if plans_with("status", "infeasible") else sum(of("bound", "payoff")),
        "settled_profit": sum(
            numbers([row for row in rows_of("agents") if row["agent"] == name], "payoff")
        ),
    } | {
        case: {
            "profit": sum(of(case, "payoff")),
            "aggregators_payoff": sum(of(case, "payoff", is_leader=False)),
            "shed_kwh": sum(of(case, "shed_kwh")),
            "limits_broken": int(sum(of(case, "limits_broken"))),
            "excess_kw": max(of(case, "excess_kw")),
        }
        for case in ("agreed", "flat", "worst")
    }


def sentences(summary: dict[str, Any]) -> list[str]:
    lines = []
    for name, own in summary.get("bilevel", {}).items():
        lines += [*_failure(name, own), *_outcome(name, own), *_proof(own)]
    return lines


def _failure(name: str, own: dict[str, Any]) -> list[str]:
    if not (days := own["plans_infeasible"]):
        return []
    fault = "a limit of the feeder, with its margin, is not met; see violations.csv"
    if excess_kw := own["agreed"]["excess_kw"]:
        fault = f"max_exchange_kw or one of its lines is exceeded by up to {excess_kw:,.1f} kW"
    return [
        f"{name} found no feasible plan for {counted(days, 'day')}, and carried out the nearest. "
        f"With all the prices and units that it tried, {fault}."
    ]


def _outcome(name: str, own: dict[str, Any]) -> list[str]:
    agreed, flat, worst = own["agreed"], own["flat"], own["worst"]
    profit = f"{name} planned a profit of {agreed['profit']:,.2f} over {own['planned_hours']:g} h"
    payoff = f"Aggregators' payoff: {agreed['aggregators_payoff']:,.2f}"
    if own["solver"] == "flat":
        lines = [f"{profit} at the flat tariff{_harm(agreed)}. {payoff}."]
    else:
        lines = [
            f"{profit}{_harm(agreed)}, against {flat['profit']:,.2f} at the flat tariff"
            f"{_harm(flat)}. {payoff}, against {flat['aggregators_payoff']:,.2f}."
        ]
    if not own["plans_infeasible"]:
        lines.append(
            f"If aggregators broke their ties against it, it would earn {worst['profit']:,.2f}"
            f"{' or less' * (not own['worst_is_exact'])}{_harm(worst)}."
        )
    return [*lines, f"As settled over this run, its profit is {own['settled_profit']:,.2f}."]


def _harm(case: dict[str, float]) -> str:
    harms = [f"{kwh(case['shed_kwh'])} shed"] * bool(case["shed_kwh"])
    harms += ["a limit broken"] * bool(case["limits_broken"])
    return f" (with {' and '.join(harms)})" if harms else ""


def _proof(own: dict[str, Any]) -> list[str]:
    lines, what = [], "dispatch is" if own["solver"] == "flat" else "prices are"
    if own["plans_optimal"] == own["plans"]:
        lines.append(f"The {what} proven optimal under the feeder's linearised limits.")
    elif (bound := own["profit_bound"]) is not None:
        lines.append(
            f"The {what} not proven optimal (solver: {own['solver']}). No plan earns more than "
            f"{bound:,.2f}, a gap of {bound - own['agreed']['profit']:,.2f}."
        )
    if own.get("plans_with_flat_unproven"):
        lines.append(
            "The flat tariff's dispatch stopped at a limit of the solver, so it may earn more."
        )
    if capped := own["plans_with_searches_capped"]:
        lines.append(
            f"In {counted(capped, 'plan')}, prices were held while the limits still moved, "
            "so that the rounds could end."
        )
    if timed_out := own["plans_timed_out"]:
        lines.append(
            f"A solve ran into time_limit_s in {counted(timed_out, 'plan')}, "
            "so another machine may give other numbers."
        )
    return lines
