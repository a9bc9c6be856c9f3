"""One feeder's market, in the terms that its grid speaks."""

import numpy as np

from gridparley.arrays import Complexes, Ints
from gridparley.devices.delivery import Delivery
from gridparley.markets.home_market import HomeMarket
from gridparley.markets.mechanism import Clearing, GridFeedback, LossModel
from gridparley.markets.settlement import Metering
from gridparley.negotiation.messages import Injections, Receipt, Verdict, site_of, sites_of
from gridparley.scenario.files import Study
from gridparley.tables import Tables


class Area:
    def __init__(self, study: Study) -> None:
        self.market = HomeMarket(study)
        self.load_scales = study.load_scales
        self.sites = sites_of(study.scenario)
        position = {site: at for at, site in enumerate(self.sites)}
        self._site_of = np.array([position[site_of(home)] for home in study.scenario.homes])

    def clear(self, last: tuple[Clearing, Verdict] | None) -> Clearing:
        if last is None:
            return self.market.clear()
        return self.market.clear(feedback(last[1], self.market.agreed_kva(last[0]), self._site_of))

    def by_site(self, kva: Complexes) -> Injections:
        totals = np.zeros(len(self.sites), dtype=complex)
        np.add.at(totals, self._site_of, kva)
        return Injections.of(totals)

    def commit(self, clearing: Clearing, delivery: Delivery, receipt: Receipt) -> Tables:
        losses_kw = receipt.delivered.losses_kw if receipt.delivered else np.nan
        agreed_kw = receipt.agreed.losses_kw if receipt.agreed else np.nan
        base_kw = receipt.base.losses_kw if receipt.base else np.nan
        return self.market.commit(
            clearing,
            delivery,
            Metering(losses_kw, losses_kw - base_kw, receipt.other_load_kw, agreed_kw - base_kw),
        )


def feedback(verdict: Verdict, at_kva: Complexes, sites: Ints) -> GridFeedback:
    """A verdict for participants at the given sites, who injected `at_kva`."""
    limits, model = verdict.limits, None
    if losses := verdict.losses:
        model = LossModel(
            added_kw=losses.added_kw,
            per_kw=np.array(losses.per_kw)[sites],
            per_kvar=np.array(losses.per_kvar)[sites],
            curvature=np.array(losses.curvature)[np.ix_(sites, sites)],
        )
    shape = (len(limits), sites.max() + 1)
    return GridFeedback(
        at_kw=at_kva.real,
        at_kvar=at_kva.imag,
        limit_ids=[limit.id for limit in limits],
        per_kw=np.reshape([limit.per_kw for limit in limits], shape)[:, sites],
        per_kvar=np.reshape([limit.per_kvar for limit in limits], shape)[:, sites],
        room=np.array([limit.room for limit in limits]),
        losses=model,
    )
