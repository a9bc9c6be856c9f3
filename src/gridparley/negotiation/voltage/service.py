"""Voltage control in the negotiation, and the VAR auction's rounds and payments."""

from dataclasses import replace

import numpy as np

from gridparley.arrays import Floats
from gridparley.control.contracts import contract_mw
from gridparley.control.roster import Roster
from gridparley.grid.layout import TransmissionLayout
from gridparley.markets.settlement import Ledger
from gridparley.negotiation.area import Area
from gridparley.negotiation.coupling import Coupling
from gridparley.negotiation.messages import Answer
from gridparley.negotiation.service import Award, Plan, Service
from gridparley.negotiation.voltage.auction import CONFIRMING_TOLERANCES, Auctioned, AuctionRounds
from gridparley.negotiation.voltage.messages import VoltageOrder
from gridparley.negotiation.voltage.records import Settled, voltage_tables
from gridparley.scenario.files import SystemStudy
from gridparley.scenario.schema import NATIVE_LOAD
from gridparley.tables import Tables

_PAYMENT = "reactive_power"
_GIVEN_UP = ("saturated", "stalled")
_NEGLIGIBLE_PRICE_SHARE = 1e-4
# The round whose source voltages come from the first power flow with awards.
_FIRST_AWARDS_REACH_FEEDERS = 2


class VoltageService(Service):
    def __init__(
        self,
        study: SystemStudy,
        layout: TransmissionLayout,
        coupling: Coupling,
        areas: dict[str, Area],
    ) -> None:
        self._system = system = study.scenario
        assert system.voltage_control
        self._settings, self._coupling, self._buses = system.voltage_control, coupling, layout.buses
        self._is_gen = np.array([unit.element == "gen" for unit in system.units])
        self._units = [unit for unit in system.units if unit.element == "gen"]
        self._auction: AuctionRounds | None = None
        self._profiles, self._roster = study.profiles, Roster(system) if system.frequency else None
        self._contracted_mw = np.zeros(len(system.units))

    def open(self, interval: int) -> None:
        if self._settings.scheme == "auction":
            self._auction = AuctionRounds(self._settings.auction, self._units)
        if roster := self._roster:
            sold_mw = contract_mw(roster, self._profiles, interval).mean(axis=0)
            self._contracted_mw = roster.by_seller(sold_mw)[~roster.is_battery]

    def amend(self, plan: Plan, last: tuple[Plan, Answer] | None) -> Award:
        name, count = self._coupling.name, len(self._units)
        order = plan.orders[name].voltage = VoltageOrder(round=last[1].round + 1 if last else 0)
        reading = last[1].verdicts[name].voltage if last else None
        if self._auction is None:
            moving = reading and (reading.awaits_market or "moving" in reading.outcomes.values())
            return Award(converged=not moving)
        if reading is None:
            # With no power flow to clear on, the auction must not keep the rounds going for ever.
            return Award(powers_kw=np.zeros(2 * count), converged=last is not None)
        if order.round == _FIRST_AWARDS_REACH_FEEDERS:
            # Or their markets would be left to undo what their regulators can.
            for feeder in plan.cleared:
                plan.orders[feeder].settle_taps = True
        assert plan.wholesale
        dispatch = plan.wholesale.dispatch
        p_mw = dispatch.energy_mw + self._contracted_mw
        auctioned = self._auction.clear(reading, p_mw[self._is_gen], dispatch)
        order.setpoints, order.short_buses = auctioned.setpoints, auctioned.short_buses
        order.leaves_overloads = auctioned.leaves_overloads
        resting_mvar = np.append(auctioned.ordered_mvar, auctioned.missed_mvar)
        return Award(auctioned, 1e3 * resting_mvar, auctioned.agreed and not reading.awaits_market)

    def commit(self, plan: Plan, answer: Answer, ledger: Ledger) -> Tables:
        reading, auctioned = answer.receipts[self._coupling.name].voltage, plan.awards[self].outcome
        settled = self._settle(auctioned, plan, answer, ledger) if reading and auctioned else None
        self._auction = None
        assert plan.wholesale
        dispatch = plan.wholesale.dispatch
        negligible_per_mwh = _NEGLIGIBLE_PRICE_SHARE * abs(dispatch.energy_per_mwh)
        was_bound = np.abs(dispatch.congestion_per_mwh).max() > negligible_per_mwh
        if reading and not (reading.broken or was_bound or dispatch.shed_mw.any()):
            # Control gave up at an earlier dispatch, but the energy market had nothing to do.
            failed = [area for area, each in reading.outcomes.items() if each in _GIVEN_UP]
            reading.outcomes |= dict.fromkeys(failed, "cleared")
        return voltage_tables(self._settings, self._buses, self._units, reading, settled)

    def _delivered_mvar(self, auctioned: Auctioned, answer: Answer) -> Floats:
        """Each award, or as much of it as the power flow showed where the two do not agree."""
        reading, award_mvar = answer.receipts[self._coupling.name].voltage, auctioned.q_mvar
        assert reading
        made_mvar = np.array([unit.q_mvar for unit in reading.units])
        close_mvar = CONFIRMING_TOLERANCES * self._settings.auction.tolerance_mvar
        part_mvar = made_mvar.clip(np.minimum(award_mvar, 0), np.maximum(award_mvar, 0))
        return np.where(np.abs(made_mvar - award_mvar) <= close_mvar, award_mvar, part_mvar)

    def _settle(self, auctioned: Auctioned, plan: Plan, answer: Answer, ledger: Ledger) -> Settled:
        """Sellers get their area's price, from the area's loads in proportion to their power."""
        assert plan.wholesale
        market, q_mvar, operator = auctioned.market, auctioned.q_mvar, self._coupling.operator
        prices, made_mvar = market.prices_per_mvarh(q_mvar), self._delivered_mvar(auctioned, answer)
        earned = prices[market.unit_areas] * market.offers.sold_mvar(made_mvar)
        ledger.collect_each([str(unit.name) for unit in self._units], _PAYMENT, 0 * earned, -earned)

        native_mw = operator.native_mva.real - plan.wholesale.dispatch.shed_mw
        loads_mw = np.maximum(np.append(np.array(answer.imports.p_kw) / 1e3, native_mw), 0)
        load_areas = np.append(market.bus_areas[operator.feeder_buses], market.bus_areas)
        owed = np.zeros(len(loads_mw))
        for area, per_h in enumerate(np.bincount(market.unit_areas, earned)):
            # An area without load is kept up for the others.
            shares = loads_mw * (load_areas == area)
            shares = shares if shares.any() else loads_mw + 1e-12
            owed += per_h * shares / shares.sum()
        buyers = [f"{feeder.name}/utility" for feeder in self._system.feeders]
        owed = np.append(owed[: len(buyers)], owed[len(buyers) :].sum())
        ledger.collect_each([*buyers, NATIVE_LOAD], _PAYMENT, 0 * owed, owed)
        hours = self._system.time.interval_h
        return Settled(
            auctioned,
            prices,
            market.offers.sold_mvar(made_mvar),
            earned * hours,
            market.offers.cost_per_h(made_mvar) * hours,
            replace(market, loadings=(auctioned.ratings,)).pivotal(q_mvar),
        )
