"""The negotiation of one interval, and the rule for when it has converged."""

from collections.abc import Callable
from dataclasses import dataclass
from enum import StrEnum
from typing import Any

import numpy as np

from gridparley.arrays import Floats
from gridparley.negotiation.messages import Injections, Verdict
from gridparley.scenario.schema import Negotiation


class Status(StrEnum):
    CONVERGED = "converged"
    INFEASIBLE = "infeasible"
    ROUND_LIMIT = "round_limit"
    DIVERGED = "diverged"


@dataclass(frozen=True)
class Proposal:
    setpoints: Injections
    powers_kw: Floats
    prices: Floats
    """The powers and prices that must stop moving."""
    converged: bool
    clearing: Any


@dataclass(frozen=True)
class Round:
    proposal: Proposal
    verdict: Verdict
    moved_kw: float
    moved_per_kwh: float
    """How far the market moved in answer to the verdict."""


@dataclass(frozen=True)
class Agreement:
    status: Status
    rounds: list[Round]
    binding: Round


def negotiate(
    propose: Callable[[Round | None], Proposal],
    check: Callable[[int, Proposal], Verdict],
    settings: Negotiation,
) -> Agreement:
    """Only a proposal that the grid has checked can bind."""
    rounds: list[Round] = []
    proposal, stuck_rounds = propose(None), 0
    for number in range(settings.max_rounds):
        verdict = check(number, proposal)
        rounds.append(Round(proposal, verdict, np.nan, np.nan))
        if not verdict.solved:
            return _fall_back(Status.DIVERGED, rounds)
        has_news = verdict.limits or verdict.losses or not proposal.converged
        answer = propose(rounds[-1]) if has_news else proposal
        moved_kw = float(np.abs(answer.powers_kw - proposal.powers_kw).max())
        moved_per_kwh = float(np.abs(answer.prices - proposal.prices).max())
        rounds[-1] = Round(proposal, verdict, moved_kw, moved_per_kwh)

        at_rest = (
            proposal.converged
            and moved_kw <= settings.tolerance_kw
            and moved_per_kwh <= settings.tolerance_per_kwh
        )
        if at_rest and not verdict.violations:
            return Agreement(Status.CONVERGED, rounds, rounds[-1])
        # A move within the tolerance may still clear a tiny violation, so it gets a try.
        stuck_rounds = stuck_rounds + 1 if at_rest else 0
        if stuck_rounds == 2:
            return Agreement(Status.INFEASIBLE, rounds, rounds[-1])
        proposal = answer
    return _fall_back(Status.ROUND_LIMIT, rounds)


def _fall_back(status: Status, rounds: list[Round]) -> Agreement:
    """Bind the latest solved round that broke its limits least; failing that, the first."""

    def excess(checked: Round) -> float:
        return sum(abs(each.value / each.limit - 1) for each in checked.verdict.violations)

    solved = [checked for checked in reversed(rounds) if checked.verdict.solved]
    return Agreement(status, rounds, min(solved, key=excess, default=rounds[0]))
