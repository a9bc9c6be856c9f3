"""Reads a generator's cost from pandapower's tables, in the terms of a `[[units]]` entry."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np

from gridparley.grid import tables

_POLYNOMIAL = ("cp0_eur", "cp1_eur_per_mw", "cp2_eur_per_mw2")
_REACTIVE = ("cq0_eur", "cq1_eur_per_mvar", "cq2_eur_per_mvar2")
# Slopes that come from rounded points fall by this share without meaning to.
_ROUNDING = 1e-4


@dataclass(frozen=True)
class FileCost:
    """What the network states of one unit's cost."""

    keys: dict[str, Any] = field(default_factory=dict)
    fault: str = ""
    """Why no market can follow it. There are then no keys."""


def cost_of(net: Any, element: str, index: int) -> FileCost:
    """The cost of active power. Polynomial and piecewise-linear costs are both followed."""
    poly, pieces = (
        each[(each.et == element) & (each.element == index)]
        for each in (net.poly_cost, net.pwl_cost[net.pwl_cost.power_type != "q"])
    )
    terms = np.array([tables.numbers(poly, name) for name in _POLYNOMIAL])
    if not np.isfinite(terms).all():
        return FileCost(fault="has a term that is not a number")
    # A row of zeros only carries a reactive cost.
    if terms[1:].any(axis=0).sum() + len(pieces) > 1:
        return FileCost(fault="is given more than once")
    constant, linear, quadratic = terms.sum(axis=1).tolist()
    if len(pieces):
        constant += float(np.nan_to_num(tables.numbers(pieces, "cp0_eur")[0]))
        return _piecewise(pieces.points.iloc[0], constant)
    if quadratic < 0:
        return FileCost(fault="is not convex, as its quadratic term is negative")
    keys = {"cost_per_h": constant, "cost_per_mwh": linear, "cost_per_mw2h": quadratic}
    return FileCost(keys if len(poly) else {})


def _piecewise(points: Any, constant: float) -> FileCost:
    """As in pandapower, the first piece lies on a line through the origin."""
    try:
        from_mw, to_mw, per_mwh = np.array(points, dtype=float).reshape(len(points), 3).T
    except (TypeError, ValueError):
        return FileCost(fault="has a piece that is not [from MW, to MW, price]")
    if not (len(per_mwh) and np.isfinite([*from_mw[1:], *per_mwh]).all()):
        return FileCost(fault="lacks a number")
    if (to_mw < from_mw).any() or not np.allclose(from_mw[1:], to_mw[:-1]):
        return FileCost(fault="has pieces that do not follow one another")
    wide = to_mw > from_mw
    if wide.any():
        from_mw, per_mwh = from_mw[wide], per_mwh[wide]
    rising = np.maximum.accumulate(per_mwh)
    if (falls := rising - per_mwh > _ROUNDING * np.abs(rising)).any():
        return FileCost(fault=f"is not convex, as its slope falls at {from_mw[falls][0]:g} MW")
    keys = {"cost_per_h": constant, "cost_per_mwh": float(rising[0]), "cost_per_mw2h": 0.0}
    steps = np.column_stack([from_mw, rising])[1:][np.diff(rising) > 0].tolist()
    return FileCost(keys | ({"cost_steps": steps} if steps else {}))


def priced(net: Any, reactive: bool) -> set[tuple[str, int]]:
    """The table and index of each element that has a cost of active, or of reactive, power."""
    columns = _REACTIVE if reactive else _POLYNOMIAL
    stated = np.nan_to_num([tables.numbers(net.poly_cost, name) for name in columns]).any(axis=0)
    rows = (net.poly_cost[stated], net.pwl_cost[(net.pwl_cost.power_type == "q") == reactive])
    return {(row.et, int(row.element)) for each in rows for row in each.itertuples()}
