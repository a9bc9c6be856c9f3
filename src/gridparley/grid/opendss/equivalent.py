"""The balanced equivalent of a .dss file, checked against OpenDSS's own solution."""

import json
import math
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import pandapower as pp

from gridparley.errors import bad_input
from gridparley.grid import regulators
from gridparley.grid.opendss.banks import Bank, balanced_transformer, exempt_buses, find_banks
from gridparley.grid.opendss.circuit import Circuit, listed
from gridparley.grid.opendss.elements import DEFAULT_RATING_A, Element, Line
from gridparley.grid.opendss.notes import circuit_notes
from gridparley.grid.opendss.properties import PER_PHASE_ONLY
from gridparley.grid.opendss.softening import soften_regulators
from gridparley.grid.reference import run_power_flow

UNRATED_KA = 99999.0
# On 1 MVA. Rounding in a stiffer line keeps pandapower from converging tightly.
_LEAST_IMPEDANCE_PU = 2e-6
_NEGLIGIBLE_DROP_PU = 1e-4
_MOST_LOAD_DRIFT = 0.005
_MOST_INPUT_ERROR = 0.03
_MOST_VOLTAGE_ERROR_PU = 0.03


@dataclass(frozen=True)
class Equivalent:
    net: Any
    lines: list[Line]
    banks: list[Bank]
    """Both in the order of the net's tables."""


def read_dss(path: Path) -> Any:
    circuit = Circuit(path)
    net = build_equivalent(circuit).net
    net["import_notes"].append(_compare(circuit, net))
    pp.reset_results(net)
    return net


def build_equivalent(circuit: Circuit) -> Equivalent:
    net = pp.create_empty_network(
        circuit.dss.Circuit.Name(), f_hz=circuit.frequency_hz, add_stdtypes=False
    )
    net["import_notes"] = [
        "This is a balanced equivalent: it cannot show the voltage or loading of a single phase. "
        "A line of n phases has 3/n of its impedance and n/3 of its rating, and transformers "
        "shift no angles.",
        *circuit_notes(circuit),
    ]
    stated = circuit.stated.properties()
    if unused := [f"{kind}.{name}" for kind, name in stated if name in PER_PHASE_ONLY]:
        net["import_notes"].append(f"Only the per-phase model follows {', '.join(unused)}.")
    banks, buses = find_banks(circuit), list(circuit.buses.values())
    pp.create_buses(net, len(buses), [bus.vn_kv for bus in buses], name=[b.name for b in buses])
    net.bus["geo"] = [
        bus.position and json.dumps({"coordinates": bus.position, "type": "Point"}) for bus in buses
    ]
    for column, vm_pu in zip(("min_vm_pu", "max_vm_pu"), circuit.voltage_limits_pu(), strict=True):
        if not np.isnan(vm_pu).all():
            net.bus[column] = vm_pu
    exempt = exempt_buses(circuit, banks)
    _add_source(net, circuit)
    net.bus["voltage_exempt"] = net.bus.name.isin(exempt)
    lines = _add_lines(net, circuit, banks)
    _add_transformers(net, circuit, banks)
    _add_loads(net, circuit)
    _add_other_elements(net, circuit)
    soften_regulators(net)
    pp.reset_results(net)
    return Equivalent(net, lines, banks)


def _positive_sequence(matrix: Any) -> complex:
    """The mean on the diagonal, less the mean off it."""
    size, own = len(matrix), np.trace(matrix)
    return complex(own / size - (matrix.sum() - own) / max(size * (size - 1), 1))


def _reduce(circuit: Circuit, element: Element) -> tuple[complex, float, float]:
    """A branch's balanced series ohms and shunt siemens, and the share of its rating."""
    through, count = element.through, len(element.terminals[0].nodes)
    # Leaving a neutral out of an admittance matrix grounds it, which is Kron's reduction.
    own = element.siemens[np.ix_(through, through)]
    across = element.siemens[np.ix_(through, [count + at for at in through])]
    share = rating_share = len(through) / 3
    if len(through) == 2 and circuit.buses[element.bus].is_delta:
        # Two wires of a delta system are one circuit, out and back at the line voltage.
        share, rating_share = 1 / 2, 1 / math.sqrt(3)
    z_ohm = _positive_sequence(np.linalg.inv(-across)) / share
    return z_ohm, max(2 * _positive_sequence(own + across).imag * share, 0), rating_share


def _ends(circuit: Circuit, element: Element) -> list[int]:
    return [circuit.buses[terminal.bus].index for terminal in element.terminals]


def _add_impedance(net: Any, ends: list[int], z_ohm: complex, name: str) -> None:
    z_pu = _solvable(z_ohm / net.bus.vn_kv[ends[0]] ** 2)
    pp.create_impedance(net, *ends, z_pu.real, z_pu.imag, sn_mva=1.0, name=name)


def _solvable(z_pu: complex) -> complex:
    """pandapower starts from a DC power flow, which needs some reactance in every branch."""
    z_pu *= max(1, _LEAST_IMPEDANCE_PU / abs(z_pu))
    least = 1e-3 * abs(z_pu)
    return z_pu if abs(z_pu.imag) > least else complex(z_pu.real, least)


def _add_source(net: Any, circuit: Circuit) -> None:
    source = circuit.source
    bus = circuit.buses[source.bus]
    z_ohm, at = _positive_sequence(np.linalg.inv(source.siemens[:3, :3])), bus.index
    size_kva = max(abs(source.drawn_kva), sum(abs(load.nominal_kva) for load in circuit.loads))
    # Participants may fill a feeder whose own load is small.
    rated_kva = sum(unit.kva for unit in circuit.units if source.bus in unit.element.buses) + sum(
        3**0.5 * bus.vn_kv * (line.rating_a or DEFAULT_RATING_A)
        for line in circuit.lines + circuit.series
        if source.bus in line.element.buses
    )
    size_kva = max(size_kva, rated_kva / 10)
    if abs(z_ohm) / bus.vn_kv**2 * size_kva / 1e3 > _NEGLIGIBLE_DROP_PU:
        at = pp.create_bus(net, bus.vn_kv, name=f"behind {bus.name}")
        _add_impedance(net, [at, bus.index], z_ohm, "source")
        net["import_notes"].append(
            f"The source's impedance lies between '{bus.name}' and an added bus, "
            f"'behind {bus.name}'. Its loss counts as the feeder's."
        )
    pp.create_ext_grid(net, at, circuit.source_kv / bus.vn_kv)


def _add_lines(net: Any, circuit: Circuit, banks: list[Bank]) -> list[Line]:
    jumpers = {line.name for bank in banks for line in bank.jumpers}
    kept, rows, switches, inside = [], [], [], []
    # Of pandapower's branches, a line is the one that takes a rating in amperes.
    for line in circuit.lines + [each for each in circuit.series if each.rating_a]:
        element, ends = line.element, _ends(circuit, line.element)
        if ends[0] == ends[1]:
            inside.append(line.name)
            continue
        if not element.through:
            switches.append((*ends, False, line.name))
            continue
        z_ohm, b_siemens, rating_share = _reduce(circuit, element)
        base_ohm, is_jumper = circuit.buses[element.bus].vn_kv ** 2, line.name in jumpers
        if abs(z_ohm) / base_ohm < _LEAST_IMPEDANCE_PU and not (line.rating_a or is_jumper):
            switches.append((*ends, True, line.name))
            continue
        z_ohm, length_km = _solvable(z_ohm / base_ohm) * base_ohm, line.length_km or 1.0
        kept.append(line)
        rows.append(
            {
                "from_buses": ends[0],
                "to_buses": ends[1],
                "name": line.name,
                "length_km": length_km,
                "r_ohm_per_km": z_ohm.real / length_km,
                "x_ohm_per_km": z_ohm.imag / length_km,
                "c_nf_per_km": 1e9 * b_siemens / (2 * math.pi * circuit.frequency_hz) / length_km,
                "max_i_ka": line.rating_a * rating_share / 1e3 if line.rating_a else UNRATED_KA,
                "in_service": not is_jumper,
            }
        )
    if rows:
        pp.create_lines_from_parameters(net, **{key: [row[key] for row in rows] for key in rows[0]})
    if switches:
        starts, stops, closed, names = map(list, zip(*switches, strict=True))
        pp.create_switches(net, starts, stops, "b", closed=closed, name=names)
    if jumpers:
        net["import_notes"].append(
            f"Jumpers are taken into the transformer bank beside them: {listed(sorted(jumpers))}."
        )
    if inside:
        net["import_notes"].append(f"Lines within one bus are left out: {listed(inside)}.")
    return kept


def _add_transformers(net: Any, circuit: Circuit, banks: list[Bank]) -> None:
    if not banks:
        return
    rows = [balanced_transformer(bank) for bank in banks]
    keys = dict.fromkeys(key for row in rows for key in row)
    blanks = {"tap_side": None, "tap_changer_type": None, regulators.column("reverse_mode"): None}
    columns = {key: [row.get(key, blanks.get(key, np.nan)) for row in rows] for key in keys}
    later = {
        key: columns.pop(key) for key in keys if key.startswith(("tap_", regulators.column("")))
    }
    pp.create_transformers_from_parameters(
        net,
        [circuit.buses[bank.hv_bus].index for bank in banks],
        [circuit.buses[bank.lv_bus].index for bank in banks],
        **columns,
    )
    for key, values in later.items():
        net.trafo[key] = np.array(values, dtype=object if key in blanks else float)
    notes = net["import_notes"]
    if merged := [bank.name for bank in banks if len(bank.units) > 1]:
        notes.append(f"Each bank is one transformer at its mean tap: {listed(merged)}.")
    if held := [b.name for b in banks if b.controls and not b.regulates_when_balanced]:
        notes.append(
            "Regulators with a remote bus, a voltage limit, LDC_Z or Rev_Z, or units that are "
            f"not controlled alike hold their base-case taps: {listed(held)}."
        )
    if len(banks) < len({unit.element.buses for unit in circuit.units}):
        notes.append("Transformers that are open or have no supply are left out.")


def _add_loads(net: Any, circuit: Circuit) -> None:
    loads = [load for load in circuit.loads if circuit.is_supplied(load.element)]
    if not loads:
        return
    kva = np.array([load.nominal_kva for load in loads])
    drawn_kva = np.array([load.element.drawn_kva for load in loads])
    nominal_kw, drawn_kw = kva.real.sum(), drawn_kva.real.sum()
    if abs(drawn_kw - nominal_kw) > _MOST_LOAD_DRIFT * abs(nominal_kw):
        kva = drawn_kva
        taken = (
            f"the {drawn_kw:.1f} kW that they draw in OpenDSS, not their nominal {nominal_kw:.1f}"
        )
    else:
        taken = f"their nominal {nominal_kw:.1f}"
    net["import_notes"].append(f"Loads are constant power, at {taken} kW.")
    pp.create_loads(
        net,
        [circuit.buses[load.element.bus].index for load in loads],
        kva.real / 1e3,
        kva.imag / 1e3,
        name=[load.element.name for load in loads],
    )


def _add_other_elements(net: Any, circuit: Circuit) -> None:
    for element in (each.element for each in circuit.series if not each.rating_a):
        if element.through:
            z_ohm = _reduce(circuit, element)[0]
            _add_impedance(net, _ends(circuit, element), z_ohm, element.full_name)
    for element in filter(circuit.is_supplied, circuit.shunts):
        # A reactor that grounds a neutral carries nothing when the phases are balanced.
        if nodes := element.terminals[0].phase_nodes:
            bus, vm_pu = circuit.buses[element.bus], np.abs(circuit.voltage_pu[element.bus])
            own = [node in nodes for node, _ in bus.across.values()]
            mva = element.drawn_kva / 1e3 / np.mean((vm_pu[own] if any(own) else vm_pu) ** 2)
            pp.create_shunt(net, bus.index, mva.imag, max(mva.real, 0), name=element.full_name)
    if generators := list(filter(circuit.is_supplied, circuit.generators)):
        mva = -np.array([element.drawn_kva for element in generators]) / 1e3
        at = [circuit.buses[element.bus].index for element in generators]
        pp.create_sgens(net, at, mva.real, mva.imag, name=[e.full_name for e in generators])
        net["import_notes"].append(
            f"Generators, PV and storage hold their base output, {1e3 * mva.real.sum():.1f} kW."
        )


def _compare(circuit: Circuit, net: Any) -> str:
    """Refuse an equivalent that is far from OpenDSS, and say how near any other is."""
    advice = (
        "The likely cause is heavy unbalance, or a loop closed through single-phase or "
        "phase-shifting transformers. Solve the file per phase instead."
    )
    if not run_power_flow(net):
        raise bad_input(circuit.path, "", f"its balanced equivalent has no solution. {advice}")
    behind_kw = 1e3 * net.res_impedance.pl_mw[net.impedance.name == "source"].sum()
    input_kw = 1e3 * net.res_ext_grid.p_mw.sum() - behind_kw
    tables = (net.res_line, net.res_trafo, net.res_impedance)
    losses_kw = 1e3 * sum(table.pl_mw.sum() for table in tables) - behind_kw
    own_losses_kw = sum(element.drawn_kva.real for element in circuit.branches)
    vm_pu = np.nan_to_num(net.res_bus.vm_pu.to_numpy(float))
    own_pu = {name: np.abs(voltage) for name, voltage in circuit.voltage_pu.items()}
    errors = {name: abs(vm_pu[circuit.buses[name].index] - own_pu[name].mean()) for name in own_pu}
    worst = max(errors, key=errors.__getitem__)
    single_pu = max(
        np.abs(vm_pu[circuit.buses[name].index] - own_pu[name]).max() for name in own_pu
    )
    comparison = (
        f"input {input_kw:.1f} kW against OpenDSS's {circuit.input_kw:.1f}, losses {losses_kw:.1f} "
        f"kW against {own_losses_kw:.1f}; voltages differ from the phase average by up to "
        f"{errors[worst]:.4f} pu (bus {worst}), and from a single phase by up to {single_pu:.4f} pu"
    )
    # Generation can bring the input to nothing, so the load also sets the scale.
    size_kw = max(abs(circuit.input_kw), 1e3 * net.load.p_mw.abs().sum(), 1.0)
    trunk_pu = max(error for name, error in errors.items() if len(own_pu[name]) == 3)
    if (
        abs(input_kw - circuit.input_kw) > _MOST_INPUT_ERROR * size_kw
        or trunk_pu > _MOST_VOLTAGE_ERROR_PU
    ):
        raise bad_input(
            circuit.path, "", f"its balanced equivalent is too far off: {comparison}. {advice}"
        )
    return f"In the base case: {comparison}."
