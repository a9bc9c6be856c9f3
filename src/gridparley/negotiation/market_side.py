"""The market's part: it leads each interval from the first proposal to settlement."""

from typing import Protocol

import numpy as np

from gridparley.arrays import Complexes
from gridparley.markets.home_market import HomeMarket
from gridparley.markets.mechanism import Clearing, GridFeedback, LossModel
from gridparley.markets.settlement import Metering
from gridparley.negotiation.loop import Proposal, Round, negotiate
from gridparley.negotiation.messages import Injections, Receipt, Request, Verdict, site_of, sites_of
from gridparley.negotiation.records import GridRecords
from gridparley.scenario.files import Study
from gridparley.tables import Tables


class GridLink(Protocol):
    def check(self, request: Request) -> Verdict: ...

    def commit(self, request: Request) -> Receipt: ...


class MarketSide:
    def __init__(self, study: Study) -> None:
        scenario = study.scenario
        self._market = HomeMarket(study)
        self._settings = scenario.negotiation
        self._sites = sites_of(scenario)
        position = {site: at for at, site in enumerate(self._sites)}
        self._site_of = np.array([position[site_of(home)] for home in scenario.homes])

    def run_interval(self, interval: int, grid: GridLink, records: GridRecords) -> Tables:
        market = self._market
        market.open(interval)

        def check(number: int, proposal: Proposal) -> Verdict:
            request = Request(
                interval=interval,
                round=number,
                action="check",
                setpoints=proposal.setpoints,
                wants_losses=market.mechanism.needs_losses,
            )
            return grid.check(request)

        agreement = negotiate(self._propose, check, self._settings)
        clearing: Clearing = agreement.binding.proposal.clearing
        delivery = market.deliver(clearing)
        receipt = grid.commit(
            Request(
                interval=interval,
                round=len(agreement.rounds),
                action="commit",
                setpoints=agreement.binding.proposal.setpoints,
                delivered=self._by_site(market.delivered_kva(delivery)),
            )
        )
        losses_kw = receipt.delivered.losses_kw if receipt.delivered else np.nan
        base_kw = np.nan if receipt.base_losses_kw is None else receipt.base_losses_kw
        metering = Metering(losses_kw, losses_kw - base_kw, receipt.other_load_kw)
        of_grid, of_market = (
            records.tables(agreement, receipt),
            market.commit(clearing, delivery, metering),
        )
        return of_grid | of_market | {"intervals": of_grid["intervals"] | of_market["intervals"]}

    def _propose(self, last: Round | None) -> Proposal:
        market = self._market
        clearing = market.clear(self._feedback(last) if last else None)
        kva = market.agreed_kva(clearing)
        return Proposal(
            setpoints=self._by_site(kva),
            powers_kw=np.concatenate([kva.real, market.book.count * clearing.shed_kw]),
            prices=clearing.prices,
            converged=clearing.converged,
            clearing=clearing,
        )

    def _by_site(self, kva: Complexes) -> Injections:
        totals = np.zeros(len(self._sites), dtype=complex)
        np.add.at(totals, self._site_of, kva)
        return Injections(p_kw=totals.real.tolist(), q_kvar=totals.imag.tolist())

    def _feedback(self, last: Round) -> GridFeedback:
        limits, at = last.verdict.limits, self._site_of
        shape = (len(limits), len(self._sites))
        kva = self._market.agreed_kva(last.proposal.clearing)
        model = None
        if losses := last.verdict.losses:
            model = LossModel(
                added_kw=losses.added_kw,
                per_kw=np.array(losses.per_kw)[at],
                per_kvar=np.array(losses.per_kvar)[at],
                curvature=np.array(losses.curvature)[np.ix_(at, at)],
            )
        return GridFeedback(
            at_kw=kva.real,
            at_kvar=kva.imag,
            limit_ids=[limit.id for limit in limits],
            per_kw=np.reshape([limit.per_kw for limit in limits], shape)[:, at],
            per_kvar=np.reshape([limit.per_kvar for limit in limits], shape)[:, at],
            room=np.array([limit.room for limit in limits]),
            losses=model,
        )
