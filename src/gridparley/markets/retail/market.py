"""The mechanism `retail-pricing`: a plan at the start and at each midnight, then delivery."""

from dataclasses import dataclass

import numpy as np

from gridparley.arrays import Complexes, Floats
from gridparley.markets.local import Stance
from gridparley.markets.mechanism import GridFeedback
from gridparley.markets.parties import party_tables
from gridparley.markets.planning import PlanningMarket
from gridparley.markets.retail import records
from gridparley.markets.retail.checks import check_retail
from gridparley.markets.retail.customers import Customers
from gridparley.markets.retail.day import Day, Plan
from gridparley.markets.retail.options import RetailOptions
from gridparley.markets.retail.published import Published
from gridparley.markets.retail.records import Metered
from gridparley.markets.settlement import Ledger, Metering
from gridparley.scenario.files import Study
from gridparley.tables import Tables


@dataclass(frozen=True)
class RetailClearing:
    day: Published
    plan: Plan | None = None
    """Only in the interval that makes the day's prices."""


class RetailMarket(PlanningMarket):
    """A retailer learns how air conditioners answer prices, and sets them a day ahead."""

    Options = RetailOptions
    sections = ("homes",)
    check = staticmethod(check_retail)
    buys_wholesale = True

    def __init__(self, study: Study) -> None:
        super().__init__(study)
        self._time = study.scenario.time
        self._customers = Customers(study, self.options)
        self._state = self._held_state = self._customers.initial_state
        """At the start of the next plan."""
        self._comfort = self._customers.houses.comfort(self._state)
        self._published: Published | None = None
        self._draft: Day | None = None

    def forecast_kw(self, steps: range) -> float:
        return self._customers.forecast_kw(steps)

    def begin(self) -> None:
        step, per_day = self.book.step, self._time.steps_per_day
        if self._published is None or step not in self._published.steps:
            steps = range(step, (step // per_day + 1) * per_day)
            wholesale = self.supply.day_ahead_per_kwh(step, len(steps))
            self._draft = Day(
                self.study, self.options, self._customers, steps, wholesale, self._state
            )

    def clear(self, grid: GridFeedback | None = None) -> RetailClearing:
        if draft := self._draft:
            plan = draft.revise(grid) if grid else draft.first
            return RetailClearing(Published.of(draft, plan, self._held_state), plan)
        # The prices bind, and homes answer nothing else.
        assert self._published
        return RetailClearing(self._published)

    def stance(self, clearing: RetailClearing) -> Stance:
        draft, prices = self._draft, clearing.day.price_per_kwh
        if draft is None or clearing.plan is None:
            return Stance(np.zeros(0), prices, converged=True)
        ahead = dict(zip(draft.later_steps, clearing.plan.checked_kva[1:], strict=True))
        return Stance(np.zeros(0), prices, draft.settled, ahead_kva=ahead)

    def _hvac_kw(self, clearing: RetailClearing) -> Floats:
        day = clearing.day
        return self._customers.by_group(day.course.kw[day.steps.index(self.book.step)])

    def agreed_kva(self, clearing: RetailClearing) -> Complexes:
        if clearing.plan:
            return clearing.plan.checked_kva[0]
        step = self.book.step
        (load_kw,), (pv_kw,) = self._customers.load_and_pv_kw(range(step, step + 1))
        return self._customers.injection_kva(self._hvac_kw(clearing), load_kw, pv_kw)

    def deliver(self, clearing: RetailClearing) -> Metered:
        load_kw, pv_kw = self._customers.actual_load_and_pv_kw(self.book.step)
        return Metered(self._hvac_kw(clearing), load_kw, pv_kw)

    def delivered_kva(self, delivery: Metered) -> Complexes:
        return self._customers.injection_kva(delivery.hvac_kw, delivery.load_kw, delivery.pv_kw)

    def commit(
        self, clearing: RetailClearing, delivery: Metered, metering: Metering | None = None
    ) -> Tables:
        day, utility, step = clearing.day, self.supply.utility, self.book.step
        at, agreed_kw = day.steps.index(step), self.agreed_kva(clearing).real
        day_ahead = float(self.supply.day_ahead_per_kwh(step, 1)[0])
        ledger, cost_per_h = self._settle(
            day.price_per_kwh[at], day_ahead, -agreed_kw.sum(), delivery.net_kw, metering
        )
        unmet_kwh = self._count_unmet_kwh(day.course.kw[at], day.course.room_c[at])
        tables = party_tables(
            records.parties(self._customers, day, at, agreed_kw, delivery, unmet_kwh),
            utility,
            ledger,
            self.book.real_time_per_kwh,
            cost_per_h * self._time.interval_h,
        )
        tables["retail_intervals"] = records.interval_row(utility, day, at, day_ahead, delivery)
        if self._draft and clearing.plan:
            tables |= records.plan_tables(utility, self._draft, clearing.plan, day)
            self._state, self._held_state = day.course.end, day.held.end
            self._published, self._draft = day, None
        return tables

    def _count_unmet_kwh(self, drawn_kw: Floats, room_c: Floats) -> Floats:
        """By house. A thermostat that swings about a setpoint within the band loses no comfort."""
        outlook = self._customers.outlook(range(self.book.step, self.book.step + 1))
        weather = float(outlook.outdoor_c[0]), float(outlook.sun_kw_per_m2[0])
        short_kwh = self._comfort.advance(self._time.interval_h, *weather, drawn_kw, room_c)
        return short_kwh * self._customers.houses.is_too_small(*weather)

    def _settle(
        self,
        retail_per_kwh: float,
        day_ahead_per_kwh: float,
        planned_kw: float,
        net_kw: Floats,
        metering: Metering | None,
    ) -> tuple[Ledger, float]:
        """Also returns what the retailer's supply costs per hour."""
        ledger, homes = Ledger(self._time.interval_h), self._customers.homes
        names = [home.name for home in homes]
        self.supply.bill(ledger, names, "retail", net_kw, retail_per_kwh * net_kw)
        self.supply.bill_fees(ledger, names, np.array([home.count for home in homes], float))
        losses_kw = np.nan_to_num(metering.added_losses_kw) if metering else 0.0
        return ledger, self.supply.buy(
            ledger,
            day_ahead=(planned_kw, day_ahead_per_kwh),
            real_time=(net_kw.sum() - planned_kw, self.book.real_time_per_kwh),
            losses=(losses_kw, self.book.real_time_per_kwh),
        )
