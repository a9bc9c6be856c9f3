"""The leader's model: its units, and all that its followers could do at any prices."""

from typing import Any

import numpy as np

from gridparley.arrays import Floats
from gridparley.markets.bilevel.day import Day
from gridparley.markets.bilevel.followers import add_followers, follower_bounds
from gridparley.markets.program import Program
from gridparley.solver import compile_model


def leader_model(day: Day, flat_payoffs: Floats) -> Any:
    from pyomo.core import ConcreteModel, ConstraintList, Var

    model, slots = ConcreteModel(name="load serving entity"), range(len(day.hours))
    model.rules = ConstraintList()
    add_followers(model, day)
    _add_revenue(model, day, flat_payoffs)
    _add_generators(model, day)
    _add_batteries(model, day)
    followers, lse = range(len(day.followers)), day.lse
    model.shed, model.renewable = Var(followers, slots), Var(range(len(lse.renewables)), slots)
    model.injection = Var(range(len(day.kvar_per_kw)), slots)
    for t in slots:
        parts = [
            *(model.shed[d, t] - model.flexible[d, t] - day.inflexible_kw[d, t] for d in followers),
            *(model.renewable[r, t] for r in range(len(lse.renewables))),
            *(model.output[g, t] for g in range(len(lse.generators))),
            *(model.discharge[b, t] - model.charge[b, t] for b in range(len(lse.batteries))),
        ]
        for connection, part in enumerate(parts):
            model.rules.add(model.injection[connection, t] == part)
    return model


def _add_revenue(model: Any, day: Day, flat_payoffs: Floats) -> None:
    """No price is above retail, so no follower pays more than that, or is worse off than there."""
    from pyomo.core import Var

    model.revenue, slots = Var(range(len(day.followers))), range(len(day.hours))
    retail, worth = day.hours * day.retail_per_kwh, day.hours * day.utility_per_kwh
    for d, flat_payoff in enumerate(flat_payoffs):
        blocks = np.flatnonzero(day.owner == d)
        utility = sum(worth[j, t] * model.block[j, t] for j in blocks for t in slots)
        model.rules.add(model.revenue[d] <= sum(retail[t] * model.flexible[d, t] for t in slots))
        model.rules.add(model.revenue[d] <= utility - flat_payoff)


def _add_generators(model: Any, day: Day) -> None:
    from pyomo.core import Var

    units, slots, add = day.lse.generators, range(len(day.hours)), model.rules.add
    for name in ("output", "on", "start", "stop", "fuel"):
        model.add_component(name, Var(range(len(units)), slots))
    begins_h = day.hours.cumsum() - day.hours

    def within(hours: int, t: int) -> list[int]:
        return [k for k in range(t + 1) if begins_h[t] - begins_h[k] < hours - 1e-9]

    for g, unit in enumerate(units):
        edges_kw = unit.min_kw + np.cumsum([0.0, *unit.blocks_kw])
        at_edges = np.cumsum([unit.cost_per_h, *np.multiply(unit.blocks_kw, unit.cost_per_kwh)])
        # However slow it is, it can start at its minimum and stop from there.
        leap_kw = max(unit.min_kw - unit.ramp_kw_per_h, 0.0)
        before_kw, was_on = float(day.state.generator_kw[g]), float(day.state.is_on[g])
        for t in slots:
            kw, on = model.output[g, t], model.on[g, t]
            add(kw >= unit.min_kw * on)
            add(kw <= unit.max_kw * on)
            for slope, edge_kw, cost in zip(unit.cost_per_kwh, edges_kw, at_edges, strict=False):
                add(model.fuel[g, t] >= slope * kw + (cost - slope * edge_kw) * on)
            add(model.start[g, t] - model.stop[g, t] == on - was_on)
            add(sum(model.start[g, k] for k in within(unit.min_up_hours, t)) <= on)
            add(sum(model.stop[g, k] for k in within(unit.min_down_hours, t)) <= 1 - on)
            add(kw - before_kw <= unit.ramp_kw_per_h * on + leap_kw * model.start[g, t])
            add(before_kw - kw <= unit.ramp_kw_per_h * was_on + leap_kw * model.stop[g, t])
            before_kw, was_on = kw, on


def _add_batteries(model: Any, day: Day) -> None:
    from pyomo.core import Var

    units, slots, add = day.lse.batteries, range(len(day.hours)), model.rules.add
    for name in ("charge", "discharge", "charging", "stored"):
        model.add_component(name, Var(range(len(units)), slots))
    for b, unit in enumerate(units):
        one_way, before = unit.round_trip_efficiency**0.5, float(day.state.stored_kwh[b])
        for t in slots:
            add(model.charge[b, t] <= unit.power_kw * model.charging[b, t])
            add(model.discharge[b, t] <= unit.power_kw * (1 - model.charging[b, t]))
            gain_kw = one_way * model.charge[b, t] - model.discharge[b, t] / one_way
            add(model.stored[b, t] == before + day.hours[t] * gain_kw)
            before = model.stored[b, t]


def leader_program(model: Any, day: Day) -> Program:
    """Its cost leaves out the revenue from flexible load, and `fixed_profit`."""
    lse, state, hours = day.lse, day.state, day.hours

    def each(units: list[Any], key: str) -> Floats:
        return np.array([getattr(unit, key) for unit in units], float)[:, None]

    is_held = hours.cumsum() - hours < state.held_h[:, None] - 1e-9
    capacity_kwh = each(lse.batteries, "capacity_kwh")
    least_soc = each(lse.batteries, "min_soc").repeat(len(hours), axis=1)
    least_soc[:, -1:] = each(lse.batteries, "initial_soc")
    program = Program(
        compile_model(model),
        cost={
            "injection": -hours * day.wholesale_per_kwh,
            "shed": hours * (day.retail_per_kwh + day.lost_load_per_kwh),
            "fuel": hours,
            "start": each(lse.generators, "start_cost"),
        },
        lower={
            "injection": -np.inf,
            "revenue": -np.inf,
            "on": is_held & state.is_on[:, None],
            "stored": least_soc * capacity_kwh,
        },
        upper={
            "shed": day.inflexible_kw,
            "renewable": day.available_kw,
            "on": ~is_held | state.is_on[:, None],
            "charging": 1.0,
            "stored": each(lse.batteries, "max_soc") * capacity_kwh,
        },
        integer={"on": 1},
    )
    return program.changed(**follower_bounds(day))


def fixed_profit(day: Day, losses_kw: Floats) -> float:
    """The part of the profit that no decision changes."""
    renewables = np.array([each.cost_per_kwh for each in day.lse.renewables]) @ day.available_kw
    billed = day.retail_per_kwh * day.inflexible_kw.sum(axis=0)
    return float(day.hours @ (billed - renewables - day.wholesale_per_kwh * losses_kw))
