"""The feeder's limits as constraints on the microgrids' plans.

They are binding in the first slot, which the feeder has solved. Later slots are only an
extrapolation from it, so there a breach has a cost instead.
"""

from dataclasses import dataclass

import numpy as np

from gridparley.arrays import Complexes, Floats
from gridparley.devices.microgrid import Outlook, load_pattern
from gridparley.markets.bargaining.options import LINK
from gridparley.markets.bargaining.problem import Named, Problem, Term
from gridparley.markets.mechanism import GridFeedback
from gridparley.markets.microgrids.model import MicrogridModel
from gridparley.markets.microgrids.relaxation import Level, Slack

# Per kW at the most effective place, against slopes of about 1 in the objectives.
_BREACH_COST = 20.0
_MOST_ADDED_AT_ONCE = 3


@dataclass(frozen=True)
class _Slopes:
    """By limit: the change for a kW, plus j times that for a kvar."""

    units: dict[str, Complexes]
    load: Complexes
    """For one kW of served load, its kvar included: along the limit, plus j times across it."""
    at: Complexes
    """The effect of the injections that the feeder solved, likewise."""


def excess_key(limit: int) -> tuple[str, str]:
    return "", f"excess {limit}"


class GridLimits:
    """A loading is a circle in P and Q, which the linear limit touches. Using the circle keeps
    reactive power from overshooting, and holds for a flow that turns round later in the window.
    """

    def __init__(self, grid: GridFeedback, outlooks: list[Outlook]) -> None:
        self.ids, self._outlooks = grid.limit_ids, {each.spec.name: each for each in outlooks}
        slopes, at_kva = grid.per_kw + 1j * grid.per_kvar, grid.at_kw + 1j * grid.at_kvar
        reach = np.abs(slopes).max(axis=1, initial=0)
        self._movable = reach > 1e-13
        scale = np.divide(1, reach, out=0 * reach, where=self._movable)
        slopes, self._room_kw = slopes * scale[:, None], grid.room * scale
        self._flow_kw = (
            np.nan * scale if grid.loading_percent is None else grid.loading_percent * scale
        )
        self._slopes, first = {}, 0
        for outlook in outlooks:
            spec = outlook.spec
            loads, end = first + len(spec.units), first + len(spec.connection_buses)
            self._slopes[spec.name] = _Slopes(
                dict(zip(spec.units, slopes[:, first:loads].T, strict=True)),
                -slopes[:, loads:end].conj() @ load_pattern(spec),
                slopes[:, first:end].conj() @ at_kva[first:end],
            )
            first = end

    def _effect(
        self, model: MicrogridModel
    ) -> tuple[list[tuple[np.ndarray, Complexes]], Complexes]:
        """Terms and a constant [limit, slot] for the change that a microgrid makes."""
        slopes = self._slopes[model.name]
        served, load_kw = model.served_kw(1.0)
        terms = [(columns, slopes.load * np.asarray(sign)) for columns, sign in served]
        constant = slopes.load[:, None] * load_kw - slopes.at[:, None]
        for kind, slope in slopes.units.items():
            own, fixed_kw = model.unit_kw(kind)
            terms += [(columns, slope.conj() * np.asarray(sign)) for columns, sign in own]
            constant = constant + slope.conj()[:, None] * fixed_kw
            if (model.name, f"{kind}_kvar") in model.problem.quantities:
                terms.append((model[f"{kind}_kvar"], 1j * slope.conj()))
        return terms, constant

    def worst_broken(self, models: list[MicrogridModel], x: Floats, known: set[int]) -> set[int]:
        """Those few of the other limits that a plan breaks most."""
        change = np.zeros((len(self.ids), 1), dtype=complex)
        for model in models:
            terms, constant = self._effect(model)
            change = change + constant + sum(slope[:, None] * x[at] for at, slope in terms)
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
            for model, (terms, constant) in zip(models, effects, strict=True):
                if max(abs(slope[row]) for _, slope in terms) < 1e-9:
                    continue
                # Each link agent tells the others its microgrid's effect, and no more.
                for side, name, part in ((along, "along", np.real), (across, "across", np.imag))[
                    : 1 + is_circle
                ]:
                    effect = model.add(f"{name} {limit}", LINK, -np.inf, np.inf, True)
                    sources: list[Term] = [(at, -part(slope[row])) for at, slope in terms]
                    problem.add_rows(
                        [model.agent(LINK)],
                        [(effect, 1.0), *sources],
                        part(constant[row]),
                        equal=True,
                    )
                    side.append((effect, 1.0))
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
