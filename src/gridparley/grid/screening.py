"""Refuses, before a run starts, a network that the run could not use."""

from typing import Any

import numpy as np
from pandapower.control.controller.trafo_control import TrafoController

from gridparley.errors import bad_input
from gridparley.grid import regulators, tables
from gridparley.grid.reference import run_power_flow


def screen(net: Any, source: str) -> None:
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
        remedy = "Check that loads are in MW and impedances in ohms per km."
        raise bad_input(source, "", f"its base case has no power-flow solution. {remedy}")
