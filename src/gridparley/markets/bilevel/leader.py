"""The leader's problem under given limits, and the plain solves that the methods are made of."""

import time
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from gridparley.arrays import Floats, Ints
from gridparley.errors import SolverError
from gridparley.markets.bilevel.anchor import Anchor
from gridparley.markets.bilevel.day import Day, Plan
from gridparley.markets.bilevel.followers import Followers
from gridparley.markets.bilevel.kkt import kkt_program
from gridparley.markets.bilevel.limits import Limits
from gridparley.markets.bilevel.model import fixed_profit, leader_model, leader_program
from gridparley.markets.bilevel.options import BilevelOptions
from gridparley.markets.program import Program
from gridparley.solver import MixedSolution

_SMALL_BLOCK_SLOTS = 48
"""Up to this many blocks times slots, the exact model closes in about a second."""
_SPILL_COST = 1e-4
"""In price units. Where energy is worth nothing, it keeps renewables running."""


class Game:
    """One day's models. They are compiled once, and serve every round."""

    def __init__(self, day: Day, options: BilevelOptions) -> None:
        self.day, self.options, self.followers = day, options, Followers(day)
        self.flat_payoffs = self.followers.best_payoffs(day.flat_per_kwh)
        self.program = leader_program(leader_model(day, self.flat_payoffs), day)
        self.tariff_of: Ints = np.arange(len(day.followers)) * (options.prices == "per-aggregator")
        self.timed_out = False
        """Whether the clock cut any solve short, so that another machine may find another plan."""

    @cached_property
    def kkt(self) -> Program:
        return kkt_program(self.day, self.flat_payoffs, self.tariff_of)

    @property
    def solver(self) -> str:
        if self.options.prices == "flat":
            return "flat"
        if self.options.solver != "auto":
            return self.options.solver
        return "exact" if self.day.utility_per_kwh.size <= _SMALL_BLOCK_SLOTS else "search"

    def solve(self, program: Program, **settings: Any) -> MixedSolution:
        """Within the limits of the options. Batteries get their binaries only if they need them."""
        solution = self._timed(program, settings)
        values = solution.values
        if values and np.minimum(values["charge"], values["discharge"]).max(initial=0) > 1e-6:
            return self._timed(program.changed(integer={"charging": 1}), settings)
        return solution

    def _timed(self, program: Program, settings: dict[str, Any]) -> MixedSolution:
        began, options = time.monotonic(), self.options
        solution = program.minimise(
            time_limit_s=options.time_limit_s, max_nodes=options.max_nodes, **settings
        )
        self.timed_out |= time.monotonic() - began >= options.time_limit_s
        return solution


@dataclass(frozen=True)
class Leader:
    game: Game
    limits: Limits

    def limited(self, program: Program) -> Program:
        return self.limits.added_to(program, self.game.day.hours)

    def merit(self, plan: Plan) -> float:
        """What the leader maximises: its profit, less the price of any breach."""
        return plan.profit - self.limits.penalty(plan.injection_kw, plan.day.hours)

    def merit_at(self, objective: float) -> float:
        """The same, from the objective of a programme that counts all revenue."""
        return fixed_profit(self.game.day, self.limits.losses_kw) - objective

    def at_prices(self, price_per_kwh: Floats, anchor: Anchor | None = None) -> Plan:
        """The best plan in which every follower does what is best for itself at these prices."""
        program = self._responding(price_per_kwh)
        return self._plan(anchor.added_to(program) if anchor else program, price_per_kwh)

    def serving(self, price_per_kwh: Floats, load_kw: Floats) -> Plan:
        """The best plan for these schedules."""
        return self._plan(
            self.limited(self.game.program).fixed({"flexible": load_kw}), price_per_kwh
        )

    def bound_at_prices(self, price_per_kwh: Floats) -> float:
        return self.merit_at(self.game.solve(self._responding(price_per_kwh)).bound)

    def bound(self) -> float:
        """No prices earn more: this is the leader dictating schedules and bills, within reason."""
        program = self.limited(self.game.program).changed(cost={"revenue": -1.0})
        return self.merit_at(self.game.solve(program).bound)

    def _responding(self, price_per_kwh: Floats) -> Program:
        game = self.game
        return self.limited(game.program).changed(
            cost={"flexible": -game.day.hours * price_per_kwh},
            **game.followers.best_bounds(price_per_kwh),
        )

    def _plan(self, program: Program, price_per_kwh: Floats) -> Plan:
        game, day = self.game, self.game.day
        program = program.changed(cost={"renewable": -_SPILL_COST * day.price_unit * day.hours})
        solution = first = game.solve(program)
        if solution.values and solution.values["on"].size:
            # A binary that is off by the solver's tolerance would let an idle unit make a little.
            solution = game.solve(program.fixed({"on": solution.values["on"].round()}))
        if not (values := solution.values):
            remedy = "Raise max_nodes or time_limit_s in [mechanisms.bilevel-pricing]."
            raise SolverError(f"the dispatch at given prices is {solution.status}. {remedy}")
        return Plan(
            day,
            price_per_kwh,
            values["flexible"],
            values["shed"].round(9),
            values["renewable"],
            values["output"],
            values["on"] > 0.5,
            values["discharge"] - values["charge"],
            self.limits.losses_kw,
            first.status == solution.status == "optimal",
        )
