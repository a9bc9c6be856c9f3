"""The house itself: its state, what its devices can do now, and what comes of it."""

from dataclasses import dataclass

import numpy as np

from gridparley.arrays import Floats, Ints
from gridparley.devices import thermal
from gridparley.devices.comfort import UNCONDITIONED_ROOM_C, HomeComfort, occupied_steps
from gridparley.devices.reactive import kvar_per_kw_at
from gridparley.devices.storage import KINDS, Stores
from gridparley.markets.smart_homes.appliances import Runs
from gridparley.markets.smart_homes.options import SmartHomeOptions
from gridparley.scenario.profiles import Profiles
from gridparley.scenario.schema import Home, Time

EV = (0, KINDS.index("ev"))
"""The vehicle's place in a home's `Stores`."""
_POWER_FACTOR = 0.95
NOISE = 1e-6


@dataclass(frozen=True)
class Action:
    """The setpoints of one interval. The heat pump runs alone or assisted by the tank."""

    heater_kw: float = 0.0
    alone_kw: float = 0.0
    assisted_kw: float = 0.0
    ev_kw: float = 0.0
    starts: tuple[bool, ...] = ()


@dataclass(frozen=True)
class Outcome:
    """The heat of one interval, and by how much the home missed its needs at the end of it."""

    solar_kw: float
    spilled_kw: float
    room_miss_c: float
    tank_miss_c: float
    unmet_kwh: dict[str, float]
    """By device."""


class Household:
    def __init__(
        self, home: Home, time: Time, profiles: Profiles, options: SmartHomeOptions
    ) -> None:
        self.home, self.time, self.options = home, time, options
        hvac, heater = home.hvac, home.water_heater
        self.load_kw = profiles.power_kw(home.load)
        self.draw_kw = profiles.power_kw(heater.draw if heater else None)
        power_factor = home.load.power_factor if home.load else _POWER_FACTOR
        self.kvar_per_kw = float(kvar_per_kw_at(power_factor))
        self.tank_kw_per_assisted_kw = 0.0
        self._occupied = occupied_steps(hvac, time)
        self._comfort = HomeComfort(home, time)

        self.room_c, self.tank_c = UNCONDITIONED_ROOM_C, heater.initial_c if heater else np.nan
        self.stores = Stores([home], time)
        self.runs = [Runs(each, time) for each in home.appliances]
        self.hour_kwh = 0.0
        """What the scheduled devices have used in this clock hour."""
        if hvac:
            self.room_c = hvac.setpoint_c if hvac.initial_c is None else hvac.initial_c
            self.tank_kw_per_assisted_kw = (hvac.assisted_cop or hvac.cop) / hvac.cop - 1

    @property
    def system(self) -> str:
        hvac, heater = self.home.hvac, self.home.water_heater
        if not (heater and heater.collector and heater.collector.area_m2):
            return "tank-assisted" if hvac and hvac.assisted_cop else "conventional"
        return "hybrid" if hvac and hvac.assisted_cop else "solar-water"

    def room_band_c(self, steps: Ints) -> tuple[Floats, Floats]:
        """At the end of each step. It is infinite while nobody is in."""
        hvac, occupied = self.home.hvac, self._occupied.take(steps, mode="wrap")
        width_c = np.where(occupied, hvac.tolerance_c if hvac else np.inf, np.inf)
        middle_c = hvac.setpoint_c if hvac else UNCONDITIONED_ROOM_C
        return middle_c - width_c, middle_c + width_c

    def next_room_c(
        self,
        room_c: thermal.Values,
        outdoor_c: thermal.Values,
        sun: thermal.Values,
        pumped_kw: thermal.Values,
    ) -> thermal.Values:
        """`pumped_kw` is the heat that the pump moves, whichever way it works."""
        if (hvac := self.home.hvac) is None:
            return room_c
        resistance, hours = hvac.resistance_c_per_kw, self.time.interval_h
        decay = thermal.room_decay(resistance, hvac.capacitance_kwh_per_c, hours, exact=False)
        heat_kw = thermal.window_gain_kw(hvac, sun) + thermal.heat_sign(hvac) * pumped_kw
        return thermal.next_room_c(room_c, outdoor_c, heat_kw, resistance, decay)

    def appliances_kw(self, step: int, action: Action) -> list[float]:
        return [
            float(runs.shape_kw[0] if starts else runs.running_kw(np.array(step)))
            for runs, starts in zip(self.runs, action.starts, strict=True)
        ]

    def scheduled_kw(self, step: int, action: Action) -> float:
        """All but the uncontrolled load."""
        thermal_kw = action.heater_kw + action.alone_kw + action.assisted_kw
        return thermal_kw + action.ev_kw + sum(self.appliances_kw(step, action))

    def overdrawn_kw(self, step: int, action: Action) -> float:
        """Beyond the connection's limit on power, or its limit on the hour's energy."""
        kw, options = self.scheduled_kw(step, action), self.options
        left_kwh = max((options.hourly_kwh or np.inf) - self.hour_kwh, 0)
        left_kw = (options.connection_kw or np.inf) - self.load_kw.take(step, mode="wrap")
        return _beyond(kw, -np.inf, min(left_kwh / self.time.interval_h, left_kw))

    def possible(self, step: int, wanted: Action) -> Action:
        """The nearest setpoints that the devices can follow."""

        def within(kw: float, min_kw: float, power_kw: float) -> float:
            least_kw = self.options.least_kw(min_kw, power_kw)
            return float(np.clip(kw, least_kw, power_kw)) if kw > max(least_kw / 2, NOISE) else 0.0

        hvac, heater = self.home.hvac, self.home.water_heater
        pump_kw = max(wanted.alone_kw, wanted.assisted_kw)
        pump_kw = within(pump_kw, hvac.min_kw, hvac.power_kw) if hvac else 0.0
        is_assisted = wanted.assisted_kw > wanted.alone_kw
        allowed = [runs.starts_by(np.array(step)) for runs in self.runs]
        return Action(
            heater_kw=within(wanted.heater_kw, heater.min_kw, heater.power_kw) if heater else 0.0,
            alone_kw=0.0 if is_assisted else pump_kw,
            assisted_kw=pump_kw if is_assisted else 0.0,
            ev_kw=float(np.clip(wanted.ev_kw, 0, self.stores.power_limits_kw(step)[1][EV])),
            starts=tuple(
                bool(must or (may and starts))
                for (must, may), starts in zip(allowed, wanted.starts, strict=True)
            ),
        )

    def by_thermostat(self, step: int) -> Action:
        """With no plan: hold the starting temperatures, and do all else as soon as it may be."""
        hvac, heater = self.home.hvac, self.home.water_heater
        needs_pump = hvac and thermal.heat_sign(hvac) * (hvac.setpoint_c - self.room_c) > 0
        wanted = Action(
            heater_kw=np.inf if heater and self.tank_c < heater.initial_c else 0.0,
            alone_kw=np.inf if needs_pump else 0.0,
            ev_kw=np.inf,
            starts=(True,) * len(self.runs),
        )
        return self.possible(step, wanted)

    def advance(self, step: int, action: Action, outdoor_c: float, sun: float) -> Outcome:
        hvac, heater, hours = self.home.hvac, self.home.water_heater, self.time.interval_h
        solar_kw = spilled_kw = tank_miss_c = taken_kw = pumped_kw = 0.0
        if heater:
            solar_kw = float(thermal.collected_kw(heater.collector, self.tank_c, outdoor_c, sun))
            taken_kw = self.draw_kw.take(step, mode="wrap")
            taken_kw += self.tank_kw_per_assisted_kw * action.assisted_kw
            heat_kw = action.heater_kw + solar_kw - taken_kw
            tank_c = float(thermal.next_tank_c(heater, self.tank_c, self.room_c, heat_kw, hours))
            # A full tank turns the sun's heat away.
            kw_per_c = heater.capacitance_kwh_per_c / hours
            spilled_kw = float(np.clip((tank_c - heater.max_c) * kw_per_c, 0, solar_kw))
            self.tank_c = tank_c - spilled_kw / kw_per_c
            tank_miss_c = _beyond(self.tank_c, heater.min_c, heater.max_c)
        if hvac:
            pumped_kw = hvac.cop * action.alone_kw + (hvac.assisted_cop or 0) * action.assisted_kw
            self.room_c = float(self.next_room_c(self.room_c, outdoor_c, sun, pumped_kw))
        low_c, high_c = self.room_band_c(np.array(step))

        self.hour_kwh += self.scheduled_kw(step, action) * hours
        if (step + 1) * self.time.interval_minutes % 60 == 0:
            self.hour_kwh = 0.0
        for runs, starts in zip(self.runs, action.starts, strict=True):
            if starts:
                runs.start(step)
        injection_kw = np.zeros((1, len(KINDS)))
        injection_kw[EV] = -action.ev_kw
        room_kwh, tank_kwh = self._comfort.advance(
            step,
            (outdoor_c, sun),
            taken_kw,
            np.array([pumped_kw / hvac.cop if hvac else 0.0, action.heater_kw]),
            np.array([self.room_c, self.tank_c]),
        ).tolist()
        ev_kwh = float(self.stores.advance(step, injection_kw)[1][EV])
        unmet_kwh = {"hvac": room_kwh, "water_heater": tank_kwh, "ev": ev_kwh}
        room_miss_c = _beyond(self.room_c, float(low_c), float(high_c))
        return Outcome(solar_kw - spilled_kw, spilled_kw, room_miss_c, tank_miss_c, unmet_kwh)


def _beyond(value: float, low: float, high: float) -> float:
    miss = max(low - value, value - high)
    return miss if miss > 10 * NOISE else 0.0
