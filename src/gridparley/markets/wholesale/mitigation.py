"""The three-run rule: a unit that a local bottleneck calls on may offer no more than a proxy."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from gridparley.arrays import Bools
from gridparley.markets.wholesale.day_ahead import DcNetwork
from gridparley.markets.wholesale.terms import Dispatch, UnitOffers

_RAISED_MW = 0.01
_BINDING_MW = 1e-3


@dataclass(frozen=True)
class Cleared:
    """One slot, with its offers as they cleared."""

    offers: UnitOffers
    dispatch: Dispatch
    mitigated: Bools


@dataclass(frozen=True)
class ThreeRuns:
    costs: UnitOffers
    proxy_factor: float
    network: DcNetwork
    competitive: Bools
    """By row of the network."""

    def clear(
        self,
        offers: list[UnitOffers],
        run: Callable[[list[UnitOffers], DcNetwork], list[Dispatch]],
    ) -> list[Cleared]:
        """A run that could change nothing is left out."""
        dispatches = run(offers, self.network)
        cut = np.array(list(map(self._above_proxy, offers, dispatches)))
        local = self.network.only(~self.competitive)
        if cut.any() and any((local.room_mw(each) < _BINDING_MW).any() for each in dispatches):
            free = run(offers, self.network.only(self.competitive))
            cut &= [
                bound.energy_mw > unbound.energy_mw + _RAISED_MW
                for bound, unbound in zip(dispatches, free, strict=True)
            ]
        else:
            cut[:] = False
        if cut.any():
            offers = list(map(self._with_proxies, offers, cut))
            dispatches = run(offers, self.network)
        return list(map(Cleared, offers, dispatches, cut))

    def _above_proxy(self, offers: UnitOffers, dispatch: Dispatch) -> Bools:
        asked, cost = (each.marginal_per_mwh(dispatch.energy_mw) for each in (offers, self.costs))
        return asked > np.maximum(self.proxy_factor * cost, cost) + 1e-9

    def _with_proxies(self, offers: UnitOffers, cut: Bools) -> UnitOffers:
        proxies = self.costs.marked_up(np.full(len(cut), self.proxy_factor))
        return replace(
            offers,
            per_mwh=np.where(cut, proxies.per_mwh, offers.per_mwh),
            per_mw2h=np.where(cut, proxies.per_mw2h, offers.per_mw2h),
            rise_per_mwh=np.where(cut[:, None], proxies.rise_per_mwh, offers.rise_per_mwh),
        )
