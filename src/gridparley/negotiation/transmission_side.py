"""The transmission network's part: it carries the units' dispatch and the feeders' imports."""

import copy
from typing import Any

import numpy as np

from gridparley.arrays import Complexes
from gridparley.grid.dc_model import dc_model
from gridparley.grid.labelling import apply_settings
from gridparley.grid.sources import load_network
from gridparley.grid.tap_control import fit_tap_changer
from gridparley.grid.transmission import TransmissionGrid
from gridparley.negotiation.inspector import Inspector
from gridparley.negotiation.keeping import kept
from gridparley.negotiation.messages import Answer, Injections, Order, Request, Totals
from gridparley.negotiation.voltage.side import VoltageSide
from gridparley.scenario.files import SystemStudy
from gridparley.scenario.sources import locate


class TransmissionSide:
    def __init__(self, study: SystemStudy) -> None:
        self._system = system = study.scenario
        self._name = study.network_name
        net = load_network(locate(system.transmission.source, study.folder))
        control = system.voltage_control
        apply_settings(net, system.transmission, system.limits, fixed_setpoints=not control)
        for tap in control.taps if control else []:
            fit_tap_changer(net, tap)
        self._grid = TransmissionGrid(net, system.units)
        self._voltage = VoltageSide(net, self._grid, system, control) if control else None
        self.layout = self._grid.layout
        self.layout.notes += [
            f"The {event.kind} on day {event.day} at {event.start} lies outside the run."
            for event in system.events
            if not system.time.reaches(event)
        ]
        if system.frequency:
            self._model_outages(net)
        buses = [bus.index for bus in self.layout.buses]
        self._feeder_sites = [buses.index(feeder.bus) for feeder in system.feeders]
        intact = self._grid.under(frozenset())
        self._inspector = Inspector(
            intact, system.limits, system.time, study.load_scales, has_base=False
        )

    def _model_outages(self, net: Any) -> None:
        """Regulation picks the calls and steps to try by their DC flows, which outages change."""
        system, branches = self._system, {(each.table, each.index) for each in self.layout.branches}
        found = {system.outages_at(at) & branches for at in range(system.time.intervals)}
        for outages in sorted(map(sorted, filter(None, found))):
            rest = copy.deepcopy(net)
            for table, index in outages:
                rest[table].at[index, "in_service"] = False
            self.layout.dc_in_outages.append((outages, dc_model(rest, self.layout)))

    def answer(self, request: Request, feeders: Answer, outside_kva: dict[str, complex]) -> Answer:
        """`feeders` is their answer to the same request."""
        answer = Answer(interval=request.interval, round=request.round)
        with kept(request, answer, {self._name: self}):
            self._answer(request, feeders, outside_kva, answer)
        return answer

    def _answer(
        self, request: Request, feeders: Answer, outside_kva: dict[str, complex], answer: Answer
    ) -> None:
        self._inspector.feeder = self._grid.under(self._system.outages_at(request.interval))
        order = request.orders[self._name]
        if request.action == "check":
            agreed = delivered = self._imports_kva(
                {name: each.state for name, each in feeders.verdicts.items()}, outside_kva
            )
        else:
            agreed = self._imports_kva(
                {name: each.agreed for name, each in feeders.receipts.items()}, outside_kva
            )
            delivered = self._imports_kva(
                {name: each.delivered or each.agreed for name, each in feeders.receipts.items()},
                outside_kva,
            )
        answer.imports = Injections.of(delivered)
        answer.agreed_imports = Injections.of(agreed)
        setpoints = {
            "setpoints": self._less(order.setpoints, agreed),
            "delivered": self._less(order.delivered or order.setpoints, delivered),
        }
        order = order.model_copy(update=setpoints)
        inspector, voltage = self._inspector, self._voltage
        if request.action == "preview":
            # Voltage control would end its interval.
            inspector, voltage = copy.copy(inspector), copy.copy(voltage)
            request = request.model_copy(update={"action": "commit"})
        if voltage:
            voltage.answer(inspector, request, self._name, order, answer)
        else:
            inspector.answer(request, self._name, order, answer)
        if request.deployments_mw:
            self._try_deployments(inspector, request, order, answer)

    def _try_deployments(
        self, inspector: Inspector, request: Request, order: Order, answer: Answer
    ) -> None:
        """Add a verdict to the receipt: on changes to the delivered state, with controls held."""
        assert order.delivered
        agreed = answer.receipts[self._name].sites
        delivered_kva = agreed.kva + order.delivered.kva - order.setpoints.kva
        trials = {
            str(at): Injections.of(delivered_kva + 1e3 * np.array(mw))
            for at, mw in enumerate(request.deployments_mw)
        }
        check = request.model_copy(update={"action": "check", "round": 0})
        copy.copy(inspector).answer(
            check, self._name, Order(setpoints=agreed, trials=trials), answer
        )

    def _imports_kva(
        self, states: dict[str, Totals | None], outside_kva: dict[str, complex]
    ) -> Complexes:
        """By feeder, for all its copies. One with no solution has collapsed, and draws nothing."""
        own_kva = {
            name: complex(each.input_kw, each.input_kvar) if each else 0j
            for name, each in states.items()
        }
        return np.array(
            [(own_kva | outside_kva)[each.name] * each.copies for each in self._system.feeders],
            complex,
        )

    def _less(self, setpoints: Injections, imports_kva: Complexes) -> Injections:
        kva = setpoints.kva
        np.subtract.at(kva, np.array(self._feeder_sites, dtype=np.intp), imports_kva)
        return Injections.of(kva)
