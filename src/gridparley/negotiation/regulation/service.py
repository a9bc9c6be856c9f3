"""Regulation and bilateral contracts in the negotiation."""

from functools import partial

import numpy as np

from gridparley.arrays import Floats
from gridparley.control.contracts import contract_mw
from gridparley.control.roster import Roster
from gridparley.grid.layout import DcModel, TransmissionLayout
from gridparley.markets.ancillary.regulation_operator import buy_regulation
from gridparley.markets.settlement import Ledger
from gridparley.markets.wholesale.model import RESERVES
from gridparley.markets.wholesale.terms import Dispatch
from gridparley.negotiation.area import Area
from gridparley.negotiation.coupling import Coupling
from gridparley.negotiation.delivery import PendingCommit
from gridparley.negotiation.messages import Answer, Injections
from gridparley.negotiation.regulation.accounts import Account
from gridparley.negotiation.regulation.batteries import FeederBatteries
from gridparley.negotiation.regulation.calls import Calls
from gridparley.negotiation.regulation.deployment import DeploymentCheck, deployed
from gridparley.negotiation.regulation.messages import FrequencyRecord, RegulationOrder
from gridparley.negotiation.regulation.movements import (
    momentary_violations,
    movements,
    relieve_slack,
)
from gridparley.negotiation.service import Award, Plan, Service
from gridparley.scenario.files import SystemStudy
from gridparley.tables import Rows, Tables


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
        self._layout, self._buses = layout, [bus.index for bus in layout.buses]
        self._is_uncertain = np.array(
            [
                feeder.name not in study.feeders
                or any(home.forecast_error for home in study.feeders[feeder.name].scenario.homes)
                for feeder in system.feeders
            ]
        )
        """By feeder: whether it may draw something else than it agreed."""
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

    def bind(self, plan: Plan, answer: Answer, pending: PendingCommit) -> None:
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
        sudden_mw = self._sudden_mw()
        late_mw = _late_mw(float(sudden_mw.sum()), (energy_mw - self._previous_mw) * in_service)
        local_mw = self._local_mw(at_buses_mw[:-1], late_mw)
        check = DeploymentCheck(
            Calls(roster, self._buses, at_buses_mw.sum(axis=0), local_mw),
            roster.areas,
            self._layout,
            self._dc(),
            answer.verdicts[self._coupling.name],
            partial(deployed, pending, self._coupling.name),
            self._kinds_kept(),
        )
        buy = partial(
            buy_regulation,
            roster,
            roster.padded(self._coupling.operator.costs.marginal_per_mwh(dispatch.energy_mw)),
            roster.padded(dispatch.reserve_mw[RESERVES.index("spin")]),
            room_mw - [[1], [0]] * self._withheld_mw,
            loads_mw.sum(axis=0),
        )
        purchase, deployment = check.purchase(buy)
        award_mw = purchase.awards.mw
        for each, kw, mw in zip(
            self._batteries, cleared_kw, award_mw.T[roster.is_battery], strict=True
        ):
            each.hold(kw, mw)
        self._order = RegulationOrder(
            award_mw=award_mw.tolist(),
            room_mw=np.where(roster.is_battery, award_mw, room_mw).tolist(),
            offer_per_mwh=purchase.awards.per_mwh.tolist(),
            slack_mw=energy_mw[roster.slack],
            load_mw=loads_mw.sum(axis=0).tolist(),
            sudden_mw=sudden_mw.tolist(),
        )
        self._account: Account | None = Account(
            purchase=purchase,
            deployment=deployment,
            barred_mw=able_mw - room_mw,
            loads_mw=loads_mw,
            bus_load_mw=at_buses_mw.sum(axis=0),
            sold_mw=self._sold_mw,
            sudden_mw=float(sudden_mw.sum()),
            late_mw=late_mw,
            lmp_per_mwh=dict(zip(self._buses, dispatch.lmp_per_mwh.tolist(), strict=True)),
        )
        self._previous_mw = energy_mw

    def _dc(self) -> DcModel:
        return self._layout.dc_under(self._system.outages_at(self._interval))

    def _kinds_kept(self) -> tuple[str, ...]:
        """Voltage control would answer a call, which the trials cannot show."""
        if self._system.negotiation.grid == "observe":
            return ()
        voltages = () if self._system.voltage_control else ("undervoltage", "overvoltage")
        return ("overload", *voltages)

    def _local_mw(self, feeders_mw: Floats, late_mw: Floats) -> Floats:
        """[up or down, bus]: how much of a call may go to single buses, at whatever time."""
        local_mw = np.tile(self._is_uncertain @ np.abs(feeders_mw), (2, 1))
        listed = [(each.bus, each.p_mw) for each in self._roster.settings.disturbances]
        for bus, mw in [*listed, *zip(self._roster.buses, 2 * late_mw, strict=True)]:
            local_mw[int(mw < 0), self._buses.index(bus)] += abs(mw)
        return local_mw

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

    def deliver(self, plan: Plan, pending: PendingCommit) -> None:
        """Has AGC live through the interval, and adds all that moved to the delivery."""
        roster, account, network = self._roster, self._account, self._coupling.name
        record = pending.preview(regulation=self._order).frequency
        assert record and account
        sold_mw = contract_mw(roster, self._profiles, self._interval)
        moved = movements(roster, self._buses, account, record, sold_mw, self._interval)
        pending.add(network, 1e3 * moved.mean_mw)
        swings_kw, outputs_mw = {}, np.transpose(record.output_mw)[roster.is_battery]
        for each, output_mw in zip(self._batteries, outputs_mw, strict=True):
            kw = each.at_sites_kw(output_mw)
            pending.add(each.feeder, kw.mean(axis=0))
            swings_kw[each.feeder] = kw - kw.mean(axis=0)
        self._account = relieve_slack(
            pending, network, roster, self._buses, account, record, self._order
        )
        ends_s = roster.ends_s(self._interval)
        self._lived: tuple[FrequencyRecord, Rows] | None = (
            record,
            momentary_violations(pending, network, self._dc(), moved.swings_mw, swings_kw, ends_s),
        )

    def commit(self, plan: Plan, answer: Answer, ledger: Ledger) -> Tables:
        roster, account = self._roster, self._account
        assert account and self._lived
        record, momentary = self._lived
        self._account = self._lived = None
        output_mw = np.array(record.output_mw)
        for at, each in enumerate(self._batteries, len(self._system.units)):
            each.follow(
                output_mw[:, at],
                account.purchase.payment_per_h[:, at],
                account.lmp_per_mwh[roster.buses[at]],
            )
        mw = account.unsettled_mw(roster, record)
        sold = dict(
            zip((each.feeder for each in self._batteries), mw[roster.is_battery], strict=True)
        )
        self._coupling.add_output(
            mw[~roster.is_battery],
            np.array([sold.get(each.name, 0.0) for each in self._system.feeders]),
        )
        tables = account.close(roster, record, ledger, self._interval)
        return tables | {"momentary_violations": momentary}


def _late_mw(sudden_mw: float, moves_mw: Floats) -> Floats:
    """By unit: dispatch that met an event, was paid for in full, and arrived only by a ramp."""
    helping_mw = np.maximum(np.sign(sudden_mw) * moves_mw, 0)
    return sudden_mw / 2 * helping_mw / max(helping_mw.sum(), abs(sudden_mw), 1e-300)
