"""Voltage control at the transmission network: taps first, then generators, within each round."""

from dataclasses import replace
from typing import Any

import numpy as np

from gridparley.arrays import Ints
from gridparley.errors import SolverError
from gridparley.grid.balanced import BalancedFeeder, Solved
from gridparley.grid.feeder import OperatingPoint, Taps
from gridparley.grid.generators import ControlledGrid, Generators
from gridparley.grid.limits import LimitSet
from gridparley.grid.tap_control import find_taps
from gridparley.grid.transmission import TransmissionGrid
from gridparley.grid.voltage_areas import NO_AREA, areas_of
from gridparley.negotiation.inspector import Inspector
from gridparley.negotiation.messages import Answer, Injections, Order, Request
from gridparley.negotiation.voltage.controllers import Controlled, Controllers
from gridparley.negotiation.voltage.overloads import Overloads
from gridparley.negotiation.voltage.readings import model_of, reading_of
from gridparley.scenario.system import System
from gridparley.scenario.voltage import VoltageControl


class VoltageSide:
    def __init__(
        self, net: Any, grid: TransmissionGrid, system: System, settings: VoltageControl
    ) -> None:
        self._system, self._settings, self._grid = system, settings, grid
        layout, intact = grid.layout, grid.under(frozenset())
        self._units = Generators(net, layout, system, settings)
        layout.notes += self._units.notes()
        self._tap_changers = (
            [] if settings.tap_control == "none" else find_taps(net, layout, settings.taps)
        )
        limits = LimitSet(layout, system.limits)
        self._bus_of_limit = {
            limit: at
            for at, bus in enumerate(layout.buses)
            for limit in limits.of_buses([bus.index])
        }
        base = _base_case(intact, grid)
        self._nodes = intact.bus_nodes(base)[self._units.buses]
        slopes = intact.vm_pu_per_mvar(base, np.arange(len(layout.buses)))
        self._areas: Ints = areas_of(slopes, self._units.buses, settings.area_distance)
        self._taps: Taps = intact.initial_taps
        self._controllers: Controllers | None = None
        self._rounds: dict[int, Controlled] = {}

    def answer(
        self, inspector: Inspector, request: Request, name: str, order: Order, answer: Answer
    ) -> None:
        """The inspector's answer, once the controls have acted."""
        assert order.voltage
        plant = self._plant(inspector, request.interval, order)
        if self._controllers is None:
            uncontrolled = self._units.scheduled(plant.feeder.initial_taps)
            self._controllers = Controllers(
                self._settings,
                self._units,
                self._areas,
                self._tap_changers,
                self._units.scheduled(self._taps),
                Overloads(self._grid.layout, self._system.limits, uncontrolled),
            )
        controllers, number = self._controllers, order.voltage.round
        if request.action == "check":
            steady, self._rounds[number] = controllers.act(plant, order.voltage)
        controlled = self._rounds[number]
        controls, plant = controlled.controls, replace(plant, locked=controlled.locked)
        if request.action == "commit":
            steady = plant.solve(controls)

        point = steady.point if steady else plant.point
        inspector.hold(controls.taps, point.generator_vm_pu or self._units.by_row(controls.vm_pu))
        fixed_kva = point.injection_kva - plant.point.injection_kva
        with_units = {
            "setpoints": Injections.of(order.setpoints.kva + fixed_kva),
            "delivered": Injections.of((order.delivered or order.setpoints).kva + fixed_kva),
        }
        inspector.answer(request, name, order.model_copy(update=with_units), answer)
        reading, overloads = None, controllers.overloads
        if steady:
            reading = reading_of(self._areas, plant, steady, controlled.outcomes)
            reading.overloaded = np.flatnonzero(overloads.broken(steady)).tolist()
            reading.awaits_market, reading.collapsed = (
                controlled.awaits_market,
                controlled.collapsed,
            )

        if request.action == "check":
            verdict, shows = answer.verdicts[name], controllers.shows_overloads(order.voltage)
            if verdict.estimate:
                shows = True
                controllers.note_collapse(
                    {
                        self._bus_of_limit[each.id]: float(np.sign(each.limit - each.value))
                        for each in verdict.estimate.violations
                        if each.id in self._bus_of_limit
                    }
                )
            verdict.limits = [
                limit
                for limit in verdict.limits
                if (
                    self._bus_of_limit[limit.id] in controllers.given_up
                    if limit.id in self._bus_of_limit
                    else shows
                )
            ]
            verdict.voltage = reading
            if steady and reading and self._settings.scheme == "auction":
                reading.model = model_of(plant, steady, overloads)
            return
        if steady and reading:
            free = plant.unlocked
            before = free.solve(self._units.scheduled(self._taps))
            reading.before = reading_of(self._areas, free, before, {}) if before else None
            reading.steps = [step for step in controllers.steps if step.round <= number]
            reading.coordinated = controllers.coordinated(number)
            if reading.overloaded:
                reading.worsened = np.flatnonzero(overloads.worsened(plant, steady)).tolist()
        answer.receipts[name].voltage = reading
        self._taps, self._controllers, self._rounds = controls.taps, None, {}

    def _plant(self, inspector: Inspector, interval: int, order: Order) -> ControlledGrid:
        outages, units = self._system.outages_at(interval), self._units
        running = np.array([("gen", index) not in outages for index in units.indices], dtype=bool)
        return ControlledGrid(
            self._grid.under(outages),
            replace(inspector.point(interval, order), generator_vm_pu=None),
            units,
            self._nodes,
            running & (self._areas[units.buses] != NO_AREA),
            np.zeros(len(running)),
        )


def _base_case(intact: BalancedFeeder, grid: TransmissionGrid) -> Solved:
    """The network's own load and dispatch, or as large a share of them as it can carry."""
    for share in (1.0, 0.5, 0.0):
        point = OperatingPoint(share, (share * grid.own_dispatch_kw).astype(complex))
        if isinstance(state := intact.solve(point, intact.initial_taps), Solved):
            return state
    raise SolverError("voltage control areas need a power flow, and none was found even at no load")
