"""MATPOWER cases as pandapower nets, checked against the case's own equations."""

import io
from pathlib import Path
from typing import Any

import numpy as np
from pandapower.converter.pypower import from_ppc
from pandapower.pypower.idx_brch import BR_B, BR_R, BR_STATUS, BR_X, F_BUS, SHIFT, T_BUS, TAP
from pandapower.pypower.idx_bus import BASE_KV, BS, BUS_I, BUS_TYPE, GS, PD, QD
from pandapower.pypower.idx_cost import MODEL, NCOST, POLYNOMIAL
from pandapower.pypower.idx_gen import GEN_BUS, GEN_STATUS, PG, QG
from scipy.io import loadmat

from gridparley.arrays import Complexes, Floats, Ints
from gridparley.errors import bad_input
from gridparley.grid.matpower_script import read_case_script
from gridparley.grid.reference import run_power_flow
from gridparley.textfiles import read_bytes

_LEAST_COLUMNS = {"bus": 13, "gen": 10, "branch": 11}
_PV, _SLACK = 2, 3
_STAND_IN_KV = 100.0
_MOST_MISMATCH_PU = 1e-5


def read_matpower(path: Path) -> Any:
    case = _read_mat(path) if path.suffix.lower() == ".mat" else read_case_script(path)
    base_mva, bus, gen, branch = _tables(case, path)
    notes = ["The case gives no frequency; 60 Hz is assumed, which changes no result."]
    if (unset := bus[:, BASE_KV] <= 0).any():
        bus[unset, BASE_KV] = _STAND_IN_KV
        notes.append(f"{unset.sum()} buses have no base voltage; {_STAND_IN_KV:g} kV stands in.")
    ppc = {"version": "2", "baseMVA": base_mva, "gen": gen.copy()}
    ppc["bus"], ppc["branch"] = _convertible(base_mva, bus.copy(), branch.copy())
    if np.size(costs := case.get("gencost", [])):
        if ((costs[:, MODEL] == POLYNOMIAL) & (costs[:, NCOST] > 3)).any():
            notes.append("Its costs are left out, because some are more than quadratic.")
        else:
            ppc["gencost"] = costs.astype(float)
    try:
        net = from_ppc(ppc, f_hz=60, check_costs=False)
    except Exception as error:  # pandapower has no error type for a case that it cannot convert.
        raise bad_input(
            path, "", f"cannot be converted ({error}). Check it in MATPOWER."
        ) from error
    names = np.ravel(case.get("bus_name", []))
    net.bus["name"] = [
        str(name).strip() for name in (names if len(names) == len(bus) else net.bus.index)
    ]
    net["import_notes"] = notes
    if run_power_flow(net):
        result = net.res_bus.loc[bus[:, BUS_I].astype(int)]
        voltage = (result.vm_pu * np.exp(1j * np.radians(result.va_degree))).to_numpy()
        mismatch = _mismatch_pu(base_mva, bus, gen, branch, voltage)
        if mismatch.max() > _MOST_MISMATCH_PU:
            fault = f"the converted net is {mismatch.max() * base_mva:.3g} MVA out of balance here"
            remedy = "Look at its branches and generators, or give the net as pandapower JSON."
            raise bad_input(path, f"bus {bus[mismatch.argmax(), BUS_I]:g}", f"{fault}. {remedy}")
    return net


def _read_mat(path: Path) -> dict[str, Any]:
    content = io.BytesIO(read_bytes(path))
    try:
        variables = loadmat(content, simplify_cells=True)
    except Exception as error:  # scipy raises many types for a file that it cannot read.
        raise bad_input(path, "", f"cannot be read ({error}). Save it with `save -v7`.") from None
    cases = [
        each
        for each in (variables, *variables.values())
        if isinstance(each, dict) and "bus" in each
    ]
    if len(cases) != 1:
        raise bad_input(path, "", f"holds {len(cases)} MATPOWER cases. Save exactly one in it.")
    return cases[0]


def _tables(case: dict[str, Any], path: Path) -> tuple[float, Floats, Floats, Floats]:
    tables = []
    for name, columns in ({"baseMVA": 1} | _LEAST_COLUMNS).items():
        table = np.atleast_2d(case.get(name, []))
        if (
            table.dtype.kind not in "fiu"
            or table.shape[1] < columns
            or np.isnan(table[:, :columns]).any()
        ):
            fault = f"is missing, or is not a table of numbers with {columns} or more columns"
            raise bad_input(path, f"mpc.{name}", f"{fault}. Give a whole MATPOWER case.")
        tables.append(table.astype(float))
    base_mva, bus, gen, branch = tables
    if np.size(case.get("dcline", [])):
        raise bad_input(
            path, "mpc.dcline", "DC lines are not converted. Model each as two generators."
        )
    if len(set(bus[:, BUS_I])) < len(bus):
        raise bad_input(path, "mpc.bus", "two rows have the same bus number. Renumber one.")
    for name, ends in (("gen", gen[:, [GEN_BUS]]), ("branch", branch[:, [F_BUS, T_BUS]])):
        if (unknown := np.argwhere(~np.isin(ends, bus[:, BUS_I]))).size:
            place = f"mpc.{name}, row {unknown[0, 0] + 1}"
            raise bad_input(
                path, place, f"bus {ends[*unknown[0]]:g} is not in mpc.bus. Correct the number."
            )
    # MATPOWER ignores a generator that is off, where pandapower might give it the bus's role.
    on = np.argsort(gen[:, GEN_STATUS] <= 0, kind="stable")
    costs = np.atleast_2d(case.pop("gencost", []))
    if costs.size and len(costs) >= len(gen):
        case["gencost"] = costs[on]
    return float(base_mva[0, 0]), bus, gen[on], branch


def _rows_of(bus: Floats, numbers: Floats) -> Ints:
    order = np.argsort(bus[:, BUS_I])
    return order[np.searchsorted(bus[order, BUS_I], numbers)]


def _convertible(base_mva: float, bus: Floats, branch: Floats) -> tuple[Floats, Floats]:
    """An equal case that avoids what pandapower's converter gets wrong about transformers."""
    start, end = _rows_of(bus, branch[:, F_BUS]), _rows_of(bus, branch[:, T_BUS])
    ratio = np.where(branch[:, TAP] == 0, 1.0, branch[:, TAP])
    transformer = (
        (ratio != 1) | (branch[:, SHIFT] != 0) | (bus[start, BASE_KV] != bus[end, BASE_KV])
    )
    # It would turn charging into magnetising current.
    half_mvar = transformer * (branch[:, BR_STATUS] > 0) * branch[:, BR_B] * base_mva / 2
    np.add.at(bus[:, BS], start, half_mvar / ratio**2)
    np.add.at(bus[:, BS], end, half_mvar)
    branch[transformer, BR_B] = 0
    # It puts every tap on the high-voltage side.
    upward = bus[start, BASE_KV] < bus[end, BASE_KV]
    branch[np.ix_(upward, [F_BUS, T_BUS])] = branch[np.ix_(upward, [T_BUS, F_BUS])]
    branch[np.ix_(upward, [BR_R, BR_X])] *= ratio[upward, None] ** 2
    branch[upward, SHIFT] *= -1
    ratio[upward] **= -1
    # At a ratio of exactly one it would make a plain impedance, which has no loading.
    branch[transformer, TAP] = np.where(ratio == 1, 1 + 1e-13, ratio)[transformer]
    return bus, branch


def _mismatch_pu(
    base_mva: float, bus: Floats, gen: Floats, branch: Floats, voltage: Complexes
) -> Floats:
    """How far voltages are from satisfying the case as MATPOWER defines it, bus by bus."""
    alive = ~np.isnan(voltage)
    start, end = _rows_of(bus, branch[:, F_BUS]), _rows_of(bus, branch[:, T_BUS])
    on = (branch[:, BR_STATUS] > 0) & alive[start] & alive[end]
    branch, start, end = branch[on], start[on], end[on]
    series = 1 / (branch[:, BR_R] + 1j * branch[:, BR_X])
    ratio = np.where(branch[:, TAP] == 0, 1.0, branch[:, TAP]) * np.exp(
        1j * np.radians(branch[:, SHIFT])
    )
    near, far, charging = voltage[start] / ratio, voltage[end], 0.5j * branch[:, BR_B]

    balance = (
        bus[:, PD] + 1j * bus[:, QD] + (bus[:, GS] - 1j * bus[:, BS]) * abs(voltage) ** 2
    ) / base_mva
    np.add.at(balance, start, near * np.conj(series * (near - far) + charging * near))
    np.add.at(balance, end, far * np.conj(series * (far - near) + charging * far))
    gen = gen[gen[:, GEN_STATUS] > 0]
    generating = _rows_of(bus, gen[:, GEN_BUS])
    np.add.at(balance, generating, -(gen[:, PG] + 1j * gen[:, QG]) / base_mva)
    holds_voltage = (bus[:, BUS_TYPE] == _PV) & np.isin(np.arange(len(bus)), generating)
    mismatch = np.where(holds_voltage, abs(balance.real), abs(balance))
    return np.where(alive & (bus[:, BUS_TYPE] != _SLACK), mismatch, 0.0)
