"""A feeder solved per phase by OpenDSS."""

from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np
from scipy import sparse

from gridparley.arrays import Complexes, Floats, Ints
from gridparley.errors import SolverError, bad_input, choices
from gridparley.grid.feeder import Feeder, OperatingPoint, Sensitivities, State, Taps
from gridparley.grid.opendss import engine
from gridparley.grid.opendss.circuit import Circuit
from gridparley.grid.opendss.equivalent import build_equivalent
from gridparley.grid.opendss.jacobian import reading_change, voltage_change
from gridparley.grid.opendss.labels import describe_phases
from gridparley.grid.opendss.meters import Meters, Wiring
from gridparley.grid.opendss.properties import HELD_CLASSES
from gridparley.scenario.schema import Limits, Network

# Rounding keeps some circuits, such as ungrounded ones, from the tighter of these.
_TOLERANCES_PU = (1e-11, 1e-10, 1e-9, 1e-8, 1e-7)
_WIRINGS_KEPT = 64
_PROPERTIES = {
    "setpoint_v": "vreg",
    "bandwidth_v": "band",
    "compensator_r_v": "r",
    "compensator_x_v": "x",
}


@dataclass(frozen=True)
class _Solved(State):
    point: OperatingPoint
    node_volts: Complexes


class UnbalancedFeeder(Feeder):
    """A site is a bus index and a phase, or "" for equal shares on all the phases of the bus."""

    def __init__(
        self, path: Path, sites: list[tuple[int, str]], network: Network, limits: Limits
    ) -> None:
        circuit = Circuit(path)
        equivalent = build_equivalent(circuit)
        self._dss = dss = circuit.dss
        self._tapped = [
            (unit.element.name, unit.control.tap_winding, unit.windings[unit.control.tap_winding])
            for bank in equivalent.banks
            for unit in bank.units
            if unit.control
        ]
        self.initial_taps = self._read_taps()
        self._taps: Taps | None = None
        self._load_scale = np.nan
        dss.Vsources.First()
        self._source_vm_pu = self._own_source_vm_pu = dss.Vsources.PU()
        self._base = OperatingPoint(1.0, np.zeros(len(sites), dtype=complex))
        controls = {bank.name: bank.controls for bank in equivalent.banks if bank.controls}
        self._regulates = bool(controls) and not network.hold_taps
        self._reverses = any(each.reverse_mode for bank in controls.values() for each in bank)
        for name, changes in network.regulators.items():
            if name not in controls:
                raise bad_input(path, "", f"has no regulator '{name}'. {choices(name, controls)}")
            for setting, value in changes.model_dump(exclude_none=True).items():
                for control in controls[name]:
                    dss.Text.Command(
                        f"edit regcontrol.{control.name} {_PROPERTIES[setting]}={value}"
                    )

        occupied = self._add_participants(circuit, sites)
        self._multiplier: float = dss.Solution.LoadMult()
        self._scaled_directly = self._take_over_loads(circuit)
        # A switched capacitor would make a solution depend on those before it.
        for kind in HELD_CLASSES:
            dss.Text.Command(f"disable {kind}.*")
        dss.Text.Command("set controlmode=off algorithm=normal")
        self._wirings: dict[Taps, Wiring] = {}
        self._tolerances: tuple[float, ...] = self._reachable_tolerances()
        # Only now, after a solve, has OpenDSS given the nodes their final numbers.
        self._meters = Meters(circuit, equivalent)
        self._participants_across = self._meters.across(occupied)
        self.layout = describe_phases(
            circuit, equivalent, self._meters.branch_phases, network, limits
        )

    def __getstate__(self) -> dict[str, object]:
        """For checkpoints. The rest mirrors the engine, which a resumed run starts afresh."""
        return {"_wirings": self._wirings}

    def solve(self, point: OperatingPoint, taps: Taps) -> State | None:
        volts = self._solve_volts(point, taps)
        if volts is None:
            return None
        meters, wiring = self._meters, self._wiring(taps)
        voltage_pu, gauges = meters.voltage_pu @ volts, wiring.gauges_percent @ volts
        node_kva = meters.node_kva(wiring, volts)
        return _Solved(
            taps=taps,
            node_voltage_pu=voltage_pu,
            vm_pu=np.abs(voltage_pu),
            injection_kva=meters.by_phase @ node_kva,
            loading_percent=np.abs(gauges[meters.fullest(gauges)]),
            input_kva=-complex(*self._dss.Circuit.TotalPower()),
            losses_kw=float(node_kva.real.sum()),
            point=replace(point, injection_kva=point.injection_kva.copy()),
            node_volts=volts,
        )

    def settle(self, point: OperatingPoint, taps: Taps) -> State | None:
        if self._regulates:
            if self._reverses:
                # A regulator remembers its direction, which must not come from another solve.
                self._regulate(self._base, self.initial_taps)
            taps = self._regulate(point, taps)
        return self.solve(point, taps)

    def _regulate(self, point: OperatingPoint, taps: Taps) -> Taps:
        if self._solve_volts(point, taps) is None:
            return taps
        dss = self._dss
        dss.CtrlQueue.ClearQueue()
        for _ in engine.each(dss.RegControls):
            dss.RegControls.Reset()
        dss.Text.Command("set controlmode=static")
        try:
            # A hunt between two steps, when the band is narrower than one, ends at either.
            engine.solve(dss)
        finally:
            dss.Text.Command("set controlmode=off")
        self._taps = None
        return self._read_taps()

    def sensitivities(self, state: State) -> Sensitivities:
        """The node voltages' change comes from the Jacobian; all else follows from it exactly."""
        assert isinstance(state, _Solved)
        volts, sites = state.node_volts, len(state.point.injection_kva)
        change = voltage_change(self._dss, self._unit_amps(state))
        wiring = self._wiring(state.taps)
        moved = (self._meters.readout(wiring, volts) @ change).real
        by_kw = change[:, :sites]
        amps = wiring.conductance @ by_kw
        curvature = (
            2 * np.vstack([by_kw.real, by_kw.imag]).T @ np.vstack([amps.real, amps.imag]) / 1e3
        )
        values, vectors = np.linalg.eigh((curvature + curvature.T) / 2)
        return Sensitivities(
            vm_pu=moved[: len(state.vm_pu)],
            loading_percent=moved[len(state.vm_pu) :],
            losses_kw=2 * (np.conj(wiring.conductance @ volts) @ change).real / 1e3,
            loss_curvature=(vectors * np.maximum(values, 0)) @ vectors.T,
        )

    def slopes(self, state: State, readings: Ints) -> Floats:
        assert isinstance(state, _Solved)
        amps = self._unit_amps(state)
        readout = self._meters.readout(self._wiring(state.taps), state.node_volts)
        return reading_change(self._dss, amps, readout[readings])

    def _unit_amps(self, state: _Solved) -> Any:
        """Put OpenDSS in that state, and return the currents of 1 kW, then 1 kvar, at each site."""
        if self._solve_volts(state.point, state.taps) is None:
            raise SolverError("OpenDSS finds no solution at a point that it had solved.")
        across = self._participants_across
        per_kw = across.T @ sparse.diags_array(1e3 / np.conj(across @ state.node_volts))
        per_kw = per_kw @ self._shares
        return sparse.hstack([per_kw, -1j * per_kw])

    def _add_participants(
        self, circuit: Circuit, sites: list[tuple[int, str]]
    ) -> list[tuple[int, str]]:
        """Add a load of constant power for each bus and phase in use, and list those."""
        buses = {bus.index: bus for bus in circuit.supplied}
        shares: dict[tuple[int, str], dict[int, float]] = {}
        for site, (index, phase) in enumerate(sites):
            if index not in buses:
                raise bad_input(circuit.path, "", f"has no supplied bus {index}. Choose another.")
            bus = buses[index]
            if phase and phase not in bus.across:
                raise bad_input(
                    circuit.path,
                    f"bus {bus.name}",
                    f"has no phase {phase}. Choose from {', '.join(bus.across)}.",
                )
            phases = [phase] if phase else list(bus.across)
            for own in phases:
                shares.setdefault((index, own), {})[site] = 1 / len(phases)
        matrix = np.zeros((len(shares), len(sites)))
        self._first_participant: int = self._dss.Loads.Count() + 1
        self._drawn_kva = np.zeros(len(shares), dtype=complex)
        for row, ((index, phase), share) in enumerate(shares.items()):
            matrix[row, list(share)] = list(share.values())
            bus = buses[index]
            one, other = bus.across[phase]
            self._dss.Text.Command(
                f"new load.gridparley_site_{row} phases=1 bus1={bus.name}.{one}.{other} "
                f"kv={bus.base_v / 1e3} kw=0 kvar=0 model=1 status=fixed "
                "vminpu=0 vlowpu=0 vmaxpu=1000"
            )
        self._shares = sparse.csr_array(matrix)
        return list(shares)

    def _take_over_loads(self, circuit: Circuit) -> list[tuple[int, complex]]:
        """The loads that OpenDSS's multiplier would not scale in full, by number."""
        taken = []
        for load in circuit.loads:
            if not load.follows_multiplier:
                self._dss.Text.Command(f"edit {load.element.full_name} status=fixed")
                self._dss.Loads.Name(load.element.name)
                taken.append((self._dss.Loads.Idx(), load.nominal_kva))
        return taken

    def _reachable_tolerances(self) -> tuple[float, ...]:
        """A usual tolerance, with a margin on what the base case reaches, and a last resort."""
        for tolerance in _TOLERANCES_PU:
            self._tolerances = (tolerance / 10,)
            if self._solve_volts(self._base, self.initial_taps) is not None:
                break
        return tolerance, _TOLERANCES_PU[-1]

    def _read_taps(self) -> Taps:
        api, taps = self._dss.Transformers, []
        for name, number, winding in self._tapped:
            api.Name(name)
            api.Wdg(number + 1)
            taps.append(winding.position(api.Tap()))
        return tuple(taps)

    def _set_load(self, number: int, kva: complex) -> None:
        loads = self._dss.Loads
        loads.Idx(number)
        loads.kW(kva.real)
        loads.kvar(kva.imag)

    def _set_taps(self, taps: Taps) -> None:
        dss = self._dss
        for (name, number, winding), position in zip(self._tapped, taps, strict=True):
            dss.Transformers.Name(name)
            dss.Transformers.Wdg(number + 1)
            dss.Transformers.Tap(1 + position * winding.tap_step_pu)
        # OpenDSS iterates on a matrix that holds the loads of the moment when it was built.
        # An extreme point left in it would keep later ones from converging.
        self._set_point(self._base)
        dss.Text.Command("buildy")
        dss.YMatrix.SolutionInitialized(False)
        engine.solve(dss)
        self._taps = taps

    def _set_point(self, point: OperatingPoint) -> None:
        if (source_vm_pu := point.source_vm_pu or self._own_source_vm_pu) != self._source_vm_pu:
            self._source_vm_pu = source_vm_pu
            self._dss.Vsources.PU(source_vm_pu)
        if point.load_scale != self._load_scale:
            self._load_scale = point.load_scale
            self._dss.Solution.LoadMult(self._multiplier * point.load_scale)
            for number, kva in self._scaled_directly:
                self._set_load(number, kva * point.load_scale)
        drawn_kva = -(self._shares @ point.injection_kva)
        for row in np.flatnonzero(drawn_kva != self._drawn_kva).tolist():
            self._set_load(self._first_participant + row, complex(drawn_kva[row]))
        self._drawn_kva = drawn_kva

    def _solve_volts(self, point: OperatingPoint, taps: Taps) -> Complexes | None:
        dss = self._dss
        if taps != self._taps:
            self._set_taps(taps)
        self._set_point(point)
        for tolerance in self._tolerances:
            dss.Solution.Convergence(tolerance)
            # Starting afresh keeps a result from depending on what was solved before.
            dss.YMatrix.SolutionInitialized(False)
            try:
                engine.solve(dss)
            except dss.DSSException:
                return None
            volts = engine.node_volts(dss)
            if dss.Solution.Converged() and np.isfinite(volts).all():
                return volts
        return None

    def _wiring(self, taps: Taps) -> Wiring:
        """Call it only after a solve at these taps."""
        if taps not in self._wirings:
            if len(self._wirings) >= _WIRINGS_KEPT:
                del self._wirings[next(iter(self._wirings))]
            self._wirings[taps] = self._meters.wiring()
        return self._wirings[taps]
