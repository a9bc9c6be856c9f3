"""The belief network: how one hour's market leads to the next, learnt from a window of them."""

from collections import deque
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from gridparley.markets.strategies.dbn.rvm import Regression


class Slice(NamedTuple):
    """One hour as a unit sees it: demand, the line through its residual demand, its best markup."""

    demand_mw: float
    slope_per_mw2h: float
    intercept_per_mwh: float
    markup_per_mwh: float


# Columns 0-3 are the present slice and 4-7 the next. Each child comes after its parents.
_PARENTS = {4: [0], 5: [1, 4], 6: [2, 4, 0], 7: [5, 6, 4]}
_EVIDENCE = 3


@dataclass(frozen=True)
class Belief:
    """About the next slice. `basis` is `network`, or why the latest slice stands in for it."""

    expected: Slice | None
    basis: str
    markup_sd_per_mwh: float = float("nan")


@dataclass(frozen=True)
class Schedule:
    """In steps of the network."""

    window: int
    min_samples: int
    refit_every: int


class BeliefNetwork:
    """With `nodes = 1` it forecasts demand alone."""

    def __init__(self, schedule: Schedule, nodes: int = len(_PARENTS)) -> None:
        self._schedule, self._children = schedule, list(_PARENTS)[:nodes]
        self._history: deque[tuple[float, ...]] = deque(maxlen=schedule.window + 1)
        self._nodes: list[Regression] = []
        self._lowest = self._highest = np.zeros(_EVIDENCE)
        self._unfitted = 0
        self.fits = self.unsettled_fits = 0

    def observe(self, latest: Slice) -> None:
        self._history.append(tuple(latest))
        self._unfitted += 1

    def believe(self, particles: int, rng: np.random.Generator) -> Belief:
        """Forward sampling from the latest slice. With no `particles`, means are passed on."""
        if not self._history:
            return Belief(None, "no history")
        latest = Slice(*self._history[-1])
        if len(self._history) <= self._schedule.min_samples:
            return Belief(latest, "too few samples")
        if not self._nodes or self._unfitted >= self._schedule.refit_every:
            self._fit()
        evidence = np.array(latest[:_EVIDENCE])
        # Far from its centres a Gaussian kernel says nothing, and the node falls back to its bias.
        if ((evidence < self._lowest) | (evidence > self._highest)).any():
            return Belief(latest, "out of range")
        cloud = np.tile(latest * 2, (max(particles, 1), 1))
        for child, node in zip(self._children, self._nodes, strict=True):
            mean, sd = node.predict(
                cloud[: 1 if child == self._children[0] else None, _PARENTS[child]]
            )
            cloud[:, child] = mean + sd * (rng.standard_normal(particles) if particles else 0)
        return Belief(
            Slice(*cloud[:, 4:].mean(axis=0).tolist()), "network", float(cloud[:, 7].std())
        )

    def _fit(self) -> None:
        slices = np.array(self._history)
        pairs = np.hstack([slices[:-1], slices[1:]])
        self._nodes = [
            Regression(pairs[:, _PARENTS[child]], pairs[:, child]) for child in self._children
        ]
        seen = pairs[:, :_EVIDENCE]
        rounding = 1e-6 * np.abs(seen).max(axis=0)
        self._lowest, self._highest = seen.min(axis=0) - rounding, seen.max(axis=0) + rounding
        self._unfitted = 0
        self.fits += len(self._nodes)
        self.unsettled_fits += sum(not node.settled for node in self._nodes)
