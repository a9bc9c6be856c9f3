"""One feeder's market, in the terms that its grid speaks."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from gridparley.arrays import Complexes, Ints
from gridparley.markets.local import LocalMarket, Stance
from gridparley.markets.mechanism import GridFeedback, LossModel
from gridparley.markets.opening import open_market
from gridparley.markets.settlement import Metering
from gridparley.negotiation.messages import Injections, Receipt, Verdict, sites_of
from gridparley.scenario.files import Study
from gridparley.tables import Tables


@dataclass(frozen=True)
class Cleared:
    """One round's outcome in one feeder's market."""

    book: Any
    clearing: Any
    kva: Complexes
    stance: Stance


class Area:
    def __init__(self, study: Study) -> None:
        scenario = study.scenario
        self.market: LocalMarket = open_market(study)
        self.load_scales = study.load_scales
        self.sites = sites_of(scenario)
        position = {site: at for at, site in enumerate(self.sites)}
        self._site_of = np.array([position[site] for site in scenario.connections])

    def clear(self, last: tuple[Cleared, Verdict] | None) -> Cleared:
        market, grid = self.market, None
        if last:
            before, verdict = last
            ahead = {
                step: feedback(verdict.ahead[step], kva, self._site_of)
                for step, kva in before.stance.ahead_kva.items()
            }
            grid = replace(feedback(verdict, before.kva, self._site_of), ahead=ahead)
        clearing = market.clear(grid)
        return Cleared(market.book, clearing, market.agreed_kva(clearing), market.stance(clearing))

    def by_site(self, kva: Complexes) -> Injections:
        totals = np.zeros(len(self.sites), dtype=complex)
        np.add.at(totals, self._site_of, kva)
        return Injections.of(totals)

    def commit(self, clearing: Any, delivery: Any, receipt: Receipt) -> Tables:
        imports_kva = receipt.delivered.imports.kva if receipt.delivered else None
        losses_kw = receipt.delivered.losses_kw if receipt.delivered else np.nan
        agreed_kw = receipt.agreed.losses_kw if receipt.agreed else np.nan
        base_kw = receipt.base.losses_kw if receipt.base else np.nan
        return self.market.commit(
            clearing,
            delivery,
            Metering(
                losses_kw,
                losses_kw - base_kw,
                receipt.other_load_kw,
                agreed_kw - base_kw,
                imports_kva,
            ),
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
        loading_percent=np.array([limit.loading_percent for limit in limits], dtype=float),
        imports_kva=verdict.state.imports.kva if verdict.state else None,
        waived=verdict.waived,
    )
