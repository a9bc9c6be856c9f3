"""The aggregators' own problem: the schedules that pay them best at given prices."""

from dataclasses import replace
from typing import Any

import numpy as np

from gridparley.arrays import Floats
from gridparley.errors import SolverError
from gridparley.markets.bilevel.day import Day, Plan
from gridparley.markets.program import Data, Program
from gridparley.solver import MixedSolution, compile_model

_OWN_PROBLEM = "the aggregators' own problem"
TIE = 1e-6
"""Prices are equal if they differ by less than this many price units."""
_MOST_REGRET = 1e-7
"""As a share of the turnover."""


def add_followers(model: Any, day: Day) -> None:
    """All their inequalities are bounds on these variables."""
    from pyomo.core import Constraint, Var

    slots, followers = range(len(day.hours)), range(len(day.followers))
    model.block = Var(range(len(day.owner)), slots)
    model.flexible, model.ramp = Var(followers, slots), Var(followers, slots)
    model.surplus = Var(followers)

    def total(m: Any, d: int, t: int) -> Any:
        return m.flexible[d, t] == sum(m.block[j, t] for j in np.flatnonzero(day.owner == d))

    def change(m: Any, d: int, t: int) -> Any:
        before = m.flexible[d, t - 1] if t else day.followers[d].initial_kw or 0.0
        return m.ramp[d, t] == m.flexible[d, t] - before

    def energy(m: Any, d: int) -> Any:
        taken = sum(day.hours[t] * m.flexible[d, t] for t in slots)
        return m.surplus[d] == taken - day.followers[d].energy_kwh

    model.total = Constraint(followers, slots, rule=total)
    model.change = Constraint(followers, slots, rule=change)
    model.energy = Constraint(followers, rule=energy)


def follower_bounds(day: Day) -> dict[str, Data]:
    up_kw, down_kw = np.stack([each.ramp_limits_kw() for each in day.followers], axis=1)
    return {
        # The total is left free: a second bound on it could take the blocks' reduced costs.
        "lower": {
            "block": day.floors_kw[:, None],
            "ramp": -down_kw,
            "surplus": 0.0,
            "flexible": -np.inf,
        },
        "upper": {"block": day.blocks_kw[:, None], "ramp": up_kw, "surplus": np.inf},
    }


class Followers:
    """They do not depend on each other, so one linear programme holds them all."""

    def __init__(self, day: Day) -> None:
        from pyomo.core import ConcreteModel

        model = ConcreteModel(name="aggregators")
        add_followers(model, day)
        self._day = day
        self._program = Program(compile_model(model)).changed(**follower_bounds(day))

    def _respond(self, price_per_kwh: Floats) -> MixedSolution:
        day = self._day
        net = day.hours * (price_per_kwh[day.owner] - day.utility_per_kwh) / day.price_unit
        return self._program.changed(cost={"block": net}).optimum(_OWN_PROBLEM)

    def best_load_kw(self, price_per_kwh: Floats) -> Floats:
        """One of their best schedules."""
        return self._respond(price_per_kwh).values["flexible"]

    def best_payoffs(self, price_per_kwh: Floats) -> Floats:
        return self._day.payoffs(price_per_kwh, self.best_load_kw(price_per_kwh))

    def best_bounds(self, price_per_kwh: Floats) -> dict[str, Data]:
        """Bounds that leave all their best schedules, and no others: complementary slackness."""
        best, program = self._respond(price_per_kwh), self._program
        return {
            side: {
                name: np.where(np.abs(best.reduced_costs[name]) > TIE, best.values[name], bound)
                for name, bound in bounds.items()
                if name != "flexible"
            }
            for side, bounds in (("lower", program.lower), ("upper", program.upper))
        }

    def break_ties(self, price_per_kwh: Floats, weight_per_kwh: Floats) -> Floats:
        """Of their best schedules, the one whose energy weighs least."""
        cost: Data = {"flexible": self._day.hours * weight_per_kwh / self._day.price_unit}
        best = replace(self._program, cost=cost).changed(**self.best_bounds(price_per_kwh))
        return best.optimum(_OWN_PROBLEM).values["flexible"]

    def regrets(self, plan: Plan) -> Floats:
        """What each could gain by leaving its schedule. Raises unless that is next to nothing."""
        regrets = self.best_payoffs(plan.price_per_kwh) - plan.payoffs
        if np.abs(regrets).max() > _MOST_REGRET * self._day.turnover:
            off = np.abs(regrets).max()
            raise SolverError(f"a schedule is {off:.3g} off an aggregator's best payoff")
        return np.maximum(regrets, 0)
