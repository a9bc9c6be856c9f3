"""Expected reserve less expected deficit, over every combination of the three mishaps."""

import itertools
from dataclasses import dataclass

import numpy as np

from gridparley.arrays import Floats
from gridparley.devices.microgrid import Dispatch, Outlook
from gridparley.markets.bargaining.options import LINK
from gridparley.markets.bargaining.problem import BySlot
from gridparley.markets.microgrids.model import MicrogridModel

# In the order of `MISHAPS`.
_SOURCES = ("link_kw", "generator_kw", "battery_kw")
LOST = np.array(list(itertools.product([0.0, 1.0], repeat=3)))
"""[combination, source]: 1 where the source is lost."""


def probabilities(outlook: Outlook) -> Floats:
    """[combination, slot]. The mishaps are independent."""
    return np.where(LOST[:, :, None], outlook.threats, 1 - outlook.threats).prod(axis=1)


def _source_ranges_kw(outlook: Outlook) -> Floats:
    link = (-outlook.link_kw, outlook.link_kw)
    return np.array([link, outlook.range_kw("generator"), outlook.range_kw("battery")]).T


def add_reserves(
    model: MicrogridModel, grid_reserve: bool
) -> dict[str, tuple[BySlot, BySlot, BySlot]]:
    """Adds a variable for each kink, which leaves the objective linear. Returns its terms."""
    outlook, add_rows = model.outlook, model.problem.add_rows
    (least_kw, most_kw), survives = _source_ranges_kw(outlook), 1 - outlook.threats
    terms: dict[str, tuple[BySlot, BySlot, BySlot]] = {
        "curtailed_kw": (outlook.curtailable_kw, -1.0, 0.0)
    }
    if grid_reserve:
        terms["link_kw"] = (survives[0] * outlook.link_kw, -survives[0], 0.0)
    for at, kind in ((1, "generator"), (2, "battery")):
        if getattr(outlook, kind) is None:
            continue
        range_kw = most_kw[at] - least_kw[at]
        ceiling_kw = min(range_kw, outlook.ramp_kw) if kind == "generator" else range_kw
        reserve, holder = model.add(f"{kind}_reserve", kind, 0.0, ceiling_kw), [model.agent(kind)]
        add_rows(holder, [(reserve, 1.0), (model[f"{kind}_kw"], 1.0)], most_kw[at])
        if kind == "battery":
            emptiest = outlook.stored_range_kwh[0] / outlook.hours
            add_rows(holder, [(reserve, 1.0), (model["stored"], -1.0)], -emptiest)
        terms[f"{kind}_reserve"] = (0.0, survives[at], 0.0)
    for number, (lost, chance) in enumerate(zip(LOST, probabilities(outlook), strict=True)):
        if lost @ most_kw > 0 and chance.any():
            deficit = model.add(f"deficit {number}", LINK, 0.0, lost @ most_kw, True)
            output = [(model[name], 1.0) for name, gone in zip(_SOURCES, lost, strict=True) if gone]
            add_rows([model.agent(LINK)], [*output, (deficit, -1.0)], 0.0)
            terms[f"deficit {number}"] = (0.0, -chance, 0.0)
    return terms


def ends(outlook: Outlook, grid_reserve: bool) -> tuple[float, float]:
    (least_kw, most_kw), survives = _source_ranges_kw(outlook), 1 - outlook.threats
    net_load_kw = outlook.load_kw + outlook.shiftable_kw - outlook.pv_kw
    absorbed_kw = (1 - LOST) @ np.maximum(-least_kw, 0)
    deficit_kw = np.clip(net_load_kw + absorbed_kw[:, None], 0, (LOST @ most_kw)[:, None])
    reserve_kw = (most_kw - least_kw) * [grid_reserve, 0, 1]
    reserve_kw[1] = min(outlook.ramp_kw, most_kw[1])
    best = (reserve_kw @ survives + outlook.curtailable_kw).sum()
    return -float((probabilities(outlook) * deficit_kw).sum()), float(best)


@dataclass(frozen=True)
class Exposure:
    reserve_kw: float
    """Of generator, battery and curtailment."""
    expected_deficit_kw: float
    expected_unserved_kw: float
    """What the surviving reserves, the link's too, could not cover."""


def exposure(outlook: Outlook, dispatch: Dispatch) -> Exposure:
    """In the window's first slot."""
    output_kw = np.array([getattr(dispatch, name) for name in _SOURCES])
    spare_kw = (outlook.stored_kwh - outlook.stored_range_kwh[0]) / outlook.hours - output_kw[2]
    headroom_kw = _source_ranges_kw(outlook)[1] - output_kw
    reserve_kw = np.clip(headroom_kw, 0, [np.inf, outlook.ramp_kw, max(spare_kw, 0)])
    curtailable_kw = max(outlook.curtailable_kw[0] - dispatch.curtailed_kw, 0)
    chance, deficit_kw = probabilities(outlook)[:, 0], np.maximum(LOST @ output_kw, 0)
    unserved_kw = np.maximum(deficit_kw - (1 - LOST) @ reserve_kw - curtailable_kw, 0)
    total_kw = 0.0 if outlook.is_dark else reserve_kw[1:].sum() + curtailable_kw
    return Exposure(total_kw, chance @ deficit_kw, chance @ unserved_kw)
