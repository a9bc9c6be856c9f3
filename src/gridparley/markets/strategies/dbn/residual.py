"""A generator's residual demand curve, and its best response on it."""

from collections.abc import Callable
from dataclasses import dataclass
from itertools import pairwise
from typing import Self, TypeVar

import numpy as np

from gridparley.arrays import Floats
from gridparley.markets.strategies.dbn.pool import SupplyCurve
from gridparley.markets.strategies.strategy import Plant

_NEGLIGIBLE_MW = 1e-7
_FIT_AT = np.linspace(0, 1, 101)
_FIT_SLOPE = (_FIT_AT - 0.5) / ((_FIT_AT - 0.5) ** 2).sum()
_FIRST_PROBES, _MOST_PROBES = 11, 21
_NEAR_MW = _NEAR_PER_MWH = 1e-3
_SAME_SLOPE = 1e-4
_Amount = TypeVar("_Amount", float, Floats)


@dataclass(frozen=True)
class Response:
    markup_per_mwh: float
    mw: float
    profit_per_h: float


def profit_per_h(plant: Plant, mw: _Amount, per_mwh: _Amount) -> _Amount:
    return (per_mwh - plant.cost_per_mwh - plant.cost_per_mw2h * mw) * mw - plant.cost_per_h


@dataclass(frozen=True)
class ResidualDemand:
    """The price that a unit gets for each output: straight between corners of rising `mw`."""

    mw: Floats
    per_mwh: Floats
    needed_mw: float
    """What the rivals cannot cover. The unit is pivotal if this is above zero."""

    @classmethod
    def in_pool(cls, rivals: SupplyCurve, demand_mw: float, cap_per_mwh: float) -> Self:
        below = rivals.per_mwh < cap_per_mwh
        left_mw = demand_mw - np.interp(cap_per_mwh, rivals.per_mwh, rivals.mw)
        return cls(
            np.concatenate([[min(left_mw, 0.0) - 1, left_mw], demand_mw - rivals.mw[below][::-1]]),
            np.concatenate([[cap_per_mwh, cap_per_mwh], rivals.per_mwh[below][::-1]]),
            max(demand_mw - float(rivals.mw[-1]), 0.0),
        )

    @classmethod
    def probed(
        cls,
        price_at: Callable[[float], float],
        plant: Plant,
        sold: tuple[float, float],
        cap_per_mwh: float,
    ) -> Self:
        """From clearings with the unit's output fixed. `sold` is its real output and price.

        Even probes alone would cut the corner at which a line fills, and the best response often
        lies there. So gaps that bend, and could hide more profit, are halved.
        """
        evenly_mw = np.linspace(plant.p_min_mw, plant.p_max_mw, _FIRST_PROBES).tolist()
        prices = {mw: min(price_at(mw), cap_per_mwh) for mw in evenly_mw} | {sold[0]: sold[1]}

        while True:
            mw, per_mwh = np.array(sorted(prices.items())).T
            doubtful_mw = _doubtful_output(mw, per_mwh, plant)
            if doubtful_mw is None or doubtful_mw in prices or len(prices) > _MOST_PROBES:
                break
            prices[doubtful_mw] = min(price_at(doubtful_mw), cap_per_mwh)
        at_cap_mw = mw[per_mwh >= cap_per_mwh * (1 - 1e-6)]
        return cls(mw, per_mwh, float(at_cap_mw.max(initial=0.0)))

    def passes(self, mw: float, per_mwh: float) -> bool:
        """Whether a point lies on it. At a step, any price between the two sides does."""
        high, low = np.interp([mw - _NEAR_MW, mw + _NEAR_MW], self.mw, self.per_mwh)
        return bool(low - _NEAR_PER_MWH <= per_mwh <= high + _NEAR_PER_MWH)

    def line(self, p_max_mw: float) -> tuple[float, float]:
        """The least-squares slope and intercept, over the outputs at which rivals set the price."""
        first_mw = max(self.needed_mw + _NEGLIGIBLE_MW, self.mw[0])
        span_mw = min(p_max_mw, self.mw[-1]) - first_mw
        if span_mw <= _NEGLIGIBLE_MW:
            return 0.0, float(np.interp(p_max_mw, self.mw, self.per_mwh))
        per_mwh = np.interp(first_mw + span_mw * _FIT_AT, self.mw, self.per_mwh)
        slope = float(_FIT_SLOPE @ per_mwh / span_mw)
        return slope, float(per_mwh.mean() - slope * (first_mw + span_mw / 2))

    def best_response(self, plant: Plant) -> Response:
        """The exact maximum of profit, over every straight piece."""
        a, b = plant.cost_per_mwh, 2 * plant.cost_per_mw2h
        least_mw, most_mw = plant.p_min_mw, plant.p_max_mw
        corners = zip(self.mw.tolist(), self.per_mwh.tolist(), strict=True)
        best: Response | None = None
        for (from_mw, from_price), (to_mw, to_price) in pairwise(corners):
            low_mw, high_mw = max(from_mw, least_mw), min(to_mw, most_mw)
            if to_mw - from_mw <= _NEGLIGIBLE_MW or low_mw > high_mw:
                continue
            alpha = min((to_price - from_price) / (to_mw - from_mw), 0.0)
            beta = from_price - alpha * from_mw
            free_mw = (beta - a) / max(b - 2 * alpha, 1e-12)
            mw = min(max(free_mw, low_mw), high_mw)
            markup = alpha * mw + beta - a - b * mw
            profit = (markup + b * mw / 2) * mw - plant.cost_per_h
            if best is None or profit > best.profit_per_h:
                if mw >= most_mw:
                    # Any lower markup sells as much. This one continues those below capacity.
                    markup = min(markup, -alpha * free_mw)
                best = Response(max(markup, 0.0), mw, profit)
        if best is None:
            # Its output is not its choice: it is out, or others' minimum outputs fill the demand.
            per_mwh = float(np.interp(least_mw, self.mw, self.per_mwh))
            return Response(0.0, least_mw, profit_per_h(plant, least_mw, per_mwh))
        return best


def _doubtful_output(mw: Floats, per_mwh: Floats, plant: Plant) -> float | None:
    """The middle of the gap that could hide most profit. One in line with the next hides none."""
    if len(mw) < 2:
        return None
    slopes = np.diff(per_mwh) / np.maximum(np.diff(mw), _NEGLIGIBLE_MW)
    bends = np.concatenate([[True], np.abs(np.diff(slopes)) > _SAME_SLOPE, [True]])
    hidden = profit_per_h(plant, mw[1:], per_mwh[:-1]) - profit_per_h(plant, mw, per_mwh).max()
    gap = int((hidden * (bends[:-1] & bends[1:])).argmax())
    worth_a_look = hidden[gap] > 0 and bends[gap : gap + 2].all()
    return float(mw[gap : gap + 2].mean()) if worth_a_look else None
