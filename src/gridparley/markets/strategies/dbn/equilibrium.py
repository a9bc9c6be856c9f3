"""A Nash equilibrium in markups, by damped best responses with full information."""

from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from gridparley.arrays import Floats
from gridparley.markets.strategies.dbn.pool import SupplyCurve, energy_offers
from gridparley.markets.strategies.dbn.residual import ResidualDemand
from gridparley.markets.strategies.strategy import Offer, Plant
from gridparley.markets.wholesale.merit_order import supply_curve

_DAMPING = 0.5
_SETTLED_PER_MWH, _PASSES = 1e-5, 120


@dataclass(frozen=True)
class Equilibrium:
    markups_per_mwh: Floats
    settled: bool
    """If not, the responses were still moving at the last pass, as they can at a corner."""


# Every player asks the same question about each slot of a day.
@lru_cache(maxsize=1440)
def equilibrium_among(
    players: tuple[int, ...],
    plants: tuple[Plant, ...],
    standing: tuple[Offer, ...],
    demand_mw: float,
    cap_per_mwh: float,
) -> Equilibrium:
    """The players start from their standing offers, and the other units keep theirs."""
    markups = np.array([offer.markup_per_mwh for offer in standing])
    for _ in range(_PASSES):
        offers = [
            Offer(1.0 if unit in players else offer.factor, markups[unit])
            for unit, offer in enumerate(standing)
        ]
        supply, best = SupplyCurve(*supply_curve(energy_offers(plants, offers))), markups.copy()
        for unit in players:
            rivals = supply.without(energy_offers([plants[unit]], [offers[unit]]))
            curve = ResidualDemand.in_pool(rivals, demand_mw, cap_per_mwh)
            best[unit] = curve.best_response(plants[unit]).markup_per_mwh
        if np.abs(best - markups).max() < _SETTLED_PER_MWH:
            return Equilibrium(best, settled=True)
        markups += _DAMPING * (best - markups)
    return Equilibrium(markups, settled=False)
