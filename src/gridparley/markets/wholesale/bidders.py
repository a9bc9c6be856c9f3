"""The units' strategies, as the nodal market deals with them."""

import math
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from gridparley.arrays import Floats
from gridparley.markets.strategies.registry import open_strategy, plant_of
from gridparley.markets.strategies.strategy import Call, Insight, Offer, Stage
from gridparley.markets.wholesale.day_ahead import Forecast, clear_day_ahead
from gridparley.markets.wholesale.merit_order import supply_curve
from gridparley.markets.wholesale.setting import Setting
from gridparley.markets.wholesale.terms import Dispatch, UnitOffers
from gridparley.own_code import ContractError


class Bidders:
    def __init__(self, setting: Setting) -> None:
        system, self._setting = setting.system, setting
        self.strategies = [
            open_strategy(system, plant_of(unit), system.strategy_of(unit), unit.options or {})
            for unit in system.units
        ]
        self._standing: dict[str, list[list[Offer]]] = {}
        self.price_cap_per_mwh = min(
            setting.rules.price_cap_per_mwh, setting.rules.shortage_per_mwh
        )

    def call(self, stage: Stage, slots: range, forecasts: list[Forecast]) -> list[list[Offer]]:
        """The offers as [slot][unit]."""
        demand_mw = np.array([each.demand_mw.sum() for each in forecasts])
        call = Call(stage, slots, self._setting.slots_per_day, demand_mw, self.price_cap_per_mwh)
        standing = self._standing.get(stage) or [[Offer()] * len(self.strategies) for _ in slots]
        plants, by_unit = [each.plant for each in self.strategies], []
        informed = [at for at, each in enumerate(self.strategies) if each.full_information]
        for at, strategy in enumerate(self.strategies):
            offers = strategy.offer(
                replace(call, insight=Insight(at, informed, plants, standing))
                if at in informed
                else call
            )
            if fault := _fault_in(offers, len(slots)):
                raise ContractError(
                    f"the strategy of '{plants[at].name}' answered the {stage} call of "
                    f"day {call.day} with {fault}",
                    "valid offers",
                )
            by_unit.append(offers)
        self._standing[stage] = [list(each) for each in zip(*by_unit, strict=True)]
        return self._standing[stage]

    def curves(self, offers: list[Offer]) -> UnitOffers:
        costs = self._setting.costs
        factor, markup, reserve, down = np.array(
            [(o.factor, o.markup_per_mwh, o.reserve_per_mwh, o.down_per_mwh) for o in offers], float
        ).T
        return replace(
            costs.marked_up(factor, markup),
            reserve_per_mwh=np.where(np.isnan(reserve), costs.reserve_per_mwh, reserve),
            down_per_mwh=np.where(np.isnan(down), costs.down_per_mwh, down),
        )


def _fault_in(offers: object, slots: int) -> str | None:
    if not isinstance(offers, list | tuple) or len(offers) != slots:
        return f"something other than a list of {slots} offers, one for each slot"
    for offer in offers:
        if not isinstance(offer, Offer) or offer.steps:
            return f"{offer!r}, which is not an Offer without steps"
        least = (offer.factor, offer.reserve_per_mwh or 0.0, offer.down_per_mwh or 0.0)
        if not math.isfinite(sum(least) + offer.markup_per_mwh) or min(least) < 0:
            return f"{offer!r}; numbers must be finite, and only the markup may be negative"
    return None


@dataclass
class LastClearing:
    setting: Setting
    offers: UnitOffers
    forecast: Forecast
    dispatch: Dispatch
    failures: list[str]

    @cached_property
    def congested(self) -> bool:
        return bool((self.setting.bulk.dc.room_mw(self.dispatch) < 1e-3).any())

    @cached_property
    def supply(self) -> tuple[Floats, Floats]:
        return supply_curve(self.offers)


class UnitView:
    """A `MarketView`, which hides the rivals' own offers."""

    def __init__(self, clearing: LastClearing, unit: int) -> None:
        self._clearing, self._unit = clearing, unit

    @property
    def congested(self) -> bool:
        return self._clearing.congested

    def supply(self) -> tuple[Floats, Floats]:
        return self._clearing.supply

    def price_at(self, mw: float) -> float:
        last, setting = self._clearing, self._clearing.setting
        own = np.arange(len(last.offers.bus)) == self._unit
        fixed = replace(
            last.offers,
            p_min_mw=np.where(own, mw, last.offers.p_min_mw),
            p_max_mw=np.where(own, mw, last.offers.p_max_mw),
        )
        (dispatch,) = clear_day_ahead(
            fixed, [last.forecast], setting.bulk.dc, setting.rules, failures=last.failures
        )
        return float(dispatch.lmp_per_mwh[fixed.bus[self._unit]])
