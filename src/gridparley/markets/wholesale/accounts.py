"""What each stage of a slot adds to the bills. Money is per hour."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from gridparley.arrays import Floats
from gridparley.markets.wholesale.forward import Position
from gridparley.markets.wholesale.setting import Setting
from gridparley.markets.wholesale.terms import Dispatch


@dataclass(frozen=True)
class Trade:
    """Quantities at one stage's prices. Native load is as served; it and `fixed_mw` are by bus."""

    stage: str
    prices: Dispatch
    units_mw: Floats
    reserve_mw: Floats
    native_mw: Floats
    fixed_mw: Floats
    feeders_mw: Floats

    @property
    def reserve_income(self) -> Floats:
        return self.prices.reserve_per_mwh @ self.reserve_mw

    def less(self, earlier: "Trade") -> "Trade":
        return Trade(
            self.stage,
            self.prices,
            self.units_mw - earlier.units_mw,
            self.reserve_mw - earlier.reserve_mw,
            self.native_mw - earlier.native_mw,
            self.fixed_mw - earlier.fixed_mw,
            self.feeders_mw - earlier.feeders_mw,
        )


def trade_of(setting: Setting, position: Position) -> Trade:
    """A shortage is shared among the buyers at the bus."""
    dispatch, native_mw, feeders_mw = position.dispatch, position.native_mw, position.feeders_mw
    if dispatch.shed_mw.any():
        wanted_mw = native_mw + setting.at_buses(feeders_mw)
        served = 1 - dispatch.shed_mw / np.where(wanted_mw > 0, wanted_mw, np.inf)
        native_mw, feeders_mw = native_mw * served, feeders_mw * served[setting.feeder_buses]
    return Trade(
        position.stage,
        dispatch,
        dispatch.energy_mw,
        dispatch.reserve_mw,
        native_mw,
        setting.bulk.fixed_mw - dispatch.curtailed_mw,
        feeders_mw,
    )


class Accounts:
    """Each stage settles what it changed, at its own prices. Arrays are by unit."""

    def __init__(self, setting: Setting, totals: Sequence[Trade]) -> None:
        self._setting, self.final = setting, totals[-1]
        self.changes = [totals[0], *map(Trade.less, totals[1:], totals)]
        bus = setting.costs.bus
        reserves = np.array([each.reserve_income for each in self.changes]).sum(axis=0)
        self.income = reserves + sum(
            each.units_mw * each.prices.lmp_per_mwh[bus] for each in self.changes
        )
        self.cost = setting.costs.cost_per_h(self.final.units_mw)
        self._reserve_bill = float(reserves.sum())
        self.served_mw = setting.served_shares @ self.final.native_mw
        self.retail_income = self.served_mw * setting.retail_per_mwh
        self.served_bill = self._served_bill() if self.served_mw.any() else self.served_mw

    def _served_bill(self) -> Floats:
        by_bus = sum(each.native_mw * each.prices.lmp_per_mwh for each in self.changes)
        load_mw = max(self.final.native_mw.sum() + np.maximum(self.final.feeders_mw, 0).sum(), 1e-9)
        return self._setting.served_shares @ by_bus + self._reserve_bill * self.served_mw / load_mw

    @property
    def profit(self) -> Floats:
        return self.income - self.cost + self.retail_income - self.served_bill

    @property
    def load_payment(self) -> float:
        """Of native load and feeders, for energy and reserves."""
        buses = self._setting.feeder_buses
        return self._reserve_bill + sum(
            float(each.native_mw @ each.prices.lmp_per_mwh)
            + float(each.feeders_mw @ each.prices.lmp_per_mwh[buses])
            for each in self.changes
        )
