"""The negotiation of one interval, and the rule for when it has converged."""

from collections.abc import Callable
from dataclasses import dataclass
from enum import StrEnum
from typing import Any

import numpy as np

from gridparley.arrays import Floats
from gridparley.negotiation.messages import Answer
from gridparley.scenario.schema import Negotiation


class Status(StrEnum):
    CONVERGED = "converged"
    INFEASIBLE = "infeasible"
    ROUND_LIMIT = "round_limit"
    DIVERGED = "diverged"
    IGNORED = "ignored"


@dataclass(frozen=True)
class Proposal:
    powers_kw: Floats
    prices: Floats
    voltages_pu: Floats
    """The powers, prices and boundary voltages that must stop moving."""
    converged: bool
    plan: Any
    balanced: bool = True
    """False if supply cannot meet demand, whatever the grid says."""


@dataclass(frozen=True)
class Round:
    proposal: Proposal
    answer: Answer
    moved_kw: float = np.nan
    moved_per_kwh: float = np.nan
    moved_pu: float = np.nan
    """How far the market moved on hearing the answer."""


@dataclass(frozen=True)
class Agreement:
    status: Status
    rounds: list[Round]
    """All of the interval's, with any that came after the one that binds."""
    binding: Round


@dataclass(frozen=True)
class Retry:
    """Something more to try, although the negotiation has come to rest."""

    proposal: Proposal
    fallback: Agreement | None
    """What stands if the rounds run out first."""


def negotiate(
    propose: Callable[[Round | None], Proposal],
    check: Callable[[int, Proposal], Answer],
    settings: Negotiation,
    resolve: Callable[[Agreement], Agreement | Retry] = lambda rested: rested,
) -> Agreement:
    """Run rounds until nothing moves. Only a proposal that the grid has checked can bind."""
    rounds: list[Round] = []
    proposal, stuck_rounds, fallback = propose(None), 0, None
    for number in range(settings.max_rounds):
        answer = check(number, proposal)
        rounds.append(Round(proposal, answer))
        if not all(each.state or each.estimate for each in answer.every_verdict):
            return fallback or _fall_back(Status.DIVERGED, rounds)
        has_news = any(verdict.has_news for verdict in answer.verdicts.values())
        following = propose(rounds[-1]) if has_news or not proposal.converged else proposal
        moves = [
            float(np.abs(getattr(following, name) - getattr(proposal, name)).max())
            for name in ("powers_kw", "prices", "voltages_pu")
        ]
        rounds[-1] = Round(proposal, answer, *moves)

        tolerances = (settings.tolerance_kw, settings.tolerance_per_kwh, settings.tolerance_vm_pu)
        at_rest = proposal.converged and bool(np.less_equal(moves, tolerances).all())
        holds = proposal.balanced and answer.solved and not answer.violations
        # A move within the tolerance may still clear a tiny violation, so it gets a try.
        stuck_rounds = stuck_rounds + 1 if at_rest else 0
        if at_rest and (holds or stuck_rounds >= 2):
            outcome = resolve(_at_rest(rounds, holds, settings))
            if isinstance(outcome, Agreement):
                return outcome
            following, fallback = outcome.proposal, outcome.fallback
        proposal = following
    any_solved = any(checked.answer.solved for checked in rounds)
    return fallback or _fall_back(Status.ROUND_LIMIT if any_solved else Status.DIVERGED, rounds)


def _at_rest(rounds: list[Round], holds: bool, settings: Negotiation) -> Agreement:
    last = rounds[-1]
    if holds:
        return Agreement(Status.CONVERGED, rounds, last)
    if not last.answer.solved:
        return _fall_back(Status.DIVERGED, rounds)
    ignored = settings.grid == "observe" and last.proposal.balanced
    return Agreement(Status.IGNORED if ignored else Status.INFEASIBLE, rounds, last)


def _fall_back(status: Status, rounds: list[Round]) -> Agreement:
    """Bind the latest solved round that broke its limits least; failing that, the first."""

    def excess(checked: Round) -> float:
        return sum(abs(each.value / each.limit - 1) for each in checked.answer.violations)

    solved = [checked for checked in reversed(rounds) if checked.answer.solved]
    return Agreement(status, rounds, min(solved, key=excess, default=rounds[0]))
