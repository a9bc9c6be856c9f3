"""Refuses a pandapower net with a value that no power flow can use, by element and column."""

from collections.abc import Iterator
from itertools import islice
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd
from pandapower.network_structure import get_structure_dict

from gridparley.arrays import Bools
from gridparley.errors import InputError, Problem
from gridparley.grid.ratings import SWITCHED_TABLES
from gridparley.grid.tables import in_service, listed, numbers

# pandapower makes arrays as long as the highest index.
MOST_INDEX = 20_000_000
_MOST_PROBLEMS = 20
_PHASES = "p_a_mw q_a_mvar p_b_mw q_b_mvar p_c_mw q_c_mvar scaling"
# The numbers that the power flow needs. Those marked + must be above zero.
_NEEDED = {
    "bus": "+vn_kv",
    "load": "p_mw q_mvar scaling",
    "sgen": "p_mw q_mvar scaling",
    "storage": "p_mw q_mvar scaling",
    "asymmetric_load": _PHASES,
    "asymmetric_sgen": _PHASES,
    "motor": "pn_mech_mw loading_percent +cos_phi +efficiency_percent scaling",
    "gen": "p_mw +vm_pu scaling",
    "ext_grid": "+vm_pu va_degree",
    "shunt": "p_mw q_mvar step",
    "ward": "ps_mw qs_mvar pz_mw qz_mvar",
    "xward": "ps_mw qs_mvar pz_mw qz_mvar r_ohm x_ohm +vm_pu",
    "line": "+length_km r_ohm_per_km x_ohm_per_km c_nf_per_km g_us_per_km +parallel +df",
    "trafo": "+sn_mva +vn_hv_kv +vn_lv_kv vk_percent vkr_percent pfe_kw i0_percent shift_degree "
    "+parallel +df",
    "trafo3w": "+sn_hv_mva +sn_mv_mva +sn_lv_mva +vn_hv_kv +vn_mv_kv +vn_lv_kv vk_hv_percent "
    "vk_mv_percent vk_lv_percent vkr_hv_percent vkr_mv_percent vkr_lv_percent pfe_kw i0_percent "
    "shift_mv_degree shift_lv_degree",
    "impedance": "rft_pu xft_pu rtf_pu xtf_pu gf_pu bf_pu gt_pu bt_pu +sn_mva",
    "dcline": "p_mw loss_percent loss_mw +vm_from_pu +vm_to_pu",
    "svc": "x_l_ohm x_cvar_ohm +set_vm_pu thyristor_firing_angle_degree",
    "tcsc": "x_l_ohm x_cvar_ohm set_p_to_mw thyristor_firing_angle_degree",
    "ssc": "r_ohm x_ohm +set_vm_pu",
    "switch": "",
    "poly_cost": "",
}
_OPTIONAL_NUMBERS = (
    "min_vm_pu max_vm_pu max_loading_percent min_p_mw max_p_mw min_q_mvar max_q_mvar controllable "
    "rated_in_mva charging_hv_mvar charging_lv_mvar voltage_exempt"
)
_SERIES_IMPEDANCE = {
    "line": ["r_ohm_per_km", "x_ohm_per_km"],
    "impedance": ["rft_pu", "xft_pu"],
    "xward": ["r_ohm", "x_ohm"],
    "trafo": ["vk_percent"],
}
_BUS_COLUMNS = ("bus", "from_bus", "to_bus", "hv_bus", "mv_bus", "lv_bus")

_TAP_TYPES = ("Ratio", "Symmetrical", "Ideal", "Tabular")

Faults = Iterator[tuple[str, Bools, str]]
"""A table, those of its rows that are at fault, and what is wrong with them."""


def check_tables(net: Any, source: str) -> None:
    """Raises `InputError`. Each kind of check relies on those before it."""
    _refuse([Problem(source, *fault) for fault in _structure(net)])
    for check in (_types, _references, _values):
        found = (
            Problem(source, listed(net, table, rows), message)
            for table, rows, message in check(net)
            if rows.any()
        )
        _refuse(list(islice(found, _MOST_PROBLEMS)))


def fill_idle_gaps(net: Any) -> None:
    """Fill the gaps in elements out of service, since pandapower multiplies them by zero."""
    for table, columns in _NEEDED.items():
        for column in columns.split():
            name = column.lstrip("+")
            if (gaps := ~np.isfinite(numbers(net[table], name))).any():
                net[table].loc[gaps, name] = float(column != name)


def _refuse(problems: list[Problem]) -> None:
    if problems:
        raise InputError(*problems[:_MOST_PROBLEMS])


def _structure(net: Any) -> Iterator[tuple[str, str]]:
    for name in ("sn_mva", "f_hz"):
        if not (isinstance(net.get(name), Real) and 0 < net[name] < np.inf):
            yield name, f"is {net.get(name)!r}. Give a number above zero."
    structure = get_structure_dict()
    for table, needed in _NEEDED.items():
        if not isinstance(frame := net.get(table), pd.DataFrame):
            yield table, "is not a table. Save the net again with pandapower."
        elif len(frame):
            index = frame.index
            if index.dtype.kind not in "iu" or index.min() < 0 or index.max() > MOST_INDEX:
                yield table, f"needs whole numbers from 0 to {MOST_INDEX:,} as its index. Renumber."
            elif index.has_duplicates:
                yield f"{table} {index[index.duplicated()][0]}", "is there twice. Renumber one."
            keys = {*_BUS_COLUMNS, "name", "in_service", "closed", "et", "element"}
            wanted = {*needed.replace("+", "").split(), *keys.intersection(structure[table])}
            for column in sorted(wanted.difference(frame)):
                yield table, f"has no column {column}. Add it."


def _types(net: Any) -> Faults:
    for table, columns in get_structure_dict().items():
        if table not in _NEEDED:
            continue
        frame = net[table]
        numeric = [name for name, kind in columns.items() if str(kind)[0] in "fiub"]
        for name in dict.fromkeys([*numeric, *_OPTIONAL_NUMBERS.split()]):
            if name in frame and frame[name].dtype.kind not in "fiub":
                is_number = frame[name].map(lambda value: isinstance(value, Real | np.bool_))
                wrong = frame[name].notna().to_numpy() & ~is_number.to_numpy(bool)
                shown = repr(frame[name][wrong].iloc[0])[:40] if wrong.any() else ""
                yield table, wrong, f"{name} is {shown}. Give a number, or true or false."


def _references(net: Any) -> Faults:
    for table in _NEEDED:
        for name in _BUS_COLUMNS:
            if name in (frame := net[table]):
                unknown = ~frame[name].isin(net.bus.index).to_numpy()
                yield table, unknown, f"its {name} is not in the table of buses. Correct it."
    switch = net.switch
    yield "switch", ~switch.et.isin(SWITCHED_TABLES).to_numpy(), "et must be b, l, t or t3. Set it."
    for kind, table in SWITCHED_TABLES.items():
        unknown = ((switch.et == kind) & ~switch.element.isin(net[table].index)).to_numpy()
        yield "switch", unknown, f"its element is not in the table {table}. Correct it."


def _values(net: Any) -> Faults:
    for table, columns in _NEEDED.items():
        live = in_service(net[table])
        for column in columns.split():
            values = numbers(net[table], name := column.lstrip("+"))
            yield table, live & ~np.isfinite(values), f"{name} is not a finite number. Give one."
            if name != column:
                yield table, live & (values <= 0), f"{name} is not above zero. Correct it."
    for table, names in _SERIES_IMPEDANCE.items():
        none = in_service(net[table]) & (net[table][names] == 0).all(axis=1).to_numpy()
        remedy = "Give it one, or join its buses with a closed switch."
        yield table, none, f"has no impedance ({', '.join(names)}). {remedy}"
    for table, sides in (("trafo", [""]), ("trafo3w", ["_hv", "_mv", "_lv"])):
        for side in sides:
            whole, real = (numbers(net[table], f"{part}{side}_percent") for part in ("vk", "vkr"))
            fault = f"vkr{side}_percent exceeds vk{side}_percent, of which it is a part."
            yield table, in_service(net[table]) & (abs(real) > abs(whole)), f"{fault} Correct one."
    for table, name in (("line", "max_i_ka"), ("switch", "in_ka"), ("switch", "z_ohm")):
        negative = in_service(net[table]) & (numbers(net[table], name) < 0)
        yield table, negative, f"{name} is negative. Correct it."
    yield "motor", numbers(net.motor, "cos_phi") > 1, "cos_phi is above 1. Correct it."
    for part in "pq":
        z, i = (numbers(net.load, f"const_{kind}_{part}_percent") for kind in "zi")
        shares = f"const_z_{part}_percent and const_i_{part}_percent"
        yield "load", z + i > 100, f"{shares} add up to over 100. Correct them."
    yield from _taps(net)


def _taps(net: Any) -> Faults:
    for table in ("trafo", "trafo3w"):
        frame = net[table]
        for tap in ("tap", "tap2"):
            if f"{tap}_changer_type" in frame:
                kind = frame[f"{tap}_changer_type"]
                unknown = (kind.notna() & ~kind.isin([*_TAP_TYPES, "", "nan", "None"])).to_numpy()
                fault = f"{tap}_changer_type is none of {', '.join(_TAP_TYPES)}."
                yield table, in_service(frame) & unknown, f"{fault} Choose one."
