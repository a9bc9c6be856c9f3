"""Step-voltage regulators with line-drop compensation.

Their settings are plain columns of `net.trafo`, so the net opens in pandapower without us.
"""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from gridparley.arrays import Complexes
from gridparley.grid.admittance import Admittance
from gridparley.grid.tables import names, numbers, tap_changers

SETTINGS = (
    "setpoint_v",
    "bandwidth_v",
    "pt_ratio",
    "ct_primary_a",
    "compensator_r_v",
    "compensator_x_v",
)
# They apply while more than the threshold flows back, if the column `reverse_mode` says how:
# "neutral" runs to the neutral tap, "cogeneration" holds the output at these settings, and
# "bidirectional" tries to hold the input at them.
REVERSE_SETTINGS = (
    "reverse_threshold_kw",
    "reverse_setpoint_v",
    "reverse_bandwidth_v",
    "reverse_compensator_r_v",
    "reverse_compensator_x_v",
)


def column(setting: str) -> str:
    return f"regulator_{setting}"


def regulator_indices(net: Any) -> dict[str, int]:
    """The regulating transformers' indices, by name."""
    regulating = ~np.isnan(numbers(net.trafo, column("setpoint_v"))) & net.trafo.in_service
    frame = net.trafo[regulating]
    return {
        name or str(index): int(index)
        for name, index in zip(names(frame), frame.index, strict=True)
    }


@dataclass(frozen=True)
class Regulator:
    tap: int
    """Its place among the feeder's taps."""
    branch: int
    row: dict[str, Any]

    def next_position(self, model: Admittance, voltage: Complexes, position: float) -> float:
        """The nearest whole step that brings the relay's voltage into its band."""
        row = self.row
        setpoint_v, bandwidth_v, pt_ratio, ct_primary_a, r_v, x_v = (
            row[column(setting)] for setting in SETTINGS
        )
        if position != round(position):
            return float(round(position))
        node = model.node_of[row["lv_bus"]]
        output_v = voltage[node] * model.node_kv[node] * 1e3 / math.sqrt(3)
        output_a = -1e3 * model.current_into_branch_ka(voltage, self.branch, node)
        output_kw = 3 * (output_v * output_a.conjugate()).real / 1e3
        mode = None
        if output_kw < -(row.get(column("reverse_threshold_kw")) or 0):
            mode = row.get(column("reverse_mode"))
        if mode == "neutral":
            return float(row["tap_neutral"])
        if mode in ("cogeneration", "bidirectional"):
            setpoint_v, bandwidth_v, r_v, x_v = (row[column(key)] for key in REVERSE_SETTINGS[1:])
        relay_v = abs(output_v / pt_ratio - complex(r_v, x_v) * output_a / ct_primary_a)
        step = row["tap_step_percent"] / 100
        step_v = setpoint_v * step * (1 if row["tap_side"] == "lv" else -1)
        if mode == "bidirectional":
            relay_v, step_v = relay_v / (1 + step * (position - row["tap_neutral"])), -step_v
        error_v = setpoint_v - relay_v
        steps = math.ceil(max(abs(error_v) - bandwidth_v / 2, 0) / abs(step_v))
        moved = position + math.copysign(steps, error_v * step_v)
        return float(min(max(moved, row["tap_min"]), row["tap_max"]))


def find_regulators(net: Any) -> list[Regulator]:
    taps = tap_changers(net)
    return [
        Regulator(
            tap=taps.index(("trafo", index)),
            branch=len(net.line) + net.trafo.index.get_loc(index),
            row=net.trafo.loc[index].to_dict(),
        )
        for index in regulator_indices(net).values()
    ]
