"""One interval of a plan, as the load and the weather turn out within its hour.

Prices, flexible load, batteries and which generators run are as planned. Only where a limit
demands it are running generators moved, renewables spilled, or inflexible load shed.
"""

from dataclasses import replace

import numpy as np

from gridparley.arrays import Floats
from gridparley.markets.bilevel.anchor import Anchor
from gridparley.markets.bilevel.day import Day, Plan, UnitState
from gridparley.markets.bilevel.limits import Limits
from gridparley.markets.program import Program


def as_planned(plan: Plan, slot: int, now: Day) -> Plan:
    """`now` is a day of one interval. Nothing is shed or spilled yet."""
    return Plan(
        now,
        price_per_kwh=plan.price_per_kwh[:, [slot]],
        load_kw=plan.load_kw[:, [slot]],
        shed_kw=0 * now.inflexible_kw,
        renewable_kw=now.available_kw,
        generator_kw=plan.generator_kw[:, [slot]],
        is_on=plan.is_on[:, [slot]],
        battery_kw=plan.battery_kw[:, [slot]],
        losses_kw=plan.losses_kw[[slot]],
    )


def generator_range_kw(plan: Plan, slot: int, last_kw: Floats) -> tuple[Floats, Floats]:
    """Within a ramp of its last output, and of what is planned for this slot and the next."""
    units, planned_kw = plan.day.lse.generators, plan.generator_kw[:, slot]
    near_kw = np.column_stack([last_kw, plan.generator_kw[:, slot : slot + 2]])
    ramp_kw = np.array([each.ramp_kw_per_h for each in units])
    least_kw = np.maximum(near_kw.max(axis=1) - ramp_kw, [each.min_kw for each in units])
    most_kw = np.minimum(near_kw.min(axis=1) + ramp_kw, [each.max_kw for each in units])
    return np.minimum(least_kw, planned_kw), np.maximum(most_kw * plan.is_on[:, slot], planned_kw)


def balanced(
    planned: Plan, range_kw: tuple[Floats, Floats], limits: Limits, anchor: Anchor | None
) -> Plan:
    """The least departure from `planned` that keeps the limits."""
    planned, now = replace(planned, losses_kw=limits.losses_kw), planned.day
    injection_kw = planned.injection_kw
    if not limits.excess_kw(injection_kw).any():
        return planned
    ends = np.cumsum([len(now.followers), len(now.available_kw), len(planned.generator_kw)])
    loads, renewables, generators, _ = np.split(np.arange(len(injection_kw)), ends)
    most_more, most_less = np.zeros((2, *injection_kw.shape))
    most_more[loads], most_less[renewables] = now.inflexible_kw, now.available_kw
    most_less[generators] = planned.generator_kw - range_kw[0][:, None]
    most_more[generators] = range_kw[1][:, None] - planned.generator_kw
    # Wholesale prices play no part, so the answer stays put while a live price moves.
    per_kwh = np.full_like(injection_kw, now.price_unit)
    per_kwh[loads], per_kwh[renewables] = now.lost_load_per_kwh, 2 * now.price_unit

    program = Program().with_columns(injection=injection_kw.shape)
    program = program.with_moves("injection", injection_kw, "more", "less").changed(
        cost={"more": per_kwh, "less": per_kwh},
        lower={"injection": -np.inf},
        upper={"more": most_more, "less": most_less},
    )
    program = limits.added_to(program, np.ones(1))
    program = anchor.added_to(program) if anchor else program
    solution = program.optimum("the balancing of an interval")
    change_kw = (solution.values["more"] - solution.values["less"]).round(9)
    return replace(
        planned,
        shed_kw=change_kw[loads],
        renewable_kw=planned.renewable_kw + change_kw[renewables],
        generator_kw=planned.generator_kw + change_kw[generators],
    )


def state_after(done: Plan) -> UnitState:
    """The leader's units at the end of an interval."""
    lse, before, (hours,) = done.day.lse, done.day.state, done.day.hours
    is_on, battery_kw = done.is_on[:, 0], done.battery_kw[:, 0]
    least_h = [
        each.min_up_hours if on else each.min_down_hours
        for each, on in zip(lse.generators, is_on, strict=True)
    ]
    one_way = np.sqrt([each.round_trip_efficiency for each in lse.batteries])
    drawn_kw = battery_kw * np.where(battery_kw > 0, 1 / one_way, one_way)
    return UnitState(
        generator_kw=done.generator_kw[:, 0],
        is_on=is_on,
        held_h=np.where(is_on == before.is_on, before.held_h, least_h) - hours,
        stored_kwh=before.stored_kwh - hours * drawn_kw,
    )
