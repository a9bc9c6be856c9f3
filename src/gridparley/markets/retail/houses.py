"""Houses with on-off thermostats. The last axis of every array is the house.

A room's strain is how far it is from the desired temperature, on the side that its heat pump
works against. So cooling and heating look alike, and a positive offset always saves energy.
"""

from dataclasses import dataclass
from typing import Any, NamedTuple, Self

import numpy as np
from numpy.typing import NDArray

from gridparley.arrays import Bools, Floats, Ints
from gridparley.devices import thermal
from gridparley.devices.comfort import RoomComfort
from gridparley.markets.retail.options import RetailOptions
from gridparley.scenario.schema import Home

OFFSETS = np.array([0.0, 0.5, 1.0, -0.5, -1.0])
"""The setpoints on offer, as shares of a home's tolerance. A tie goes to the earlier one."""
Choices = NDArray[np.int8]
"""Positions in `OFFSETS`, by hour and house."""

_LONGEST_TICK_MINUTES = 5
_SHARE_RUNNING_AT_FIRST = 0.3


class State(NamedTuple):
    strain_c: Floats
    running: Bools


@dataclass(frozen=True)
class Houses:
    group: Ints
    """A position among the scenario's homes."""
    heat_sign: Floats
    power_kw: Floats
    cop: Floats
    resistance_c_per_kw: Floats
    capacitance_kwh_per_c: Floats
    aperture_m2: Floats
    desired_c: Floats
    tolerance_c: Floats
    deadband_c: Floats
    initial_c: Floats
    """NaN where it is left to chance."""
    comfort_weight: Floats

    @classmethod
    def draw(cls, homes: list[Home], options: RetailOptions, rng: np.random.Generator) -> Self:
        units = {at: home.hvac for at, home in enumerate(homes) if home.hvac}
        counts, spread = [homes[at].count for at in units], options.spread
        size = sum(counts)

        def given(key: str) -> Floats:
            return np.array([getattr(each, key) for each in units.values()], float).repeat(counts)

        def varied(key: str) -> Floats:
            return given(key) * rng.lognormal(-(spread**2) / 2, spread, size)

        return cls(
            group=np.repeat(list(units), counts),
            heat_sign=np.repeat([thermal.heat_sign(each) for each in units.values()], counts),
            power_kw=varied("power_kw"),
            cop=given("cop"),
            resistance_c_per_kw=varied("resistance_c_per_kw"),
            capacitance_kwh_per_c=varied("capacitance_kwh_per_c"),
            aperture_m2=np.repeat([thermal.window_gain_kw(u, 1.0) for u in units.values()], counts),
            desired_c=given("setpoint_c") + options.setpoint_spread_c * rng.uniform(-1, 1, size),
            tolerance_c=given("tolerance_c"),
            deadband_c=given("deadband_c"),
            initial_c=given("initial_c"),
            comfort_weight=rng.uniform(options.comfort_weight[0], options.comfort_weight[1], size),
        )

    def __len__(self) -> int:
        return len(self.group)

    def __getitem__(self, some: slice) -> Self:
        return type(self)(**{name: values[some] for name, values in vars(self).items()})

    def strain_c(self, room_c: Floats) -> Floats:
        return self.heat_sign * (self.desired_c - room_c)

    def room_c(self, strain_c: Floats) -> Floats:
        return self.desired_c - self.heat_sign * strain_c

    def random_state(self, rng: np.random.Generator) -> State:
        strain_c = self.deadband_c * rng.uniform(-0.5, 0.5, len(self))
        return State(strain_c, rng.random(len(self)) < _SHARE_RUNNING_AT_FIRST)

    def initial_state(self, rng: np.random.Generator) -> State:
        drawn, is_drawn = self.random_state(rng), np.isnan(self.initial_c)
        strain_c = np.where(is_drawn, drawn.strain_c, self.strain_c(self.initial_c))
        return State(strain_c, drawn.running & is_drawn)

    def comfort(self, start: State) -> RoomComfort:
        """A new count of lost comfort, for each house around its own desired temperature."""
        return RoomComfort(
            heat_sign=self.heat_sign,
            cop=self.cop,
            resistance_c_per_kw=self.resistance_c_per_kw,
            capacitance_kwh_per_c=self.capacitance_kwh_per_c,
            aperture_m2=self.aperture_m2,
            setpoint_c=self.desired_c,
            tolerance_c=self.tolerance_c,
            room_c=self.room_c(start.strain_c),
        )

    def steady_kw(self, outdoor_c: float, sun_kw_per_m2: float) -> Floats:
        """The mean power that would hold the desired temperature."""
        return np.clip(self._needed_kw(outdoor_c, sun_kw_per_m2, 0.0), 0, self.power_kw)

    def is_too_small(self, outdoor_c: float, sun_kw_per_m2: float) -> Bools:
        """Whether the heat pump cannot hold the worse end of the band in this weather."""
        return self._needed_kw(outdoor_c, sun_kw_per_m2, self.tolerance_c) > self.power_kw

    def _needed_kw(self, outdoor_c: float, sun_kw_per_m2: float, held_c: Floats | float) -> Floats:
        """The mean power that would hold a strain of `held_c`."""
        unaided_c = outdoor_c + self.resistance_c_per_kw * self.aperture_m2 * sun_kw_per_m2
        return (self.strain_c(unaided_c) - held_c) / self.resistance_c_per_kw / self.cop


@dataclass(frozen=True)
class Outlook:
    """The weather in each interval of a plan. The plan ends on the hour."""

    outdoor_c: Floats
    sun_kw_per_m2: Floats
    interval_minutes: int

    @property
    def hours(self) -> list[range]:
        """The intervals of each hour. The first hour may be cut short."""
        per_hour = 60 // self.interval_minutes
        ends = range(len(self.outdoor_c), 0, -per_hour)
        return [range(max(end - per_hour, 0), end) for end in reversed(ends)]

    @property
    def lengths_h(self) -> Floats:
        return np.array([len(hour) for hour in self.hours]) * self.interval_minutes / 60

    def by_hour(self, values: Floats) -> Floats:
        return np.array([values[hour.start : hour.stop].mean(axis=0) for hour in self.hours])


@dataclass(frozen=True)
class Course:
    """What houses do under a plan, by interval: mean power, and the temperature at its end."""

    kw: Floats
    room_c: Floats
    end: State


class Rooms:
    """Houses under an outlook. Thermostats switch at ticks, and the physics between is exact."""

    def __init__(self, houses: Houses, outlook: Outlook) -> None:
        self.houses, self.outlook, self.hours = houses, outlook, outlook.hours
        minutes = outlook.interval_minutes
        tick_minutes = max(m for m in range(1, _LONGEST_TICK_MINUTES + 1) if minutes % m == 0)
        self._ticks = minutes // tick_minutes
        self.kwh_per_tick = houses.power_kw * tick_minutes / 60

        # The physics is affine, so a tick is a decay, the weather's drift and the heat pump's pull.
        resistance, zeros = houses.resistance_c_per_kw, np.zeros(len(houses))
        decay = thermal.room_decay(
            resistance, houses.capacitance_kwh_per_c, tick_minutes / 60, exact=True
        )
        sun_kw = outlook.sun_kw_per_m2[:, None] * houses.aperture_m2
        drifted_c = thermal.next_room_c(
            houses.desired_c, outlook.outdoor_c[:, None], sun_kw, resistance, decay
        )
        self._decay, self._drift_c = decay, houses.strain_c(np.asarray(drifted_c))
        self._pull_c = thermal.next_room_c(
            zeros, zeros, houses.power_kw * houses.cop, resistance, decay
        )

    def run(
        self, intervals: range, offset: Floats | float, state: State
    ) -> tuple[State, NDArray[np.uint8]]:
        """Up to an hour at one setpoint: the state after it, and the ticks spent running."""
        starts_c = offset * self.houses.tolerance_c + self.houses.deadband_c / 2
        stops_c = starts_c - self.houses.deadband_c
        strain_c, running = state
        ticks: Any = np.uint8(0)
        for interval in intervals:
            drift_c = self._drift_c[interval]
            for _ in range(self._ticks):
                running = (strain_c > starts_c) | (running & (strain_c >= stops_c))
                strain_c = strain_c * self._decay + drift_c - running * self._pull_c
                ticks = ticks + running
        return State(strain_c, running), ticks

    def follow(self, choices: Choices, state: State) -> Course:
        ticks, strains_c = [], []
        for hour, offset in zip(self.hours, OFFSETS[choices], strict=True):
            for interval in hour:
                state, ran = self.run(range(interval, interval + 1), offset, state)
                ticks.append(ran)
                strains_c.append(state.strain_c)
        kw = np.array(ticks) / self._ticks * self.houses.power_kw
        return Course(kw, self.houses.room_c(np.array(strains_c)), state)
