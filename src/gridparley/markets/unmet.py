"""Which of an interval's limits no price can meet."""

from collections import Counter
from collections.abc import Callable
from typing import Protocol, TypeVar

HOPELESS = 10.0
"""A limit that would need this many times the price of shedding load cannot be met."""


class HasUnmet(Protocol):
    @property
    def unmet(self) -> frozenset[int]: ...


SolutionT = TypeVar("SolutionT", bound=HasUnmet)


class UnmetLimits:
    def __init__(self) -> None:
        self._rounds: Counter[int] = Counter()

    def solve(self, attempt: Callable[[frozenset[int]], SolutionT]) -> SolutionT:
        """`attempt` goes easy on the limits it is given, and adds those that it fails to meet."""
        # A limit that twice proved impossible stays so; otherwise rounds could flip for ever.
        unmet = frozenset(limit for limit, rounds in self._rounds.items() if rounds >= 2)
        while (solution := attempt(unmet)).unmet != unmet:
            unmet = solution.unmet
        return solution

    def count(self, solution: HasUnmet) -> None:
        """Call once a round."""
        self._rounds.update(solution.unmet)
