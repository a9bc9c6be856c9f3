"""Who can regulate, in which area: the generators, then each feeder's batteries as one unit."""

from typing import Any

import numpy as np

from gridparley.arrays import Bools, Floats, Ints
from gridparley.control.plant import Dynamics
from gridparley.scenario.fields import Period
from gridparley.scenario.regulation import Machine
from gridparley.scenario.system import System

_BATTERY = Machine(inertia_s=0.0, droop=0.0, governor_s=0.0, turbine_s=0.2)


class Roster:
    """Arrays are by unit. The scenario must be complete."""

    def __init__(self, system: System) -> None:
        assert system.frequency
        self.system, self.settings = system, system.frequency
        units, batteries = system.units, self.settings.batteries
        self.areas = [area.name for area in self.settings.areas]
        self._area_of = {
            bus: at for at, area in enumerate(self.settings.areas) for bus in area.buses or ()
        }
        feeder_buses = {feeder.name: feeder.bus for feeder in system.feeders}
        self.names = [str(unit.name) for unit in units] + [each.name for each in batteries]
        self.buses: list[Any] = [unit.bus for unit in units] + [
            feeder_buses[b.feeder] for b in batteries
        ]
        self.area = self.areas_of(self.buses)
        self.is_battery = np.arange(len(self.names)) >= len(units)
        self.slack = [unit.element for unit in units].index("ext_grid")

        own: dict[str, Machine] = {each.name: each for each in self.settings.units}
        machines = [own.get(str(unit.name), self.settings.machines) for unit in units]
        self._machines = machines + [
            _BATTERY.model_copy(update={"offer_per_mwh": each.offer_per_mwh}) for each in batteries
        ]
        self.ramp_mw_per_min = np.array(
            [unit.ramp_mw_per_min for unit in units] + [b.ramp_mw_per_min for b in batteries], float
        )
        self.fast = self.ramp_mw_per_min >= self.settings.market.fast_mw_per_min
        self.sellers = np.array(
            [self.names.index(each.unit) for each in self.settings.contracts], dtype=np.intp
        )
        """By contract."""
        self.contracted = np.isin(np.arange(len(self.names)), self.sellers)
        self.on_agc = (self.of_machines("on_agc") > 0) & ~(
            self.contracted & (self.settings.agc.load_following == "third-party")
        )
        self.steps = system.time.interval_minutes * 60_000 // self.settings.step_ms
        """In an interval."""
        self.unmet_share = 1 - (np.arange(self.steps) + 0.5) / self.steps
        """By step: how much of an event the dispatch has yet to meet, as it ramps in."""

    def padded(self, of_generators: Floats | list[float]) -> Floats:
        """With zeros for the batteries."""
        return np.append(of_generators, np.zeros(len(self.settings.batteries)))

    def of_generators(self, key: str) -> Floats:
        return self.padded([getattr(unit, key) for unit in self.system.units])

    def of_machines(self, key: str) -> Floats:
        """NaN where a key is not set."""
        return np.array([getattr(each, key) for each in self._machines], dtype=float)

    def areas_of(self, buses: list[Any]) -> Ints:
        return np.array([self._area_of[bus] for bus in buses], dtype=np.intp)

    def by_area(self, buses: list[Any], mw: Floats | list[float]) -> Floats:
        """Sums the last axis, which is by bus."""
        return np.asarray(mw) @ np.eye(len(self.areas))[self.areas_of(buses)]

    def by_seller(self, of_contracts: Floats) -> Floats:
        return of_contracts @ np.eye(len(self.names))[self.sellers]

    def in_service(self, interval: int) -> Bools:
        out = [str(event.unit) for event in self.system.events_at(interval, "unit_outage")]
        return ~np.isin(self.names, out)

    def in_force(self, periods: list[Period], interval: int) -> Floats:
        """1 or 0 as [step, period]. Nothing is in force before the run."""
        time = self.system.time
        offsets = np.arange(self.steps) * self.settings.step_ms / 60_000
        minutes = time.step(interval) * time.interval_minutes + offsets
        covered = np.reshape([each.covers(minutes) for each in periods], (-1, self.steps))
        return covered.T * float(interval >= 0)

    def disturbance_mw(self, interval: int) -> Floats:
        """[step, disturbance]"""
        listed = self.settings.disturbances
        return self.in_force([*listed], interval) * np.array([each.p_mw for each in listed])

    def ends_s(self, interval: int) -> Floats:
        """When each step ends, from the start of the run."""
        return (interval * self.steps + 1 + np.arange(self.steps)) * self.settings.step_ms / 1000

    def inertia_mws(self, in_service: Bools) -> Floats:
        """Twice the energy that each unit stores."""
        return 2 * self.of_machines("inertia_s") * self.of_generators("p_max_mw") * in_service

    def plant(self, in_service: Bools, room_mw: Floats, load_mw: Floats) -> Dynamics:
        """`room_mw` is [up, down] by unit, and `load_mw` is by area."""
        settings, rating_mw = self.settings, self.of_generators("p_max_mw") * in_service
        droop, ties = self.of_machines("droop"), np.zeros((len(self.areas),) * 2)
        for tie in settings.ties:
            ties[*map(self.areas.index, tie.areas)] += tie.mw_per_rad
        return Dynamics(
            inertia_mws=self.by_area(self.buses, self.inertia_mws(in_service)),
            damping_mw=settings.load_damping * np.maximum(load_mw, 0),
            ties_mw_per_rad=ties + ties.T if settings.ties else None,
            area=self.area,
            droop_mw=rating_mw / np.where(droop > 0, droop, np.inf),
            governor_s=self.of_machines("governor_s"),
            turbine_s=self.of_machines("turbine_s"),
            ramp_mw_per_s=self.ramp_mw_per_min / 60,
            lowest_mw=-room_mw[1],
            highest_mw=room_mw[0],
            ramp_limits_output=settings.ramp_limits == "output",
            nominal_hz=settings.nominal_hz,
        )
