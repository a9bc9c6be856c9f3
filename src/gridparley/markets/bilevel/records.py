"""The bills and rows of an interval, and the rows of a day's plan."""

from dataclasses import replace

import numpy as np

from gridparley.markets.bilevel.appraisal import Appraisal
from gridparley.markets.bilevel.balancing import state_after
from gridparley.markets.bilevel.day import Plan
from gridparley.markets.bilevel.limits import Limits
from gridparley.markets.bilevel.outlook import need_kwh
from gridparley.markets.bilevel.rounds import Planned
from gridparley.markets.parties import Device, Party, party_tables
from gridparley.markets.planning import Moment
from gridparley.markets.settlement import Ledger
from gridparley.markets.supply import SupplyPoint
from gridparley.scenario.clock import format_clock
from gridparley.scenario.schema import Scenario
from gridparley.tables import Rows, Tables, one_row, stack


def interval_tables(
    scenario: Scenario, supply: SupplyPoint, moment: Moment, plan: Plan, slot: int, done: Plan
) -> Tables:
    """`done` is the interval as delivered."""
    now, hours = done.day, scenario.time.interval_h
    ledger, names = Ledger(hours), [each.name for each in scenario.aggregators]
    load_kw, shed_kw = done.load_kw[:, 0], done.shed_kw[:, 0]
    served_kw = now.inflexible_kw[:, 0] - shed_kw
    supply.bill(ledger, names, "flexible_load", load_kw, load_kw * done.price_per_kwh[:, 0])
    supply.bill(ledger, names, "inflexible_load", served_kw, served_kw * now.retail_per_kwh)
    supply.bill(ledger, names, "lost_load", -shed_kw, -shed_kw * now.lost_load_per_kwh)
    supply.bill_fees(ledger, names, np.ones(len(names)))

    planned_kw = float(plan.import_kw[slot])
    off_kw = float(done.import_kw[0]) - planned_kw
    ahead_per_h = planned_kw * float(now.wholesale_per_kwh[0])
    supply.pay_wholesale(ledger, "day_ahead", planned_kw, ahead_per_h)
    supply.pay_wholesale(ledger, "real_time", off_kw, off_kw * moment.real_time_per_kwh)

    parties = _aggregators(scenario, done)
    if moment.step % scenario.time.steps_per_day == 0:
        parties = [
            replace(party, unmet_kwh=round(need_kwh(spec, plan.day.hours) - each.energy_kwh, 6))
            for party, spec, each in zip(
                parties, scenario.aggregators, plan.day.followers, strict=True
            )
        ]
    import_cost = hours * (ahead_per_h + off_kw * moment.real_time_per_kwh)
    parties.append(_units(supply.utility, done))
    return party_tables(parties, supply.utility, ledger, moment.real_time_per_kwh, import_cost)


def _aggregators(scenario: Scenario, done: Plan) -> list[Party]:
    now, parties = done.day, []
    for d, (spec, follower) in enumerate(zip(scenario.aggregators, now.followers, strict=True)):
        load_kw, shed_kw, net_kw = done.load_kw[d, 0], done.shed_kw[d, 0], done.injection_kw[d, 0]
        lost_per_h = shed_kw * now.lost_load_per_kwh - follower.utility_per_h(done.load_kw[d])[0]
        loads_kw = {"flexible_load": -load_kw, "load": net_kw + load_kw}
        parties.append(
            Party(
                spec.name,
                "aggregator",
                spec.bus,
                net_kw,
                net_kw,
                done.price_per_kwh[d, 0],
                [Device(name, kw, kw * follower.kvar_per_kw) for name, kw in loads_kw.items()],
                running_cost=lost_per_h * now.hours[0],
                shed_kw=shed_kw,
            )
        )
    return parties


def _units(name: str, done: Plan) -> Party:
    now, stored_kwh = done.day, state_after(done).stored_kwh
    devices = [
        Device(f"{kind}-{at + 1}", kw, 0.0)
        for kind, each_kw in (("renewable", done.renewable_kw), ("generator", done.generator_kw))
        for at, kw in enumerate(each_kw[:, 0])
    ] + [
        Device(f"battery-{at + 1}", done.battery_kw[at, 0], 0.0, kwh, kwh / unit.capacity_kwh)
        for at, (unit, kwh) in enumerate(zip(now.lse.batteries, stored_kwh, strict=True))
    ]
    net_kw = float(sum(each.p_kw for each in devices))
    return Party(
        name,
        "utility",
        None,
        net_kw,
        net_kw,
        np.nan,
        devices,
        running_cost=done.unit_cost,
        curtailed_kw=float(done.spilled_kw[0]),
    )


def plan_tables(
    scenario: Scenario, slots: list[range], planned: Planned, appraisal: Appraisal
) -> Tables:
    """Sums of money are all called `payoff`, so that they count every copy of a feeder."""
    plan, game, leader = planned.plan, planned.leader.game, scenario.utilities[0].name
    times = [format_clock(steps.start * scenario.time.interval_minutes) for steps in slots]
    cases = {"agreed": plan, "flat": appraisal.flat, "worst": appraisal.worst}
    outcomes = [
        _outcomes(scenario, case, each, planned.leader.limits) for case, each in cases.items()
    ]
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
            worst_is_exact=appraisal.worst_is_exact,
            searches=planned.searches,
            searches_capped=planned.is_capped,
            timed_out=game.timed_out,
        ),
        "bilevel_outcomes": stack(
            [*outcomes, one_row(agent=leader, case="bound", payoff=appraisal.bound)]
        ),
        "bilevel_schedules": stack(
            [
                rows
                for case, each in cases.items()
                for rows in _schedules(scenario, times, case, each)
            ]
        ),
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
        limits_broken=np.count_nonzero(limits.excess_kw(plan.injection_kw)),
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
