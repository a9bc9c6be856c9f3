"""Secondary voltage control: the generators of an area correct its worst bus, step by step."""

from dataclasses import dataclass, replace

import numpy as np

from gridparley.arrays import Bools, Floats, Ints
from gridparley.grid.generators import AT_LIMIT_PU, ControlledGrid, Controls, Steady
from gridparley.grid.voltage_areas import NO_AREA
from gridparley.scenario.voltage import VoltageControl

# Turns without a new best, after which an area is taken to be hunting.
_MOST_TURNS = 4
# A first stage that corrects less of the error than this hands over at once.
_LEAST_SHARE = 0.02
_NO_EFFECT_PU_PER_MVAR = 1e-9


@dataclass
class _Progress:
    """Of one area, since it last kept its limits."""

    best: Controls
    least_pu: float = np.inf
    last_pu: float = 0.0
    turns: int = 0
    staged: bool = True

    def observe(self, error_pu: float, controls: Controls) -> None:
        self.turns += error_pu * self.last_pu < 0
        self.last_pu = error_pu
        if abs(error_pu) < self.least_pu - AT_LIMIT_PU:
            self.best, self.least_pu, self.turns = controls, abs(error_pu), 0


class SecondaryControl:
    """For one interval. `areas` is by bus."""

    def __init__(self, settings: VoltageControl, names: list[str], areas: Ints) -> None:
        self._settings, self._areas = settings, areas
        self._weights = np.array([settings.weights.get(name, 1.0) for name in names])
        self._first = np.array([name in settings.first_units for name in names], dtype=bool)
        self.stalled: set[int] = set()
        """Areas whose steps stopped helping. They hold their best settings from then on."""
        self.restart()

    def restart(self) -> None:
        """At a new dispatch, where earlier voltages no longer compare."""
        self._progress: dict[int, _Progress] = {}

    def step(self, plant: ControlledGrid, steady: Steady) -> tuple[int, Steady] | None:
        """Act on the worst bus of an area that still can. Returns it, and the new state."""
        error_pu = plant.error_pu(steady)
        for area in self._progress.keys() - set(self._areas[error_pu != 0].tolist()):
            del self._progress[area]
        passed = self.stalled | {NO_AREA}
        for bus in np.argsort(-np.abs(error_pu), kind="stable")[: np.count_nonzero(error_pu)]:
            if (area := int(self._areas[bus])) in passed:
                continue
            passed.add(area)
            own = plant.running & (plant.locked == 0) & (self._areas[plant.units.buses] == area)
            progress = self._progress.setdefault(area, _Progress(steady.controls))
            if controls := self._next(plant, steady, own, int(bus), float(error_pu[bus])):
                progress.observe(float(error_pu[bus]), steady.controls)
                moved = plant.solve(controls) if progress.turns < _MOST_TURNS else None
                if moved:
                    rise_pu = moved.state.vm_pu[bus] - steady.state.vm_pu[bus]
                    progress.staged &= bool(rise_pu / error_pu[bus] >= _LEAST_SHARE)
                return int(bus), moved or self._give_up(plant, steady, area, own)
        return None

    def _give_up(self, plant: ControlledGrid, steady: Steady, area: int, own: Bools) -> Steady:
        self.stalled.add(area)
        best, now = self._progress[area].best, steady.controls
        vm_pu, q_mvar = np.where(own, (best.vm_pu, best.q_mvar), (now.vm_pu, now.q_mvar))
        return plant.solve(Controls(now.taps, vm_pu, q_mvar)) or steady

    def _next(
        self, plant: ControlledGrid, steady: Steady, own: Bools, bus: int, error_pu: float
    ) -> Controls | None:
        """None once every unit that may act is saturated."""
        units, now, way = plant.units, steady.controls, np.sign(error_pu)
        end_pu = units.vm_max_pu if way > 0 else units.vm_min_pu
        at_end = np.isnan(now.q_mvar) & (way * (end_pu - now.vm_pu) <= AT_LIMIT_PU)
        free = own & ~at_end & (steady.at_limit != way) & (self._weights > 0)
        if not free.any():
            return None
        # Idle units keep their reactive power, or they would undo the others' work.
        steered, by_voltage = own & ~at_end, self._settings.scheme == "voltage-setpoints"
        slope = np.zeros(len(own))
        if not by_voltage or self._settings.most_sensitive:
            slope = plant.vm_pu_per_mvar(steady, steered)[bus]
        # A negative slope means that the area is unstable unless its units hold their voltages.
        if by_voltage or (slope < -_NO_EFFECT_PU_PER_MVAR).any():
            acting = self._staged(self._most_sensitive(free, np.abs(slope), bus), bus)
            # A unit that is not holding its setpoint answers only beyond its present voltage.
            adrift = (steered & ~np.isnan(now.q_mvar)) | (acting & (steady.at_limit == -way))
            vm_pu = np.where(adrift, steady.state.vm_pu[units.buses], now.vm_pu)
            vm_pu = (vm_pu + acting * self._weights * error_pu).clip(
                units.vm_min_pu, units.vm_max_pu
            )
            return Controls(now.taps, vm_pu, np.where(steered, np.nan, now.q_mvar))

        free &= slope > _NO_EFFECT_PU_PER_MVAR
        if not free.any():
            return None
        gains = self._weights * self._staged(self._most_sensitive(free, slope, bus), bus)
        gains = gains / gains.sum() if self._settings.normalise else gains
        q_mvar = steady.q_mvar + gains * error_pu / np.where(free, slope, 1.0)
        q_mvar = q_mvar.clip(units.q_min_mvar, units.q_max_mvar)
        return replace(now, q_mvar=np.where(steered, q_mvar, now.q_mvar))

    def _staged(self, free: Bools, bus: int) -> Bools:
        first = free & self._first & self._progress[self._areas[bus]].staged
        return first if first.any() else free

    def _most_sensitive(self, free: Bools, slope: Floats, bus: int) -> Bools:
        if not self._progress[self._areas[bus]].staged:
            return free
        ranks = np.argsort(np.argsort(np.where(free, -slope, np.inf), kind="stable"))
        return free & (ranks < (self._settings.most_sensitive or len(free)))
