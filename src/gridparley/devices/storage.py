"""Batteries, vehicles, and flexible and thermal loads, as one kind of device: a store of energy.

A vehicle is a store that is away for part of the day and comes back emptier. A flexible load is
one that cannot discharge, must be full by its deadline, and is emptied then.
"""

import numpy as np

from gridparley.arrays import Bools, Floats, Ints
from gridparley.devices.thermal_stores import THERMAL_KINDS, ThermalStores
from gridparley.scenario.clock import daily_window
from gridparley.scenario.schema import Battery, ElectricVehicle, FlexibleLoad, Home, Time

KINDS = ("battery", "ev", "flexible_load")
_THERMAL = slice(len(KINDS), None)


class Stores:
    """Arrays are [home, kind], after a leading step of the day where they vary. Absent is zero."""

    def __init__(self, homes: list[Home], time: Time, thermal: ThermalStores | None = None) -> None:
        self._time, self._thermal = time, thermal
        self.kinds = KINDS + THERMAL_KINDS * bool(thermal)
        shape = (len(homes), len(self.kinds))
        daily = (time.steps_per_day, *shape)
        self.capacity_kwh = np.zeros(shape)
        self.energy_kwh = np.zeros(shape)
        self.efficiency = np.ones(shape)
        """One way: the square root of the round trip."""
        self.wear_per_kwh = np.zeros(shape)
        self.charge_kw = np.zeros(shape)
        self.discharge_kw = np.zeros(shape)
        self.connected = np.zeros(daily, dtype=bool)
        self.drain_kwh = np.zeros(daily)
        self.floor_kwh = np.zeros(daily)
        """The least energy at the end of a step from which every later need can still be met."""
        self._departure_kwh = np.zeros(daily)
        self._has_departed = np.zeros(shape, dtype=bool)
        for position, home in enumerate(homes):
            if home.battery:
                self._add_battery((position, 0), home.battery)
            if home.ev:
                self._add_vehicle((position, 1), home.ev)
            if home.flexible_load:
                self._add_flexible_load((position, 2), home.flexible_load)
        self._carry_needs_backward()
        if thermal:
            self.capacity_kwh[:, _THERMAL] = thermal.capacity_kwh
            self.energy_kwh[:, _THERMAL] = thermal.initial_kwh
            self.charge_kw[:, _THERMAL] = thermal.power_kw
            self.connected[:, :, _THERMAL] = thermal.power_kw > 0

    def _add_battery(self, at: tuple[int, int], battery: Battery) -> None:
        self.capacity_kwh[at] = battery.capacity_kwh
        self.energy_kwh[at] = battery.initial_soc * battery.capacity_kwh
        self.efficiency[at] = battery.round_trip_efficiency**0.5
        self.wear_per_kwh[at] = battery.wear_cost_per_kwh
        self.charge_kw[at] = self.discharge_kw[at] = battery.power_kw
        self.connected[:, *at] = True
        self.floor_kwh[:, *at] = battery.min_soc * battery.capacity_kwh

    def _add_vehicle(self, at: tuple[int, int], ev: ElectricVehicle) -> None:
        self._add_battery(at, ev)
        self.discharge_kw[at] *= ev.v2g
        plugged = self._connect(at, ev.arrive, ev.depart, ev.departure_soc * ev.capacity_kwh)
        self._departure_kwh[plugged & ~np.roll(plugged, -1), *at] = (
            ev.departure_soc * ev.capacity_kwh
        )
        self.drain_kwh[~plugged, *at] = ev.trip_kwh / (~plugged).sum()

    def _add_flexible_load(self, at: tuple[int, int], task: FlexibleLoad) -> None:
        self.capacity_kwh[at] = task.energy_kwh
        self.charge_kw[at] = task.power_kw
        allowed = self._connect(at, task.earliest, task.deadline, task.energy_kwh)
        self.drain_kwh[np.roll(allowed, 1) & ~allowed, *at] = task.energy_kwh
        # A run that starts inside the window finds the elapsed share of the task done.
        elapsed = np.roll(allowed, -self._time.step(0))[::-1].argmin()
        self.energy_kwh[at] = task.energy_kwh * elapsed / allowed.sum()

    def _connect(self, at: tuple[int, int], opens: str, closes: str, needed_kwh: float) -> Bools:
        window = daily_window(opens, closes, self._time.interval_minutes)
        self.connected[:, *at] = window
        self.floor_kwh[window & ~np.roll(window, -1), *at] = needed_kwh
        return window

    def _carry_needs_backward(self) -> None:
        most_kwh = self.efficiency * self.charge_kw * self._time.interval_h
        for step in [*reversed(range(self._time.steps_per_day))] * 2:
            needed = self.floor_kwh[step] + self.drain_kwh[step] - most_kwh * self.connected[step]
            self.floor_kwh[step - 1] = np.clip(needed, self.floor_kwh[step - 1], self.capacity_kwh)

    def expected_drain_kwh(self, steps: Ints, home: int) -> Floats:
        """[step, kind]"""
        drain_kwh = self.drain_kwh[steps % self._time.steps_per_day, home]
        if self._thermal:
            drain_kwh[:, _THERMAL] = self._thermal.drain_kwh(
                steps, home, self.energy_kwh[home, _THERMAL]
            )
        return drain_kwh

    def after_weather_kwh(self, step: int) -> Floats:
        """The energies after a step in which nothing ran, trips and tasks aside."""
        if self._thermal is None:
            return self.energy_kwh
        drain_kwh = np.array(
            [
                self.expected_drain_kwh(np.array([step]), home)[0]
                for home in range(len(self.energy_kwh))
            ]
        )
        drain_kwh[:, : len(KINDS)] = 0
        left_kwh = self.energy_kwh - drain_kwh
        # A full tank spills the sun's heat, but nothing stops the weather from changing a room.
        left_kwh[:, -1] = np.minimum(left_kwh, self.capacity_kwh)[:, -1]
        return left_kwh

    @property
    def temperature_c(self) -> Floats | None:
        if self._thermal is None:
            return None
        found_c = np.full(self.energy_kwh.shape, np.nan)
        found_c[:, _THERMAL] = self._thermal.temperature_c(self.energy_kwh[:, _THERMAL])
        return found_c

    def power_limits_kw(self, step: int) -> tuple[Floats, Floats, Floats]:
        """(must charge, may charge, may discharge), each safe to hold for the whole interval."""
        energy_kwh, step = self.after_weather_kwh(step), step % self._time.steps_per_day
        hours, connected = self._time.interval_h, self.connected[step]
        room_kw = (self.capacity_kwh - energy_kwh) / (self.efficiency * hours)
        spare_kwh = energy_kwh - self.floor_kwh[step]
        may_charge = connected * np.clip(room_kw, 0, self.charge_kw)
        must_charge = np.clip(-spare_kwh / (self.efficiency * hours), 0, may_charge)
        may_discharge = connected * np.clip(
            spare_kwh * self.efficiency / hours, 0, self.discharge_kw
        )
        return must_charge, may_charge, may_discharge

    def beyond_reach_kwh(self, step: int, energy_kwh: Floats) -> Floats:
        """What vehicles and flexible loads with these energies after a step can no longer get.

        It is what `advance` will count later, even if they charge at full power from then on.
        """
        later = (step + np.arange(self._time.steps_per_day)) % self._time.steps_per_day
        staying = np.logical_and.accumulate(self.connected[later], axis=0)
        most_kwh = self.efficiency * self.charge_kw * self._time.interval_h * staying[1:].sum(0)
        # A vehicle is counted as it leaves, and a flexible load in the step after its deadline.
        needed_kwh = (self._departure_kwh[later] * staying)[1:].sum(axis=0)
        task = KINDS.index("flexible_load")
        needed_kwh[:, task] = self.capacity_kwh[:, task] * staying[0, :, task]
        return np.maximum(needed_kwh - energy_kwh - most_kwh, 0)

    def advance(
        self, step: int, injection_kw: Floats, cycled_kw: Floats | float = 0.0
    ) -> tuple[Floats, Floats]:
        """Run one interval. Returns the energy that was used, and what its users lacked.

        `cycled_kw` was both charged and discharged. What that loses counts as used.
        """
        lost_kwh = cycled_kw * (1 / self.efficiency - self.efficiency) * self._time.interval_h
        before_kwh, left_kwh = self.energy_kwh, self.after_weather_kwh(step) - lost_kwh
        of_day = step % self._time.steps_per_day
        stored_kw = np.where(injection_kw < 0, self.efficiency, 1 / self.efficiency) * -injection_kw
        energy_kwh = left_kwh + stored_kw * self._time.interval_h
        used_kwh = np.clip(energy_kwh, 0, self.drain_kwh[of_day])
        self.energy_kwh = energy_kwh - used_kwh
        # A vehicle that left short has been counted; its trip must not count again.
        unmet_kwh = (self.drain_kwh[of_day] - used_kwh) * ~self._has_departed
        unmet_kwh += np.maximum(self._departure_kwh[of_day] - energy_kwh, 0)
        self._has_departed |= self._departure_kwh[of_day] > 0
        if self._thermal:
            unmet_kwh[:, _THERMAL] = self._thermal.count_unmet_kwh(
                step, -injection_kw[:, _THERMAL], self.energy_kwh[:, _THERMAL]
            )
        return used_kwh + before_kwh - left_kwh, np.where(unmet_kwh > 1e-6, unmet_kwh, 0.0)
