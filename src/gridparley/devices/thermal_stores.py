"""Rooms and hot-water tanks as stores of energy, so that any mechanism of homes can move them.

A store's energy is the electricity that it took to get from the worse end of its band of
temperatures to where it is. It is below zero while comfort is lost.
"""

import numpy as np

from gridparley.arrays import Floats, Ints
from gridparley.devices import thermal
from gridparley.devices.comfort import UNCONDITIONED_ROOM_C, HomeComfort
from gridparley.scenario.files import Study
from gridparley.scenario.thermal import Hvac

THERMAL_KINDS = ("hvac", "water_heater")


class ThermalStores:
    """Arrays are [home, kind]. Absent is zero."""

    def __init__(self, study: Study) -> None:
        scenario, shape = study.scenario, (len(study.scenario.homes), len(THERMAL_KINDS))
        assert scenario.weather
        self._homes, self._hours = scenario.homes, scenario.time.interval_h
        self._outdoor_c, self._sun = study.profiles.weather(scenario.weather)
        self._draw_kw = {
            at: study.profiles.power_kw(home.water_heater.draw)
            for at, home in enumerate(scenario.homes)
            if home.water_heater
        }
        self._comfort = {
            at: HomeComfort(home, scenario.time)
            for at, home in enumerate(scenario.homes)
            if home.hvac or home.water_heater
        }
        self.power_kw, self.capacity_kwh, self.initial_kwh = np.zeros((3, *shape))
        self._empty_c, self._kwh_per_c = np.full((2, *shape), np.nan)
        for at, home in enumerate(scenario.homes):
            if room := home.hvac:
                sign = thermal.heat_sign(room)
                ends_c = room.setpoint_c + sign * room.tolerance_c * np.array([-1, 1])
                warming_c_per_kw = room.resistance_c_per_kw * (1 - self._decay(room))
                start_c = room.setpoint_c if room.initial_c is None else room.initial_c
                self._add(
                    (at, 0),
                    room.power_kw,
                    sign * self._hours / (room.cop * warming_c_per_kw),
                    *ends_c,
                    start_c,
                )
            if tank := home.water_heater:
                self._add(
                    (at, 1),
                    tank.power_kw,
                    tank.capacitance_kwh_per_c,
                    tank.min_c,
                    tank.max_c,
                    tank.initial_c,
                )

    def _add(
        self, at: tuple[int, int], power_kw: float, kwh_per_c: float, *temperatures_c: float
    ) -> None:
        empty_c, full_c, start_c = temperatures_c
        self.power_kw[at], self._kwh_per_c[at], self._empty_c[at] = power_kw, kwh_per_c, empty_c
        self.capacity_kwh[at] = kwh_per_c * (full_c - empty_c)
        self.initial_kwh[at] = kwh_per_c * (start_c - empty_c)

    def _decay(self, room: Hvac) -> float:
        return float(
            thermal.room_decay(
                room.resistance_c_per_kw, room.capacitance_kwh_per_c, self._hours, exact=True
            )
        )

    def temperature_c(self, energy_kwh: Floats) -> Floats:
        return self._empty_c + energy_kwh / self._kwh_per_c

    def count_unmet_kwh(self, step: int, drawn_kw: Floats, energy_kwh: Floats) -> Floats:
        """Count the comfort lost in a step, once, from its powers and the energies after it."""
        outdoor_c, sun = (each.take(step, mode="wrap") for each in (self._outdoor_c, self._sun))
        unmet_kwh, reached_c = np.zeros_like(drawn_kw), self.temperature_c(energy_kwh)
        for at, comfort in self._comfort.items():
            draw_kw = self._draw_kw[at].take(step, mode="wrap") if at in self._draw_kw else 0.0
            unmet_kwh[at] = comfort.advance(
                step, (outdoor_c, sun), draw_kw, drawn_kw[at], reached_c[at]
            )
        return unmet_kwh

    def drain_kwh(self, steps: Ints, home: int, energy_kwh: Floats) -> Floats:
        """[step, kind], at the home's present temperatures. The weather can make it negative."""
        room, tank = self._homes[home].hvac, self._homes[home].water_heater
        room_c, tank_c = self._empty_c[home] + energy_kwh / self._kwh_per_c[home]
        outdoor_c, sun = (
            self._outdoor_c.take(steps, mode="wrap"),
            self._sun.take(steps, mode="wrap"),
        )
        change_c = np.zeros((len(steps), len(THERMAL_KINDS)))
        if room:
            resistance, gain_kw = room.resistance_c_per_kw, thermal.window_gain_kw(room, sun)
            change_c[:, 0] = (
                thermal.next_room_c(room_c, outdoor_c, gain_kw, resistance, self._decay(room))
                - room_c
            )
        if tank:
            heat_kw = thermal.collected_kw(tank.collector, tank_c, outdoor_c, sun)
            heat_kw = heat_kw - self._draw_kw[home].take(steps, mode="wrap")
            around_c = room_c if room else UNCONDITIONED_ROOM_C
            change_c[:, 1] = (
                thermal.next_tank_c(tank, tank_c, around_c, heat_kw, self._hours) - tank_c
            )
        return -change_c * np.nan_to_num(self._kwh_per_c[home])
