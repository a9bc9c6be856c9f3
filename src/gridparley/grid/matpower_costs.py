"""Writes the costs of a MATPOWER case into its converted net.

pandapower's converter loses the level of a piecewise-linear cost, and refuses padded rows.
"""

from collections import defaultdict
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from pandapower.pypower.idx_cost import COST, MODEL, NCOST, POLYNOMIAL, PW_LINEAR, SHUTDOWN, STARTUP
from pandapower.pypower.idx_gen import GEN_STATUS, PMAX, PMIN

from gridparley.arrays import Floats
from gridparley.errors import bad_input
from gridparley.grid.matpower_tables import named_rows

_SEGMENTS = 20
_POLYNOMIAL_COLUMNS = ("cp0_eur", "cp1_eur_per_mw", "cp2_eur_per_mw2")
_REACTIVE_COLUMNS = ("cq0_eur", "cq1_eur_per_mvar", "cq2_eur_per_mvar2")


def add_costs(
    net: Any, stated: Any, gen: Floats, units: list[tuple[str, int]], path: Path
) -> list[str]:
    """`units` has the net's table and index for each row of `gen`. Returns notes."""
    costs = np.atleast_2d(stated)
    if not costs.size:
        return []
    if costs.dtype.kind not in "fiu" or costs.ndim > 2 or costs.shape[1] <= NCOST:
        raise bad_input(path, "mpc.gencost", "is not a table of costs. Correct or remove it.")
    costs = costs.astype(float)
    doubts: dict[str, list[int]] = defaultdict(list)
    found: dict[str, list[dict[str, Any]]] = defaultdict(list)
    for at, (row, unit, (table, index)) in enumerate(zip(costs, gen, units, strict=False)):
        if not table:
            continue
        try:
            kind, columns, doubt = _converted(row, unit)
        except ValueError as error:
            if unit[GEN_STATUS] > 0:
                raise bad_input(path, f"mpc.gencost, row {at + 1}", str(error)) from None
            continue
        if kind:
            found[kind].append({"element": index, "et": table} | columns)
        if doubt:
            doubts[doubt].append(at)
        if row[[STARTUP, SHUTDOWN]].any():
            doubts["costs of starting and stopping are not used"].append(at)
    for kind, rows in found.items():
        net[kind] = pd.DataFrame(rows).reindex(columns=list(dict.fromkeys([*net[kind], *rows[0]])))
    beyond = [at for at in range(len(gen), len(costs)) if costs[at, COST:].any()]
    doubts["costs of reactive power are not used"] = beyond
    doubts["there is no cost for this generator"] = list(range(len(costs), len(gen)))
    every = np.arange(max(len(costs), len(gen)))
    return [
        f"mpc.gencost, {named_rows(np.isin(every, rows))}: {doubt}."
        for doubt, rows in doubts.items()
        if rows
    ]


def _converted(row: Floats, unit: Floats) -> tuple[str, dict[str, Any], str]:
    """The table for one cost, its columns there, and any doubt. Raises `ValueError`."""
    if row[MODEL] not in (PW_LINEAR, POLYNOMIAL):
        raise ValueError("MODEL is not 1 (piecewise linear) or 2 (polynomial). Set it.")
    count = row[NCOST] * (2 if row[MODEL] == PW_LINEAR else 1)
    if not 0 <= count <= len(row) - COST or row[NCOST] % 1:
        raise ValueError(f"NCOST is {row[NCOST]:g}, which does not fit the row. Correct it.")
    values, rest = np.split(row[COST:], [int(count)])
    if not np.isfinite(values).all():
        raise ValueError("holds a value that is not a finite number. Correct it.")
    doubt = "values beyond NCOST are not used" if np.nan_to_num(rest).any() else ""
    if row[MODEL] == PW_LINEAR:
        return "pwl_cost", _piecewise(values[::2], values[1::2]), doubt
    rising = np.trim_zeros(values, "f")[::-1]
    if len(rising) <= len(_POLYNOMIAL_COLUMNS):
        zeros = dict.fromkeys(_POLYNOMIAL_COLUMNS + _REACTIVE_COLUMNS, 0.0)
        return "poly_cost", zeros | dict(zip(_POLYNOMIAL_COLUMNS, rising, strict=False)), doubt
    if not -np.inf < unit[PMIN] <= unit[PMAX] < np.inf:
        return "", {}, "a cost above the second degree needs PMIN and PMAX, and is left out"
    mw = np.linspace(unit[PMIN], max(unit[PMAX], unit[PMIN] + 1e-3), _SEGMENTS + 1)
    doubt = f"a cost above the second degree is followed in {_SEGMENTS} straight pieces"
    return "pwl_cost", _piecewise(mw, np.polyval(values, mw).astype(float)), doubt


def _piecewise(mw: Floats, cost: Floats) -> dict[str, Any]:
    if len(mw) < 2 or (np.diff(mw) <= 0).any():
        raise ValueError("needs two or more points, in rising order of power. Correct them.")
    slopes = np.diff(cost) / np.diff(mw)
    return {
        "power_type": "p",
        "points": np.column_stack([mw[:-1], mw[1:], slopes]).tolist(),
        # pandapower's first piece runs through the origin.
        "cp0_eur": cost[0] - slopes[0] * mw[0],
    }
