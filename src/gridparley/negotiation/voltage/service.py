"""Voltage control in the negotiation, and the VAR auction's rounds and payments."""

import numpy as np

from gridparley.grid.layout import TransmissionLayout
from gridparley.markets.settlement import Ledger
from gridparley.negotiation.area import Area
from gridparley.negotiation.coupling import Coupling
from gridparley.negotiation.messages import Answer
from gridparley.negotiation.service import Award, Plan, Service
from gridparley.negotiation.voltage.auction import Auctioned, AuctionRounds
from gridparley.negotiation.voltage.messages import VoltageOrder
from gridparley.negotiation.voltage.records import Settled, voltage_tables
from gridparley.scenario.files import SystemStudy
from gridparley.scenario.schema import NATIVE_LOAD
from gridparley.tables import Tables

_PAYMENT = "reactive_power"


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

    def open(self, interval: int) -> None:
        if self._settings.scheme == "auction":
            self._auction = AuctionRounds(self._settings.auction, self._units)

    def amend(self, plan: Plan, last: tuple[Plan, Answer] | None) -> Award:
        name, count = self._coupling.name, len(self._units)
        order = plan.orders[name].voltage = VoltageOrder(round=last[1].round + 1 if last else 0)
        reading = last[1].verdicts[name].voltage if last else None
        if self._auction is None:
            return Award(converged=not reading or "moving" not in reading.outcomes.values())
        if reading is None:
            return Award(powers_kw=np.zeros(count), converged=False)
        assert plan.wholesale
        dispatch = plan.wholesale.dispatch
        auctioned = self._auction.clear(
            reading, dispatch.energy_mw[self._is_gen], bool(dispatch.shed_mw.any())
        )
        order.setpoints, order.short_buses = auctioned.setpoints, auctioned.short_buses
        return Award(auctioned, 1e3 * auctioned.ordered_mvar, auctioned.agreed)

    def commit(self, plan: Plan, answer: Answer, ledger: Ledger) -> Tables:
        reading, auctioned = answer.receipts[self._coupling.name].voltage, plan.awards[self].outcome
        settled = self._settle(auctioned, plan, answer, ledger) if reading and auctioned else None
        self._auction = None
        return voltage_tables(self._settings, self._buses, self._units, reading, settled)

    def _settle(self, auctioned: Auctioned, plan: Plan, answer: Answer, ledger: Ledger) -> Settled:
        """Sellers get their area's price, from the area's loads in proportion to their power."""
        assert plan.wholesale
        market, q_mvar, operator = auctioned.market, auctioned.q_mvar, self._coupling.operator
        prices = market.prices_per_mvarh(q_mvar)
        earned = prices[market.unit_areas] * market.offers.sold_mvar(q_mvar)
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
            earned * hours,
            market.offers.cost_per_h(q_mvar) * hours,
            market.pivotal(q_mvar),
        )
