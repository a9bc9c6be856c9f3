"""The rows of a day's plan."""

import numpy as np

from gridparley.markets.bilevel.appraisal import Appraisal
from gridparley.markets.bilevel.day import Plan
from gridparley.markets.bilevel.limits import Limits
from gridparley.markets.bilevel.rounds import Planned
from gridparley.scenario.clock import format_clock
from gridparley.scenario.schema import Scenario
from gridparley.tables import Rows, Tables, one_row, stack


def plan_tables(
    scenario: Scenario, slots: list[range], planned: Planned, appraisal: Appraisal
) -> Tables:
    """Sums of money are all called `payoff`, so that they count every copy of a feeder."""
    plan, game, leader = planned.plan, planned.leader.game, scenario.utilities[0].name
    times = [format_clock(steps.start * scenario.time.interval_minutes) for steps in slots]
    cases = {"agreed": plan, "flat": appraisal.flat, "worst": appraisal.worst}
    outcomes = [_outcomes(scenario, *case, planned.leader.limits) for case in cases.items()]
    outcomes.append(one_row(agent=leader, case="bound", payoff=appraisal.bound))
    schedules = [rows for case in cases.items() for rows in _schedules(scenario, times, *case)]
    gap = appraisal.bound - plan.profit
    return {
        "bilevel_plans": one_row(
            agent=leader,
            start=times[0],
            hours=float(plan.day.hours.sum()),
            solver=game.solver,
            status=appraisal.status,
            gap_percent=100 * gap / max(abs(plan.profit), 1e-6 * plan.day.turnover),
            regret_percent=100 * appraisal.regrets.max() / plan.day.turnover,
            worst_is_exact=appraisal.worst_is_exact and appraisal.worst.is_best_dispatch,
            flat_is_exact=appraisal.flat.is_best_dispatch,
            searches=planned.searches,
            searches_capped=planned.is_capped,
            timed_out=game.timed_out,
        ),
        "bilevel_outcomes": stack(outcomes),
        "bilevel_schedules": stack(schedules),
    }


def _outcomes(scenario: Scenario, case: str, plan: Plan, limits: Limits) -> Rows:
    hours = plan.day.hours
    leader = one_row(
        agent=scenario.utilities[0].name,
        case=case,
        payoff=plan.profit,
        flexible_kwh=plan.load_kw.sum(axis=0) @ hours,
        shed_kwh=plan.shed_kw.sum(axis=0) @ hours,
        spilled_kwh=round(float(plan.spilled_kw @ hours), 6),
        limits_broken=np.count_nonzero(limits.excess_kw(plan.injection_kw)) + limits.waived,
        excess_kw=limits.own_excess_kw(plan.injection_kw),
    )
    followers: Rows = {
        "agent": [each.name for each in scenario.aggregators],
        "case": [case] * len(plan.load_kw),
        "payoff": plan.payoffs,
        "flexible_kwh": plan.load_kw @ hours,
        "shed_kwh": plan.shed_kw @ hours,
    }
    return stack([leader, followers])


def _schedules(scenario: Scenario, times: list[str], case: str, plan: Plan) -> list[Rows]:
    def labels(agent: str) -> Rows:
        return {"agent": [agent] * len(times), "case": [case] * len(times), "plan_time": times}

    leader = labels(scenario.utilities[0].name) | {
        "price_per_kwh": plan.day.wholesale_per_kwh,
        "retail_per_kwh": plan.day.retail_per_kwh,
        "flexible_kw": plan.load_kw.sum(axis=0),
        "shed_kw": plan.shed_kw.sum(axis=0),
        "import_kw": plan.import_kw,
        "losses_kw": plan.losses_kw,
    }
    return [leader] + [
        labels(spec.name)
        | {
            "price_per_kwh": plan.price_per_kwh[d],
            "flexible_kw": plan.load_kw[d],
            "shed_kw": plan.shed_kw[d],
        }
        for d, spec in enumerate(scenario.aggregators)
    ]
