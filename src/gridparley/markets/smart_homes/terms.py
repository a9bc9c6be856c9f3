"""The bounds and costs that turn a home's model into this interval's problem."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from gridparley.arrays import Floats
from gridparley.devices import thermal
from gridparley.markets.smart_homes.household import EV, Household
from gridparley.markets.smart_homes.tree import Tree
from gridparley.markets.smart_homes.uncertainty import Futures
from gridparley.markets.unmet import HOPELESS
from gridparley.scenario.thermal import Hvac, WaterHeater


@dataclass(frozen=True)
class Horizon:
    """What the homes plan for. Slots of the tree beyond the futures' end are left idle."""

    step: int
    futures: Futures
    lost_load_per_kwh: float
    """Also the price of a degree outside a band for an hour, and of one missed at the end."""
    restores: bool = True
    """Whether the plan ends with the room at its setpoint and the tank as hot as it began."""


class Terms:
    """By variable name, for one home. Costs are money per hour, weighted by probability."""

    def __init__(self, house: Household, tree: Tree, horizon: Horizon) -> None:
        self._house, self._tree, self._horizon = house, tree, horizon
        futures = horizon.futures
        self._steps = horizon.step + tree.slot
        self._is_live = tree.slot < futures.slots
        self._is_end = (tree.slot == futures.slots - 1) & horizon.restores
        self._outdoor_c = tree.spread(futures.outdoor_c)
        self._sun = tree.spread(futures.irradiance_kw_per_m2)
        self.weight = tree.weights(futures.probabilities) * self._is_live

        self.cost: dict[str, Any] = {"kw": self.weight * tree.spread(futures.price_per_kwh)}
        self.lower: dict[str, Any] = {}
        self.upper: dict[str, Any] = {}
        self.integer: dict[str, Any] = {}
        self.switches: dict[str, float] = {}
        """The least running power of each switched device."""
        self.per_sun: Floats | None = None
        """The coefficient of `solar_kw` in `collector`."""
        if house.home.hvac:
            self._add_room(house.home.hvac)
        if house.home.water_heater:
            self._add_tank(house.home.water_heater)
        if house.home.ev:
            self._add_vehicle()
        self._add_appliances()
        self._add_connection()

    def _give(self, name: str, values: Any) -> None:
        self.lower[name] = self.upper[name] = values

    def _soft(self, name: str, low: Any, high: Any) -> None:
        self.lower[name] = np.where(self._is_live, low, -np.inf)
        self.upper[name] = np.where(self._is_live, high, np.inf)
        hours = np.where(self._is_end, 1 / self._house.time.interval_h, 1.0)
        for side in ("above", "below"):
            self.cost[f"{name}_{side}"] = self.weight * self._horizon.lost_load_per_kwh * hours
            self.upper[f"{name}_{side}"] = np.where(self._is_live, np.inf, 0.0)

    def _switch(self, name: str, device: Hvac | WaterHeater) -> None:
        self.upper[f"{name}_kw"] = device.power_kw * self._is_live
        self.upper[f"{name}_on"] = self.integer[f"{name}_on"] = 1.0
        self.switches[name] = self._house.options.least_kw(device.min_kw, device.power_kw)

    def _add_room(self, hvac: Hvac) -> None:
        house = self._house
        self._switch("alone", hvac)
        if hvac.assisted_cop:
            self._switch("assisted", hvac)
        low_c, high_c = house.room_band_c(self._steps)
        (low_c if hvac.mode == "heating" else high_c)[self._is_end] = hvac.setpoint_c
        self._soft("room_c", low_c, high_c)
        self._give("room_now_c", house.room_c)
        self._give("weather_c", house.next_room_c(0.0, self._outdoor_c, self._sun, 0.0))

    def _add_tank(self, heater: WaterHeater) -> None:
        house, collector = self._house, heater.collector
        self._switch("heater", heater)
        self._soft("tank_c", np.where(self._is_end, heater.initial_c, heater.min_c), heater.max_c)
        self._give("tank_now_c", house.tank_c)
        self._give("draw_kw", house.draw_kw.take(self._steps, mode="wrap") * self._is_live)
        self.upper["solar_kw"] = 0.0
        if collector is None:
            return
        cold_kw, hottest_kw = (
            np.array(thermal.collected_kw(collector, tank_c, self._outdoor_c, 1.0, linear=True))
            for tank_c in (0.0, max(heater.max_c, house.tank_c))
        )
        # The first slot's tank is measured, so there the collector's true curve can be used.
        cold_kw[0] = hottest_kw[0] = thermal.collected_kw(
            collector, house.tank_c, self._outdoor_c[0], 1.0
        )
        shines = self._is_live & (self._sun > 1e-5) & (hottest_kw > 0)
        self.per_sun = 1 / np.where(shines, self._sun, 1.0)
        self.upper["solar_kw"] = np.where(shines, np.inf, 0.0)
        self.lower["cold_kw_per_sun"] = np.where(shines, cold_kw, -np.inf)
        self.upper["cold_kw_per_sun"] = np.where(shines, cold_kw, np.inf)

    def _add_vehicle(self) -> None:
        stores, time = self._house.stores, self._house.time
        at = (self._steps % time.steps_per_day, *EV)
        self.upper["ev_kw"] = stores.charge_kw[EV] * stores.connected[at] * self._is_live
        self.lower["ev_kwh"] = stores.floor_kwh[at] * self._is_live
        self.upper["ev_kwh"] = stores.capacity_kwh[EV]
        self._give("ev_now_kwh", stores.energy_kwh[EV])
        self._give("trip_kwh", stores.drain_kwh[at] * self._is_live)
        self.cost["short_kwh"] = self.weight * self._horizon.lost_load_per_kwh / time.interval_h

    def _add_appliances(self) -> None:
        runs = self._house.runs
        self._give("running_kw", sum(each.running_kw(self._steps) for each in runs))
        for at, each in enumerate(runs):
            self.lower[f"begun{at}"], self.upper[f"begun{at}"] = each.starts_by(self._steps)
            self.integer[f"begun{at}"] = np.arange(self._tree.size) < self._tree.exact

    def _add_connection(self) -> None:
        house, options, slot = self._house, self._house.options, self._tree.slot
        load_kw = house.load_kw.take(self._steps, mode="wrap")
        breach_per_kwh = HOPELESS * self._horizon.lost_load_per_kwh

        def cap(name: str, allowed_kw: Floats, applies: Any, cost: Floats) -> None:
            self.lower[f"{name}_allowed"] = np.where(applies, allowed_kw, -np.inf)
            self.upper[f"{name}_allowed"] = np.where(applies, allowed_kw, np.inf)
            self.cost[f"{name}_over"] = cost

        if options.connection_kw:
            left_kw = options.connection_kw - load_kw
            cap("connection", left_kw, self._is_live, self.weight * breach_per_kwh)
        if options.block_kw is not None and (surcharge := options.block_surcharge_per_kwh):
            cap("block", options.block_kw - load_kw, self._is_live, self.weight * surcharge)
        if options.hourly_kwh:
            per_hour = 60 // house.time.interval_minutes
            left_kwh = options.hourly_kwh - house.hour_kwh * (slot < per_hour)
            # An hour's row is the one of its last slot, even if the horizon ends before that.
            applies = (self._steps % per_hour == per_hour - 1) & (
                slot - per_hour + 1 < self._horizon.futures.slots
            )
            weight = self._tree.weights(self._horizon.futures.probabilities)
            cap("hour", left_kwh * per_hour, applies, weight * breach_per_kwh)
