"""The supply curve of a uniform-price pool, which is all that a generator sees of its rivals."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from gridparley.arrays import Floats
from gridparley.markets.strategies.strategy import Offer, Plant
from gridparley.markets.wholesale.merit_order import offered_mw
from gridparley.markets.wholesale.terms import UnitOffers, cost_terms


def energy_offers(plants: Sequence[Plant], offers: Sequence[Offer]) -> UnitOffers:
    """With no network, ramps or reserves."""
    rows = [
        (plant.p_min_mw, plant.p_max_mw, offer.factor, offer.markup_per_mwh)
        for plant, offer in zip(plants, offers, strict=True)
    ]
    p_min_mw, p_max_mw, factor, markup_per_mwh = np.array(rows, dtype=float).T
    zeros = np.zeros(len(rows))
    costs = UnitOffers(
        zeros.astype(np.intp),
        p_min_mw,
        p_max_mw,
        ramp_mw_per_min=zeros + np.inf,
        reserve_per_mwh=zeros,
        down_per_mwh=zeros,
        **cost_terms(plants),
    )
    return costs.marked_up(factor, markup_per_mwh)


@dataclass(frozen=True)
class SupplyCurve:
    """Straight between its corners. Neither array ever falls."""

    per_mwh: Floats
    mw: Floats

    def without(self, own: UnitOffers) -> "SupplyCurve":
        rivals_mw = self.mw - offered_mw(own, self.per_mwh)
        return SupplyCurve(self.per_mwh, np.maximum.accumulate(rivals_mw))
