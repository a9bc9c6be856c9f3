"""Solves the plans of one home, or of several that share the grid's limits."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from gridparley.arrays import Floats, Ints
from gridparley.markets.limit_rows import LimitRows
from gridparley.markets.smart_homes.household import NOISE, Action, Household
from gridparley.markets.smart_homes.joining import joined
from gridparley.markets.smart_homes.plans import Plan
from gridparley.markets.smart_homes.terms import Horizon, Terms
from gridparley.markets.smart_homes.tree import Tree
from gridparley.markets.smart_homes.whole import Problem, solve_whole
from gridparley.solver import Compiled, MixedProgram, MixedSolution

# Of the price level, over the whole horizon. Among equally cheap plans this picks the earliest.
_IMPATIENCE = 2e-4
_SPARE_ROWS = 3


@dataclass(frozen=True)
class Sharing:
    """What ties the homes' plans together."""

    rows: LimitRows
    unmet: frozenset[int]
    fallback_per_kwh: float
    """What it costs to break a slot's unmet rows, or to plan on a later slot's reserve."""
    last_kw: Floats
    friction_per_kwh: float
    """The cost of moving from `last_kw`, which is [home, slot]."""


@dataclass(frozen=True)
class Plans:
    homes: list[Plan]
    """Empty if the solver found none."""
    unmet: frozenset[int] = frozenset()


class Scheduler:
    """Each home's model is compiled once, and may serve several schedulers."""

    def __init__(
        self,
        houses: list[Household],
        models: list[Compiled],
        counts: Floats,
        tree: Tree,
        level: float,
    ) -> None:
        """`level` is a typical price per kWh."""
        self._houses, self._models, self._tree, self._level = houses, models, tree, level
        self._homes = float(counts.mean())
        self._shares = counts / self._homes
        self._make_room(0)

    def _make_room(self, rows_per_slot: int) -> None:
        self._program = MixedProgram(joined(self._models, rows_per_slot))
        self._written = np.full((self._tree.slots, rows_per_slot, len(self._houses) + 1), np.nan)
        """Each limit's coefficients, then its right side, as the solver has them."""
        self._last_step: int | None = None

    def plan(self, horizon: Horizon, sharing: Sharing | None = None) -> Plans:
        slots = sharing.rows.slot - horizon.step if sharing else np.zeros(0, np.intp)
        if (most := int(np.bincount(slots, minlength=1).max())) > self._written.shape[1]:
            self._make_room(most + _SPARE_ROWS)
        terms = [Terms(house, self._tree, horizon) for house in self._houses]
        # Within an interval the last solve is a good start, and keeps equal plans from swapping.
        problem = Problem(
            self._program, self._houses[0].options, warm=horizon.step == self._last_step
        )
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
        return Plans(homes, sharing.unmet | sharing.rows.keys(broken))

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
        self, problem: Problem, horizon: Horizon, sharing: Sharing, places: tuple[Ints, Ints]
    ) -> None:
        tree, model = self._tree, self._program.model
        is_live = np.arange(tree.slots) < horizon.futures.slots
        for at, last_kw in enumerate(sharing.last_kw):
            if not problem.warm:
                self._program.set_coefficients(
                    model.rows[f"home{at}.expectation"][tree.slot],
                    model.columns[f"home{at}.kw"],
                    tree.weights(horizon.futures.probabilities),
                )
            friction = sharing.friction_per_kwh / self._level * self._shares[at] * is_live
            problem.cost |= {f"home{at}.{way}_kw": friction for way in ("raised", "lowered")}
            problem.lower[f"home{at}.last_kw"] = problem.upper[f"home{at}.last_kw"] = last_kw

        breach = np.zeros(self._written.shape[:2])
        breach[places] = sharing.rows.breach_per_kwh(
            sharing.unmet, sharing.fallback_per_kwh, horizon.lost_load_per_kwh
        )
        problem.cost["excess_kw"] = breach / self._level
        # Later limits move a little before their time comes, so part of their room is kept back.
        room_kw, reserve_kw = sharing.rows.room_kw, 0 * breach
        reserve_kw[places] = problem.options.reserve * np.maximum(room_kw, 0) * (places[0] > 0)
        problem.cost["reserve_kw"] = sharing.fallback_per_kwh / self._level
        problem.upper["reserve_kw"] = reserve_kw / self._homes
        self._write_limits(sharing.rows.per_kw, room_kw - reserve_kw[places], places)

    def _write_limits(self, per_kw: Floats, room_kw: Floats, places: tuple[Ints, Ints]) -> None:
        """Only what has changed is passed on. A row without a limit has no right side."""
        model, wanted = self._program.model, self._written.copy()
        wanted[..., -1] = np.inf
        wanted[places] = np.column_stack([per_kw, room_kw]) / self._homes
        changed = (wanted != self._written) & ~np.isnan(wanted)
        limits = model.rows["limit"]
        self._program.set_right(limits[changed[..., -1]], wanted[..., -1][changed[..., -1]])
        for at in range(len(self._houses)):
            is_new, mean_kw = changed[..., at], model.columns[f"home{at}.mean_kw"]
            columns = mean_kw[np.nonzero(is_new)[0]]
            self._program.set_coefficients(limits[is_new], columns, wanted[..., at][is_new])
        self._written = wanted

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
        scheduled_kw = tree.mean(values["kw"], futures.probabilities)
        scheduled_kw[0], scheduled_kw[futures.slots :] = house.scheduled_kw(horizon.step, action), 0
        billed = [name for name in ("kw", "block_over") if name in values]
        per_hour = sum(float(terms.cost[name] @ values[name]) for name in billed)
        likeliest = tree.paths[futures.probabilities.argmax()]
        return Plan(
            action,
            scheduled_kw,
            "optimal" if solution.status == "optimal" else "stopped",
            max(solution.objective - solution.bound, 0) / max(abs(solution.objective), NOISE),
            per_hour * house.time.interval_h,
            action_at(likeliest[1]) if futures.slots > 1 else None,
            values,
        )
