"""How a day's plan answers the feeder from round to round, and comes to rest.

Prices are discrete, so searching in every round could swing for ever. They are searched for only
while the limits bring news, and a few times at most. In between, the plan is dispatched again at
the standing prices.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Generic, TypeVar

from gridparley.arrays import Floats
from gridparley.markets.bilevel.anchor import Anchor
from gridparley.markets.bilevel.day import Day, Plan
from gridparley.markets.bilevel.leader import Game, Leader
from gridparley.markets.bilevel.limits import Limits
from gridparley.markets.bilevel.pricing import best_plan
from gridparley.markets.damping import move_price
from gridparley.markets.unmet import UnmetLimits

MOST_SEARCHES = 6
_NEWS = 5e-4
"""A change in the plan's worth of this share of the turnover calls for a new search."""
_FREE_ROUNDS = 5


@dataclass(frozen=True)
class Planned:
    leader: Leader
    plan: Plan
    searches: int
    is_capped: bool
    """The limits moved enough for another search, but there had been too many."""
    searched_worth: float
    searched_rows: int
    """Both as they were after the last search."""

    @property
    def injection_kw(self) -> Floats:
        return self.plan.injection_kw


OutcomeT = TypeVar("OutcomeT", Plan, Planned)


@dataclass(frozen=True)
class _Tried(Generic[OutcomeT]):
    outcome: OutcomeT
    unmet: frozenset[int]


class Rounds:
    """What one interval's rounds remember. No load is shed for a limit that cannot be met."""

    def __init__(self, day: Day, fallback_per_kwh: float) -> None:
        self._day, self._unmet, self._count = day, UnmetLimits(), 0
        self._eased_per_kwh = min(fallback_per_kwh, day.lost_load_per_kwh / 2)

    def anchor(self, last: Plan) -> Anchor:
        """Next to nothing at first. It grows if rounds go on, but never outweighs a limit."""
        day, rises = self._day, self._count - _FREE_ROUNDS
        return Anchor(
            last.injection_kw, move_price(day.price_unit, rises, day.lost_load_per_kwh / 10)
        )

    def answer(self, limits: Limits, attempt: Callable[[Limits], OutcomeT]) -> OutcomeT:
        def tried(unmet: frozenset[int]) -> _Tried[OutcomeT]:
            per_kwh = limits.rows.breach_per_kwh(
                unmet, self._eased_per_kwh, self._day.lost_load_per_kwh
            )
            outcome = attempt(replace(limits, breach_per_kwh=per_kwh))
            return _Tried(outcome, unmet | limits.unmet(outcome.injection_kw))

        final = self._unmet.solve(tried)
        self._unmet.count(final)
        self._count += 1
        return final.outcome


class Planner:
    def __init__(self, game: Game, fallback_per_kwh: float) -> None:
        self.game, self._rounds = game, Rounds(game.day, fallback_per_kwh)
        self._last: Planned | None = None

    def answer(self, limits: Limits) -> Planned:
        self._last = self._rounds.answer(limits, self._attempt)
        return self._last

    def _attempt(self, limits: Limits) -> Planned:
        leader = Leader(self.game, limits)
        day, last, rows = self.game.day, self._last, len(limits.rows)
        if last is None:
            plan = best_plan(leader)
            return Planned(leader, plan, 1, False, _worth(leader, plan), rows)

        plan = leader.at_prices(last.plan.price_per_kwh, self._rounds.anchor(last.plan))
        moved = abs(_worth(leader, plan) - last.searched_worth) / day.turnover
        is_news = moved > (_NEWS if rows == last.searched_rows else 1e-7)
        has_news = is_news and self.game.solver != "flat"
        if not has_news or last.searches == MOST_SEARCHES:
            return replace(last, leader=leader, plan=plan, is_capped=has_news)
        found = best_plan(leader)
        if leader.merit(found) > leader.merit(plan) + 1e-6 * day.turnover:
            plan = found
        return Planned(leader, plan, last.searches + 1, False, _worth(leader, plan), rows)


def _worth(leader: Leader, plan: Plan) -> float:
    """Its merit before the cost of losses, which is the same whatever is decided."""
    return leader.merit(plan) + float(plan.losses_kw * plan.day.hours @ plan.day.wholesale_per_kwh)
