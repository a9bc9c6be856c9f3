"""Each home's devices for one interval, in merit order.

A device offers blocks of extra injection. A block's price rises through a narrow band, so that
the response to a price is unique, and a store that is indifferent follows its plan.
"""

import numpy as np

from gridparley.arrays import Floats
from gridparley.devices.curves import Curves
from gridparley.devices.fleet import Fleet
from gridparley.devices.own_fleet import OwnOffers
from gridparley.devices.planning import Planner, PriceForecast

BAND = 0.02
"""A block's price band, as a share of the price level."""
# As shares of the band below zero. A home with no cost of selling exports all its surplus even for
# nothing, and none of it at the lower price. In between, equals curtail the same share. The two lie
# close together, so that a limit is relieved where the least curtailment does it.
_FREE_SURPLUS_PRICES = 0.25, 0.2
# Shares of the value of lost load.
_MISSED_DEADLINE_PRICE = 0.5
_HIGHEST_STORE_VALUE = 0.3


class Offers:
    def __init__(
        self,
        fleet: Fleet,
        planner: Planner,
        prices: PriceForecast,
        step: int,
        own: OwnOffers | None = None,
    ) -> None:
        stores, self._own = fleet.stores, own
        self.band = band = BAND * prices.level
        self._surplus_prices = -band * np.outer(_FREE_SURPLUS_PRICES, fleet.sells_freely) + 0.0
        self.load_kw = fleet.load_kw[step % fleet.steps]
        self.renewable_kw = fleet.renewable_kw[step % fleet.steps]
        must_charge, self._may_charge, may_discharge = stores.power_limits_kw(step)
        self._battery_kw = (may_discharge - must_charge)[:, 0], -self._may_charge[:, 0]
        planned = np.clip(-planner.injection_kw, must_charge, self._may_charge)

        # Free energy always comes first, so no block is priced at zero.
        value = np.minimum(planner.value_per_kwh, _HIGHEST_STORE_VALUE * prices.value_of_lost_load)
        charge_price = np.maximum(value * stores.efficiency, 2 * band)
        # Without a premium the smallest charge would put off every vehicle until the last hour,
        # when all would need the feeder at once.
        has_deadline = np.array([kind != "battery" for kind in stores.kinds])
        deferral_price = charge_price + planner.deferral_premium * prices.level * has_deadline
        discharge_price = np.maximum(value / stores.efficiency + stores.wear_per_kwh, charge_price)
        discharge_price -= band * _share(planner.injection_kw, may_discharge)
        # A store injects more by dropping unplanned charging, then planned charging, then by
        # discharging, and last by missing its deadline.
        sizes_kw = [self._may_charge - planned, planned - must_charge, may_discharge, must_charge]
        lowest_prices = [
            charge_price - band,
            deferral_price,
            np.where(planned > 0, np.maximum(discharge_price, deferral_price), discharge_price),
            np.full_like(planned, _MISSED_DEADLINE_PRICE * prices.value_of_lost_load),
        ]
        size_kw = np.column_stack([fleet.generator_kw, *sizes_kw])
        generator_price = np.maximum(fleet.generator_per_kwh - band / 2, band / 2)
        self._first_own = size_kw.shape[1]
        self.lowest_kw = -self._may_charge.sum(axis=1)
        if own:
            size_kw = np.hstack([size_kw, own.size_kw])
            lowest_prices.append(np.maximum(own.per_kwh - band / 2, band / 2))
            self.lowest_kw += own.lowest_kw

        # Most blocks are empty for every home, and would only lengthen the curves.
        self._in_use = size_kw.max(axis=0) > 0
        self._in_use[0] = True
        self._size_kw = size_kw[:, self._in_use]
        self._lowest_price = np.column_stack([generator_price, *lowest_prices])[:, self._in_use]
        knot_prices = np.sort(np.hstack([self._lowest_price, self._lowest_price + band]))
        self._stack = Curves(
            self.lowest_kw[:, None] + self._taken_kw(knot_prices.T).sum(-1).T, knot_prices
        )
        # Generator and stores can inject up to utmost_kw, and up to highest_kw on time.
        self.utmost_kw = self._stack.kw[:, -1]
        self.highest_kw = self.utmost_kw - must_charge.sum(axis=1)

    def _taken_kw(self, price: Floats) -> Floats:
        return self._size_kw * np.clip((price[..., None] - self._lowest_price) / self.band, 0, 1)

    def curves(self, shed_kw: Floats | float = 0.0) -> Curves:
        """Marginal cost of net injection, when `shed_kw` of the fixed load is not served."""
        served_kw = self.load_kw - shed_kw
        lowest_kw = self.lowest_kw - served_kw
        # Renewables are free. Only a negative price has a home import instead of using them.
        self_supplied_kw = np.minimum(lowest_kw + self.renewable_kw, 0)
        first, last = self._surplus_prices
        return Curves(
            np.column_stack(
                [
                    lowest_kw,
                    self_supplied_kw,
                    lowest_kw + self.renewable_kw,
                    self._stack.kw + (self.renewable_kw - served_kw)[:, None],
                ]
            ),
            np.column_stack([first - self.band, first, last, self._stack.price]),
        )

    def dispatchable_kw(self, net_kw: Floats, shed_kw: Floats) -> Floats:
        """What generator and stores inject together when the home nets `net_kw`."""
        wanted_kw = net_kw + self.load_kw - shed_kw - self.renewable_kw
        return np.clip(wanted_kw, self.lowest_kw, self.utmost_kw)

    @property
    def free_surplus_prices(self) -> Floats:
        """The prices between which exports with no cost of selling cease. Empty if none exist."""
        prices = self._surplus_prices[:, self.renewable_kw > 0]
        return np.unique(prices[prices < 0])

    def curtailed_kw(self, net_kw: Floats, shed_kw: Floats | float = 0.0) -> Floats:
        """The forecast renewable power that is left unused when the home nets `net_kw`."""
        unused_kw = self.lowest_kw + self.renewable_kw - self.load_kw + shed_kw - net_kw
        return np.where(unused_kw > 1e-7, unused_kw, 0.0)

    def battery_room_kw(self, net_kw: Floats, shed_kw: Floats) -> Floats:
        """[up, down]: how far the battery can move, and stay there for the whole interval."""
        scheduled_kw = self.share_out(self.dispatchable_kw(net_kw, shed_kw))[1][:, 0]
        highest_kw, lowest_kw = self._battery_kw
        room_kw = np.array([highest_kw - scheduled_kw, scheduled_kw - lowest_kw])
        return np.where(room_kw > 1e-7, room_kw, 0.0)

    def share_out(self, dispatchable_kw: Floats) -> tuple[Floats, Floats, Floats]:
        """(generator, each store, charging left undone although a deadline needed it)."""
        taken = self._by_block_kw(dispatchable_kw)[:, : self._first_own]
        by_store = taken[:, 1:].reshape(len(taken), -1, self._may_charge.shape[1])
        return taken[:, 0], by_store.sum(axis=1) - self._may_charge, by_store[:, -1].sum(axis=1)

    def own_kw(self, dispatchable_kw: Floats) -> Floats | None:
        """The share of each of the users' own devices, if there are any."""
        if self._own is None:
            return None
        return self._own.by_device_kw(self._by_block_kw(dispatchable_kw)[:, self._first_own :])

    def _by_block_kw(self, dispatchable_kw: Floats) -> Floats:
        taken = np.zeros((len(dispatchable_kw), len(self._in_use)))
        taken[:, self._in_use] = self._taken_kw(self._stack.price_at(dispatchable_kw))
        return taken


def _share(part: Floats, whole: Floats) -> Floats:
    return np.clip(part / np.maximum(whole, 1e-12), 0, 1)
