"""MATPOWER cases as pandapower nets, checked against the case's own equations."""

import io
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
from pandapower.converter.pypower import from_ppc
from pandapower.pypower.idx_brch import (
    BR_B,
    BR_R,
    BR_STATUS,
    BR_X,
    F_BUS,
    RATE_A,
    SHIFT,
    T_BUS,
    TAP,
)
from pandapower.pypower.idx_bus import BASE_KV, BS, BUS_I, BUS_TYPE, GS, PD, QD
from pandapower.pypower.idx_gen import GEN_BUS, GEN_STATUS, MBASE, PG, PMAX, PMIN, QG, VG
from scipy.io import loadmat

from gridparley.arrays import Complexes, Floats, Ints
from gridparley.errors import InputError, bad_input
from gridparley.grid import file_limits
from gridparley.grid.completion import LEAST_REACTANCE_PU
from gridparley.grid.matpower_costs import add_costs
from gridparley.grid.matpower_script import read_case_script
from gridparley.grid.matpower_tables import checked_tables, named_rows, unused
from gridparley.grid.reference import run_power_flow
from gridparley.textfiles import read_bytes

_PQ, _PV, _SLACK = 1, 2, 3
_STAND_IN_KV = 100.0
_MOST_MISMATCH_PU = 1e-5


def read_matpower(path: Path) -> Any:
    case = _read_mat(path) if path.suffix.lower() == ".mat" else read_case_script(path)
    base_mva, bus, gen, branch = checked_tables(case, path)
    notes = ["The case gives no frequency; 60 Hz is assumed, which changes no result."]
    if left_out := "; ".join(unused(case, bus, gen, branch)):
        notes.append(f"Stated in the case, and not used: {left_out}.")
    if (unset := bus[:, BASE_KV] <= 0).any():
        bus[unset, BASE_KV] = _STAND_IN_KV
        notes.append(f"{unset.sum()} buses have no base voltage; {_STAND_IN_KV:g} kV stands in.")
    notes += [*_settle_voltage_control(bus, gen), *_raise_reactances(base_mva, bus, branch)]
    # pandapower gives a bus's role to its first generator, even if that is off or is a load.
    order = np.lexsort([(gen[:, PMIN] < 0) & (gen[:, PMAX] <= 0), gen[:, GEN_STATUS] <= 0])
    ppc: dict[str, Any] = {"version": "2", "baseMVA": base_mva, "gen": gen[order]}
    # It would take the machine's base for a rating.
    ppc["gen"][:, MBASE] = np.nan
    ppc["bus"], ppc["branch"], charging_mvar = _convertible(base_mva, bus.copy(), branch.copy())
    try:
        net = from_ppc(ppc, f_hz=60)
    except Exception as error:  # pandapower has no error type for a case that it cannot convert.
        raise bad_input(
            path, "", f"cannot be converted ({error}). Check it in MATPOWER."
        ) from error
    made = net._from_ppc_lookups["gen"].iloc[np.argsort(order)]
    units = list(zip(made.element_type, map(int, made.element), strict=True))
    notes += add_costs(net, case.get("gencost", []), gen, units, path)
    names = np.ravel(case.get("bus_name", []))
    net.bus["name"] = [
        str(name).strip() for name in (names if len(names) == len(bus) else net.bus.index)
    ]
    net.line["rated_in_mva"] = True
    if (charged := np.abs(charging_mvar).sum(axis=0) > 0).any():
        is_trafo = (net._from_ppc_lookups["branch"].element_type == "trafo").to_numpy()
        net.trafo["charging_hv_mvar"], net.trafo["charging_lv_mvar"] = charging_mvar[:, is_trafo]
        notes.append(
            f"mpc.branch, {named_rows(charged)}: a transformer's BR_B becomes shunts at its "
            "buses, which stay in service during its outage."
        )
    net["user_pf_options"] = {"trafo_loading": "power"}
    net["import_notes"] = notes
    if net.ext_grid.in_service.any() and run_power_flow(net):
        result = net.res_bus.loc[bus[:, BUS_I].astype(int)]
        voltage = (result.vm_pu * np.exp(1j * np.radians(result.va_degree))).to_numpy()
        mismatch = _mismatch_pu(base_mva, bus, gen, branch, voltage)
        if mismatch.max() > _MOST_MISMATCH_PU:
            fault = f"the converted net is {mismatch.max() * base_mva:.3g} MVA out of balance here"
            remedy = "Look at its branches and generators, or give the net as pandapower JSON."
            raise bad_input(path, f"bus {bus[mismatch.argmax(), BUS_I]:g}", f"{fault}. {remedy}")
    return net


def _read_mat(path: Path) -> dict[str, Any]:
    content = read_bytes(path, file_limits.MOST_MB)
    try:
        file_limits.check_mat(content, path)
        variables = loadmat(io.BytesIO(content), simplify_cells=True)
    except InputError:
        raise
    except Exception as error:  # scipy raises many types for a file that it cannot read.
        raise bad_input(path, "", f"cannot be read ({error}). Save it with `save -v7`.") from None
    cases = [
        each
        for each in (variables, *variables.values())
        if isinstance(each, dict) and "bus" in each
    ]
    if len(cases) != 1:
        raise bad_input(path, "", f"holds {len(cases)} MATPOWER cases. Save exactly one in it.")
    return {name: value for name, value in cases[0].items() if not name.startswith("__")}


def _settle_voltage_control(bus: Floats, gen: Floats) -> Iterator[str]:
    """Choose the reference bus and each bus's setpoint as MATPOWER does."""
    on = gen[:, GEN_STATUS] > 0
    at, kind = _rows_of(bus, gen[:, GEN_BUS]), bus[:, BUS_TYPE]
    generating = np.isin(np.arange(len(bus)), at[on])
    kind[(kind == _SLACK) & ~generating] = _PQ
    if _SLACK not in kind and (holding := np.flatnonzero((kind == _PV) & generating)).size:
        kind[holding[0]] = _SLACK
        yield f"No reference bus has a generator, so bus {bus[holding[0], BUS_I]:g} stands in."
    last = dict(zip(at[on], gen[on, VG], strict=True))
    setpoints = np.array([last.get(row, own) for row, own in zip(at, gen[:, VG], strict=True)])
    if (overruled := on & np.isin(kind[at], (_PV, _SLACK)) & (setpoints != gen[:, VG])).any():
        yield (
            f"mpc.gen, {named_rows(overruled)}: VG is not used. As in MATPOWER, the last "
            "generator at a bus sets its voltage."
        )
    gen[:, VG] = setpoints


def _raise_reactances(base_mva: float, bus: Floats, branch: Floats) -> Iterator[str]:
    """As for any net, but before the conversion is checked against the case."""
    by_load = LEAST_REACTANCE_PU * base_mva / max(np.abs(bus[:, PD]).sum(), base_mva, 1.0)
    least = np.maximum(by_load, 1e-6 * np.abs(branch[:, BR_R]))
    tiny = np.abs(branch[:, BR_X]) < least
    branch[tiny, BR_X] = least[tiny]
    if (rows := tiny & (branch[:, BR_STATUS] > 0)).any():
        yield (
            f"mpc.branch, {named_rows(rows)}: the reactance is next to none, and is raised to "
            f"about {LEAST_REACTANCE_PU:g} pu so that pandapower can solve it."
        )


def _rows_of(bus: Floats, numbers: Floats) -> Ints:
    order = np.argsort(bus[:, BUS_I])
    return order[np.searchsorted(bus[order, BUS_I], numbers)]


def _convertible(base_mva: float, bus: Floats, branch: Floats) -> tuple[Floats, Floats, Floats]:
    """An equal case that avoids what pandapower's converter gets wrong about transformers.

    The last table has the charging that was moved from each branch's two ends to their buses.
    """
    start, end = _rows_of(bus, branch[:, F_BUS]), _rows_of(bus, branch[:, T_BUS])
    ratio = np.where(branch[:, TAP] == 0, 1.0, branch[:, TAP])
    transformer = (
        (ratio != 1) | (branch[:, SHIFT] != 0) | (bus[start, BASE_KV] != bus[end, BASE_KV])
    )
    branch[np.isinf(branch[:, RATE_A]), RATE_A] = 0
    branch[:, BR_STATUS] = branch[:, BR_STATUS] > 0
    # It would turn charging into magnetising current.
    half_mvar = transformer * (branch[:, BR_STATUS] > 0) * branch[:, BR_B] * base_mva / 2
    charging_mvar = np.array([half_mvar / ratio**2, half_mvar])
    np.add.at(bus[:, BS], np.array([start, end]), charging_mvar)
    branch[transformer, BR_B] = 0
    # It puts every tap on the high-voltage side.
    upward = bus[start, BASE_KV] < bus[end, BASE_KV]
    branch[np.ix_(upward, [F_BUS, T_BUS])] = branch[np.ix_(upward, [T_BUS, F_BUS])]
    branch[np.ix_(upward, [BR_R, BR_X])] *= ratio[upward, None] ** 2
    branch[upward, SHIFT] *= -1
    charging_mvar[:, upward] = charging_mvar[::-1, upward]
    ratio[upward] **= -1
    # At a ratio of exactly one it would make a plain impedance, which has no loading.
    branch[transformer, TAP] = np.where(ratio == 1, 1 + 1e-13, ratio)[transformer]
    return bus, branch, charging_mvar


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
