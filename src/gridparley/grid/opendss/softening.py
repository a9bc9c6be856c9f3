"""Gives nearly ideal regulators the reactance that pandapower needs to find a solution.

pandapower starts with all voltages equal. Across a stiff regulator off its neutral tap, that looks
like a reactive load too large for the feeder upstream, and Newton's method runs away.
"""

from typing import Any

import numpy as np

from gridparley.grid.opendss.circuit import listed
from gridparley.grid.reference import run_power_flow

# Per unit, on the feeder's whole load.
_REACTANCES_PU = (0.0, 5e-4, 1.5e-3, 4e-3, 1e-2)


def soften_regulators(net: Any) -> None:
    """Add the least reactance with which the net solves at its own taps and at both ends."""
    trafo = net.trafo
    tapped = trafo.tap_pos.notna() & ~trafo.hv_bus.isin(net.ext_grid.bus)
    if not tapped.any():
        return
    load_mva = np.hypot(net.load.p_mw.sum(), net.load.q_mvar.sum()) or 1.0
    own_percent, taps = trafo.vk_percent.copy(), trafo.tap_pos.copy()
    regulating = trafo.get("regulator_setpoint_v", taps * np.nan).notna()
    ends = [trafo[end].where(regulating, taps) for end in ("tap_max", "tap_min")]
    trials = [taps, *ends] if regulating.any() else [taps]

    most, best = 0, own_percent
    for reactance_pu in _REACTANCES_PU:
        least = np.hypot(trafo.vkr_percent, 100 * reactance_pu * trafo.sn_mva / load_mva)
        trafo["vk_percent"] = np.maximum(own_percent, least.where(tapped, 0))
        solved = 0
        for positions in trials:
            trafo["tap_pos"] = positions
            if not run_power_flow(net):
                break
            solved += 1
        if solved > most:
            most, best = solved, trafo.vk_percent.copy()
        if solved == len(trials):
            break
    trafo["vk_percent"], trafo["tap_pos"] = best, taps
    if (raised := best > own_percent).any():
        changes = [
            f"{name} to {vk:.2g} %"
            for name, vk in zip(trafo.name[raised], best[raised], strict=True)
        ]
        net["import_notes"].append(
            f"So that pandapower converges, impedances are raised: {listed(changes)}."
        )
    if 0 < most < len(trials):
        net["import_notes"].append(
            "With every regulator at an end tap, pandapower finds no solution."
        )
