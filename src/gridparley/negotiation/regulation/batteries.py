"""A feeder's batteries as one seller of regulation, within what the feeder can carry."""

from dataclasses import dataclass

import numpy as np

from gridparley.arrays import Complexes, Floats
from gridparley.markets.ancillary.feeder_offer import within_limits
from gridparley.markets.home_market import HomeMarket
from gridparley.negotiation.area import Area, Cleared, feedback
from gridparley.negotiation.messages import Order, Verdict
from gridparley.scenario.files import Study
from gridparley.scenario.regulation import BatteryOffer

_TRIALS = {"regulation-up": 1.0, "regulation-down": -1.0}


@dataclass(frozen=True)
class FeederOffer:
    """In one round. Arrays are [up or down, group of homes], in one copy of the feeder."""

    able_kw: Floats
    offered_kw: Floats
    ceiling_kw: Floats
    tried_kva: Complexes


class FeederBatteries:
    def __init__(self, settings: BatteryOffer, study: Study, area: Area, copies: int) -> None:
        assert isinstance(area.market, HomeMarket)
        self.feeder, self._share = settings.feeder, settings.share
        self._area, self._market, self._copies = area, area.market, copies
        self._sites = np.array([area.sites.index(site) for site in study.scenario.connections])

    def offer(
        self, cleared: Cleared, order: Order, last: tuple[FeederOffer, Verdict] | None
    ) -> FeederOffer:
        """Also has the feeder solved with the whole offer deployed, in each direction."""
        able_kw = self._share * self._market.battery_room_kw(cleared.clearing)
        ceiling_kw = last[0].ceiling_kw.copy() if last else np.full_like(able_kw, np.inf)
        offered_kw, tried_kva = able_kw.copy(), np.array([cleared.kva] * 2)
        for side, (name, sign) in enumerate(_TRIALS.items()):
            if last:
                before, verdict = last[0], last[1].trials[name]
                if verdict.state is None:
                    ceiling_kw[side] = before.offered_kw[side] / 2
                offered_kw[side] = within_limits(
                    np.minimum(able_kw[side], ceiling_kw[side]),
                    sign,
                    cleared.kva,
                    feedback(verdict, before.tried_kva[side], self._sites),
                )
            tried_kva[side] += sign * offered_kw[side]
            order.trials[name] = self._area.by_site(tried_kva[side])
        return FeederOffer(able_kw, offered_kw, ceiling_kw, tried_kva)

    def cleared_kw(self, offer: FeederOffer, verdict: Verdict) -> Floats:
        """The offer, less any direction whose power flow broke a limit or had no solution."""
        states = [verdict.trials[name].state for name in _TRIALS]
        return offer.offered_kw * np.array([[bool(s and not s.violations)] for s in states])

    def total_mw(self, kw: Floats) -> Floats:
        return kw.sum(axis=1) * self._copies / 1e3

    def hold(self, offered_kw: Floats, award_mw: Floats) -> None:
        """Each group holds a part of the award in proportion to its offer."""
        offered_mw = self.total_mw(offered_kw)
        self._parts = offered_kw / np.maximum(offered_kw.sum(axis=1, keepdims=True), 1e-300)
        taken = np.divide(award_mw, offered_mw, out=np.zeros(2), where=offered_mw > 0)
        self._market.hold_batteries(offered_kw * taken[:, None])

    def at_sites_kw(self, output_mw: Floats) -> Floats:
        """[step, site] in one copy of the feeder, from the output by step."""
        return self._of_groups_kw(output_mw) @ np.eye(len(self._area.sites))[self._sites]

    def follow(self, output_mw: Floats, capacity_per_h: Floats, lmp_per_mwh: float) -> None:
        """`output_mw` is by step. The utility passes on all that it is paid, [up, down]."""
        self._market.regulate(
            self._of_groups_kw(output_mw),
            capacity_per_h @ self._parts / self._copies,
            lmp_per_mwh / 1e3,
        )

    def _of_groups_kw(self, output_mw: Floats) -> Floats:
        both_ways_mw = np.column_stack([np.maximum(output_mw, 0), np.minimum(output_mw, 0)])
        return both_ways_mw @ self._parts * 1e3 / self._copies
