"""The market's part: it leads each interval from the first proposal to settlement."""

from collections.abc import Callable
from dataclasses import replace
from typing import Protocol

import numpy as np

from gridparley.grid.layout import Layout, TransmissionLayout
from gridparley.markets.settlement import Ledger
from gridparley.negotiation.area import Area
from gridparley.negotiation.coupling import Coupling
from gridparley.negotiation.delivery import PendingCommit
from gridparley.negotiation.impasse import Impasse
from gridparley.negotiation.loop import Proposal, Round, negotiate
from gridparley.negotiation.messages import Answer, Order, Request
from gridparley.negotiation.obstacles import Obstacles
from gridparley.negotiation.records import GridRecords
from gridparley.negotiation.regulation.service import RegulationService
from gridparley.negotiation.service import Plan, Service
from gridparley.negotiation.voltage.service import VoltageService
from gridparley.scenario.files import AnyStudy, SystemStudy, feeder_studies
from gridparley.tables import Tables, side_by_side


class GridLink(Protocol):
    def ask(self, request: Request) -> Answer:
        """The answers of all the networks together."""


class MarketSide:
    def __init__(self, study: AnyStudy) -> None:
        self._study = study
        self._areas = {name: Area(each) for name, each in feeder_studies(study).items()}
        self._coupling: Coupling | None = None
        self._services: list[Service] = []

    def meet(
        self, feeders: dict[str, Layout], transmission: TransmissionLayout | None
    ) -> dict[str, Layout]:
        """Learn the networks, before the first interval. Returns them all by name."""
        layouts = dict(feeders)
        if isinstance(self._study, SystemStudy) and transmission:
            self._coupling = Coupling(self._study, self._areas, feeders, transmission)
            self._services = [
                kind(self._study, transmission, self._coupling, self._areas)
                for kind, wanted in (
                    (RegulationService, self._study.scenario.frequency),
                    (VoltageService, self._study.scenario.voltage_control),
                )
                if wanted
            ]
            layouts = {self._coupling.name: transmission} | layouts
        self._layouts = layouts
        sites = {name: area.sites for name, area in self._areas.items()}
        self._records = GridRecords(self._study.scenario, layouts, sites)
        self._obstacles = Obstacles(self._study, layouts)
        self._regulated = [
            name
            for name, each in feeder_studies(self._study).items()
            if feeders[name].taps and not each.scenario.network.hold_taps
        ]
        return layouts

    def warm_up(self, on_day: Callable[[], object]) -> None:
        """Before the first interval."""
        if self._coupling:
            self._coupling.forward.warm_up(on_day)

    def run_interval(
        self, interval: int, grid: GridLink, tariff_per_kwh: float | None = None
    ) -> Tables:
        """`tariff_per_kwh`, from outside, takes the place of the utilities' own."""
        areas, coupling = self._areas, self._coupling
        if coupling and self._study.scenario.negotiation.grid == "none":
            return coupling.run_alone(interval)
        if coupling:
            coupling.open(interval)
        for area in areas.values():
            area.market.open(interval)
            if tariff_per_kwh is not None:
                area.market.reprice(tariff_per_kwh)
        for service in self._services:
            service.open(interval)

        def request(number: int, action: str, plan: Plan, orders: dict[str, Order]) -> Request:
            boundaries = coupling.boundaries(plan.wholesale) if coupling and plan.wholesale else {}
            fields = {"interval": interval, "round": number, "action": action}
            return Request.model_validate(fields | {"orders": orders, "boundaries": boundaries})

        impasse = Impasse(self._propose, self._regulated)
        agreement = negotiate(
            impasse.propose,
            lambda number, proposal: grid.ask(
                request(number, "check", proposal.plan, proposal.plan.orders)
            ),
            self._study.scenario.negotiation,
            impasse.resolve,
        )
        plan: Plan = agreement.binding.proposal.plan
        for name, area in areas.items():
            area.market.book = plan.cleared[name].book
        commit = request(len(agreement.rounds), "commit", plan, plan.orders)
        pending = PendingCommit(grid.ask, commit, self._study.scenario, self._layouts)
        for name in areas:
            pending.amend(name, taps=agreement.binding.answer.verdicts[name].taps)
        for service in self._services:
            service.bind(plan, agreement.binding.answer, pending)
        deliveries = {}
        for name, area in areas.items():
            deliveries[name] = area.market.deliver(plan.cleared[name].clearing)
            pending.amend(name, delivered=area.by_site(area.market.delivered_kva(deliveries[name])))
        for service in self._services:
            service.deliver(plan, pending)
        answer = pending.commit()

        ledger = Ledger(self._study.scenario.time.interval_h)
        of_services = [service.commit(plan, answer, ledger) for service in self._services]
        of_feeders = {
            name: area.commit(plan.cleared[name].clearing, deliveries[name], answer.receipts[name])
            for name, area in areas.items()
        }
        if coupling and plan.wholesale:
            of_markets = coupling.commit(plan.wholesale, answer, of_feeders, ledger)
        else:
            (of_markets,) = of_feeders.values()
        of_grid = self._records.tables(agreement, answer, of_markets.get("units"))
        of_grid["obstacles"] = self._obstacles.table(agreement, impasse.futile, answer)
        return side_by_side([of_grid, of_markets, *of_services])

    def _propose(self, last: Round | None) -> Proposal:
        before: Plan | None = last.proposal.plan if last else None
        if last and self._study.scenario.negotiation.grid == "observe":
            last = replace(last, answer=last.answer.without_limits())
        wholesale, orders, voltages_pu = None, {}, {}
        powers_kw, prices = [np.zeros(1)], [np.zeros(1)]
        if coupling := self._coupling:
            heard = (
                (before.wholesale, before.cleared, last.answer)
                if last and before and before.wholesale
                else None
            )
            wholesale = coupling.clear(heard)
            orders[coupling.name] = wholesale.order
            voltages_pu = {
                name: each.vm_pu for name, each in coupling.boundaries(wholesale).items()
            }
            powers_kw += [
                1e3 * wholesale.dispatch.energy_mw,
                1e3 * wholesale.dispatch.shed_mw,
                1e3 * wholesale.dispatch.curtailed_mw,
            ]
            prices.append(wholesale.dispatch.lmp_per_mwh / 1e3)

        # Taps settle, then hold, so that they do not chase the market. Under a transmission system
        # they get a second round, the first in which they see this interval's source voltage.
        settle_taps = last is None or (coupling is not None and last.answer.round == 0)
        cleared = {}
        for name, area in self._areas.items():
            own = cleared[name] = area.clear(
                (before.cleared[name], last.answer.verdicts[name]) if last and before else None
            )
            orders[name] = Order(
                setpoints=area.by_site(own.kva),
                source_vm_pu=voltages_pu.get(name),
                settle_taps=settle_taps,
                wants_losses=own.stance.wants_losses,
                wants_voltages=own.stance.wants_voltages,
                islands=own.stance.islands,
                ahead={step: area.by_site(kva) for step, kva in own.stance.ahead_kva.items()},
            )
            powers_kw += [
                own.kva.real,
                own.stance.powers_kw,
                *(kva.real for kva in own.stance.ahead_kva.values()),
            ]
            prices.append(own.stance.prices)
        plan = Plan(cleared, wholesale, orders)
        for service in self._services:
            plan.awards[service] = service.amend(
                plan, (before, last.answer) if last and before else None
            )
            powers_kw.append(plan.awards[service].powers_kw)
        return Proposal(
            powers_kw=np.concatenate(powers_kw),
            prices=np.concatenate(prices),
            voltages_pu=np.array([0.0, *voltages_pu.values()]),
            converged=all(each.stance.converged for each in cleared.values())
            and all(each.converged for each in plan.awards.values()),
            plan=plan,
            balanced=all(each.stance.balanced for each in cleared.values())
            and (wholesale is None or wholesale.dispatch.unbalanced_mw == 0),
        )
