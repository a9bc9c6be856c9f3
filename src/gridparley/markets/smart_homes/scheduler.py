"""Solves the plans of one home, or of several that share the grid's limits."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np

from gridparley.arrays import Floats
from gridparley.markets.smart_homes.household import NOISE, Action, Household
from gridparley.markets.smart_homes.limits import Row
from gridparley.markets.smart_homes.model import joint_model
from gridparley.markets.smart_homes.terms import Horizon, Terms
from gridparley.markets.smart_homes.tree import Tree
from gridparley.markets.smart_homes.whole import Problem, solve_whole
from gridparley.markets.unmet import HOPELESS
from gridparley.solver import MixedProgram, MixedSolution

# Of the price level, over the whole horizon. Among equally cheap plans this picks the earliest.
_IMPATIENCE = 2e-4


@dataclass(frozen=True)
class Plan:
    """One home's."""

    action: Action
    scheduled_kw: Floats
    """Expected in each slot. The first is the action's."""
    solver: str
    """`optimal` within the gap, `stopped` at a limit, or a fallback: `last-plan`, `thermostat`."""
    gap: float = np.nan
    expected_cost: float = np.nan
    """Of the scheduled devices' energy, to the horizon."""
    following: Action | None = None
    """For the next slot, in the likeliest scenario."""
    values: dict[str, Floats] = field(default_factory=dict)
    """The model's variables, by node."""


@dataclass(frozen=True)
class Sharing:
    """What ties the homes' plans together."""

    rows: list[Row]
    unmet: frozenset[int]
    fallback_per_kwh: float
    """What breaking an unmet row costs."""
    last_kw: Floats
    friction_per_kwh: float
    """The cost of moving from `last_kw`, which is [home, slot]."""


@dataclass(frozen=True)
class Plans:
    homes: list[Plan]
    """Empty if the solver found none."""
    unmet: frozenset[int] = frozenset()


class Scheduler:
    """The model is compiled once, and again only if a slot needs room for more limits."""

    def __init__(self, houses: list[Household], counts: Floats, tree: Tree, level: float) -> None:
        """`level` is a typical price per kWh."""
        self._houses, self._tree, self._level = houses, tree, level
        self._homes = float(counts.mean())
        self._shares = counts / self._homes
        self._program: MixedProgram | None = None
        self._grid_rows = 0
        self._last_step: int | None = None

    def plan(self, horizon: Horizon, sharing: Sharing | None = None) -> Plans:
        slots = np.array([row.step - horizon.step for row in sharing.rows] if sharing else [], int)
        program = self._with_room_for(int(np.bincount(slots, minlength=1).max()), bool(sharing))
        terms = [Terms(house, self._tree, horizon) for house in self._houses]
        # Within an interval the last solve is a good start, and keeps equal plans from swapping.
        problem = Problem(program, self._houses[0].options, warm=horizon.step == self._last_step)
        self._last_step = horizon.step
        for at, each in enumerate(terms):
            self._add_home(problem, at, each)
        # Rows come sorted by slot, so this numbers those of each slot from zero.
        places = slots, np.arange(len(slots)) - np.searchsorted(slots, slots)
        if sharing:
            self._add_sharing(problem, horizon, sharing, places)
        solution = solve_whole(problem)
        if not solution.values:
            return Plans([], sharing.unmet if sharing else frozenset())
        homes = [self._plan_of(at, each, horizon, solution) for at, each in enumerate(terms)]
        if not sharing:
            return Plans(homes)
        broken = solution.values["excess_kw"][places] > NOISE
        failed = {row.id for row, is_broken in zip(sharing.rows, broken, strict=True) if is_broken}
        return Plans(homes, sharing.unmet | failed)

    def _with_room_for(self, rows: int, is_shared: bool) -> MixedProgram:
        rows = max(rows, is_shared)
        if self._program is None or rows > self._grid_rows:
            self._grid_rows, self._last_step = 3 * rows, None
            self._program = MixedProgram(joint_model(self._houses, self._tree, self._grid_rows))
        return self._program

    def _add_home(self, problem: Problem, at: int, terms: Terms) -> None:
        def named(values: dict[str, Any]) -> dict[str, Any]:
            return {f"home{at}.{name}": each for name, each in values.items()}

        share, tree, model = self._shares[at], self._tree, problem.program.model
        cost = {name: share / self._level * each for name, each in terms.cost.items()}
        delay = 1 + (1 + at / len(self._houses)) * tree.slot / tree.slots
        cost["kw"] = cost["kw"] + share * _IMPATIENCE * delay * terms.weight
        problem.cost |= named(cost)
        problem.lower |= named(terms.lower)
        problem.upper |= named(terms.upper)
        problem.integer |= named(terms.integer)
        problem.switches |= named(terms.switches)
        if terms.per_sun is not None:
            problem.program.set_coefficients(
                model.rows[f"home{at}.collector"],
                model.columns[f"home{at}.solar_kw"],
                terms.per_sun,
            )

    def _add_sharing(
        self, problem: Problem, horizon: Horizon, sharing: Sharing, places: tuple[Any, Any]
    ) -> None:
        program, tree, homes = problem.program, self._tree, len(self._houses)
        rows, columns = program.model.rows, program.model.columns
        if not problem.warm:
            weights = tree.weights(horizon.futures.probability)
            for at, own in enumerate(rows["expectation"].reshape(homes, -1)):
                program.set_coefficients(own[tree.slot], columns[f"home{at}.kw"], weights)

        limits = rows["limit"].reshape(tree.slots, -1)
        right, breach = np.full(limits.shape, np.inf), np.zeros(limits.shape)
        right[places] = [row.room_kw / self._homes for row in sharing.rows]
        breach[places] = [
            sharing.fallback_per_kwh
            if row.id in sharing.unmet
            else HOPELESS * horizon.lost_load_per_kwh
            for row in sharing.rows
        ]
        program.set_right(limits, right)
        program.set_coefficients(
            np.repeat(limits[places], homes),
            columns["mean_kw"].T[places[0]],
            np.array([row.effect / self._homes for row in sharing.rows]),
        )
        is_live = np.arange(tree.slots) < horizon.futures.slots
        friction = sharing.friction_per_kwh / self._level * self._shares[:, None] * is_live
        problem.cost |= {
            "excess_kw": breach / self._level,
            "raised_kw": friction,
            "lowered_kw": friction,
        }
        problem.lower["last_kw"] = problem.upper["last_kw"] = sharing.last_kw

    def _plan_of(self, at: int, terms: Terms, horizon: Horizon, solution: MixedSolution) -> Plan:
        house, tree, prefix = self._houses[at], self._tree, f"home{at}."
        values = {
            name.removeprefix(prefix): each
            for name, each in solution.values.items()
            if name.startswith(prefix)
        }

        def action_at(node: int) -> Action:
            powers = ("heater_kw", "alone_kw", "assisted_kw", "ev_kw")
            counts = [values[f"begun{each}"] for each in range(len(house.runs))]
            return Action(
                **{name: float(values[name][node]) for name in powers if name in values},
                starts=tuple(each[node] - tree.earlier(each, node, 0) > 0.5 for each in counts),
            )

        action, futures = house.possible(horizon.step, action_at(0)), horizon.futures
        scheduled_kw = tree.mean(values["kw"], futures.probability)
        scheduled_kw[0], scheduled_kw[futures.slots :] = house.scheduled_kw(horizon.step, action), 0
        billed = [name for name in ("kw", "block_over") if name in values]
        per_hour = sum(float(terms.cost[name] @ values[name]) for name in billed)
        likeliest = tree.paths[futures.probability.argmax()]
        return Plan(
            action,
            scheduled_kw,
            "optimal" if solution.status == "optimal" else "stopped",
            max(solution.objective - solution.bound, 0) / max(abs(solution.objective), NOISE),
            per_hour * house.time.interval_h,
            action_at(likeliest[1]) if futures.slots > 1 else None,
            values,
        )
