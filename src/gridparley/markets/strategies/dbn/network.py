"""The belief network: how one hour's market leads to the next, learnt from a window of them."""

from collections import deque
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from gridparley.markets.strategies.dbn.options import DbnOptions, Training
from gridparley.markets.strategies.dbn.rvm import Regression
from gridparley.markets.strategies.strategy import Stage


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


class BeliefNetwork:
    """With `nodes = 1` it forecasts demand alone."""

    def __init__(self, training: Training, nodes: int = len(_PARENTS)) -> None:
        self._training, self._children = training, list(_PARENTS)[:nodes]
        self._history: deque[tuple[float, ...]] = deque(maxlen=training.window + 1)
        self._nodes: list[Regression] = []
        self._lowest = self._highest = np.zeros(_EVIDENCE)
        self._unfitted = 0
        self.fits = self.unsettled_fits = 0

    def observe(self, latest: Slice) -> None:
        self._history.append(tuple(latest))
        self._unfitted += 1

    def believe(self, particles: int = 1, rng: np.random.Generator | None = None) -> Belief:
        """Forward sampling from the latest slice. Without `rng`, means are passed on."""
        if not self._history:
            return Belief(None, "no history")
        latest = Slice(*self._history[-1])
        if len(self._history) <= self._training.min_samples:
            return Belief(latest, "too few samples")
        if not self._nodes or self._unfitted >= self._training.refit_every:
            self._fit()
        evidence = np.array(latest[:_EVIDENCE])
        # Far from its centres a Gaussian kernel says nothing, and the node falls back to its bias.
        if ((evidence < self._lowest) | (evidence > self._highest)).any():
            return Belief(latest, "out of range")
        cloud = np.tile(latest * 2, (particles, 1))
        for child, node in zip(self._children, self._nodes, strict=True):
            mean, sd = node.predict(
                cloud[: 1 if child == self._children[0] else None, _PARENTS[child]]
            )
            cloud[:, child] = mean + sd * (rng.standard_normal(particles) if rng else 0)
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


class Networks:
    """One that steps from slot to slot, and one for each slot of the day that steps by days."""

    def __init__(self, options: DbnOptions, slots_per_day: int, nodes: int = len(_PARENTS)) -> None:
        self._hourly = BeliefNetwork(options.hour_ahead, nodes)
        self._daily = [BeliefNetwork(options.day_ahead, nodes) for _ in range(slots_per_day)]

    def of(self, stage: Stage, slot: int) -> BeliefNetwork:
        return self._hourly if stage == "hour_ahead" else self._daily[slot % len(self._daily)]

    def observe(self, slot: int, latest: Slice) -> None:
        self._hourly.observe(latest)
        self.of("day_ahead", slot).observe(latest)

    def count_fits(self) -> tuple[int, int]:
        """All so far, and those that the limit on passes ended."""
        each = [self._hourly, *self._daily]
        return sum(one.fits for one in each), sum(one.unsettled_fits for one in each)
