"""A plan beside what it should be judged by: a bound, the flat tariff and the worst tie-break."""

from dataclasses import dataclass

import numpy as np

from gridparley.arrays import Floats
from gridparley.errors import SolverError
from gridparley.markets.bilevel.day import Plan
from gridparley.markets.bilevel.leader import Leader
from gridparley.markets.bilevel.pricing import profit_bound

_PROVEN_WITHIN = 1e-5
"""As a share of the turnover."""


@dataclass(frozen=True)
class Appraisal:
    plan: Plan
    status: str
    """`optimal`, `unproven`, or `infeasible` if the plan breaks a limit."""
    bound: float
    """On the profit. NaN for a plan that breaks a limit."""
    regrets: Floats
    flat: Plan
    worst: Plan
    """The same prices, with the followers' ties broken against the leader."""
    worst_is_exact: bool


def appraise(leader: Leader, plan: Plan) -> Appraisal:
    day, followers = plan.day, leader.game.followers
    status, bound = "infeasible", np.nan
    if not leader.limits.excess_kw(plan.injection_kw).any():
        gap = (bound := profit_bound(leader, plan)) - plan.profit
        if gap < -_PROVEN_WITHIN * day.turnover:
            raise SolverError(f"the plan earns {-gap:.3g} more than its own bound")
        status = "optimal" if gap <= _PROVEN_WITHIN * day.turnover else "unproven"
        bound = max(bound, plan.profit)
    flat = leader.at_prices(day.flat_per_kwh)
    followers.regrets(flat)
    return Appraisal(plan, status, bound, followers.regrets(plan), flat, *_worst(leader, plan))


def _worst(leader: Leader, plan: Plan) -> tuple[Plan, bool]:
    """While no tie-break can reach a limit, profit is linear in load and one solve is exact.

    Beyond that the true worst is a concave minimum, and ties are pushed against the limits.
    """
    day, followers, limits = plan.day, leader.game.followers, leader.limits
    prices, count = plan.price_per_kwh, len(day.followers)
    margin = prices - day.wholesale_per_kwh
    worst = leader.serving(prices, followers.break_ties(prices, margin))

    ends_kw = []
    for bounds in followers.best_bounds(prices).values():
        ends_kw.append(worst.injection_kw)
        load_kw = np.eye(count)[day.owner].T @ np.asarray(bounds["block"])
        ends_kw[-1][:count] += worst.load_kw - load_kw
    if not len(at_risk := limits.at_risk(*ends_kw)):
        return worst, True

    relief = np.zeros_like(margin.T)
    np.add.at(relief, at_risk.slot, at_risk.per_kw[:, :count])
    pushed_kw = followers.break_ties(prices, margin + day.lost_load_per_kwh * relief.T)
    return min(plan, worst, leader.serving(prices, pushed_kw), key=leader.merit), False
