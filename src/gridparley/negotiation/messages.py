"""What the market and a feeder say to each other. Powers are injections, listed by site.

A site is a bus with participants, and their phase if they have one. Sites are in ascending order.
"""

from typing import Literal, cast

from pydantic import BaseModel

from gridparley.grid.limits import Violation
from gridparley.scenario.schema import Home, Scenario

Site = tuple[int, str]


def site_of(home: Home) -> Site:
    return cast(int, home.bus), home.phase or ""


def sites_of(scenario: Scenario) -> list[Site]:
    return sorted(set(map(site_of, scenario.homes)))


class Tagged(BaseModel):
    """The tag lets a reader prove that a value is the one it was waiting for."""

    interval: int
    round: int


class Injections(BaseModel):
    p_kw: list[float]
    q_kvar: list[float]


class Request(Tagged):
    action: Literal["check", "commit"]
    setpoints: Injections
    wants_losses: bool = False
    delivered: Injections | None = None


class LinearLimit(BaseModel):
    """`per_kw @ change_kw + per_kvar @ change_kvar <= room`, around the setpoints just checked."""

    id: int
    per_kw: list[float]
    per_kvar: list[float]
    room: float


class Losses(BaseModel):
    added_kw: float
    per_kw: list[float]
    per_kvar: list[float]
    curvature: list[list[float]]


class Verdict(Tagged):
    """The answer to a check."""

    solved: bool
    extremes: dict[str, float] = {}
    """The worst reading among the elements that have a limit, by kind of violation."""
    violations: list[Violation] = []
    limits: list[LinearLimit] = []
    """One for each limit that was broken in any round of this interval."""
    losses: Losses | None = None


class Totals(BaseModel):
    input_kw: float
    losses_kw: float
    vm_pu: list[float]
    loading_percent: list[float]
    violations: list[Violation]


class Receipt(Tagged):
    """The answer to a commit. A state is None where the power flow had no solution."""

    base_violations: list[Violation]
    """What is broken without the participants."""
    base_losses_kw: float | None
    other_load_kw: float
    agreed: Totals | None
    agreed_buses: Injections | None
    delivered: Totals | None
    taps: list[float]
