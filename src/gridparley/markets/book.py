"""What a mechanism is told about one interval."""

import operator
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np

from gridparley.arrays import Floats
from gridparley.devices.curves import Curves, Supply
from gridparley.devices.offers import Offers


@dataclass(frozen=True)
class Book:
    """The homes' offers and the utilities' prices. Arrays are for one home of each group."""

    interval: int
    count: Floats
    tariff: float
    """The cheapest utility's price."""
    feed_in: float
    """The best price for exports; zero where no utility pays for them."""
    price_level: float
    value_of_lost_load: float
    fallback_charge: float
    offers: Offers
    sale_cost: Floats
    kvar_per_kw: Floats
    shed_kw: Floats
    _known: list["_Sides"] = field(default_factory=list, repr=False, compare=False)
    """Copies at other prices share it, since the curves do not depend on prices."""

    @cached_property
    def _sides(self) -> "_Sides":
        own = (self.offers, self.shed_kw, self.sale_cost)
        if not (self._known and all(map(operator.is_, self._known[0].basis, own))):
            self._known[:] = [_Sides(*own)]
        return self._known[0]

    @property
    def demand(self) -> Curves:
        """The marginal value of imports, over negative injections."""
        return self._sides.demand

    @property
    def supply(self) -> Supply:
        return self._sides.supply

    def purchase_kw(self, price: Floats | float) -> Floats:
        """What each home would buy at a price."""
        return 0.0 - self.demand.kw_at(price + np.zeros(len(self.count)))

    def export_kw(self, price: Floats | float) -> Floats:
        """What each home would sell at a price."""
        return self.supply.kw_at(price + np.zeros(len(self.count)))

    def own_cost_per_h(self, net_kw: Floats) -> Floats:
        """A net injection at each home's own offers. Only its differences mean anything."""
        return self.demand.area(net_kw) + self.supply.cost(np.maximum(net_kw, 0))

    def with_shed(self, shed_kw: Floats) -> "Book":
        return replace(self, shed_kw=shed_kw, _known=[]) if shed_kw.any() else self


class _Sides:
    def __init__(self, offers: Offers, shed_kw: Floats, sale_cost: Floats) -> None:
        self.basis = offers, shed_kw, sale_cost
        self.demand, exports = offers.curves(shed_kw).split_at_zero()
        # A flat cost would leave the export undecided when the price equals it. Where there is
        # no cost, the offers decide.
        flat, sale_cost = (sale_cost[1] > 0) & ~sale_cost[2:].any(axis=0), sale_cost.copy()
        sale_cost[2, flat] = offers.band / 20 / np.maximum(exports.kw[flat, -1], 1.0)
        self.supply = Supply(exports, sale_cost)
