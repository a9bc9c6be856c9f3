"""A network as matrices, read from pandapower's internals after a `runpp`."""

from collections.abc import Callable
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from pandapower.pypower.idx_bus import BASE_KV, BS, GS
from scipy import sparse
from scipy.sparse.linalg import splu

from gridparley.arrays import Bools, Complexes, Floats, Ints
from gridparley.grid import ratings
from gridparley.grid.feeder import GeneratorVoltages
from gridparley.grid.tables import forms_island, reactive_limits_mvar

BRANCH_TABLES = ratings.BRANCH_TABLES

# Below this size dense products beat sparse ones, whose cost is all call overhead.
_DENSE_NODES = 80
_TOLERANCE_PU = 1e-10
_MAX_ITERATIONS = 200


class Holding(NamedTuple):
    """The nodes whose voltage is held; and by node, a first guess and the reactive limits."""

    pv: Ints
    start_voltage: Complexes
    reactive_limits_pu: Floats


class Admittance:
    """The matrices for one set of tap positions. A node is one bus, or several joined ones."""

    def __init__(self, net: Any, buses: list[int]) -> None:
        internal = net._ppc["internal"]
        self.base_kva: float = internal["baseMVA"] * 1e3
        self.ybus = sparse.coo_array(internal["Ybus"])
        self.slack: Ints = internal["ref"]
        self.node_of: Ints = net._pd2ppc_lookups["bus"].copy()
        self.bus_nodes: Ints = self.node_of[buses]
        self.source_nodes: Ints = self.node_of[
            net.ext_grid.bus[net.ext_grid.in_service.astype(bool)]
        ]
        self._read_generators(net, len(internal["V"]))
        sources = np.isin(buses, [*net.ext_grid.bus, *net.gen.bus])
        order = np.argsort(~sources, kind="stable")
        self.lead_buses: Ints = order[np.unique(self.bus_nodes[order], return_index=True)[1]]
        """The position of one bus for each node: a source's, if the node has one."""
        self.node_kv: Floats = internal["bus"][:, BASE_KV].real
        self.shunt_pu: Complexes = (
            internal["bus"][:, GS] + 1j * internal["bus"][:, BS]
        ) / internal["baseMVA"]
        self.compact = len(self.node_kv) <= _DENSE_NODES
        self._currents = self._operator(self.ybus)
        self._read_terminals(net)

    def _read_generators(self, net: Any, nodes: int) -> None:
        """From the tables, since a solve with reactive limits leaves other node types behind."""
        internal, gens = net._ppc["internal"], net.gen[net.gen.in_service.astype(bool)]
        gens = gens[self.node_of[gens.bus] < nodes]
        at = self._generator_nodes = self.node_of[gens.bus]
        self._generator_rows = net.gen.index.get_indexer(gens.index)
        self.pv: Ints = np.setdiff1d(np.union1d(internal["pv"], at), self.slack)
        self.pq: Ints = np.setdiff1d(internal["pq"], self.pv)
        self.start_voltage: Complexes = internal["V"].copy()
        self.start_voltage[at] *= gens.vm_pu.to_numpy() / np.abs(self.start_voltage[at])
        self._slack_phase = self.start_voltage[self.slack] / np.abs(self.start_voltage[self.slack])
        self._own_slack_vm_pu = np.ones(len(self.slack))
        for bus, vm_pu in net.ext_grid.loc[
            net.ext_grid.in_service.astype(bool), ["bus", "own_vm_pu"]
        ].to_numpy():
            self._own_slack_vm_pu[self.slack == self.node_of[int(bus)]] = vm_pu
        self._in_island = np.isin(self.slack, self.node_of[net.ext_grid.bus[forms_island(net)]])
        self._generator_limits_mvar = reactive_limits_mvar(gens)
        self.reactive_limits_pu = self._limits_by_node(slice(None))

    def _limits_by_node(self, gens: Bools | slice) -> Floats:
        at, nodes = self._generator_nodes[gens], len(self.start_voltage)
        limits_mvar = [np.bincount(at, each[gens], nodes) for each in self._generator_limits_mvar]
        return np.array(limits_mvar) / (self.base_kva / 1e3)

    def holding(self, generator_vm_pu: GeneratorVoltages | None) -> Holding:
        if generator_vm_pu is None:
            return Holding(self.pv, self.start_voltage, self.reactive_limits_pu)
        vm_pu = np.array(generator_vm_pu, dtype=float)[self._generator_rows]
        holds = ~np.isnan(vm_pu)
        at, voltage = self._generator_nodes[holds], self.start_voltage.copy()
        voltage[at] *= vm_pu[holds] / np.abs(voltage[at])
        return Holding(np.setdiff1d(at, self.slack), voltage, self._limits_by_node(holds))

    def slack_voltage(self, source_vm_pu: float | None) -> Complexes:
        own_vm_pu = self._own_slack_vm_pu
        return self._slack_phase * np.where(self._in_island, own_vm_pu, source_vm_pu or own_vm_pu)

    def _operator(self, matrix: Any) -> Any:
        return matrix.toarray() if self.compact else matrix.tocsr()

    def _read_terminals(self, net: Any) -> None:
        """One row for each end of each branch, giving its current as a percentage of rating."""
        internal = net._ppc["internal"]
        in_service = internal["branch_is"]
        row_of = np.cumsum(in_service) - 1
        ends = sparse.vstack([internal["Yf"], internal["Yt"]], format="csr")
        end_nodes = internal["branch"][:, :2].real.astype(np.intp).T.ravel()
        self._ends, self._end_nodes = ends, end_nodes
        rated = ratings.terminals(net)
        self.terminal_branch, ppc_rows, side, self._rating_ka, self.terminal_in_mva, mvar = (
            column[in_service[rated.ppc_row]] for column in rated
        )
        rows = row_of[ppc_rows] + side * in_service.sum()
        self.terminal_nodes = end_nodes[rows]
        base_ka = self.base_kva / 1e3 / (np.sqrt(3) * self.node_kv[self.terminal_nodes])
        charging = sparse.csr_array(
            (1e3j * mvar / self.base_kva, (np.arange(len(rows)), self.terminal_nodes)),
            shape=(len(rows), ends.shape[1]),
        )
        self.terminal_percent = self._operator(
            sparse.diags_array(100 * base_ka / self._rating_ka) @ (ends[rows] + charging)
        )
        self.branch_count = ratings.branch_count(net)

    def terminal_loading_percent(self, voltage: Complexes) -> Floats:
        vm_pu = np.where(self.terminal_in_mva, np.abs(voltage[self.terminal_nodes]), 1.0)
        return np.abs(self.terminal_percent @ voltage) * vm_pu

    def loading_percent(self, voltage: Complexes) -> Floats:
        loading = np.zeros(self.branch_count)
        np.maximum.at(loading, self.terminal_branch, self.terminal_loading_percent(voltage))
        return loading

    def current_into_branch_ka(self, voltage: Complexes, branch: int, node: int) -> complex:
        at_end = (self.terminal_branch == branch) & (self.terminal_nodes == node)
        return complex(((self.terminal_percent @ voltage) * self._rating_ka)[at_end].sum() / 100)

    def branch_losses_kva(self, voltage: Complexes, nodes: Ints) -> complex:
        """In the branches that have an end at one of the nodes."""
        entering = (voltage[self._end_nodes] * np.conj(self._ends @ voltage)).reshape(2, -1)
        touching = np.isin(self._end_nodes, nodes).reshape(2, -1).any(axis=0)
        return complex(entering[:, touching].sum() * self.base_kva)

    def currents(self, voltage: Complexes) -> Complexes:
        return self._currents @ voltage

    def injection_kva(self, voltage: Complexes) -> Complexes:
        """What each node sends into its branches."""
        return voltage * np.conj(self.currents(voltage) - self.shunt_pu * voltage) * self.base_kva

    @cached_property
    def _impedance(self) -> tuple[Callable[[Complexes], Complexes], Complexes]:
        rows = self.ybus.tocsr()[self.pq]
        inner = rows[:, self.pq]
        apply = np.linalg.inv(inner.toarray()).dot if self.compact else splu(inner.tocsc()).solve
        return apply, -apply(rows[:, self.slack].toarray())

    def solve(self, injection_kva: Complexes, source_vm_pu: float | None) -> Complexes | None:
        """Node voltages for constant-power injections, by fixed point; None if it does not settle.

        It always starts from no load, so a result does not depend on what was solved before.
        """
        apply_impedance, by_source = self._impedance
        source = self.slack_voltage(source_vm_pu)
        no_load = by_source @ source
        power = injection_kva[self.pq] / self.base_kva
        present = no_load
        with np.errstate(all="ignore"):
            for _ in range(_MAX_ITERATIONS):
                previous, present = present, no_load + apply_impedance(np.conj(power / present))
                change = present - previous
                if np.vdot(change, change).real < _TOLERANCE_PU**2:
                    voltage = np.empty(len(injection_kva), dtype=complex)
                    voltage[self.slack], voltage[self.pq] = source, present
                    return voltage
        return None
