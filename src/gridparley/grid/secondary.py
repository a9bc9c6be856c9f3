"""Secondary voltage control: the generators of an area correct its worst bus, step by step."""

from dataclasses import replace

import numpy as np

from gridparley.arrays import Bools, Floats, Ints
from gridparley.grid.generators import AT_LIMIT_PU, Controls, Plant, Steady
from gridparley.grid.voltage_areas import NO_AREA
from gridparley.scenario.voltage import VoltageControl

# Steps without a new best, after which an area is taken to be hunting.
_PATIENCE = 8
_NO_EFFECT_PU_PER_MVAR = 1e-9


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
        self._best: dict[int, tuple[float, Controls, int]] = {}

    def step(self, plant: Plant, steady: Steady) -> tuple[int, Steady] | None:
        """Act on the worst bus of an area that still can. Returns it, and the new state."""
        error_pu = plant.error_pu(steady)
        for area in self._best.keys() - set(self._areas[error_pu != 0].tolist()):
            del self._best[area]
        passed = self.stalled | {NO_AREA}
        for bus in np.argsort(-np.abs(error_pu), kind="stable")[: np.count_nonzero(error_pu)]:
            if (area := int(self._areas[bus])) in passed:
                continue
            passed.add(area)
            own = plant.running & (plant.locked == 0) & (self._areas[plant.units.buses] == area)
            if controls := self._next(plant, steady, own, int(bus), float(error_pu[bus])):
                is_hunting = self._is_hunting(area, abs(error_pu[bus]), steady.controls)
                moved = None if is_hunting else plant.solve(controls)
                return int(bus), moved or self._give_up(plant, steady, area, own)
        return None

    def _is_hunting(self, area: int, error_pu: float, controls: Controls) -> bool:
        least_pu, best, steps_since = self._best.get(area, (np.inf, controls, 0))
        improved = error_pu < least_pu - AT_LIMIT_PU
        self._best[area] = (
            (error_pu, controls, 0) if improved else (least_pu, best, steps_since + 1)
        )
        return self._best[area][2] >= _PATIENCE

    def _give_up(self, plant: Plant, steady: Steady, area: int, own: Bools) -> Steady:
        self.stalled.add(area)
        best, now = self._best[area][1], steady.controls
        vm_pu, q_mvar = np.where(own, (best.vm_pu, best.q_mvar), (now.vm_pu, now.q_mvar))
        return plant.solve(Controls(now.taps, vm_pu, q_mvar)) or steady

    def _next(
        self, plant: Plant, steady: Steady, own: Bools, bus: int, error_pu: float
    ) -> Controls | None:
        """None once every unit that may act is saturated."""
        units, now, way = plant.units, steady.controls, np.sign(error_pu)
        end_pu = units.vm_max_pu if way > 0 else units.vm_min_pu
        at_end = np.isnan(now.q_mvar) & (way * (end_pu - now.vm_pu) <= AT_LIMIT_PU)
        free = own & ~at_end & (steady.at_limit != way) & (self._weights > 0)
        if not free.any():
            return None
        if self._settings.scheme == "voltage-setpoints":
            if self._settings.most_sensitive:
                free = self._acting(free, np.abs(plant.vm_pu_per_mvar(steady, own)[bus]))
            # A unit at its other reactive limit answers only beyond its present voltage.
            vm_pu = np.where(steady.at_limit == -way, steady.state.vm_pu[units.buses], now.vm_pu)
            vm_pu = (vm_pu + self._weights * error_pu).clip(units.vm_min_pu, units.vm_max_pu)
            return replace(now, vm_pu=np.where(self._staged(free), vm_pu, now.vm_pu))

        # Idle units keep their reactive power, or they would undo the others' work.
        steered = own & ~at_end
        slope = plant.vm_pu_per_mvar(steady, steered)[bus]
        free &= slope > _NO_EFFECT_PU_PER_MVAR
        if not free.any():
            return None
        gains = self._weights * self._staged(self._acting(free, slope))
        gains = gains / gains.sum() if self._settings.normalise else gains
        q_mvar = steady.q_mvar + gains * error_pu / np.where(free, slope, 1.0)
        q_mvar = q_mvar.clip(units.q_min_mvar, units.q_max_mvar)
        return replace(now, q_mvar=np.where(steered, q_mvar, now.q_mvar))

    def _staged(self, free: Bools) -> Bools:
        return free & self._first if (free & self._first).any() else free

    def _acting(self, free: Bools, slope: Floats) -> Bools:
        ranks = np.argsort(np.argsort(np.where(free, -slope, np.inf), kind="stable"))
        return free & (ranks < (self._settings.most_sensitive or len(free)))
