"""Sorts a net's `user_pf_options` into those that describe the network and those that do not."""

from typing import Any

import numpy as np

from gridparley.errors import bad_input, choices
from gridparley.grid import tables

_FLAG = (True, False)
# These change the solution, and stay in the net. Each has its valid values, or None for a number.
_OF_THE_MODEL: dict[str, tuple[Any, ...] | None] = {
    "calculate_voltage_angles": (*_FLAG, "auto"),
    "consider_line_temperature": _FLAG,
    "distributed_slack": _FLAG,
    "enforce_p_lims": _FLAG,
    "enforce_q_lims": _FLAG,
    "neglect_open_switch_branches": _FLAG,
    "switch_rx_ratio": None,
    "tdpf": _FLAG,
    "tdpf_delay_s": None,
    "tdpf_update_r_theta": _FLAG,
    "trafo3w_losses": ("hv", "mv", "lv", "star"),
    "trafo_loading": ("current", "power"),
    "trafo_model": ("t", "pi"),
    "voltage_depend_loads": _FLAG,
}
# These only choose the way to the solution. The fast power flow needs what Newton's method leaves.
_OF_THE_SOLVER = (
    "algorithm check_connectivity copy_constraints_to_ppc init init_results init_va_degree "
    "init_vm_pu lightsim2grid max_iteration numba only_v_results permc_spec recycle run_control "
    "tolerance_mva use_umfpack v_debug"
)


def keep_model_options(net: Any, source: str) -> list[str]:
    """Leave only the options that describe the network. Returns a note on any unknown ones."""
    stated = net.get("user_pf_options") or {}
    if not isinstance(stated, dict):
        raise bad_input(source, "user_pf_options", "is not a table of options. Remove it.")
    kept, unknown = {}, []
    for name, given in stated.items():
        value = given.item() if isinstance(given, np.generic) else given
        if name in _OF_THE_MODEL and value is not None:
            valid = _OF_THE_MODEL[name]
            if value not in valid if valid else not isinstance(value, int | float):
                remedy = choices(value, valid) if valid else "Give a number."
                raise bad_input(source, f"user_pf_options.{name}", f"is {value!r}. {remedy}")
            kept[name] = bool(value) if valid and value in _FLAG else value
        elif name not in _OF_THE_SOLVER.split() and value is not None:
            unknown.append(f"{name} = {value}")
    if not stated.get("run_control", True) and tables.in_service(net.controller).any():
        unknown.append("run_control = False (network.hold_taps stops the controllers)")
    if kept.get("calculate_voltage_angles") == "auto":
        # pandapower takes it for true when the net holds it.
        del kept["calculate_voltage_angles"]
    net["user_pf_options"] = kept
    # Applied once, so that the market and the power flow see the same powers.
    if kept.pop("enforce_p_lims", False):
        _clip(net.gen, "p_mw")
        _clip(net.sgen, "p_mw")
    if kept.get("enforce_q_lims"):
        _clip(net.sgen, "q_mvar")
    return [f"Its power-flow options {', '.join(unknown)} are not used."] if unknown else []


def suit_dispatch(net: Any) -> list[str]:
    """Drop the options that would overrule a market's dispatch. Returns a note on each."""
    options, notes = net.get("user_pf_options", {}), []
    if options.pop("distributed_slack", False):
        notes.append("Its option distributed_slack is not used: the market shares out the power.")
    if options.pop("enforce_q_lims", True) is False:
        notes.append("Dispatched generators keep to their reactive limits, despite enforce_q_lims.")
    return notes


def _clip(frame: Any, column: str) -> None:
    lowest, highest = (tables.numbers(frame, f"{end}_{column}") for end in ("min", "max"))
    frame[column] = np.fmin(np.fmax(tables.numbers(frame, column), lowest), highest)
