"""The swing of each control area, and the governor and turbine of each unit.

Powers are deviations from the dispatch, in MW. Speed is the frequency's deviation, per unit.
"""

import math
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np

from gridparley.arrays import Floats, Ints

_LONGEST_SUBSTEP_S = 0.1


def at_rest(areas: int, units: int) -> Floats:
    return np.zeros(2 * areas + 3 * units)


@dataclass(frozen=True)
class Motion:
    """What one step did."""

    state: Floats
    mean_mw: Floats
    """By unit."""
    extreme_pu: Floats
    """By area: the speed that lay furthest from zero."""
    mean_pu: Floats
    """By area: the mean speed."""


@dataclass(frozen=True)
class Dynamics:
    """Its state is one vector, which `parts` names."""

    inertia_mws: Floats
    """By area: twice the stored energy."""
    damping_mw: Floats
    """By area, for a speed of 1."""
    ties_mw_per_rad: Floats | None
    """[area, area], symmetric. None joins all areas rigidly, at one frequency."""
    area: Ints
    """This and the following are by unit."""
    droop_mw: Floats
    governor_s: Floats
    turbine_s: Floats
    ramp_mw_per_s: Floats
    lowest_mw: Floats
    highest_mw: Floats
    ramp_limits_output: bool = True
    """Otherwise the ramp limits the setpoint, and leaves the governor's response free."""
    nominal_hz: float = 60.0

    @property
    def shape(self) -> tuple[int, int]:
        """The numbers of areas and of units."""
        return len(self.inertia_mws), len(self.area)

    def parts(self, state: Floats) -> tuple[Floats, Floats, Floats]:
        """Views: speed and export by area, and [setpoint, valve, output] by unit."""
        areas = len(self.inertia_mws)
        return state[:areas], state[areas : 2 * areas], state[2 * areas :].reshape(3, -1)

    def by_area(self, of_units: Floats) -> Floats:
        return np.asarray(np.bincount(self.area, of_units, len(self.inertia_mws)), dtype=float)

    @cached_property
    def bias_mw(self) -> Floats:
        return self.damping_mw + self.by_area(self.droop_mw)

    def without_limits(self) -> Self:
        endless = np.full(len(self.area), np.inf)
        return replace(self, ramp_mw_per_s=endless, lowest_mw=-endless, highest_mw=endless)

    def substeps(self, seconds: float) -> int:
        """As many as resolve the fastest mode."""
        return math.ceil(seconds * max(self._fastest_per_s, 1 / _LONGEST_SUBSTEP_S) - 1e-9)

    @cached_property
    def _fastest_per_s(self) -> float:
        free, no_load = self.without_limits(), np.zeros(len(self.inertia_mws))
        matrix = [free._rates(each, no_load) for each in np.eye(len(at_rest(*self.shape)))]
        return float(np.abs(np.linalg.eigvals(matrix)).max())

    def advance(self, state: Floats, command_mw: Floats, load_mw: Floats, seconds: float) -> Motion:
        """Hold the units' commands and the areas' loads, and integrate by classic Runge-Kutta."""
        return self._integrate(state, command_mw, load_mw, seconds, self.substeps(seconds))

    def transition(self, seconds: float) -> Floats:
        """Without limits and loads, `[state, command] @ transition` is the state a step later."""
        free, count, size = self.without_limits(), self.substeps(seconds), len(at_rest(*self.shape))
        no_load, substep = np.zeros(len(self.inertia_mws)), np.eye(size + len(self.area))
        for row in substep:
            row[:size] = free._integrate(row[:size], row[size:], no_load, seconds / count, 1).state
        return np.linalg.matrix_power(substep, count)[:, :size]

    def _integrate(
        self, state: Floats, command_mw: Floats, load_mw: Floats, seconds: float, count: int
    ) -> Motion:
        h, path = seconds / count, np.tile(state, (count + 1, 1))
        reach_mw = np.inf if self.ramp_limits_output else h * self.ramp_mw_per_s
        state = state.copy()
        for at in range(1, count + 1):
            setpoint_mw = self.parts(state)[2][0]
            setpoint_mw += _within(command_mw - setpoint_mw, -reach_mw, reach_mw)
            k1 = self._rates(state, load_mw)
            k2 = self._rates(state + h / 2 * k1, load_mw)
            k3 = self._rates(state + h / 2 * k2, load_mw)
            k4 = self._rates(state + h * k3, load_mw)
            path[at] = state = state + h / 6 * (k1 + 2 * (k2 + k3) + k4)
        speed_pu, export_mw, (_, _, output_mw) = self.parts(state)
        if self.ties_mw_per_rad is None:
            spare_mw = self.by_area(output_mw) - load_mw - self.damping_mw * speed_pu
            export_mw[:] = spare_mw - self.inertia_mws * spare_mw.sum() / self.inertia_mws.sum()
        speeds = path[:, : len(speed_pu)]
        mean_pu, _, (_, _, mean_mw) = self.parts((path[1:] + path[:-1]).mean(axis=0) / 2)
        return Motion(
            state,
            mean_mw=mean_mw,
            mean_pu=mean_pu,
            extreme_pu=speeds[np.abs(speeds).argmax(axis=0), np.arange(len(speed_pu))],
        )

    def _rates(self, state: Floats, load_mw: Floats) -> Floats:
        speed_pu, export_mw, (setpoint_mw, valve_mw, output_mw) = self.parts(state)
        rates = np.zeros(len(state))
        of_speed, of_export, of_units = self.parts(rates)
        spare_mw = self.by_area(output_mw) - load_mw - self.damping_mw * speed_pu
        if self.ties_mw_per_rad is None:
            of_speed[:] = spare_mw.sum() / self.inertia_mws.sum()
        else:
            of_speed[:] = (spare_mw - export_mw) / self.inertia_mws
            of_export[:] = self._synchronising_mw_per_s @ speed_pu
        wanted_mw = _within(
            setpoint_mw - self.droop_mw * speed_pu[self.area], self.lowest_mw, self.highest_mw
        )
        of_units[1] = (wanted_mw - valve_mw) * self._governor_per_s
        of_units[2] = (np.where(self.governor_s, valve_mw, wanted_mw) - output_mw) / self.turbine_s
        if self.ramp_limits_output:
            of_units[2] = _within(of_units[2], -self.ramp_mw_per_s, self.ramp_mw_per_s)
        return rates

    @cached_property
    def _governor_per_s(self) -> Floats:
        return 1 / np.where(self.governor_s, self.governor_s, np.inf)

    @cached_property
    def _synchronising_mw_per_s(self) -> Floats:
        ties = np.asarray(self.ties_mw_per_rad)
        return 2 * np.pi * self.nominal_hz * (np.diag(ties.sum(axis=1)) - ties)


def _within(values: Floats, lowest: Floats | float, highest: Floats | float) -> Floats:
    """`np.clip`, at a third of its cost on short arrays."""
    return np.minimum(np.maximum(values, lowest), highest)
