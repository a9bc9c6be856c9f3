"""The supply curve of a uniform-price pool, which is all that a generator sees of its rivals."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from gridparley.arrays import Floats
from gridparley.markets.strategies.strategy import Offer, Plant
from gridparley.markets.wholesale.merit_order import offered_mw
from gridparley.markets.wholesale.terms import UnitOffers


def energy_offers(plants: Sequence[Plant], offers: Sequence[Offer]) -> UnitOffers:
    """With no network, ramps or reserves."""
    rows = [
        (
            plant.p_min_mw,
            plant.p_max_mw,
            offer.factor * plant.cost_per_mwh + offer.markup_per_mwh,
            offer.factor * plant.cost_per_mw2h,
            np.inf,
            0.0,
            0.0,
        )
        for plant, offer in zip(plants, offers, strict=True)
    ]
    return UnitOffers(np.zeros(len(rows), dtype=np.intp), *np.array(rows, dtype=float).T)


@dataclass(frozen=True)
class SupplyCurve:
    """Straight between its corners. Neither array ever falls."""

    per_mwh: Floats
    mw: Floats

    def without(self, own: UnitOffers) -> "SupplyCurve":
        rivals_mw = self.mw - offered_mw(own, self.per_mwh)
        return SupplyCurve(self.per_mwh, np.maximum.accumulate(rivals_mw))
