"""Lost comfort, counted in one way under every mechanism.

What a room or a tank goes short of in an interval is the electricity that would have held it at
the worse end of its band of temperatures, less what it drew, less what it had in store.
"""

from dataclasses import dataclass
from typing import Self

import numpy as np

from gridparley.arrays import Bools, Floats
from gridparley.devices import thermal
from gridparley.devices.thermal import Values
from gridparley.scenario.clock import daily_window
from gridparley.scenario.schema import Home, Time
from gridparley.scenario.thermal import Hvac

UNCONDITIONED_ROOM_C = 20.0
_NOISE_C = 1e-5


def occupied_steps(hvac: Hvac | None, time: Time) -> Bools:
    """The steps of the day at whose end the room must be within its band."""
    if not (hvac and hvac.occupied_from and hvac.occupied_until):
        return np.ones(time.steps_per_day, dtype=bool)
    inside = daily_window(hvac.occupied_from, hvac.occupied_until, time.interval_minutes)
    # The room is ready when people come in.
    return inside | np.roll(inside, -1)


@dataclass
class RoomComfort:
    """The count for one room, or for arrays of them.

    It keeps a temperature of its own, which follows the power drawn. So the count does not depend
    on the steps by which a mechanism integrates the room.
    """

    heat_sign: Values
    cop: Values
    resistance_c_per_kw: Values
    capacitance_kwh_per_c: Values
    aperture_m2: Values
    setpoint_c: Values
    tolerance_c: Values
    room_c: Values
    _was_occupied: bool = True

    @classmethod
    def of(cls, hvac: Hvac) -> Self:
        return cls(
            heat_sign=thermal.heat_sign(hvac),
            cop=hvac.cop,
            resistance_c_per_kw=hvac.resistance_c_per_kw,
            capacitance_kwh_per_c=hvac.capacitance_kwh_per_c,
            aperture_m2=thermal.window_gain_kw(hvac, 1.0),
            setpoint_c=hvac.setpoint_c,
            tolerance_c=hvac.tolerance_c,
            room_c=hvac.setpoint_c if hvac.initial_c is None else hvac.initial_c,
        )

    def _inside_c(self, room_c: Values) -> Values:
        return self.heat_sign * (room_c - self.setpoint_c) + self.tolerance_c

    def advance(
        self,
        hours: float,
        outdoor_c: float,
        sun_kw_per_m2: float,
        drawn_kw: Values,
        reached_c: Values,
        is_occupied: bool = True,
    ) -> Floats:
        """Return an interval's unmet kWh: none if the mechanism's room ends within its band."""
        resistance, capacitance = self.resistance_c_per_kw, self.capacitance_kwh_per_c
        heat_kw = self.aperture_m2 * sun_kw_per_m2 + self.heat_sign * self.cop * drawn_kw
        settled_c = self._inside_c(outdoor_c + resistance * heat_kw)
        # What an occupied room had lost is counted. All that an empty one lost is now due.
        in_store_c = np.maximum(self._inside_c(self.room_c), 0 if self._was_occupied else -np.inf)
        short_kwh = -(capacitance * in_store_c + hours * settled_c / resistance) / self.cop

        decay = thermal.room_decay(resistance, capacitance, hours, exact=True)
        self.room_c = thermal.next_room_c(self.room_c, outdoor_c, heat_kw, resistance, decay)
        self._was_occupied = is_occupied
        is_missed = is_occupied & (self._inside_c(reached_c) < -_NOISE_C)
        return np.where(is_missed, np.maximum(short_kwh, 0), 0.0)


class HomeComfort:
    """The count for a home's room and tank."""

    def __init__(self, home: Home, time: Time) -> None:
        self._hours, self._heater = time.interval_h, home.water_heater
        self._room = RoomComfort.of(home.hvac) if home.hvac else None
        self._occupied = occupied_steps(home.hvac, time)
        self._tank_c = self._heater.initial_c if self._heater else np.nan

    def advance(
        self,
        step: int,
        weather: tuple[float, float],
        hot_water_kw: float,
        drawn_kw: Floats,
        reached_c: Floats,
    ) -> Floats:
        """Return an interval's unmet kWh. Arrays are [room, tank]; `weather` is °C and kW/m²."""
        unmet_kwh, hours, room = np.zeros(2), self._hours, self._room
        if heater := self._heater:
            around_c = room.room_c if room else UNCONDITIONED_ROOM_C

            def next_c(tank_c: float) -> float:
                solar_kw = thermal.collected_kw(heater.collector, tank_c, *weather)
                heat_kw = drawn_kw[1] + solar_kw - hot_water_kw
                return float(thermal.next_tank_c(heater, tank_c, around_c, heat_kw, hours))

            if reached_c[1] < heater.min_c - _NOISE_C:
                short_c = heater.min_c - next_c(max(self._tank_c, heater.min_c))
                unmet_kwh[1] = heater.capacitance_kwh_per_c * max(short_c, 0)
            self._tank_c = min(next_c(self._tank_c), heater.max_c)
        if room:
            is_occupied = bool(self._occupied.take(step, mode="wrap"))
            unmet_kwh[0] = room.advance(hours, *weather, drawn_kw[0], reached_c[0], is_occupied)
        return unmet_kwh
