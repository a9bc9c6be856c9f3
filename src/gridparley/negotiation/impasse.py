"""What is tried when an interval comes to rest with a limit broken, or with load shed.

First the feeders' regulators settle again, since holding their taps may be what is in the way.
Then the limits that stay broken are withdrawn from the markets, to see what their relief achieved.
Only those that it helped are given back.
"""

from collections.abc import Callable, Collection
from dataclasses import replace

from gridparley.negotiation.loop import Agreement, Proposal, Retry, Round, Status
from gridparley.negotiation.messages import Answer, LinearLimit, Verdict
from gridparley.negotiation.service import Plan

LimitKey = tuple[str, int | None, int]
"""A network, the step of a plan or None for the present, and a limit's number."""

_MOST_SETTLINGS = 3
# More than any network has limits.
_IDS_PER_SETTLING = 200_000
# Relief is futile unless it removes this share of a breach.
_LEAST_GAIN = 0.1


class Impasse:
    """Lives for one interval. `regulated` are the feeders whose taps can move."""

    def __init__(
        self, clear: Callable[[Round | None], Proposal], regulated: Collection[str]
    ) -> None:
        self._clear, self._regulated = clear, regulated
        self._settlings = dict.fromkeys(regulated, 0)
        self._before_settling: Round | None = None
        self._taps_rest = False
        self._on_earlier_taps: Agreement | None = None
        self._with_relief: Agreement | None = None
        self._is_weighed = False
        self._withdrawn: set[LimitKey] = set()
        self.futile: set[LimitKey] = set()
        """The broken limits for which the round that binds holds no relief."""

    def propose(self, last: Round | None) -> Proposal:
        return self._clear(last and replace(last, answer=self._as_heard(last.answer)))

    def _as_heard(self, answer: Answer) -> Answer:
        if self._before_settling:
            before = self._before_settling.answer.verdicts
            moved = [
                name
                for name in self._regulated
                if _taps(answer.verdicts[name]) != _taps(before[name])
            ]
            for name in moved:
                self._settlings[name] += 1
            self._before_settling, self._taps_rest = None, not moved
        if answer.solved and not self._withdrawn and not any(self._settlings.values()):
            return answer
        verdicts = {name: self._heard(each, name) for name, each in answer.verdicts.items()}
        return answer.model_copy(update={"verdicts": verdicts})

    def _heard(self, verdict: Verdict, network: str, step: int | None = None) -> Verdict:
        # Markets remember which limits they could not meet. On other taps a limit gets a new
        # number, and a new try.
        latest = self._settlings.get(network, 0)
        limits = [
            (
                each
                if settling == latest and (network, step, each.id) not in self._withdrawn
                else _void(each)
            ).model_copy(update={"id": each.id + settling * _IDS_PER_SETTLING})
            for settling in range(latest + 1)
            for each in verdict.limits
        ]
        ahead = {at: self._heard(each, network, at) for at, each in verdict.ahead.items()}
        state = verdict.state or verdict.estimate
        broken = {(network, step, each.id) for each in (state.violations if state else ())}
        waived = verdict.waived + len(broken & self._withdrawn)
        return verdict.model_copy(
            update={"limits": limits, "ahead": ahead, "state": state, "waived": waived}
        )

    def resolve(self, rested: Agreement) -> Agreement | Retry:
        """The interval's outcome, or the next thing to try."""
        if self._with_relief:
            return self._weigh(rested, self._with_relief)
        # Once load is shed, a regulator may lower its taps, so that still more must be shed.
        if (earlier := self._on_earlier_taps) and (
            rested.status != Status.CONVERGED or _shed_kw(rested) >= _shed_kw(earlier)
        ):
            return earlier
        if rested.status not in (Status.CONVERGED, Status.INFEASIBLE):
            return rested
        return self._settle_taps(rested) or self._withdraw(rested) or rested

    def _settle_taps(self, rested: Agreement) -> Retry | None:
        last = rested.binding
        plan: Plan = last.proposal.plan
        broken = {network for network, _, _ in _breaches(last.answer)}
        blocked = [
            name
            for name in self._regulated
            if (name in broken or plan.cleared[name].stance.shed_kw)
            and self._settlings[name] < _MOST_SETTLINGS
        ]
        # A settling that no market has heard of changed nothing that they care about.
        if self._taps_rest or self._before_settling or not blocked:
            return None
        # A proposal of its own, since voltage control keeps its settings by each one's number.
        proposal = self.propose(last)
        for name in blocked:
            proposal.plan.orders[name].settle_taps = True
        self._before_settling = last
        self._on_earlier_taps = rested if rested.status == Status.CONVERGED else None
        return Retry(proposal, self._on_earlier_taps)

    def _withdraw(self, rested: Agreement) -> Retry | None:
        last = rested.binding
        orders = last.proposal.plan.orders
        told = {
            (network, step, limit.id)
            for network, step, verdict in last.answer.by_step
            for limit in verdict.limits
            # A market that asks for every voltage reads them off their rows.
            if limit.loading_percent is not None or not orders[network].wants_voltages
        }
        self._withdrawn = told & _breaches(last.answer).keys()
        if not self._withdrawn:
            return None
        self._with_relief = rested
        return Retry(self.propose(last), rested)

    def _weigh(self, rested: Agreement, with_relief: Agreement) -> Agreement | Retry:
        if rested.status == Status.CONVERGED:
            return rested
        if rested.status != Status.INFEASIBLE:
            return with_relief
        relieved, bare = _breaches(with_relief.binding.answer), _breaches(rested.binding.answer)
        helped = {
            key for key in self._withdrawn if relieved[key] < (1 - _LEAST_GAIN) * bare.get(key, 0.0)
        }
        if self._is_weighed or not helped:
            self.futile = self._withdrawn
            return rested
        if helped == self._withdrawn:
            return with_relief
        self._withdrawn, self._is_weighed = self._withdrawn - helped, True
        return Retry(self.propose(rested.binding), with_relief)


def _breaches(answer: Answer) -> dict[LimitKey, float]:
    return {
        (network, step, each.id): abs(each.value - each.limit)
        for network, step, verdict in answer.by_step
        for each in (verdict.state.violations if verdict.state else ())
    }


def _shed_kw(agreement: Agreement) -> float:
    plan: Plan = agreement.binding.proposal.plan
    return sum(each.stance.shed_kw for each in plan.cleared.values())


def _taps(verdict: Verdict) -> list[list[float]]:
    return [each.taps for each in verdict.with_ahead]


def _void(limit: LinearLimit) -> LinearLimit:
    """A row that always holds. It takes the place of one that a market may have kept."""
    nothing = [0.0] * len(limit.per_kw)
    return limit.model_copy(update={"per_kw": nothing, "per_kvar": nothing, "room": 1.0})
