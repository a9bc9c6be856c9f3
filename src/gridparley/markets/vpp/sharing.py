"""Splits a day's expected cost among the members, by every rule."""

from dataclasses import dataclass

import numpy as np

from gridparley.arrays import Floats
from gridparley.errors import SolverError
from gridparley.markets.vpp.bidding import JointBid
from gridparley.markets.vpp.core import Allocation, Core, NoFront
from gridparley.markets.vpp.game import CostGame, shapley_value
from gridparley.markets.vpp.options import VppOptions

MOST_FOR_SHAPLEY = 8
"""With more members, every coalition is solved only if the Shapley value is the rule."""


@dataclass(frozen=True)
class Sharing:
    core: Core
    rule: str
    """The one that binds."""
    by_rule: dict[str, Allocation]
    front: list[Allocation]
    no_front: str
    """Why there is none."""
    distress_alone: Floats

    @property
    def shares(self) -> Floats:
        return self.by_rule[self.rule].shares


def bidding_game(names: list[str], bid: JointBid) -> CostGame:
    def cost(coalition: frozenset[str]) -> tuple[float, Floats]:
        inside = np.array([name in coalition for name in names], dtype=float)
        outcome = bid.solve(inside)
        # The proof that a split is in the core rests on the floors, so each must meet its cost.
        gap = abs(outcome.floor @ inside - outcome.cost)
        if gap > 1e-6 * max(abs(outcome.cost), *np.abs(outcome.floor), 1e-3):
            raise SolverError(f"the duals of {sorted(coalition)} miss its cost by {gap:.3g}")
        return outcome.cost, outcome.floor

    return CostGame(names, cost)


def share(names: list[str], bid: JointBid, options: VppOptions) -> Sharing:
    game, by_rule = bidding_game(names, bid), {}
    core = Core(game)
    if len(names) <= MOST_FOR_SHAPLEY or options.rule == "shapley":
        by_rule["shapley"] = core.assess(shapley_value(game))
    try:
        front, no_front = core.front(options.front_points), ""
        by_rule["front"] = core.on_front(options.stability)
        by_rule["proportional"] = core.assess(game.alone * game.total / game.alone.sum())
    except NoFront:
        front, no_front = [], "empty core" if core.is_empty else "cost alone not positive"
    by_rule["nucleolus"] = core.nucleolus()
    distress = np.array([bid.solve(inside).distress for inside in np.eye(len(names))])
    rule = options.rule if options.rule in by_rule else "nucleolus"
    return Sharing(core, rule, by_rule, front, no_front, distress)
