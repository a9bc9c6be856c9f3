"""A home's constraints in Pyomo. All that changes from slot to slot enters as bounds and costs.

`terms.py` supplies those, under the same names.
"""

from collections.abc import Callable
from typing import Any

import numpy as np

from gridparley.devices import thermal
from gridparley.markets.smart_homes.household import EV, Household
from gridparley.markets.smart_homes.tree import Tree
from gridparley.scenario.thermal import Hvac, WaterHeater
from gridparley.solver import Compiled, compile_model


def home_model(house: Household, tree: Tree) -> Compiled:
    """The coefficients of `collector` and `expectation` are set before each solve."""
    from pyomo.core import ConcreteModel

    return compile_model(_Builder(ConcreteModel(name="smart homes' plan"), house, tree).model)


class _Builder:
    def __init__(self, model: Any, house: Household, tree: Tree) -> None:
        self.model, self._house, self._tree = model, house, tree
        self._hours, self._nodes = house.time.interval_h, range(tree.size)
        self._powers: list[Any] = [self._variable("running_kw")]
        self._room_c: Any = [house.room_c] * tree.size
        self._first_room_c: Any = house.room_c
        self._assisted_kw: Any = [0.0] * tree.size
        if house.home.hvac:
            self._add_room(house.home.hvac)
        if house.home.water_heater:
            self._add_tank(house.home.water_heater)
        if house.home.ev:
            self._add_vehicle()
        for at in range(len(house.runs)):
            self._add_appliance(at)
        self._add_connection()
        self._add_offer()

    def _variable(self, name: str, size: int | None = None) -> Any:
        from pyomo.core import Var

        self.model.add_component(name, variable := Var(range(size or self._tree.size)))
        return variable

    def _rule(self, name: str, rule: Callable[[int], Any], size: int | None = None) -> None:
        from pyomo.core import Constraint

        nodes = range(size or self._tree.size)
        self.model.add_component(name, Constraint(nodes, rule=lambda _, node: rule(node)))

    def _soft(self, name: str) -> list[Any]:
        """A quantity that may leave its bounds at a price."""
        inside, above, below = (self._variable(name + end) for end in ("", "_above", "_below"))
        return [inside[n] + above[n] - below[n] for n in self._nodes]

    def _switched(self, name: str, device: Hvac | WaterHeater) -> tuple[Any, Any]:
        """A power that is off, or within the device's range; and its switch."""
        kw, on = self._variable(f"{name}_kw"), self._variable(f"{name}_on", self._tree.exact)
        least_kw = self._house.options.least_kw(device.min_kw, device.power_kw)
        self._rule(f"{name}_most", lambda n: kw[n] <= device.power_kw * on[n], len(on))
        self._rule(f"{name}_least", lambda n: kw[n] >= least_kw * on[n], len(on))
        self._powers.append(kw)
        return kw, on

    def _add_room(self, hvac: Hvac) -> None:
        alone_kw, alone_on = self._switched("alone", hvac)
        if hvac.assisted_cop:
            self._assisted_kw, assisted_on = self._switched("assisted", hvac)
            self._rule("one_mode", lambda n: alone_on[n] + assisted_on[n] <= 1, len(alone_on))
            self._rule("one_pump", lambda n: alone_kw[n] + self._assisted_kw[n] <= hvac.power_kw)
        self._room_c, self._first_room_c = self._soft("room_c"), self._variable("room_now_c", 1)[0]
        weather_c = self._variable("weather_c")

        def balance(n: int) -> Any:
            before_c = self._tree.earlier(self._room_c, n, self._first_room_c)
            pumped_kw = hvac.cop * alone_kw[n] + (hvac.assisted_cop or 0) * self._assisted_kw[n]
            sheltered_c = self._house.next_room_c(before_c, 0.0, 0.0, pumped_kw)
            return self._room_c[n] == sheltered_c + weather_c[n]

        self._rule("room_balance", balance)

    def _add_tank(self, heater: WaterHeater) -> None:
        heater_kw, _ = self._switched("heater", heater)
        tank_c, now_c = self._soft("tank_c"), self._variable("tank_now_c", 1)[0]
        solar_kw, draw_kw = self._variable("solar_kw"), self._variable("draw_kw")

        def balance(n: int) -> Any:
            before_c = self._tree.earlier(tank_c, n, now_c)
            room_c = self._tree.earlier(self._room_c, n, self._first_room_c)
            assist_kw = self._house.tank_kw_per_assisted_kw * self._assisted_kw[n]
            heat_kw = heater_kw[n] + solar_kw[n] - draw_kw[n] - assist_kw
            return tank_c[n] == thermal.next_tank_c(heater, before_c, room_c, heat_kw, self._hours)

        self._rule("tank_balance", balance)
        if collector := heater.collector:
            # Divided by the sunshine on it, so that the weather changes one coefficient only.
            cold, warmer = (thermal.collected_kw(collector, c, 0, 1, linear=True) for c in (0, 1))
            per_sun = self._variable("cold_kw_per_sun")
            self._rule(
                "collector",
                lambda n: (
                    solar_kw[n] + (cold - warmer) * self._tree.earlier(tank_c, n, 0) - per_sun[n]
                    <= 0
                ),
            )

    def _add_vehicle(self) -> None:
        kw, kwh = self._variable("ev_kw"), self._variable("ev_kwh")
        trip_kwh, short_kwh = self._variable("trip_kwh"), self._variable("short_kwh")
        now_kwh = self._variable("ev_now_kwh", 1)[0]
        gain = float(self._house.stores.efficiency[EV]) * self._hours

        def balance(n: int) -> Any:
            before_kwh = self._tree.earlier(kwh, n, now_kwh)
            return kwh[n] == before_kwh + gain * kw[n] - trip_kwh[n] + short_kwh[n]

        self._rule("ev_balance", balance)
        self._powers.append(kw)

    def _add_appliance(self, at: int) -> None:
        """It counts the runs begun so far, so its power changes where the run's shape does."""
        begun, earlier = self._variable(f"begun{at}"), self._tree.earlier
        self._rule(f"unbroken{at}", lambda n: begun[n] >= earlier(begun, n, 0))
        rises_kw = np.diff(self._house.runs[at].shape_kw, prepend=0, append=0).tolist()
        self._powers.append(
            [
                sum(kw * earlier(begun, n, 0, lag) for lag, kw in enumerate(rises_kw) if kw)
                for n in self._nodes
            ]
        )

    def _add_connection(self) -> None:
        options, kw = self._house.options, self._variable("kw")
        self._rule("total", lambda n: kw[n] == sum(each[n] for each in self._powers))

        def capped(name: str, amount: Callable[[int], Any]) -> None:
            allowed, over = self._variable(f"{name}_allowed"), self._variable(f"{name}_over")
            self._rule(name, lambda n: amount(n) <= allowed[n] + over[n])

        if options.connection_kw:
            capped("connection", lambda n: kw[n])
        if options.block_surcharge_per_kwh:
            capped("block", lambda n: kw[n])
        if options.hourly_kwh:
            lags = range(60 // self._house.time.interval_minutes)
            capped("hour", lambda n: sum(self._tree.earlier(kw, n, 0, lag) for lag in lags))

    def _add_offer(self) -> None:
        """The expected power in each slot, and how far that is from the last one offered."""
        slots, kw = self._tree.slots, self.model.kw
        mean, last, raised, lowered = (
            self._variable(f"{name}_kw", slots) for name in ("mean", "last", "raised", "lowered")
        )
        nodes = [np.unique(each).tolist() for each in self._tree.paths.T]
        self._rule("expectation", lambda t: sum(kw[n] for n in nodes[t]) - mean[t] == 0, slots)
        self._rule("move", lambda t: mean[t] == last[t] + raised[t] - lowered[t], slots)
