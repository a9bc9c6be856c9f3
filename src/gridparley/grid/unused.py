"""Names whatever a pandapower net states that a run does not use.

A table or column that is declared nowhere here is named, so nothing new is dropped in silence.
"""

import re
from collections import defaultdict
from collections.abc import Iterable, Iterator
from typing import Any

import numpy as np
import pandas as pd

from gridparley.arrays import Bools
from gridparley.grid.tables import has_content, in_service, listed, numbers, option

_POWER = "bus p_mw q_mvar scaling"
_LIMITS = "(min|max)_(p_mw|q_mvar)"
_DISPATCH = f"controllable {_LIMITS}"
_CURVE = "id_q_capability_characteristic reactive_capability_curve curve_style"
_TAPS = (
    "tap2?_(side|neutral|min|max|pos|step_percent|step_degree|changer_type|phase_shifter) "
    "tap_dependency_table id_characteristic_table"
)
_WINDINGS = f"[hml]v_bus vn_[hml]v_kv pfe_kw i0_percent max_loading_percent {_TAPS}"
_ASYMMETRIC = "bus p_[abc]_mw q_[abc]_mvar scaling"
_WARD = "bus p[sz]_mw q[sz]_mvar"
_ALL = ".*"
# By table, the columns that take effect, as patterns. `notes_for_role` has the exceptions.
_HONOURED = {
    "bus": "vn_kv (min|max)_vm_pu voltage_exempt",
    "load": f"{_POWER} {_DISPATCH} const_[zi]_[pq]_percent",
    "sgen": f"{_POWER} {_DISPATCH} {_CURVE}",
    "gen": f"bus p_mw vm_pu scaling slack slack_weight {_DISPATCH} {_CURVE}",
    # The note on stores covers their energy.
    "storage": f"{_POWER} {_DISPATCH} soc_percent (min|max)_e_mwh efficiency_percent self-disch.*",
    "ext_grid": f"bus vm_pu va_degree slack_weight {_DISPATCH}",
    "asymmetric_load": _ASYMMETRIC,
    "asymmetric_sgen": _ASYMMETRIC,
    "motor": _ALL,
    "ward": _WARD,
    "xward": f"{_WARD} [rx]_ohm vm_pu slack_weight",
    "shunt": "bus p_mw q_mvar vn_kv step max_step step_dependency_table id_characteristic_table",
    "switch": "bus element et closed z_ohm in_ka max_loading_percent",
    "line": "(from|to)_bus length_km [rx]_ohm_per_km c_nf_per_km g_us_per_km max_i_ka df parallel "
    "max_loading_percent rated_in_mva",
    "trafo": f"{_WINDINGS} sn_mva vkr?_percent shift_degree parallel df regulator_.* "
    "leakage_(resistance|reactance)_ratio_hv charging_[hl]v_mvar",
    "trafo3w": f"{_WINDINGS} sn_[hml]v_mva vkr?_[hml]v_percent shift_[ml]v_degree "
    "tap_at_star_point loss_side",
    "impedance": "(from|to)_bus [rx](ft|tf)_pu [gb][ft]_pu sn_mva",
    "dcline": "(from|to)_bus p_mw loss_(percent|mw) vm_(from|to)_pu (min|max)_q_(from|to)_mvar",
    "poly_cost": "element et c[pq][012]_eur.*",
    "pwl_cost": "element et power_type points cp0_eur",
} | dict.fromkeys(
    re.findall(
        r"\w+",
        "svc tcsc ssc vsc vsc_stacked vsc_bipolar bus_dc line_dc load_dc source_dc controller "
        "characteristic trafo_characteristic_table trafo_characteristic_spline "
        "shunt_characteristic_table shunt_characteristic_spline q_capability_curve_table "
        "q_capability_characteristic",
    ),
    _ALL,
)
_TEMPERATURE = "alpha temperature_degree_celsius"
_WEATHER = (
    "tdpf wind_.* solar_.* emissivity (air|reference)_temperature_degree_celsius "
    "conductor_outer_diameter_m r_theta_kelvin_per_mw mc_joule_per_m_k"
)
# Labels, and data for short circuits or the zero sequence: no balanced power flow depends on them.
_WITHOUT_EFFECT = (
    "in_service name type std_type zone geo coords description subnet substation voltLvl phys_type "
    "equipment substat folder_id sernum (for|chr|pf)_name pf_converged (line|section)_idx "
    "origin_(id|class) uuid vector_group sn(_[abc])?_mva s_sc_(min|max)_mva rx(_min|_max)? k kappa "
    "(r0x0|x0x)_(min|max) [rxcg]0_.*_per_km vkr?0_.*percent mag0_.* si0_hv_partial [rx]n_ohm "
    "[rxgb](ft|tf|f|t)0_pu current_source generator_type lrc_pu max_ik_ka xdss_pu rdss_ohm "
    "pg_percent power_station_(trafo|unit) pt_percent oltc endtemp_degree"
)
_ENTRIES_WITHOUT_EFFECT = (
    "_.* res_.* .*_geodata std_types.* user_pf_options (import|limit)_notes name f_hz sn_mva "
    "version format_version converged OPF_converged group substation"
)


def notes(net: Any) -> Iterator[str]:
    """The notes that hold whatever the net is used as."""
    yield from _naming("Stated in the network, and not used", _undeclared(net))
    switch = net.switch
    fusing = (switch.et == "b") & switch.closed.astype(bool) & ~(numbers(switch, "z_ohm") > 0)
    if (unheld := fusing & (numbers(switch, "in_ka") > 0)).any():
        yield (
            f"The rating in_ka of {listed(net, 'switch', unheld)} is not held: a switch between "
            "buses carries a known current only if it has z_ohm."
        )
    for table in ("sgen", "storage"):
        frame = net[table]
        mva = np.hypot(numbers(frame, "p_mw"), numbers(frame, "q_mvar")) * numbers(frame, "scaling")
        rating_mva = numbers(frame, "sn_mva")
        if (rows := in_service(frame) & (rating_mva > 0) & (abs(mva) > 1.001 * rating_mva)).any():
            yield (
                f"The rating sn_mva of {listed(net, table, rows)} is not held: the power that "
                "the network states is beyond it, and is used."
            )
    if (stores := in_service(net.storage)).any():
        yield (
            f"Its {stores.sum()} stores keep the power that it states, times generation_scale, "
            "for the whole run: their energy and its limits are not followed."
        )
    if in_service(net.asymmetric_sgen).any():
        yield "Its single-phase generators are summed over the phases and taken as balanced."


def notes_for_role(net: Any, dispatched: bool) -> list[str]:
    """The notes on what only a feeder uses, or only a transmission system."""
    curves = dict.fromkeys(("gen", "sgen"), "reactive_capability_curve")
    if dispatched:
        columns = {table: f"{curve} sn_mva" for table, curve in curves.items()}
        columns["trafo"] = "regulator_setpoint_v"
        controllers = ["the tap controllers"] * bool(in_service(net.controller).any())
        return _naming("Not used in a transmission system", [*_stated(net, columns), *controllers])
    columns = {"ext_grid": _LIMITS, "load": _DISPATCH, "storage": _DISPATCH}
    if option(net, "enforce_q_lims"):
        columns |= dict.fromkeys(curves, "(min|max)_p_mw")
    else:
        columns |= {table: f"{_LIMITS} {curve}" for table, curve in curves.items()}
        columns["dcline"] = "(min|max)_q_.*"
    columns["gen"] += " sn_mva"
    costs = [table for table in ("poly_cost", "pwl_cost") if len(net[table])]
    lead = "Not used on a feeder, whose own units are not dispatched"
    return _naming(lead, [*costs, *_stated(net, columns)])


def _naming(lead: str, found: Iterable[str]) -> list[str]:
    text = "; ".join(found)
    return [f"{lead}: {text}."] if text else []


def _undeclared(net: Any) -> Iterator[str]:
    for key, entry in net.items():
        if key in _HONOURED and isinstance(entry, pd.DataFrame):
            declared = f"{_HONOURED[key]} {_WITHOUT_EFFECT} {_by_option(net, key)}"
            for column in entry:
                if not _matches(declared, column) and _is_set(entry, column).any():
                    yield f"{key}.{column}"
        elif not _matches(_ENTRIES_WITHOUT_EFFECT, key) and has_content(entry):
            yield str(key)


def _by_option(net: Any, table: str) -> str:
    """The further columns that this net's options or age bring in, or that say nothing here."""
    if table == "line" and option(net, "tdpf"):
        return f"{_TEMPERATURE} {_WEATHER}"
    if table == "line":
        # Without a temperature, its coefficient says nothing.
        return _TEMPERATURE if option(net, "consider_line_temperature") else "alpha"
    if table.startswith("trafo") and "tap_dependency_table" not in net[table]:
        return "tap_dependent_impedance vk.*_characteristic"
    return "vn_kv cos_phi" if table == "gen" else ""


def _stated(net: Any, columns: dict[str, str]) -> list[str]:
    """Those of the columns that are set. Tables that have the same ones are named together."""
    found = defaultdict(list)
    for table, patterns in columns.items():
        frame = net[table]
        given = [name for name in frame if _matches(patterns, name) and _is_set(frame, name).any()]
        found[", ".join(sorted(given))].append(table)
    return [f"{given} of {', '.join(names)}" for given, names in found.items() if given]


def _matches(patterns: str, name: object) -> bool:
    return re.fullmatch("|".join(patterns.split()), str(name)) is not None


def _is_set(frame: Any, column: str) -> Bools:
    """Zero and false are how pandapower leaves a column unset, except in a limit."""
    values = frame[column]
    given = in_service(frame) & values.notna().to_numpy()
    if str(column).startswith(("min_", "max_")) or not given.any():
        return given
    return given & np.array(list(map(has_content, values.where(given, False))))
