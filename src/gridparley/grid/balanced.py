"""A balanced feeder: a fast power flow on pandapower's admittance matrix, backed by `runpp`."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any

import numpy as np

from gridparley.arrays import Complexes, Floats, Ints
from gridparley.grid import ratings, tables
from gridparley.grid.admittance import Admittance
from gridparley.grid.feeder import (
    Feeder,
    GeneratorVoltages,
    OperatingPoint,
    Sensitivities,
    State,
    Taps,
)
from gridparley.grid.labelling import describe_in_role
from gridparley.grid.newton import solve_with_generators
from gridparley.grid.reference import Reference
from gridparley.grid.regulators import find_regulators
from gridparley.grid.sensitivity import sensitivities, slopes

_AGREEMENT_PU = 1e-8
_AGREEMENT_PERCENT = 1e-3
_MODELS_KEPT = 64


@dataclass(frozen=True)
class Solved(State):
    pv: Ints
    """The nodes whose generators still hold their voltage."""
    sources_kva: Complexes
    """By external grid."""
    held_kvar: Floats
    """By node: what generators make to hold its voltage, or at the limit where they cannot."""


class BalancedFeeder(Feeder):
    """`sites` are the buses where participants inject. The feeder takes `net` over.

    With `dispatched`, generators get their power as injections and keep to their reactive limits.
    """

    def __init__(
        self, net: Any, sites: list[int], hold_taps: bool = False, dispatched: bool = False
    ) -> None:
        self.layout = describe_in_role(net, dispatched)
        self._buses = [bus.index for bus in self.layout.buses]
        self._sites = np.array([self._buses.index(site) for site in sites], dtype=np.intp)
        self._load_kva = tables.load_kva(net, self._buses)
        self._dispatched = dispatched
        self._reactive_limits = dispatched or bool(tables.option(net, "enforce_q_lims"))
        self._admittance_varies = tables.admittance_varies(net)
        handed_over_kw = (
            tables.hand_over_generation(net, self._buses) if dispatched else 0 * self._load_kva.real
        )
        self._fixed_kva = tables.fixed_injection_kva(net, self._buses) + tables.generator_kw(
            net, self._buses
        )
        self._regulators = [] if hold_taps else find_regulators(net)
        self._has_controllers = not hold_taps and net.controller.in_service.any()
        self._reference = Reference(net, sites, self._reactive_limits)
        self._models: dict[Taps, Admittance] = {}
        self.initial_taps = self._reference.taps()
        self._shunt_kva = np.zeros(len(self._buses), dtype=complex)

        obstacles = tables.beyond_fast_path(net) or self._check_against_reference(handed_over_kw)
        self._fast = not obstacles
        self.layout.solver = "fast" if self._fast else "runpp"
        if obstacles:
            self.layout.notes.append(f"Solved by runpp, which is slower: {', '.join(obstacles)}.")

    @property
    def is_constant(self) -> bool:
        """Whether no solve depends on an earlier one, as it does once taps have moved."""
        return self._fast and not (self._regulators or self._has_controllers or self._dispatched)

    def solve(self, point: OperatingPoint, taps: Taps) -> State | None:
        state = self._solve_fast(point, taps) if self._fast and taps in self._models else None
        return state or self._solve_reference(point, taps)

    def settle(self, point: OperatingPoint, taps: Taps) -> State | None:
        if self._has_controllers and self._reference.solve(point, taps, run_control=True):
            taps = self._reference.taps()
        visited = set()
        while (state := self.solve(point, taps)) is not None:
            visited.add(taps)
            moved = list(taps)
            for regulator in self._regulators:
                moved[regulator.tap] = regulator.next_position(
                    self._models[taps], state.node_voltage_pu, taps[regulator.tap]
                )
            taps = tuple(moved)
            # Also ends a hunt between two steps, when the band is narrower than one.
            if taps in visited:
                break
        return state

    def sensitivities(self, state: State) -> Sensitivities:
        assert isinstance(state, Solved)
        model = self._models[state.taps]
        return sensitivities(model, state.node_voltage_pu, state.pv, model.bus_nodes[self._sites])

    def slopes(self, state: State, readings: Ints) -> Floats:
        assert isinstance(state, Solved)
        model = self._models[state.taps]
        nodes = model.bus_nodes[self._sites]
        return slopes(model, state.node_voltage_pu, state.pv, nodes, readings)

    def admittance(self, state: State) -> Admittance:
        """Return the network's matrices at the taps of a solved state."""
        return self._models[state.taps]

    def bus_nodes(self, state: State) -> Ints:
        return self._models[state.taps].bus_nodes

    def vm_pu_per_mvar(self, state: Solved, buses: Ints) -> Floats:
        """[bus, one of `buses`], as positions, when generators at `buses` hold no voltage."""
        model = self._models[state.taps]
        nodes = model.bus_nodes[buses]
        found = sensitivities(model, state.node_voltage_pu, np.setdiff1d(state.pv, nodes), nodes)
        return 1e3 * found.vm_pu[:, len(buses) :]

    def branch_losses_kva(self, state: State, buses: Ints, others: Ints) -> complex:
        """In the branches at those of the buses that are not fused with one of the others."""
        model = self._models[state.taps]
        nodes = np.setdiff1d(model.node_of[buses], model.node_of[others])
        return model.branch_losses_kva(state.node_voltage_pu, nodes)

    def _solve_fast(self, point: OperatingPoint, taps: Taps) -> State | None:
        model = self._models[taps]
        bus_kva = self._fixed_kva - point.load_scale * self._load_kva
        np.add.at(bus_kva, self._sites, point.injection_kva)
        node_kva = _by_node(model, bus_kva)
        if model.pv.size:
            voltage, pv = solve_with_generators(
                model,
                node_kva,
                point.source_vm_pu,
                self._reactive_limits,
                model.holding(point.generator_vm_pu),
            ) or (None, model.pv)
        else:
            voltage, pv = model.solve(node_kva, point.source_vm_pu), model.pv
        if voltage is None:
            return None
        bus_kva -= self._shunt_kva * np.abs(voltage[model.bus_nodes]) ** 2
        return self._state(taps, voltage, pv, bus_kva, bus_kva, None)

    def _solve_reference(self, point: OperatingPoint, taps: Taps) -> State | None:
        reference = self._reference
        with _generators_at(reference.net, point.generator_vm_pu):
            if not reference.solve(point, taps):
                return None
        if taps not in self._models or self._admittance_varies:
            if len(self._models) >= _MODELS_KEPT:
                del self._models[next(iter(self._models))]
            self._models[taps] = Admittance(reference.net, self._buses)
        bus_kva = reference.injection_kva(self._buses)
        at_nodes_kva = bus_kva - reference.branch_borne_kva(self._buses)
        return self._state(
            taps,
            reference.node_voltage_pu(),
            reference.voltage_holding_nodes(),
            bus_kva,
            at_nodes_kva,
            reference,
        )

    def _state(
        self,
        taps: Taps,
        voltage: Complexes,
        pv: Ints,
        bus_kva: Complexes,
        at_nodes_kva: Complexes,
        reference: Reference | None,
    ) -> State:
        """Whatever a node injects beyond the known `at_nodes_kva` is put down to one of its buses.

        That is the sources' power, and the error in pandapower's tables beside a ZIP load.
        """
        model = self._models[taps]
        unexplained = model.injection_kva(voltage) - _by_node(model, at_nodes_kva)
        injection_kva = bus_kva.copy()
        injection_kva[model.lead_buses] += unexplained[model.bus_nodes[model.lead_buses]]
        return Solved(
            pv=pv,
            held_kvar=_held_kvar(model, reference.net) if reference else unexplained.imag,
            sources_kva=reference.sources_kva() if reference else unexplained[model.source_nodes],
            taps=taps,
            node_voltage_pu=voltage,
            vm_pu=np.abs(voltage[model.bus_nodes]),
            injection_kva=injection_kva,
            loading_percent=model.loading_percent(voltage),
            input_kva=reference.input_kva()
            if reference
            else complex(unexplained[model.slack].sum()),
            losses_kw=float(injection_kva.real.sum()),
        )

    def _check_against_reference(self, handed_over_kw: Floats) -> list[str]:
        """Solve one point both ways, with the loads scaled and power at every site."""
        # Loads that microgrids have taken over still show how large the network is.
        size_kva = np.abs(self._load_kva).sum() or 1e3 * self._reference.net.load.p_mw.abs().sum()
        probe_kva = 0.02 * size_kva / max(len(self._sites), 1) * (1 + 0.5j)
        point = OperatingPoint(0.97, probe_kva + handed_over_kw[self._sites])
        if self._solve_reference(point, self.initial_taps) is None:
            return ["the fast power flow could not be checked"]
        net = self._reference.net
        vm_pu = net.res_bus.vm_pu[self._buses].to_numpy()
        shunt_kva = 1e3 * (net.res_shunt.p_mw + 1j * net.res_shunt.q_mvar).to_numpy(complex)
        self._shunt_kva = tables.sum_by_bus(net.shunt.bus, shunt_kva, self._buses) / vm_pu**2
        loading = ratings.loading_percent(net)
        fast = self._solve_fast(point, self.initial_taps)
        if (
            fast is None
            or np.abs(fast.vm_pu - vm_pu).max() > _AGREEMENT_PU
            or (
                np.abs(fast.loading_percent - loading)[np.isfinite(loading)] > _AGREEMENT_PERCENT
            ).any()
        ):
            return ["the fast power flow did not match it"]
        return []


@contextmanager
def _generators_at(net: Any, generator_vm_pu: GeneratorVoltages | None) -> Iterator[None]:
    # Always a copy: pandapower adds generators for DC lines to the table that it is given.
    own, net.gen = net.gen, net.gen.copy()
    if generator_vm_pu is not None:
        vm_pu = np.array(generator_vm_pu, dtype=float)
        net.gen = own.assign(
            vm_pu=np.nan_to_num(vm_pu, nan=1.0), in_service=own.in_service & ~np.isnan(vm_pu)
        )
    try:
        yield
    finally:
        net.gen = own


def _held_kvar(model: Admittance, net: Any) -> Floats:
    nodes, kvar = len(model.node_kv), 1e3 * np.nan_to_num(tables.numbers(net.res_gen, "q_mvar"))
    return np.bincount(model.node_of[net.gen.bus], kvar, nodes)[:nodes].astype(float)


def _by_node(model: Admittance, bus_kva: Complexes) -> Complexes:
    node_kva = np.zeros(len(model.node_kv), dtype=complex)
    np.add.at(node_kva, model.bus_nodes, bus_kva)
    return node_kva
