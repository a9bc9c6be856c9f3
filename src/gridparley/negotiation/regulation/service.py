"""Regulation and bilateral contracts in the negotiation."""

import numpy as np

from gridparley.arrays import Floats
from gridparley.control.contracts import contract_mw
from gridparley.control.roster import Roster
from gridparley.grid.layout import TransmissionLayout
from gridparley.markets.ancillary.regulation_operator import buy_regulation
from gridparley.markets.settlement import Ledger
from gridparley.markets.wholesale.model import RESERVES
from gridparley.markets.wholesale.terms import Dispatch
from gridparley.negotiation.area import Area
from gridparley.negotiation.coupling import Coupling
from gridparley.negotiation.messages import Answer, Injections, Request
from gridparley.negotiation.regulation.accounts import Account
from gridparley.negotiation.regulation.batteries import FeederBatteries
from gridparley.negotiation.regulation.deployment import deployment_table, deployment_trials
from gridparley.negotiation.regulation.messages import RegulationOrder
from gridparley.negotiation.service import Award, Plan, Service
from gridparley.scenario.files import SystemStudy
from gridparley.tables import Tables


class RegulationService(Service):
    def __init__(
        self,
        study: SystemStudy,
        layout: TransmissionLayout,
        coupling: Coupling,
        areas: dict[str, Area],
    ) -> None:
        system = self._system = study.scenario
        self._profiles = study.profiles
        self._coupling, self._roster = coupling, Roster(system)
        self._buses = [bus.index for bus in layout.buses]
        copies = {feeder.name: feeder.copies for feeder in system.feeders}
        self._batteries = [
            FeederBatteries(
                each, study.feeders[each.feeder], areas[each.feeder], copies[each.feeder]
            )
            for each in self._roster.settings.batteries
        ]
        self._previous_mw = np.zeros(len(self._roster.names))
        layout.notes += self._periods_outside()

    def _periods_outside(self) -> list[str]:
        settings, time = self._roster.settings, self._system.time
        first = time.step(0) * time.interval_minutes
        last = first + time.intervals * time.interval_minutes - 1
        return [
            f"The {kind} on day {each.day} at {each.start} lies outside the run."
            for kind, listed in (
                ("disturbance", settings.disturbances),
                ("contract", settings.contracts),
            )
            for each in listed
            if not each.covers(min(max(each.start_minute, first), last))
        ]

    def open(self, interval: int) -> None:
        roster = self._roster
        self._interval, sold_mw = interval, contract_mw(roster, self._profiles, interval)
        self._sold_mw, self._withheld_mw = sold_mw.mean(axis=0), roster.by_seller(sold_mw).max(0)
        if self._withheld_mw.any():
            self._coupling.withhold(self._withheld_mw[~roster.is_battery])

    def amend(self, plan: Plan, last: tuple[Plan, Answer] | None) -> Award:
        if self._sold_mw.any():
            # A copy: the market goes on seeing its own injections, in a network that carries these.
            order = plan.orders[self._coupling.name]
            kva, roster = order.setpoints.kva, self._roster
            for contract, seller, mw in zip(
                roster.settings.contracts, roster.sellers, self._sold_mw, strict=True
            ):
                kva[self._buses.index(roster.buses[seller])] += 1e3 * mw
                kva[self._buses.index(contract.bus)] -= 1e3 * mw
            plan.orders[self._coupling.name] = order.model_copy(
                update={"setpoints": Injections.of(kva)}
            )
        offers = [
            each.offer(
                plan.cleared[each.feeder],
                plan.orders[each.feeder],
                (last[0].awards[self].outcome[at], last[1].verdicts[each.feeder]) if last else None,
            )
            for at, each in enumerate(self._batteries)
        ]
        return Award(offers, np.hstack([[], *(each.offered_kw.ravel() for each in offers)]))

    def bind(self, plan: Plan, answer: Answer) -> None:
        assert plan.wholesale
        roster, dispatch = self._roster, plan.wholesale.dispatch
        energy_mw, in_service = roster.padded(dispatch.energy_mw), roster.in_service(self._interval)
        highest_mw, lowest_mw = roster.of_generators("p_max_mw"), roster.of_generators("p_min_mw")
        room_mw = in_service * np.maximum([highest_mw - energy_mw, energy_mw - lowest_mw], 0)
        able_mw, cleared_kw = room_mw.copy(), []
        for at, (each, offer) in enumerate(
            zip(self._batteries, plan.awards[self].outcome, strict=True), len(self._system.units)
        ):
            cleared_kw.append(each.cleared_kw(offer, answer.verdicts[each.feeder]))
            able_mw[:, at], room_mw[:, at] = map(each.total_mw, (offer.able_kw, cleared_kw[-1]))

        at_buses_mw = self._loads_mw(dispatch, answer)
        loads_mw = roster.by_area(self._buses, at_buses_mw)
        purchase = buy_regulation(
            roster,
            energy_mw,
            roster.padded(dispatch.reserve_mw[RESERVES.index("spin")]),
            room_mw - [[1], [0]] * self._withheld_mw,
            loads_mw.sum(axis=0),
        )
        award_mw = purchase.awards.mw
        for each, kw, mw in zip(
            self._batteries, cleared_kw, award_mw.T[roster.is_battery], strict=True
        ):
            each.hold(kw, mw)
        sudden_mw = self._sudden_mw()
        trials = deployment_trials(roster, self._buses, award_mw, at_buses_mw.sum(axis=0))
        self._order = RegulationOrder(
            award_mw=award_mw.tolist(),
            room_mw=np.where(roster.is_battery, award_mw, room_mw).tolist(),
            offer_per_mwh=purchase.awards.per_mwh.tolist(),
            slack_mw=energy_mw[roster.slack],
            load_mw=loads_mw.sum(axis=0).tolist(),
            sudden_mw=sudden_mw.tolist(),
            deployments_mw=[each.change_mw.tolist() for each in trials],
        )
        self._account: Account | None = Account(
            purchase=purchase,
            trials=trials,
            barred_mw=able_mw - room_mw,
            loads_mw=loads_mw,
            sold_mw=self._sold_mw,
            late_mw=_late_mw(float(sudden_mw.sum()), (energy_mw - self._previous_mw) * in_service),
            lmp_per_mwh=dict(zip(self._buses, dispatch.lmp_per_mwh.tolist(), strict=True)),
        )
        self._previous_mw = energy_mw

    def _stepped_mw(self, interval: int) -> Floats:
        events = self._system.events_at(interval, "load_step")
        return self._roster.by_area([e.bus for e in events], [e.p_mw or 0.0 for e in events])

    def _loads_mw(self, dispatch: Dispatch, answer: Answer) -> Floats:
        """[each feeder and then the native load, bus]"""
        operator = self._coupling.operator
        of_feeders_mw = map(operator.at_buses, np.diag(answer.imports.kva.real / 1e3))
        return np.array([*of_feeders_mw, operator.native_mva.real - dispatch.shed_mw])

    def _sudden_mw(self) -> Floats:
        """By area. What is in force when the run starts is no surprise."""
        roster, interval = self._roster, self._interval
        tripped_mw = roster.by_area(roster.buses, self._previous_mw * ~roster.in_service(interval))
        return tripped_mw + self._stepped_mw(interval) - self._stepped_mw(max(interval - 1, 0))

    def deliver(self, plan: Plan, request: Request) -> None:
        request.regulation = self._order

    def commit(self, plan: Plan, answer: Answer, ledger: Ledger) -> Tables:
        roster, record, account = self._roster, answer.frequency, self._account
        assert record and account
        self._account = None
        output_mw = np.array(record.output_mw)
        for at, each in enumerate(self._batteries, len(self._system.units)):
            each.follow(
                output_mw[:, at],
                account.purchase.payment_per_h[:, at],
                account.lmp_per_mwh[roster.buses[at]],
            )
        self._coupling.add_output(account.unsettled_mw(roster, record)[~roster.is_battery])
        tried = deployment_table(account.trials, answer.verdicts[self._coupling.name])
        return account.close(roster, record, ledger, self._interval) | {
            "regulation_deployment": tried
        }


def _late_mw(sudden_mw: float, moves_mw: Floats) -> Floats:
    """By unit: dispatch that met an event, was paid for in full, and arrived only by a ramp."""
    helping_mw = np.maximum(np.sign(sudden_mw) * moves_mw, 0)
    return sudden_mw / 2 * helping_mw / max(helping_mw.sum(), abs(sudden_mw), 1e-300)
