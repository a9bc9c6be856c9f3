"""Reads per-phase voltages, loadings and powers off OpenDSS's node voltages."""

from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import sparse

from gridparley.arrays import Complexes, Ints
from gridparley.grid.opendss.circuit import Circuit
from gridparley.grid.opendss.elements import PHASES, Element, Unit
from gridparley.grid.opendss.engine import primitive_siemens
from gridparley.grid.opendss.equivalent import UNRATED_KA, Equivalent

BranchPhase = tuple[str, int, str, str]
"""Table, index, name and phase."""


@dataclass(frozen=True)
class Wiring:
    """Matrices that act on the node voltages, at one set of taps."""

    conductors_a: Any
    """The current into each conductor of the lines, transformers and series elements."""
    gauges_percent: Any
    """The current in each metered conductor, against its rating."""
    conductance: Any
    """Its quadratic form is the losses in watts."""


class Meters:
    def __init__(self, circuit: Circuit, equivalent: Equivalent) -> None:
        self._dss = circuit.dss
        at = circuit.node_numbers()
        self._ground = at[circuit.source.bus, 0]
        phases = [(bus, pair) for bus in circuit.supplied for pair in bus.across.values()]
        self.voltage_pu = self._matrix(
            [
                (row, at[bus.name, node], sign / bus.base_v)
                for row, (bus, pair) in enumerate(phases)
                for node, sign in zip(pair, (1, -1), strict=True)
            ],
            len(phases),
        )
        self._rows = {
            (bus.index, phase): (row, bus.base_v)
            for row, (bus, phase) in enumerate(
                (bus, phase) for bus in circuit.supplied for phase in bus.across
            )
        }
        # The power at a neutral, or at a node with no label, is shared among its bus's phases.
        rows_of: dict[str, dict[int, int]] = defaultdict(dict)
        for row, (bus, pair) in enumerate(phases):
            rows_of[bus.name][pair[0]] = row
        shares = []
        for (name, node), column in at.items():
            rows = [rows_of[name][node]] if node in rows_of[name] else [*rows_of[name].values()]
            shares += [(row, column, 1 / len(rows)) for row in rows]
        self.by_phase = self._matrix(shares, len(phases))

        self._branches = circuit.branches
        self._tapped = {unit.element.full_name for unit in circuit.units if unit.control}
        nodes: list[int] = []
        first = {}
        for element in self._branches:
            first[element.full_name] = len(nodes)
            nodes += [at[end.bus, node] for end in element.terminals for node in end.nodes]
        self._conductors = self._matrix([(i, n, 1.0) for i, n in enumerate(nodes)], len(nodes))
        self._to_nodes = sparse.csr_array(self._conductors.T)

        gauges: dict[BranchPhase, list[tuple[int, float]]] = defaultdict(list)
        for label, element, conductor, rating_a in _gauges(equivalent):
            gauges[label].append((first[element.full_name] + conductor, rating_a))
        self.branch_phases = sorted(gauges)
        listed = [gauge for label in self.branch_phases for gauge in gauges[label]]
        self._gauges = sparse.csr_array(
            ([100 / rating for _, rating in listed], (range(len(listed)), [c for c, _ in listed])),
            shape=(len(listed), len(nodes)),
        )
        counts = [len(gauges[label]) for label in self.branch_phases]
        self._branch_of = np.repeat(np.arange(len(counts)), counts)
        self._starts = np.cumsum([0, *counts])[:-1]

    def _matrix(self, entries: list[tuple[int, int, float]], height: int) -> Any:
        kept = np.array([entry for entry in entries if entry[1] != self._ground]).reshape(-1, 3)
        places = (kept[:, 0].astype(int), kept[:, 1].astype(int))
        return sparse.csr_array((kept[:, 2], places), shape=(height, self._ground))

    def across(self, phases: list[tuple[int, str]]) -> Any:
        """The matrix that gives the volts across a customer at each bus index and phase."""
        rows, base_v = np.reshape([self._rows[phase] for phase in phases], (-1, 2)).T
        return sparse.csr_array(self.voltage_pu[rows.astype(int)].multiply(base_v[:, None]))

    def wiring(self) -> Wiring:
        """For the taps at which OpenDSS last solved."""
        blocks = []
        for element in self._branches:
            if element.full_name in self._tapped:
                self._dss.Circuit.SetActiveElement(element.full_name)
                blocks.append(primitive_siemens(self._dss))
            else:
                blocks.append(element.siemens)
        currents = sparse.csr_array(sparse.block_diag(blocks)) @ self._conductors
        nodal = sparse.csr_array(self._conductors.T @ currents)
        return Wiring(currents, self._gauges @ currents, (nodal + nodal.conj().T) / 2)

    def node_kva(self, wiring: Wiring, volts: Complexes) -> Complexes:
        """Branch by branch, so that the rounding in a switch's current cancels between its ends."""
        return volts * np.conj(self._to_nodes @ (wiring.conductors_a @ volts)) / 1e3

    def fullest(self, gauges_percent: Complexes) -> Ints:
        """For each branch and phase, the gauge that reads the most."""
        return np.lexsort((-np.abs(gauges_percent), self._branch_of))[self._starts]

    def readout(self, wiring: Wiring, volts: Complexes) -> Any:
        """The real part of its product with a change of volts moves each voltage, then loading."""
        fullest = wiring.gauges_percent[self.fullest(wiring.gauges_percent @ volts)]
        meters = sparse.vstack([self.voltage_pu, fullest], format="csr")
        phasor = meters @ volts
        turn = sparse.diags_array(phasor.conj() / np.maximum(np.abs(phasor), 1e-12))
        return sparse.csr_array(turn @ meters)


def _gauges(equivalent: Equivalent) -> Iterator[tuple[BranchPhase, Element, int, float]]:
    """Each metered conductor: its label, element, place in that element, and rating."""
    for index, line in enumerate(equivalent.lines):
        element, nodes = line.element, line.element.terminals[0].nodes
        for at in element.through:
            label = ("line", index, line.name, PHASES[nodes[at]])
            for conductor in (at, len(nodes) + at):
                yield label, element, conductor, line.rating_a or 1e3 * UNRATED_KA
    for index, bank in enumerate(equivalent.banks):
        for unit in bank.units:
            for phase, conductor, rating_a in winding_gauges(unit):
                yield ("trafo", index, bank.name, phase), unit.element, conductor, rating_a


def winding_gauges(unit: Unit) -> Iterator[tuple[str, int, float]]:
    """The phase, place and rated amperes of each metered conductor of a transformer."""
    phases, primary = unit.element.phases, unit.windings[0].terminal
    has_wye = not all(winding.between_phases for winding in unit.windings)
    for number, winding in enumerate(unit.windings):
        first = number * len(primary.nodes)
        if phases == 1:
            # As for buses, a unit across A and B is called A, and one across C and A is C.
            nodes = primary.phase_nodes
            node = 3 if set(nodes) == {1, 3} else min(nodes)
            yield PHASES[node], first, winding.kva / winding.kv
        # The lines into a delta mix the currents of two coils, so a wye side tells more.
        elif not (winding.between_phases and has_wye):
            rating_a = winding.kva / phases / (winding.kv / 3**0.5)
            for at, node in enumerate(winding.terminal.nodes[:phases]):
                if node in PHASES:
                    yield PHASES[node], first + at, rating_a
