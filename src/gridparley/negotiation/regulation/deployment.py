"""The awards at full deployment, which the transmission network is asked to carry on trial."""

from dataclasses import dataclass

import numpy as np

from gridparley.arrays import Floats
from gridparley.control.roster import Roster
from gridparley.grid.limits import Violation
from gridparley.markets.ancillary.regulation_operator import DIRECTIONS
from gridparley.negotiation.messages import Verdict
from gridparley.tables import Rows, one_row, stack

# No area's name has a space.
_ALL_AREAS = "all areas"
# Of a limit. Less is the power flow's own rounding.
_NEGLIGIBLE = 1e-6


@dataclass(frozen=True)
class Trial:
    area: str
    direction: str
    deployed_mw: float
    change_mw: Floats
    """Of each bus's injection."""


def deployment_trials(
    roster: Roster, buses: list[int], award_mw: Floats, load_mw: Floats
) -> list[Trial]:
    """Each area alone, then all at once. An area's load, by bus, moves in proportion to meet it."""
    bus_areas, places = roster.areas_of(buses), [buses.index(bus) for bus in roster.buses]
    trials = []
    for direction, sign, mw in zip(DIRECTIONS, (1, -1), award_mw, strict=True):
        own = []
        for at, area in enumerate(roster.areas):
            made_mw = np.bincount(places, mw * (roster.area == at), len(buses))
            weights = (bus_areas == at) * np.maximum(load_mw, 1e-12)
            change_mw = made_mw - made_mw.sum() * weights / (weights.sum() or 1.0)
            own.append(Trial(area, direction, float(made_mw.sum()), sign * change_mw))
        trials += own
        if len(own) > 1:
            change_mw = np.sum([each.change_mw for each in own], axis=0)
            trials.append(Trial(_ALL_AREAS, direction, float(mw.sum()), change_mw))
    return trials


def deployment_table(trials: list[Trial], verdict: Verdict) -> Rows:
    """A limit that the dispatch already breaks counts only if deployment breaks it further."""
    before = {each.id: _excess(each) for each in verdict.state.violations} if verdict.state else {}

    def row(trial: Trial, tried: Verdict) -> Rows:
        broken = [
            each
            for each in (tried.state.violations if tried.state else [])
            if _excess(each) > before.get(each.id, 0.0) + _NEGLIGIBLE
        ]
        worst = max(broken, key=_excess, default=None)
        return one_row(
            area=trial.area,
            direction=trial.direction,
            deployed_mw=trial.deployed_mw,
            power_flow_solved=tried.state is not None,
            violations=len(broken),
            vm_min_pu=tried.extremes.get("undervoltage"),
            vm_max_pu=tried.extremes.get("overvoltage"),
            loading_max_percent=tried.extremes.get("overload"),
            worst_kind=worst.kind if worst else None,
            worst_element=f"{worst.element} {worst.name or worst.index}" if worst else None,
            worst_value=worst.value if worst else None,
            worst_limit=worst.limit if worst else None,
        )

    return stack([row(*pair) for pair in zip(trials, verdict.trials.values(), strict=True)])


def _excess(violation: Violation) -> float:
    return abs(violation.value / violation.limit - 1)
