"""The core of a cost game by row generation: its front of stability and fairness, and nucleolus."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike

from gridparley.arrays import Bools, Floats
from gridparley.errors import SolverError
from gridparley.markets.vpp.game import CostGame, subset_sums
from gridparley.markets.vpp.master import Aim, Split, money_scale, solve_master

_TOLERANCE = 1e-8
"""As a share of the largest cost."""
_ONE_POINT = 1e-6
"""A front whose ends differ by less in spread is a single point."""


class NoFront(ValueError):
    """The core is empty, or a member's saving cannot be put as a share of its cost."""


@dataclass(frozen=True)
class Allocation:
    shares: Floats
    """What each member pays."""
    least_saving: float
    """Stability: the least that any coalition saves against going alone."""
    keenest: tuple[str, ...]
    """A coalition that saves just that."""
    spread: float
    """Unfairness: the members' highest relative saving less their lowest. NaN if undefined."""
    in_core: bool


class Core:
    """`rows` holds the coalitions that proved to matter. Each question starts from them all."""

    def __init__(self, game: CostGame) -> None:
        self.game, self.tolerance = game, _TOLERANCE * money_scale(game)
        self.rows = [1 << k for k in range(len(game.members))]
        self._proper = np.ones(game.everyone + 1, dtype=bool)
        self._proper[[0, -1]] = False
        self._has_spread = bool((game.alone > self.tolerance).all())

    @property
    def generated(self) -> int:
        """The rows beyond those of single members."""
        return len(self.rows) - len(self.game.members)

    def assess(self, shares: ArrayLike) -> Allocation:
        """Judge any split against every coalition."""
        game, paid = self.game, np.array(shares, dtype=float)
        if paid.shape != game.alone.shape or not np.isclose(
            paid.sum(), game.total, rtol=0, atol=100 * self.tolerance
        ):
            raise ValueError(f"Give one share for each member, adding up to {game.total:.12g}.")

        def saving(mask: int) -> float:
            return game.cost(mask) - float(game.inside(mask) @ paid)

        keenest = min(self.rows, key=saving)
        while keener := game.objector(paid, saving(keenest) - self.tolerance / 100, self._proper):
            keenest = keener
        spread = float(np.ptp(paid / game.alone)) if self._has_spread else np.nan
        least = saving(keenest)
        return Allocation(paid, least, game.names(keenest), spread, least >= -5 * self.tolerance)

    @cached_property
    def least_core(self) -> Allocation:
        """One of the splits whose least saving is greatest."""
        return self.assess(self._solve(Aim()).shares)

    @property
    def is_empty(self) -> bool:
        return not self.least_core.in_core

    def front(self, points: int = 11) -> list[Allocation]:
        """From the fairest split in the core to the most stable, in even steps of spread."""
        if points < 2:
            raise ValueError("A front has two ends. Ask for 2 points or more.")
        least, most = self._spreads
        spreads = np.linspace(least, most, points) if most - least > _ONE_POINT else [most]
        return [self.assess(self._solve(Aim(spread=float(each))).shares) for each in spreads]

    def on_front(self, stability: float) -> Allocation:
        """The split at a place on the front, from 0 at its fairest end to 1 at its most stable.

        Many may tie there. This is their nucleolus, so like members pay alike.
        """
        if not 0 <= stability <= 1:
            raise ValueError("Give a stability from 0 to 1.")
        least, most = self._spreads
        return self._lexicographic(Aim(spread=least + stability * (most - least)))

    def nucleolus(self) -> Allocation:
        """Make the least saving greatest, then the next least, and so on.

        No member pays more than it would alone, unless the total leaves no such split.
        """
        return self._lexicographic(Aim(rational=bool(self.game.alone.sum() >= self.game.total)))

    @cached_property
    def _spreads(self) -> tuple[float, float]:
        game, best = self.game, self.least_core.least_saving
        if self.is_empty:
            fault = f"The core is empty: under any split, some coalition gains {-best:.6g} or more"
            raise NoFront(f"{fault} by leaving. Use the nucleolus.")
        if not self._has_spread:
            name, cost = game.members[game.alone.argmin()], game.alone.min()
            fault = f"'{name}' costs {cost:.6g} alone, so it has no relative saving"
            raise NoFront(f"{fault}. Use the nucleolus.")
        least, most = (self._solve(Aim(saving=each)).shares for each in (min(best, 0.0), best))
        return float(np.ptp(least / game.alone)), float(np.ptp(most / game.alone))

    def _solve(self, aim: Aim, among: Bools | None = None) -> Split:
        """Each pass adds a new row, so the passes end."""
        among = self._proper if among is None else among
        while True:
            split = solve_master(self.game, [mask for mask in self.rows if among[mask]], aim)
            others = among.copy()
            others[self.rows] = False
            objector = self.game.objector(split.shares, split.saving - self.tolerance, others)
            if objector is None:
                return split
            self.rows.append(objector)

    def _lexicographic(self, aim: Aim) -> Allocation:
        game, among = self.game, self._proper
        while True:
            split, paying = self._solve(aim, among), dict(aim.paying)
            for mask in split.binding:
                if among[mask]:
                    paying[mask] = float(game.inside(mask) @ split.shares)
                    among = self._undetermined([game.everyone, *paying])
            if not among.any():
                return self.assess(split.shares)
            if paying == aim.paying:
                raise SolverError("no coalition binds the nucleolus")
            aim = replace(aim, paying=paying)

    def _undetermined(self, settled: list[int]) -> Bools:
        """The coalitions outside the span of these independent ones."""
        _, _, directions = np.linalg.svd([self.game.inside(mask) for mask in settled])
        outside = np.zeros_like(self._proper)
        for direction in directions[len(settled) :]:
            outside |= np.abs(subset_sums(direction)) > 1e-9
        return outside
