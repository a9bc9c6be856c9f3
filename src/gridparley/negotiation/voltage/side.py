"""Voltage control at the transmission network: taps first, then generators, within each round."""

from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from gridparley.arrays import Floats, Ints
from gridparley.errors import SolverError
from gridparley.grid.balanced import BalancedFeeder, Solved
from gridparley.grid.feeder import OperatingPoint, Taps
from gridparley.grid.generators import ControlledGrid, Controls, Generators, Steady
from gridparley.grid.limits import LimitSet
from gridparley.grid.secondary import SecondaryControl
from gridparley.grid.tap_control import TapControl, find_taps
from gridparley.grid.transmission import TransmissionGrid
from gridparley.grid.voltage_areas import NO_AREA, areas_of
from gridparley.negotiation.inspector import Inspector
from gridparley.negotiation.messages import Answer, Injections, Order, Request
from gridparley.negotiation.voltage.messages import (
    ControlStep,
    Outcome,
    VoltageOrder,
)
from gridparley.negotiation.voltage.readings import model_of, reading_of
from gridparley.scenario.system import System
from gridparley.scenario.voltage import VoltageControl

_FLIPS_TO_LOCK = 3


@dataclass
class _Interval:
    """Controls carry on from round to round, and move only while a limit is broken."""

    taps: TapControl
    secondary: SecondaryControl
    controls: Controls
    locked: Floats
    at_limit: list[Floats] = field(default_factory=list)
    rounds: dict[int, tuple[Controls, Floats, dict[int, Outcome]]] = field(default_factory=dict)
    steps: list[ControlStep] = field(default_factory=list)
    given_up: set[int] = field(default_factory=set)
    """Buses whose limits the energy market gets to see."""


class VoltageSide:
    def __init__(
        self, net: Any, grid: TransmissionGrid, system: System, settings: VoltageControl
    ) -> None:
        self._system, self._settings, self._grid = system, settings, grid
        layout, intact = grid.layout, grid.under(frozenset())
        self._units = Generators(net, layout, system, settings)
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
        self._interval: _Interval | None = None

    def answer(
        self, inspector: Inspector, request: Request, name: str, order: Order, answer: Answer
    ) -> None:
        """The inspector's answer, once the controls have acted."""
        assert order.voltage
        if self._interval is None:
            self._interval = _Interval(
                TapControl(self._tap_changers, self._settings.tap_control == "steps"),
                SecondaryControl(self._settings, self._units.names, self._areas),
                self._units.scheduled(self._taps),
                np.zeros(len(self._nodes)),
            )
        interval, plant = self._interval, self._plant(inspector, request.interval, order)
        if request.action == "check":
            plant = replace(plant, locked=self._lock(interval))
            steady, outcomes = self._control(interval, plant, order.voltage)
            interval.rounds[order.voltage.round] = interval.controls, plant.locked, outcomes
        controls, locked, outcomes = interval.rounds[order.voltage.round]
        if request.action == "commit":
            steady = replace(plant, locked=locked).solve(controls)

        point = steady.point if steady else plant.point
        inspector.hold(controls.taps, point.generator_vm_pu or self._units.by_row(controls.vm_pu))
        fixed_kva = point.injection_kva - plant.point.injection_kva
        with_units = {
            "setpoints": Injections.of(order.setpoints.kva + fixed_kva),
            "delivered": Injections.of((order.delivered or order.setpoints).kva + fixed_kva),
        }
        inspector.answer(request, name, order.model_copy(update=with_units), answer)
        reading = reading_of(self._areas, plant, steady, outcomes) if steady else None

        if request.action == "check":
            verdict = answer.verdicts[name]
            hidden = {at for at, bus in self._bus_of_limit.items() if bus not in interval.given_up}
            verdict.limits = [limit for limit in verdict.limits if limit.id not in hidden]
            verdict.voltage = reading
            if steady and reading and self._settings.scheme == "auction":
                reading.model = model_of(plant, steady)
            return
        if reading:
            before = plant.solve(self._units.scheduled(self._taps))
            reading.before = reading_of(self._areas, plant, before, {}) if before else None
            reading.steps = [step for step in interval.steps if step.round <= order.voltage.round]
        answer.receipts[name].voltage = reading
        self._taps, self._interval = controls.taps, None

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

    def _lock(self, interval: _Interval) -> Floats:
        """In an area that has given up, a unit that keeps returning to a limit stays there.

        The best dispatch then lies on that very edge, and slopes from either side overshoot it.
        """
        if len(interval.at_limit) > _FLIPS_TO_LOCK:
            history = np.array(interval.at_limit)
            flips = np.count_nonzero(np.diff(history, axis=0), axis=0)
            failed = np.isin(self._areas[self._units.buses], self._areas[sorted(interval.given_up)])
            new = failed & (flips >= _FLIPS_TO_LOCK) & (interval.locked == 0)
            interval.locked = np.where(new, history[-1], interval.locked)
        return interval.locked

    def _control(
        self, interval: _Interval, plant: ControlledGrid, order: VoltageOrder
    ) -> tuple[Steady | None, dict[int, Outcome]]:
        scheme, areas = self._settings.scheme, self._areas
        if order.setpoints:
            interval.controls = Controls(
                interval.controls.taps,
                np.array([each.vm_pu for each in order.setpoints]),
                np.array([each.q_mvar for each in order.setpoints], dtype=float),
            )
        if (steady := plant.solve(interval.controls)) is None:
            return None, {}
        controllers: dict[str, TapControl | SecondaryControl] = {}
        # Taps must not chase an auction's trials: they act before it, and again if it falls short.
        if not order.setpoints or order.short_buses:
            controllers["tap"] = interval.taps
        if scheme in ("voltage-setpoints", "reactive-setpoints"):
            controllers[scheme] = interval.secondary
        interval.secondary.restart()
        at_rest = False
        for number in range(self._settings.max_steps + 1):
            moves = ((kind, each.step(plant, steady)) for kind, each in controllers.items())
            kind, move = next(((kind, move) for kind, move in moves if move), ("", None))
            if (at_rest := move is None) or number == self._settings.max_steps:
                break
            assert move
            bus, before_pu, steady = move[0], steady.state.vm_pu, move[1]
            interval.steps.append(
                ControlStep(
                    round=order.round,
                    control=kind,
                    bus=bus,
                    before_pu=before_pu[bus],
                    after_pu=steady.state.vm_pu[bus],
                )
            )
        interval.controls = steady.controls
        interval.at_limit.append(steady.at_limit)

        broken = np.flatnonzero(self._units.band.error_pu(steady.state.vm_pu))
        if scheme == "auction":
            unreached = {bus for bus in [*interval.given_up, *broken.tolist()] if not areas[bus]}
            interval.given_up = {*order.short_buses, *unreached}
        elif at_rest:
            interval.given_up.update(broken.tolist())
        interval.given_up.update(self._units.buses[plant.locked != 0].tolist())
        outcomes: dict[int, Outcome] = dict.fromkeys(np.unique(areas).tolist(), "idle")
        outcomes |= {int(areas[step.bus]): "cleared" for step in interval.steps}
        if not at_rest or scheme == "auction":
            outcomes |= dict.fromkeys(areas[broken].tolist(), "moving")
        for bus in interval.given_up:
            area = int(areas[bus])
            if area == NO_AREA or scheme == "none":
                outcomes[area] = "uncontrolled"
            else:
                outcomes[area] = "stalled" if area in interval.secondary.stalled else "saturated"
        return steady, outcomes


def _base_case(intact: BalancedFeeder, grid: TransmissionGrid) -> Solved:
    """The network's own load and dispatch, or as large a share of them as it can carry."""
    for share in (1.0, 0.5, 0.0):
        point = OperatingPoint(share, (share * grid.own_dispatch_kw).astype(complex))
        if isinstance(state := intact.solve(point, intact.initial_taps), Solved):
            return state
    raise SolverError("voltage control areas need a power flow, and none was found even at no load")
