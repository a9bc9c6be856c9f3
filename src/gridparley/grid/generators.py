"""Generators on voltage or reactive setpoints, and the power flow that follows from them."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from gridparley.arrays import Bools, Floats, Ints
from gridparley.grid import tables
from gridparley.grid.balanced import BalancedFeeder, Solved
from gridparley.grid.feeder import OperatingPoint, Taps
from gridparley.grid.layout import Layout
from gridparley.scenario.system import System
from gridparley.scenario.voltage import VoltageControl

AT_LIMIT_PU = 1e-9
_AT_LIMIT_MVAR = 1e-6
_MOST_SWITCHES = 12
_MOST_NAMED = 3


@dataclass(frozen=True)
class Controls:
    """A unit holds `vm_pu` where its `q_mvar` is NaN."""

    taps: Taps
    vm_pu: Floats
    q_mvar: Floats


@dataclass(frozen=True)
class Steady:
    """Where some controls lead. `point` includes the units' fixed reactive power."""

    controls: Controls
    point: OperatingPoint
    state: Solved
    q_mvar: Floats
    at_limit: Floats
    """1 or -1 for a unit at its highest or lowest reactive power, else 0."""


class Band:
    """By bus. A controller acts when a limit is broken, and aims a little inside it."""

    def __init__(self, layout: Layout, inside_pu: float) -> None:
        self._floor_pu = np.array([bus.vm_min_pu or 0.0 for bus in layout.buses])
        self._ceiling_pu = np.array([bus.vm_max_pu or 2.0 for bus in layout.buses])
        middle_pu = (self._floor_pu + self._ceiling_pu) / 2
        self.lowest_pu: Floats = np.minimum(self._floor_pu + inside_pu, middle_pu)
        self.highest_pu: Floats = np.maximum(self._ceiling_pu - inside_pu, middle_pu)

    def beyond_pu(self, vm_pu: Floats) -> Floats:
        """How far each voltage lies below its limits; negative above them."""
        return vm_pu.clip(self._floor_pu, self._ceiling_pu) - vm_pu

    def error_pu(self, vm_pu: Floats) -> Floats:
        """How far each voltage is to rise; zero where it is within its limits."""
        broken = (vm_pu < self._floor_pu) | (vm_pu > self._ceiling_pu)
        return np.where(broken, vm_pu.clip(self.lowest_pu, self.highest_pu) - vm_pu, 0.0)


class Generators:
    """Arrays are by unit, for the units that are a `gen`. Buses are positions."""

    def __init__(self, net: Any, layout: Layout, system: System, settings: VoltageControl) -> None:
        units = [unit for unit in system.units if unit.element == "gen"]
        self.names = [str(unit.name) for unit in units]
        self.indices = [unit.index for unit in units]
        self.band = Band(layout, max(settings.tolerance_pu, system.limits.margin_vm_pu))
        gens, buses = net.gen.loc[self.indices], [bus.index for bus in layout.buses]
        self._rows, self._row_count = net.gen.index.get_indexer(gens.index), len(net.gen)
        self.buses: Ints = np.array([buses.index(bus) for bus in gens.bus], dtype=np.intp)
        self.q_min_mvar, self.q_max_mvar = tables.reactive_limits_mvar(gens)
        allowed = self.band.lowest_pu[self.buses], self.band.highest_pu[self.buses]
        self.vm_min_pu: Floats = np.clip(settings.setpoint_min_pu, *allowed)
        self.vm_max_pu: Floats = np.clip(settings.setpoint_max_pu, *allowed)
        self.own_vm_pu: Floats = gens.vm_pu.to_numpy(float)

    def scheduled(self, taps: Taps) -> Controls:
        vm_pu = self.own_vm_pu.clip(self.vm_min_pu, self.vm_max_pu)
        return Controls(taps, vm_pu, np.full(len(vm_pu), np.nan))

    def notes(self) -> list[str]:
        """Name the units that do not start at the network's own setpoints."""
        start_pu = self.scheduled(()).vm_pu
        moved_pu = np.abs(start_pu - self.own_vm_pu)
        moves = [
            f"{self.names[at]} at {start_pu[at]:.6g} pu, not {self.own_vm_pu[at]:.6g}"
            for at in np.argsort(-moved_pu, kind="stable")
            if moved_pu[at] > AT_LIMIT_PU
        ]
        if len(moves) > _MOST_NAMED:
            moves[_MOST_NAMED:] = [f"and {len(moves) - _MOST_NAMED} more"]
        return [
            "Voltage control keeps generators' setpoints inside their buses' limits and the "
            f"setpoint range, so each interval starts with {'; '.join(moves)}. What is reported "
            "as before or without control includes that change."
        ] * bool(moves)

    def by_row(self, vm_pu: Floats) -> tuple[float | None, ...]:
        rows = np.full(self._row_count, np.nan)
        rows[self._rows] = vm_pu
        return tuple(None if np.isnan(each) else each for each in rows.tolist())


@dataclass(frozen=True)
class ControlledGrid:
    """The network at one dispatch, for the controllers to try their settings on."""

    feeder: BalancedFeeder
    point: OperatingPoint
    units: Generators
    nodes: Ints
    running: Bools
    locked: Floats
    """By unit: 1 or -1 if it stays at that reactive limit whatever its voltage, else 0."""

    @property
    def unlocked(self) -> "ControlledGrid":
        return replace(self, locked=0 * self.locked)

    def error_pu(self, steady: Steady) -> Floats:
        """What is the controllers' to correct, by bus."""
        error_pu = self.units.band.error_pu(steady.state.vm_pu)
        error_pu[self.units.buses[self.locked != 0]] = 0.0
        return error_pu

    def solve(self, controls: Controls) -> Steady | None:
        """A unit on a reactive setpoint holds its voltage instead, rather than leave its range.

        The power flow pins units at their reactive limits for good, even one that was only pushed
        there by a neighbour that is pinned too. Such a unit is set free again here.
        """
        units, pinned_mvar, free = self.units, np.full(len(self.nodes), np.nan), self.locked == 0
        limit_mvar = np.where(self.locked > 0, units.q_max_mvar, units.q_min_mvar)
        controls = replace(controls, q_mvar=np.where(free, controls.q_mvar, limit_mvar))
        for _ in range(_MOST_SWITCHES):
            if (steady := self._solve_once(controls, pinned_mvar)) is None:
                return None
            vm_pu, holds = steady.state.vm_pu[units.buses], np.isnan(controls.q_mvar)
            allowed_pu = vm_pu.clip(units.vm_min_pu, units.vm_max_pu)
            strays = self.running & free & ~holds & (np.abs(allowed_pu - vm_pu) > AT_LIMIT_PU)
            held_back_pu = holds * steady.at_limit * (self._shared(controls.vm_pu, holds) - vm_pu)
            if strays.any():
                controls = replace(
                    controls,
                    vm_pu=np.where(strays, allowed_pu, controls.vm_pu),
                    q_mvar=np.where(strays, np.nan, controls.q_mvar),
                )
            elif (held_back_pu < -AT_LIMIT_PU).any():
                pinned_mvar = np.where(held_back_pu > AT_LIMIT_PU, steady.q_mvar, np.nan)
            else:
                break
        return steady

    def vm_pu_per_mvar(self, steady: Steady, moving: Bools) -> Floats:
        """[bus, unit], with the moving units on reactive setpoints; zero for the others."""
        slopes = np.zeros((len(steady.state.vm_pu), len(moving)))
        slopes[:, moving] = self.feeder.vm_pu_per_mvar(steady.state, self.units.buses[moving])
        return slopes

    def _sum_at_node(self, values: Floats) -> Floats:
        return np.bincount(self.nodes, values)[self.nodes].astype(float)

    def _shared(self, vm_pu: Floats, holds: Bools) -> Floats:
        """Units at one node hold the mean of their setpoints."""
        counted = (holds & self.running).astype(float)
        return self._sum_at_node(vm_pu * counted) / np.maximum(self._sum_at_node(counted), 1)

    def _solve_once(self, controls: Controls, pinned_mvar: Floats) -> Steady | None:
        units = self.units
        fixed_mvar = np.where(np.isnan(pinned_mvar), controls.q_mvar, pinned_mvar)
        holds = np.isnan(fixed_mvar) & self.running
        fixed_mvar = np.nan_to_num(fixed_mvar) * self.running
        injection_kva = self.point.injection_kva.copy()
        np.add.at(injection_kva, units.buses, 1e3j * fixed_mvar)
        point = replace(
            self.point,
            injection_kva=injection_kva,
            generator_vm_pu=units.by_row(
                np.where(holds, self._shared(controls.vm_pu, holds), np.nan)
            ),
        )
        state = self.feeder.solve(point, controls.taps)
        if not isinstance(state, Solved):
            return None
        # Units at one node go through their ranges together.
        lowest, span = units.q_min_mvar * holds, (units.q_max_mvar - units.q_min_mvar) * holds
        share = span / np.maximum(self._sum_at_node(span), 1e-12)
        held_mvar = share * state.held_kvar[self.nodes] / 1e3
        q_mvar = fixed_mvar + held_mvar + (lowest - share * self._sum_at_node(lowest))
        at_limit = 1.0 * (q_mvar >= units.q_max_mvar - _AT_LIMIT_MVAR) - (
            q_mvar <= units.q_min_mvar + _AT_LIMIT_MVAR
        )
        return Steady(controls, point, state, q_mvar, at_limit * self.running)
