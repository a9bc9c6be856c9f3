"""Refuses, before a run starts, a network that the run could not use."""

import copy
from typing import Any

import numpy as np
from pandapower.control.controller.trafo_control import TrafoController

from gridparley.errors import bad_input
from gridparley.grid import regulators, tables
from gridparley.grid.reference import run_power_flow

_PLAUSIBLE_PU = (0.55, 1.4)
_MOST_LOSS_SHARE = 0.25
_LOSSY_TABLES = ("line", "trafo", "trafo3w", "impedance", "dcline", "tcsc")


def screen(net: Any, source: str) -> None:
    """Solves the base case, and adds any doubts to the net's import notes."""
    if not (net.ext_grid.in_service.any() or (net.gen.slack & net.gen.in_service).any()):
        raise bad_input(source, "ext_grid", "has no source in service. Add an external grid.")
    for index, controller in net.controller.object[net.controller.in_service.astype(bool)].items():
        if not isinstance(controller, TrafoController):
            fault = f"{type(controller).__name__} would act against the market's setpoints"
            remedy = "Take it out of service; only tap controllers can run."
            raise bad_input(source, f"controller {index}", f"{fault}. {remedy}")
    for index in regulators.regulator_indices(net).values():
        columns = [*map(regulators.column, regulators.SETTINGS), "tap_pos", "tap_step_percent"]
        for column in columns:
            if np.isnan(tables.numbers(net.trafo.loc[[index]], column)[0]):
                raise bad_input(source, f"trafo {index}", f"a regulator needs {column}. Set it.")
    try:
        solved = run_power_flow(net)
    except Exception as error:  # pandapower has no error type for malformed tables.
        message = f"pandapower cannot solve it ({error}). Run pandapower.diagnostic on it."
        raise bad_input(source, "", message) from error
    if not solved:
        raise bad_input(
            source, "", f"its base case has no power-flow solution. {_likely_cause(net)}"
        )
    notes = [*net.get("import_notes", []), *_check_solution(net, source)]
    if net.asymmetric_load.in_service.any():
        notes.append("Its single-phase loads are summed over the phases and taken as balanced.")
    net["import_notes"] = list(dict.fromkeys(notes))


def _check_solution(net: Any, source: str) -> list[str]:
    """Refuses a solution that no real network has. Returns notes on lesser doubts."""
    losses_mw = sum(net[f"res_{table}"].pl_mw.sum() for table in _LOSSY_TABLES)
    losses_mw += (net.res_switch.p_from_mw + net.res_switch.p_to_mw).sum()
    # pandapower's tables leave out what a compensator's resistance takes.
    ssc_kv = net.res_ssc.vm_pu * net.bus.vn_kv[net.ssc.bus].to_numpy()
    losses_mw += (net.ssc.r_ohm * (net.res_ssc.q_mvar / ssc_kv) ** 2).sum()
    supplied_mw = -net.res_bus.p_mw.clip(upper=0).sum()
    lowest_pu, highest_pu = net.res_bus.vm_pu.min(), net.res_bus.vm_pu.max()
    series_mw = (
        losses_mw - net.trafo.pfe_kw[net.trafo.in_service.astype(bool)].sum() * highest_pu**2 / 1e3
    )
    if not _PLAUSIBLE_PU[0] < lowest_pu <= highest_pu < _PLAUSIBLE_PU[1]:
        symptom = f"its voltages run from {lowest_pu:.3f} to {highest_pu:.3f} pu"
    elif (
        series_mw > _MOST_LOSS_SHARE * supplied_mw > 0
        and series_mw > 1e-3
        and net.res_load.p_mw.sum() > 0
    ):
        symptom = f"it loses {losses_mw / supplied_mw:.0%} of its power"
    else:
        imbalance_kw = 1e3 * abs(net.res_bus.p_mw.sum() + losses_mw)
        if imbalance_kw < max(1e-2, 1e-2 * supplied_mw):
            return []
        if not tables.voltage_dependent_loads(net).any():
            raise bad_input(
                source,
                "",
                f"its power is {imbalance_kw:.4g} kW out of balance. "
                "Run pandapower.diagnostic on it.",
            )
        return [
            (
                "pandapower averages ZIP shares by bus, which leaves its "
                f"tables {imbalance_kw:.3g} kW out of balance."
            )
        ]
    raise bad_input(source, "", f"is not plausible: {symptom}. {_likely_cause(net)}")


def _likely_cause(net: Any) -> str:
    trafos = net.trafo[net.trafo.in_service.astype(bool)]
    steps = np.nan_to_num(tables.numbers(trafos, "tap_pos") - tables.numbers(trafos, "tap_neutral"))
    ratios = trafos.vn_hv_kv / trafos.vn_lv_kv + steps * np.nan_to_num(
        tables.numbers(trafos, "tap_step_percent")
    )
    if (unequal := ratios.groupby([trafos.hv_bus, trafos.lv_bus]).transform("nunique") > 1).any():
        return (
            f"Transformers {list(trafos.index[unequal])} are in parallel with "
            "unequal ratios; merge a regulator bank into one."
        )
    for side in ("hv", "lv"):
        off = (
            trafos[f"vn_{side}_kv"] / net.bus.vn_kv[trafos[f"{side}_bus"]].to_numpy() - 1
        ).abs() > 0.2
        if off.any():
            return (
                f"Transformer {off.idxmax()} does not match the "
                f"voltage of its {side} bus; correct one."
            )
    lighter = copy.deepcopy(net)
    for table in ("load", "sgen", "gen"):
        lighter[table]["scaling"] /= 1000
    if run_power_flow(lighter) and lighter.res_bus.vm_pu.min() > 0.8:
        return (
            "It solves at a thousandth of the load: check for kW given as MW, or ohms as per unit."
        )
    return "Check its impedances, lengths and voltage levels; pandapower.diagnostic can help."
