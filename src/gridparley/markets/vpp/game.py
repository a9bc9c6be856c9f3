"""A cooperative game of costs. A coalition is a mask, in which bit k stands for member k."""

import math
from collections.abc import Callable, Collection, Iterable, Mapping
from typing import Self

import numpy as np

from gridparley.arrays import Bools, Floats

MOST_MEMBERS = 20
"""The search keeps a number for each coalition."""

Cost = Callable[[frozenset[str]], float | tuple[float, Floats]]


def subset_sums(values: Floats) -> Floats:
    """By mask, the sum of its members' values."""
    sums = np.zeros(1)
    for value in values:
        sums = np.concatenate([sums, sums + value])
    return sums


class CostGame:
    """`cost` gives what a set of members would pay on its own. No set is asked for twice.

    With the cost it may return a floor: a number for each member, such that no coalition costs
    less than the sum of its members' numbers. The duals of a linear programme give one. Coalitions
    that the floors show to be content are never asked for.
    """

    def __init__(self, members: Iterable[str], cost: Cost) -> None:
        self.members, self._cost = tuple(members), cost
        count = len(self.members)
        if not 2 <= count <= MOST_MEMBERS or len(set(self.members)) < count:
            raise ValueError(f"A game needs 2 to {MOST_MEMBERS} members, each with its own name.")
        self.everyone = 2**count - 1
        self._floor = np.full(2**count, -np.inf)
        self._is_known = np.zeros(2**count, dtype=bool)
        self._floor[0], self._is_known[0] = 0.0, True
        self._has_floors = False
        self.total = self.cost(self.everyone)
        self.alone = np.array([self.cost(1 << k) for k in range(count)])
        if not self._has_floors:
            self.every_cost()

    @classmethod
    def from_table(cls, costs: Mapping[Collection[str], float]) -> Self:
        """Each key lists a coalition's members, as `("north", "south")` or `"AB"` does."""
        table = {frozenset(coalition): cost for coalition, cost in costs.items()}
        if len(table) < len(costs):
            raise ValueError("The table lists a coalition twice. Keep one.")

        def cost(coalition: frozenset[str]) -> float:
            if coalition not in table:
                raise ValueError(f"The table has no cost for {sorted(coalition)}. Add it.")
            return table[coalition]

        return cls(dict.fromkeys(name for coalition in costs for name in coalition), cost)

    @property
    def costed(self) -> int:
        """How many coalitions have been asked for."""
        return int(self._is_known.sum()) - 1

    def inside(self, mask: int) -> Floats:
        return (mask >> np.arange(len(self.members)) & 1).astype(float)

    def names(self, mask: int) -> tuple[str, ...]:
        return tuple(name for k, name in enumerate(self.members) if mask >> k & 1)

    def cost(self, mask: int) -> float:
        if not self._is_known[mask]:
            answer = self._cost(frozenset(self.names(mask)))
            if isinstance(answer, tuple):
                answer, floor = answer
                np.maximum(self._floor, subset_sums(floor), out=self._floor, where=~self._is_known)
                self._has_floors = True
            if not math.isfinite(answer):
                raise ValueError(f"{list(self.names(mask))} costs {answer}. Give a finite cost.")
            self._floor[mask], self._is_known[mask] = answer, True
        return float(self._floor[mask])

    def every_cost(self) -> Floats:
        # In Gray code each coalition differs from the last by one member, which suits warm starts.
        for at in range(self.everyone + 1):
            self.cost(at ^ at >> 1)
        return self._floor.copy()

    def objector(self, shares: Floats, saving: float, among: Bools) -> int | None:
        """A coalition that the shares leave less than this saving. None proves there is none."""
        most_cost = np.where(among, subset_sums(shares) + saving, -np.inf)
        while True:
            mask = int((self._floor - most_cost).argmin())
            if self._floor[mask] >= most_cost[mask]:
                return None
            if self.cost(mask) < most_cost[mask]:
                return mask


def shapley_value(game: CostGame) -> Floats:
    """Each member's added cost, averaged over all orders of joining. It needs every coalition."""
    count, costs = len(game.members), game.every_cost()
    masks, sizes = np.arange(len(costs)), subset_sums(np.ones(count)).astype(int)
    chance = np.array([1 / (count * math.comb(count - 1, size)) for size in range(count)])

    def of(bit: int) -> float:
        before = masks[masks & bit == 0]
        return float(chance[sizes[before]] @ (costs[before | bit] - costs[before]))

    return np.array([of(1 << k) for k in range(count)])
