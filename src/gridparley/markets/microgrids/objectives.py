"""What a microgrid's agents bargain for, and the worst case of each, which is its threat point."""

import itertools
from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np

from gridparley.arrays import Floats
from gridparley.devices.microgrid import Outlook
from gridparley.markets.bargaining.options import DEMAND, LINK
from gridparley.markets.bargaining.problem import BySlot, Objective, Stake, Terms
from gridparley.markets.microgrids import resilience
from gridparley.markets.microgrids.model import EXPORTED, MicrogridModel, add_export
from gridparley.scenario.microgrids import Goal

_OWNERS: dict[Goal, str] = {
    "profit": "generator",
    "profit-and-savings": "generator",
    "efficiency": "generator",
    "comfort": DEMAND,
    "schedule": DEMAND,
    "savings": DEMAND,
    "self-sufficiency": LINK,
    "resilience": LINK,
}
_BELOW_THE_WORST = 0.01
# Comfort is weighted by the price, and would vanish with it.
_LEAST_PRICE = 1e-6

Polynomials = dict[str, tuple[BySlot, BySlot, BySlot]]
"""By quantity: the constant, linear and square coefficients in each slot."""


class Goals:
    """A microgrid's objectives over one window. Means are taken over `mean_slots`."""

    def __init__(
        self, outlook: Outlook, price: Floats, spread: Floats, mean_slots: int, grid_reserve: bool
    ) -> None:
        self._outlook, self._price, self._slots = outlook, price, mean_slots
        self._spread, self._grid_reserve = spread, grid_reserve
        unit = outlook.generator
        self._fuel = np.array(
            [unit.cost_per_h, unit.cost_per_kwh, unit.cost_per_kw2h] if unit else [0.0] * 3
        )

    def stakes(self, goals: Iterable[Goal]) -> dict[Goal, Stake]:
        """An objective that cannot vary in the window is left out."""
        stakes = {}
        for goal in goals:
            worst, best = self._ends(goal)
            if (span := best - worst) > 1e-10 * max(abs(worst), abs(best)):
                default = worst - _BELOW_THE_WORST * span
                stakes[goal] = Stake(self._outlook.spec.disagreement.get(goal, default), span)
        return stakes

    def objective(self, model: MicrogridModel, goal: Goal, stake: Stake) -> Objective:
        terms: Terms
        if goal == "efficiency":
            quantities, terms = ["generator_kw"], self._efficiency
        elif goal == "comfort":
            quantities, terms = ["curtailed_kw"], self._comfort
        else:
            by_quantity = (
                resilience.add_reserves(model, self._grid_reserve)
                if goal == "resilience"
                else self._polynomials(goal)
            )
            if EXPORTED in by_quantity:
                add_export(model.problem, (model.name, EXPORTED), [model])
            quantities, terms = list(by_quantity), _as_terms(by_quantity, len(self._price))
        columns = np.array([model[name] for name in quantities])
        return Objective((model.name, goal), model.agent(_OWNERS[goal]), columns, terms, stake)

    def _polynomials(self, goal: Goal) -> Polynomials:
        outlook = self._outlook
        per_kw, wanted_kw = outlook.hours * self._price, outlook.scheduled_kw
        if goal == "schedule":
            return {"shifted_kw": (-(wanted_kw**2), 2 * wanted_kw, -1.0)}
        if goal == "self-sufficiency":
            return {"link_kw": (0.0, 0.0, -1.0)}
        saved: Polynomials = {"curtailed_kw": (0.0, per_kw, 0.0)}
        if goal == "savings":
            return saved | {"shifted_kw": (0.0, -per_kw, 0.0)}
        constant, linear, square = -outlook.hours * self._fuel
        profit: Polynomials = {
            "link_kw": (0.0, -per_kw, 0.0),
            "generator_kw": (constant, linear, square),
        }
        if self._spread.any():
            profit[EXPORTED] = (0.0, -outlook.hours * self._spread, 0.0)
        return profit if goal == "profit" else profit | saved

    def _efficiency(self, kw: Floats) -> tuple[Floats, Floats, Floats]:
        assert self._outlook.generator
        (c, b, a), k = self._fuel, self._outlook.generator.fuel_value_per_kwh / self._slots
        cost = c + kw * (b + a * kw)
        bend = 2 * k * (a**2 * kw**3 - 3 * a * c * kw - b * c) / cost**3
        return k * kw / cost, k * (c - a * kw**2) / cost**2, bend

    def _comfort(self, curtailed_kw: Floats) -> tuple[Floats, Floats, Floats]:
        outlook, exponent = self._outlook, self._outlook.spec.load.comfort_exponent
        load_kw = np.maximum(outlook.load_kw, 1e-9)
        worth = np.maximum(self._price, _LEAST_PRICE) / self._slots
        loss = np.exp(-exponent * (1 - curtailed_kw / load_kw))
        slope = -worth * exponent * loss
        return worth * load_kw * (1 - loss), slope, slope * exponent / load_kw

    def _ends(self, goal: Goal) -> tuple[float, float]:
        """Bounds on its worst and best values."""
        outlook, per_kw = self._outlook, self._outlook.hours * self._price
        saved = float(per_kw @ outlook.curtailable_kw)
        match goal:
            case "profit" | "profit-and-savings":
                with_savings = goal != "profit"
                sold_per_kw = per_kw - outlook.hours * self._spread
                best = (sold_per_kw * outlook.link_kw - outlook.hours * self._fuel[0]).sum()
                return self._worst_profit(with_savings), best + saved * with_savings
            case "efficiency":
                if outlook.generator is None:
                    return 0.0, 0.0
                ends = outlook.range_kw("generator")
                top_kw = np.clip(np.sqrt(self._fuel[0] / max(self._fuel[2], 1e-300)), *ends)
                values = self._efficiency(np.array([*ends, top_kw]))[0] * len(per_kw)
                return values.min(), values.max()
            case "comfort":
                most_kw = outlook.curtailable_kw
                return self._comfort(most_kw)[0].sum(), self._comfort(0 * most_kw)[0].sum()
            case "schedule":
                wanted_kw = outlook.scheduled_kw
                return -(np.maximum(wanted_kw, outlook.shiftable_kw - wanted_kw) ** 2).sum(), 0.0
            case "savings":
                return -self._shifting_cost(-1), saved - self._shifting_cost(1)
            case "self-sufficiency":
                return -len(per_kw) * outlook.link_kw**2, 0.0
            case "resilience":
                return resilience.ends(outlook, self._grid_reserve)

    def _shifting_cost(self, direction: int) -> float:
        """With the energy packed into the cheapest slots, or with -1 into the dearest."""
        outlook, cost = self._outlook, 0.0
        for stretch, due_kwh in outlook.shifts:
            order = np.argsort(direction * self._price[stretch])
            room_kwh = outlook.hours * outlook.shiftable_kw[stretch][order]
            packed_kwh = np.diff(np.minimum(room_kwh.cumsum(), due_kwh), prepend=0)
            cost += float(self._price[stretch][order] @ packed_kwh)
        return cost

    def _worst_profit(self, with_savings: bool) -> float:
        """Profit is concave, so each slot's least lies at a corner of its bounds and balance."""
        outlook, zeros = self._outlook, 0 * self._price
        least_kw, most_kw = outlook.range_kw("battery")
        # Generator, link, curtailment, and the rest together.
        idle_kw, full_kw = outlook.range_kw("generator")
        low = np.array(
            [zeros + idle_kw, zeros - outlook.link_kw, zeros, least_kw - outlook.shiftable_kw]
        )
        high = np.array(
            [zeros + full_kw, zeros + outlook.link_kw, outlook.curtailable_kw, zeros + most_kw]
        )
        picks = np.array(list(itertools.product([False, True], repeat=4)))[:, :, None]
        box = np.where(picks, high, low)
        gap_kw = outlook.load_kw - outlook.pv_kw - box.sum(axis=1, keepdims=True)
        corners = np.concatenate([box + gap_kw * axis[:, None] for axis in np.eye(4)])
        possible = ((corners >= low - 1e-9) & (corners <= high + 1e-9)).all(axis=1)

        def profit(points: Floats) -> Floats:
            generator_kw, link_kw, curtailed_kw, _ = points.transpose(1, 0, 2)
            fuel = np.polynomial.polynomial.polyval(generator_kw, self._fuel)
            income = self._price * (with_savings * curtailed_kw - link_kw)
            return outlook.hours * (income + self._spread * np.minimum(link_kw, 0) - fuel)

        balanced = np.where(possible, profit(corners), np.inf).min(axis=0)
        return float(np.where(possible.any(axis=0), balanced, profit(box).min(axis=0)).sum())


def _as_terms(by_quantity: Polynomials, slots: int) -> Terms:
    constant, linear, square = (
        np.array([np.zeros(slots) + each for each in coefficients])
        for coefficients in zip(*by_quantity.values(), strict=True)
    )
    return _Quadratic(constant, linear, square)


@dataclass(frozen=True)
class _Quadratic:
    constant: Floats
    linear: Floats
    square: Floats

    def __call__(self, x: Floats) -> tuple[Floats, Floats, Floats]:
        linear, square = self.linear, self.square
        return self.constant + x * (linear + square * x), linear + 2 * square * x, 2 * square
