"""Checks the tables of a MATPOWER case, and names what they state that a run does not use."""

from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
from pandapower.pypower.idx_brch import ANGMAX, ANGMIN, BR_R, BR_STATUS, BR_X, RATE_A, RATE_C, TAP
from pandapower.pypower.idx_bus import BUS_I, BUS_TYPE
from pandapower.pypower.idx_gen import GEN_STATUS, VG

from gridparley.arrays import Bools, Floats
from gridparley.errors import bad_input
from gridparley.grid.table_checks import MOST_INDEX
from gridparley.grid.tables import has_content

# The columns that a case must have. Those marked * are limits, and may be infinite.
_COLUMNS = {
    "baseMVA": "baseMVA",
    "bus": "BUS_I BUS_TYPE PD QD GS BS BUS_AREA VM VA BASE_KV ZONE *VMAX *VMIN",
    "gen": "GEN_BUS PG QG *QMAX *QMIN VG *MBASE GEN_STATUS *PMAX *PMIN",
    "branch": "F_BUS T_BUS BR_R BR_X BR_B *RATE_A *RATE_B *RATE_C TAP SHIFT BR_STATUS",
}
# How many columns MATPOWER defines, with its results.
_WIDTHS = {"bus": 17, "gen": 25, "branch": 21}
_UNUSED_OF_GENERATORS = {
    "capability curves (PC1 to QC2MAX)": slice(10, 16),
    "ramp rates (RAMP_AGC to RAMP_Q)": slice(16, 20),
    "participation factors (APF)": slice(20, 21),
}
_HONOURED_FIELDS = (*_COLUMNS, "gencost", "bus_name", "version")
# Labels, and what MATPOWER adds to a case that it has solved.
_FIELDS_WITHOUT_EFFECT = (
    "areas",
    "gentype",
    "genfuel",
    "f",
    "et",
    "success",
    "iterations",
    "order",
)
_MOST_ROWS_NAMED = 5


def checked_tables(case: dict[str, Any], path: Path) -> tuple[float, Floats, Floats, Floats]:
    """The base power, and the tables of buses, generators and branches."""
    base_mva, bus, gen, branch = (_table(case, name, path) for name in _COLUMNS)
    if np.size(case.get("dcline", [])):
        raise bad_input(
            path, "mpc.dcline", "DC lines are not converted. Model each as two generators."
        )
    if base_mva.size > 1 or base_mva[0, 0] <= 0:
        raise bad_input(path, "mpc.baseMVA", "is not one number above zero. Correct it.")
    for name, rows, message in _faults(bus, gen, branch):
        if rows.any():
            raise bad_input(path, f"mpc.{name}, {named_rows(rows)}", message)
    for name, ends in (("gen", gen[:, :1]), ("branch", branch[:, :2])):
        if (unknown := np.argwhere(~np.isin(ends, bus[:, BUS_I]))).size:
            place = f"mpc.{name}, row {unknown[0, 0] + 1}"
            raise bad_input(
                path, place, f"bus {ends[*unknown[0]]:g} is not in mpc.bus. Correct the number."
            )
    return float(base_mva[0, 0]), bus, gen, branch


def named_rows(rows: Bools) -> str:
    found = np.flatnonzero(rows) + 1
    text = ", ".join(map(str, found[:_MOST_ROWS_NAMED]))
    more = f" and {len(found) - _MOST_ROWS_NAMED} more" * (len(found) > _MOST_ROWS_NAMED)
    return f"{'rows' if len(found) > 1 else 'row'} {text}{more}"


def unused(case: dict[str, Any], bus: Floats, gen: Floats, branch: Floats) -> Iterator[str]:
    """Each field or group of columns that is set, and has no place in the converted net."""
    on = branch[:, BR_STATUS] > 0
    later = branch[:, RATE_A + 1 : RATE_C + 1]
    if (rows := on & ((later != 0) & (later != branch[:, [RATE_A]])).any(axis=1)).any():
        yield f"RATE_B and RATE_C of mpc.branch, {named_rows(rows)}"
    angles = np.abs(branch[:, ANGMIN : ANGMAX + 1])
    if (rows := on & ((angles > 0) & (angles < 360)).any(axis=1)).any():
        yield f"the angle limits (ANGMIN, ANGMAX) of mpc.branch, {named_rows(rows)}"
    for what, columns in _UNUSED_OF_GENERATORS.items():
        if (rows := (gen[:, GEN_STATUS] > 0) & (np.abs(gen[:, columns]) > 0).any(axis=1)).any():
            yield f"the {what} of mpc.gen, {named_rows(rows)}"
    for (name, width), table in zip(_WIDTHS.items(), (bus, gen, branch), strict=True):
        if (np.abs(table[:, width:]) > 0).any():
            yield f"the columns of mpc.{name} after the {width} that MATPOWER defines"
    if len(np.ravel(case.get("bus_name", []))) not in (0, len(bus)):
        yield "mpc.bus_name, which has not one name for each bus"
    for name, value in case.items():
        field = name.split(".")[0]
        if field not in (*_HONOURED_FIELDS, *_FIELDS_WITHOUT_EFFECT) and has_content(value):
            yield f"mpc.{name.replace('if_.', 'if.')}"


def _table(case: dict[str, Any], name: str, path: Path) -> Floats:
    table, columns = np.atleast_2d(case.get(name, [])), _COLUMNS[name].split()
    if table.dtype.kind not in "fiu" or table.ndim > 2 or table.shape[1] < len(columns):
        fault = f"is missing, or is not a table of numbers with {len(columns)} or more columns"
        raise bad_input(path, f"mpc.{name}", f"{fault}. Give a whole MATPOWER case.")
    for column, values in zip(columns, table.T, strict=False):
        if (rows := np.isnan(values) if column[0] == "*" else ~np.isfinite(values)).any():
            fault = f"{column.lstrip('*')} is {values[rows][0]}. Give a number."
            raise bad_input(path, f"mpc.{name}, {named_rows(rows)}", fault)
    return table.astype(float)


def _faults(bus: Floats, gen: Floats, branch: Floats) -> Iterator[tuple[str, Bools, str]]:
    number = bus[:, BUS_I]
    odd = (number % 1 != 0) | (number < 0) | (number > MOST_INDEX)
    yield "bus", odd, f"BUS_I is not a whole number from 0 to {MOST_INDEX:,}. Renumber it."
    values, counts = np.unique(number, return_counts=True)
    yield "bus", np.isin(number, values[counts > 1]), "have the same bus number. Renumber one."
    yield "bus", ~np.isin(bus[:, BUS_TYPE], (1, 2, 3, 4)), "BUS_TYPE is not 1, 2, 3 or 4. Set it."
    holding = np.isin(gen[:, 0], number[np.isin(bus[:, BUS_TYPE], (2, 3))])
    unset = holding & (gen[:, GEN_STATUS] > 0) & (gen[:, VG] <= 0)
    yield "gen", unset, "VG is not above zero. Give its voltage in pu."
    on = branch[:, BR_STATUS] > 0
    none = on & (branch[:, [BR_R, BR_X]] == 0).all(axis=1)
    yield "branch", none, "has no impedance (BR_R, BR_X). Give it one, or merge its buses."
    for name, column in (("RATE_A", RATE_A), ("TAP", TAP)):
        yield "branch", on & (branch[:, column] < 0), f"{name} is negative. Give 0 for none."
