"""The feeder's limits as constraints on the microgrids' plans.

They are binding in the first slot, which the feeder has solved. Later slots are only an
extrapolation from it, so there a breach has a cost instead.
"""

import numpy as np

from gridparley.arrays import Complexes, Floats
from gridparley.devices.microgrid import Outlook
from gridparley.markets.bargaining.options import LINK
from gridparley.markets.bargaining.problem import Named, Problem, Term
from gridparley.markets.limit_rows import row_scales
from gridparley.markets.mechanism import GridFeedback
from gridparley.markets.microgrids.effects import Effect, columns_of
from gridparley.markets.microgrids.model import MicrogridModel
from gridparley.markets.microgrids.relaxation import Level, Slack

# Per kW at the most effective place, against slopes of about 1 in the objectives.
_BREACH_COST = 20.0
_MOST_ADDED_AT_ONCE = 3


def excess_key(limit: int) -> tuple[str, str]:
    return "", f"excess {limit}"


class GridLimits:
    """A loading is a circle in P and Q, which the linear limit touches. Using the circle keeps
    reactive power from overshooting, and holds for a flow that turns round later in the window.
    """

    def __init__(self, grid: GridFeedback, outlooks: list[Outlook]) -> None:
        self.ids, self._columns = grid.limit_ids, columns_of(outlooks)
        slopes, self._at_kva = grid.per_kw + 1j * grid.per_kvar, grid.at_kw + 1j * grid.at_kvar
        scale = row_scales(slopes)
        self._movable = scale > 0
        self._slopes: Complexes = np.asarray(slopes * scale[:, None], complex)
        self._room_kw = grid.room * scale
        self._flow_kw = (
            np.nan * scale if grid.loading_percent is None else grid.loading_percent * scale
        )

    def _effect(self, model: MicrogridModel) -> Effect:
        own = self._columns[model.name]
        return Effect(model, self._slopes[:, own], self._at_kva[own])

    def charges(self, name: str, shadow_prices: Named) -> Floats:
        """What the limits add to the price at each of a microgrid's buses, in the first slot."""
        along, across = (
            np.array([shadow_prices.get((name, f"{side} {limit}"), [0.0])[0] for limit in self.ids])
            for side in ("along", "across")
        )
        slopes = self._slopes[:, self._columns[name]]
        return np.asarray(along @ slopes.real - across @ slopes.imag)

    def worst_broken(self, models: list[MicrogridModel], x: Floats, known: set[int]) -> set[int]:
        """Those few of the other limits that a plan breaks most."""
        change = np.sum([self._effect(model).at(x) for model in models], axis=0)
        flow_kw = self._flow_kw[:, None]
        rise_kw = np.where(np.isnan(flow_kw), change.real, np.abs(flow_kw + change) - flow_kw)
        excess_kw = (rise_kw.max(axis=1) - self._room_kw) * self._movable
        broken = [self.ids[row] for row in np.argsort(-excess_kw) if excess_kw[row] > 1e-9]
        return set([limit for limit in broken if limit not in known][:_MOST_ADDED_AT_ONCE])

    def add(
        self,
        problem: Problem,
        models: list[MicrogridModel],
        limits: set[int],
        unmet: frozenset[int],
    ) -> list[Slack]:
        """A limit in `unmet` has only a cost in the first slot too."""
        effects, slacks = [self._effect(model) for model in models], []
        for row, limit in enumerate(self.ids):
            if limit not in limits or not self._movable[row]:
                continue
            is_circle = not np.isnan(self._flow_kw[row])
            along: list[Term] = []
            across: list[Term] = []
            for model, effect in zip(models, effects, strict=True):
                if effect.reach(row) < 1e-9:
                    continue
                # Each link agent tells the others its microgrid's effect, and no more.
                along.append((effect.add(f"along {limit}", row), 1.0))
                if is_circle:
                    across.append((effect.add(f"across {limit}", row, across=True), 1.0))
                holders = [model.agent(LINK)]
            if not along:
                continue
            holders = holders if len(along) == 1 else [model.agent(LINK) for model in models]
            is_held = (np.arange(problem.slots) == 0) & (limit not in unmet)
            excess = problem.add_quantity(
                excess_key(limit),
                holders,
                0.0,
                np.where(is_held, 0.0, np.inf),
                cost=_BREACH_COST,
                weight=1.0,
                private=True,
            )
            level = np.where(is_held, Level.GRID_LIMIT, Level.NEVER_HELD).astype(float)
            slacks.append(Slack(excess_key(limit), level, np.full(problem.slots, np.inf)))
            if is_circle:
                flow_kw = self._flow_kw[row]
                radius: tuple[list[Term], float] = [(excess, 1.0)], flow_kw + self._room_kw[row]
                problem.add_circles(holders, radius, (along, flow_kw), (across, 0.0))
            else:
                problem.add_rows(holders, [*along, (excess, -1.0)], self._room_kw[row])
        return slacks

    def unmet_in(self, plan: Named) -> frozenset[int]:
        return frozenset(limit for limit in self.ids if plan.get(excess_key(limit), [0])[0] > 0)
