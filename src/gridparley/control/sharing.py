"""How an area's call for regulation is shared among the units that hold awards."""

from dataclasses import dataclass

import numpy as np

from gridparley.arrays import Bools, Floats

_LOWEST_PER_MWH = 0.01


@dataclass(frozen=True)
class Awards:
    """By unit, after a leading [up, down] for `mw`."""

    mw: Floats
    ramp_mw_per_min: Floats
    per_mwh: Floats
    fast: Bools

    def factors(self, rule: str, members: Bools) -> Floats:
        """Participation factors as [up, down]. Each row adds up to 1, if any member has won."""
        weights = (members & (self.mw > 0)) * {
            "equal": np.ones_like(self.mw),
            "ramp": self.ramp_mw_per_min,
            "capacity": self.mw,
            "inverse-price": 1 / np.maximum(self.per_mwh, _LOWEST_PER_MWH),
        }[rule]
        return weights / np.maximum(weights.sum(axis=1, keepdims=True), 1e-300)


class Pool:
    """Units that share a call by their factors. What a full one cannot take goes to the rest."""

    def __init__(self, awards: Awards, rule: str, members: Bools) -> None:
        self._factors, self._mw = awards.factors(rule, members), awards.mw * members
        self._up_mw, self._down_mw = self._mw.sum(axis=1).tolist()
        # The call at which each unit would be full if no other were, and the true call then.
        self._levels = [
            np.sort(np.append(mw[factors > 0] / factors[factors > 0], 0))
            for mw, factors in zip(self._mw, self._factors, strict=True)
        ]
        self._calls_mw = [
            np.minimum(np.outer(levels, factors), mw).sum(axis=1)
            for levels, factors, mw in zip(self._levels, self._factors, self._mw, strict=True)
        ]

    def limit(self, call_mw: float) -> float:
        return min(max(call_mw, -self._down_mw), self._up_mw)

    def share(self, call_mw: float) -> Floats:
        side = int(call_mw < 0)
        level = np.interp(abs(call_mw), self._calls_mw[side], self._levels[side])
        return (1 - 2 * side) * np.minimum(level * self._factors[side], self._mw[side])


class Deployment:
    """One area's units: as one pool, or as a fast and a slow one that back each other up."""

    def __init__(self, awards: Awards, rule: str, members: Bools, by_speed: bool) -> None:
        self.all = Pool(awards, rule, members)
        self._pair = [Pool(awards, rule, members & each) for each in (awards.fast, ~awards.fast)]
        self._by_speed = by_speed

    def share(self, call_mw: float, slow_mw: float) -> Floats:
        """`slow_mw` is the part that is meant for the slow units."""
        if not self._by_speed:
            return self.all.share(call_mw)
        fast, slow = self._pair
        fast_mw = fast.limit(call_mw - slow.limit(slow_mw))
        return fast.share(fast_mw) + slow.share(call_mw - fast_mw)
