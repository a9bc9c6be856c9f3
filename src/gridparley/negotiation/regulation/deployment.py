"""Keeps the awards within the transmission network's limits, by trying their calls in AC."""

import itertools
from collections.abc import Callable, Collection
from dataclasses import dataclass

import numpy as np

from gridparley.arrays import Floats
from gridparley.grid.layout import DcModel, TransmissionLayout
from gridparley.grid.limits import Violation
from gridparley.markets.ancillary.regulation_limits import AwardLimit
from gridparley.markets.ancillary.regulation_operator import DIRECTIONS, Purchase
from gridparley.negotiation.delivery import PendingCommit
from gridparley.negotiation.messages import Totals, Verdict
from gridparley.negotiation.regulation.calls import Call, Calls
from gridparley.tables import Rows, one_row, stack

# No area's name has a space.
_ALL_AREAS = "all areas"
# Of a limit. Less is the power flow's own rounding.
_NEGLIGIBLE = 1e-6
# Of the room that the dispatch leaves, anew in each pass. Aiming at the limit would end beyond it.
_USABLE = 0.98
# A branch's worst call is tried if the DC model takes it to this share of its limit.
_NEAR = 0.8
# From these passes on, awards that still break a limit are halved, and then withdrawn.
_HALVING_PASS, _WITHDRAWING_PASS = 8, 12

Solve = Callable[[list[Floats]], list[Verdict]]
"""The network's verdict on each change of its injections."""


@dataclass(frozen=True)
class DeploymentCheck:
    calls: Calls
    areas: list[str]
    layout: TransmissionLayout
    dc: DcModel
    """Of the network as it stands in this interval."""
    agreed: Verdict
    solve: Solve
    kinds: Collection[str]
    """The kinds of violation that awards must not cause. Others are only reported."""

    def purchase(self, buy: Callable[[list[AwardLimit]], Purchase]) -> tuple[Purchase, Rows]:
        """Buys again until no call breaks a limit. The rows tell of the full deployments."""
        limits: list[AwardLimit] = []
        slopes = {each.id: 1e3 * np.array(each.per_kw) for each in self.agreed.limits}
        for number in itertools.count():
            purchase = buy(limits)
            award_mw = purchase.awards.mw
            full = self._full_calls(award_mw)
            calls = [*full.values(), *self._worst_calls(award_mw, [*slopes.values()])]
            verdicts = self.solve([each.change_mw for each in calls])
            tried = [pair for pair in zip(calls, verdicts, strict=True) if pair[0].called_mw.any()]
            if not (found := self._limits(award_mw, tried, slopes, number)):
                break
            limits += found
        rows = zip(full.items(), verdicts, strict=False)
        return purchase, stack([self._row(*key, call, verdict) for (key, call), verdict in rows])

    def _full_calls(self, award_mw: Floats) -> dict[tuple[str, str], Call]:
        """By area and direction: each area alone, then all at once."""
        found: dict[tuple[str, str], Call] = {}
        for side, direction in enumerate(DIRECTIONS):
            own = [self.calls.full(award_mw, area, side) for area in self.calls.areas]
            found |= {(name, direction): call for name, call in zip(self.areas, own, strict=True)}
            if len(own) > 1:
                found[_ALL_AREAS, direction] = sum(own, self.calls.none)
        return found

    def _worst_calls(self, award_mw: Floats, slopes: list[Floats]) -> list[Call]:
        """For each of the slopes, and for each branch that may come near its limit."""
        if not (self.kinds and (state := self.agreed.state)):
            return []
        found, dc = [self.calls.worst(award_mw, slope) for slope in slopes], self.dc
        used = {
            (branch.table, branch.index): percent / branch.max_loading_percent
            for branch, percent in zip(self.layout.branches, state.loading_percent, strict=True)
            if branch.max_loading_percent
        }
        for branch, per_mw, limit_mw in zip(dc.branches, dc.per_mw, dc.limit_mw, strict=True):
            room_mw, slope = (_NEAR - used.get(branch, 0.0)) * limit_mw, np.array(per_mw)
            if np.ptp(slope) * award_mw.sum() > room_mw:
                both = (self.calls.worst(award_mw, sign * slope) for sign in (1, -1))
                found += [call for call in both if abs(slope @ call.change_mw) > room_mw]
        return list({each.change_mw.round(6).tobytes(): each for each in found}.values())

    def _limits(
        self,
        award_mw: Floats,
        tried: list[tuple[Call, Verdict]],
        slopes: dict[int, Floats],
        number: int,
    ) -> list[AwardLimit]:
        """What would mend the failed trials. The slopes of the broken limits are kept."""
        if not (self.kinds and self.agreed.state):
            return []
        limits, worst = [], dict[int, tuple[float, float]]()
        for call, verdict in tried:
            rows = {each.id: 1e3 * np.array(each.per_kw) for each in verdict.limits}
            # A limit that no injection could mend has no row.
            broken = [
                (each, excess)
                for each, excess in self._broken(verdict.state)
                if each.kind in self.kinds and each.id in rows
            ]
            if verdict.state is None or (broken and number >= _HALVING_PASS):
                share = 0.5 if number < _WITHDRAWING_PASS else 0.0
                limits.append(self.calls.share_of(award_mw, call, share))
                continue
            for each, excess in broken:
                if excess > worst.get(each.id, (0.0,))[0]:
                    slopes[each.id] = rows[each.id]
                    worst[each.id] = excess, max(rows[each.id] @ call.change_mw - excess, 0.0)
        for limit, (_, room) in worst.items():
            limits += self.calls.limits(award_mw, slopes[limit], _USABLE ** (number + 1) * room)
        return limits

    def _broken(self, state: Totals | None) -> list[tuple[Violation, float]]:
        """Each with its excess. One that the dispatch breaks counts only if broken further."""
        agreed = self.agreed.state.violations if self.agreed.state else []
        before = {each.id: abs(each.value - each.limit) for each in agreed}
        return [
            (each, excess)
            for each in (state.violations if state else [])
            if (excess := abs(each.value - each.limit) - before.get(each.id, 0.0))
            > _NEGLIGIBLE * each.limit
        ]

    def _row(self, area: str, direction: str, call: Call, tried: Verdict) -> Rows:
        broken = [each for each, _ in self._broken(tried.state)]
        worst = max(broken, key=lambda each: abs(each.value / each.limit - 1), default=None)
        return one_row(
            area=area,
            direction=direction,
            deployed_mw=float(call.called_mw.sum()),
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


def deployed(pending: PendingCommit, network: str, changes_mw: list[Floats]) -> list[Verdict]:
    """The transmission network's verdict on each change of its delivered injections."""
    answer = pending.preview(deployments_mw=[each.tolist() for each in changes_mw])
    return list(answer.verdicts[network].trials.values())
