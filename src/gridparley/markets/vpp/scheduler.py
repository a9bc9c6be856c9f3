"""Solves one horizon round after round, under the grid's latest limits, until it settles."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from gridparley.arrays import Complexes, Floats
from gridparley.markets.damping import move_price
from gridparley.markets.unmet import UnmetLimits
from gridparley.markets.vpp.bidding import JointBid, Outcome
from gridparley.markets.vpp.limits import Limits
from gridparley.markets.vpp.outlook import Outlook
from gridparley.markets.vpp.terms import Access, Anchor, Terms

_SWINGS_BEFORE_TANGENTS = 3
"""A swing is a round that fails to halve the move of the one before."""
_NEGLIGIBLE_KW = 1e-4


@dataclass(frozen=True)
class Schedule:
    """Powers are expected values, by slot and member."""

    terms: Terms
    outlook: Outlook
    access: Access
    outcome: Outcome
    was_anchored: bool
    unmet: frozenset[int] = frozenset()

    def expected_kw(self, variable: str) -> Floats:
        return self.outlook.mean(self.outcome.kw[variable])

    @cached_property
    def demand_kw(self) -> Floats:
        return self.outlook.mean(self.outcome.demand_kw)

    @cached_property
    def draw_kw(self) -> Floats:
        return self.demand_kw - self.expected_kw("output")

    def excess_kw(self, limits: Limits) -> Floats:
        return limits.excess_kw(np.hstack([self.demand_kw, self.expected_kw("output")]))

    @property
    def injection_kva(self) -> Complexes:
        return np.asarray(-self.draw_kw - 1j * self.demand_kw * self.terms.members.kvar_per_kw)

    @property
    def bid_kw(self) -> Floats:
        return self.outcome.kw["bid"]

    @property
    def is_within_contract(self) -> bool:
        return bool(self.expected_kw("overdraw")[0] <= _NEGLIGIBLE_KW)

    @cached_property
    def _best(self) -> Outcome:
        return JointBid(self.terms, self.outlook, self.access).solve()

    def settling_cost(self) -> float:
        """How much dearer it is than the best answer to the same limits, for having settled."""
        return max(self.outcome.cost - self._best.cost, 0.0) if self.was_anchored else 0.0

    def for_coalitions(self) -> JointBid:
        """A coalition may go beyond its members' rights, at the congestion price of this plan.

        What even all together cannot keep within a limit is held against none of them.
        """
        limits, outlook, access = self.access.limits, self.outlook, None
        if len(limits):
            hours = np.outer(outlook.hours[limits.slot], outlook.probabilities)
            congestion_per_kwh = np.maximum(-self._best.margins["rights"], 0) / hours
            access = Access(limits, congestion_per_kwh, self._best.kw["excess"])
        return JointBid(self.terms, outlook, access, merge=True)


class Scheduler:
    """For one interval. The first `checked_slots` of each schedule go before the grid."""

    def __init__(self, terms: Terms, fallback_per_kwh: float, checked_slots: int) -> None:
        self._terms, self._fallback_per_kwh, self._checked = terms, fallback_per_kwh, checked_slots
        self._unmet = UnmetLimits()
        self._last: Schedule | None = None
        self._moved_kw, self._swings = np.inf, 0
        self._tangents = Limits.none(2 * len(terms.members.names))

    def solve(
        self, outlook: Outlook, limits: Limits, unmet: frozenset[int] = frozenset()
    ) -> Schedule:
        """`unmet` names limits that are already known to be beyond the members."""
        last = self._last
        if last and outlook is last.outlook and not len(limits):
            return last
        anchor = self._anchor(last) if last else None
        schedule = self._unmet.solve(
            lambda own: self._attempt(outlook, limits, anchor, own | unmet)
        )
        self._unmet.count(schedule)
        if last:
            moved_kw = float(np.abs(schedule.draw_kw - last.draw_kw)[: self._checked].max())
            self._swings += moved_kw > max(self._moved_kw / 2, _NEGLIGIBLE_KW)
            self._moved_kw = moved_kw
        if self._swings >= _SWINGS_BEFORE_TANGENTS:
            # A rating is a circle in P and Q. A plan can slide along one tangent, but not several.
            self._tangents += limits.only(limits.is_branch & (limits.slot < self._checked))
        self._last = schedule
        return schedule

    def _anchor(self, last: Schedule) -> Anchor:
        kw = np.column_stack([last.draw_kw, last.bid_kw])
        kw[self._checked :] = np.nan
        level, most = self._terms.usual_per_kwh(last.outlook), self._terms.lost_load_per_kwh / 20
        return Anchor(kw, move_price(level, self._swings, most))

    def _attempt(
        self, outlook: Outlook, limits: Limits, anchor: Anchor | None, unmet: frozenset[int]
    ) -> Schedule:
        held = limits + self._tangents
        bid = JointBid(self._terms, outlook, self._access(held, unmet), anchor)
        bid.break_ties()
        schedule = Schedule(
            self._terms, outlook, self._access(limits, unmet), bid.solve(), anchor is not None
        )
        return replace(schedule, unmet=unmet | held.keys(schedule.excess_kw(held) > _NEGLIGIBLE_KW))

    def _access(self, limits: Limits, unmet: frozenset[int]) -> Access:
        per_kwh = limits.breach_per_kwh(
            unmet, self._fallback_per_kwh, self._terms.lost_load_per_kwh
        )
        return Access(limits, per_kwh[:, None])
