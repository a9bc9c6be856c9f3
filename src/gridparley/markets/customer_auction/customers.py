"""The customers. Each hour of the day has its own memory; arrays are by hour, or [block, hour]."""

import zlib
from collections import deque

import numpy as np

from gridparley.arrays import Bools, Floats
from gridparley.markets.customer_auction.estimate import estimate
from gridparley.scenario.customer_auction import CustomerAuction

ROUNDING = 1e-9


def own_random(seed: int, purpose: str) -> np.random.Generator:
    """A stream that does not depend on who else takes part, or in which order."""
    return np.random.default_rng([seed, zlib.crc32(purpose.encode())])


def raised(prices: Floats, share: Floats | float) -> Floats:
    """Upward for negative prices too."""
    return prices + share * np.abs(prices)


class Buyer:
    def __init__(self, name: str, level: int, rules: CustomerAuction, seed: int) -> None:
        self.name, self.level, self._rules = name, level, rules
        self._random = own_random(seed, f"customer {name}")
        self._walk_random = own_random(seed, f"walk {name}")
        self._wanted_mw: Floats | None = None
        self._losses: deque[Bools] = deque(maxlen=rules.fallback_days)

    def bid(self, pool: Floats, need_mw: Floats) -> tuple[Floats, Floats]:
        """Quantities and prices, dearest first. The first block is the essential load."""
        rules, walk = self._rules, self._rules.quantity_walk_share
        if walk and self._wanted_mw is not None:
            need_mw = self._wanted_mw * (1 + self._walk_random.uniform(-walk, walk, len(need_mw)))
        self._wanted_mw = need_mw
        mw = np.outer(rules.customer_blocks, need_mw)
        if rules.passive_customers:
            return mw, np.full(mw.shape, rules.passive_bid_per_mwh)
        expected = estimate(pool, self.level, rules, self._random).min(axis=0)[::-1]
        lost_lately = np.any(list(self._losses), axis=0)
        return mw, raised(raised(expected, -rules.margin_share), rules.fallback_share * lost_lately)

    def learn(self, bought_mw: Floats, essential_mw: Floats) -> Bools:
        """Returns which bids were won."""
        self._losses.append(bought_mw < essential_mw * (1 - ROUNDING))
        return ~self._losses[-1]
