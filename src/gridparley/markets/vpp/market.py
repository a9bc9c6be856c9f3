"""Aggregators buy as one: a plan and a split for each day, then a dispatch in each interval."""

from dataclasses import dataclass
from itertools import pairwise, starmap

import numpy as np

from gridparley.arrays import Complexes
from gridparley.markets.local import Stance
from gridparley.markets.mechanism import GridFeedback
from gridparley.markets.planning import PlanningMarket
from gridparley.markets.settlement import Metering
from gridparley.markets.vpp import records
from gridparley.markets.vpp.billing import Contract, Usage
from gridparley.markets.vpp.forecast import Day, Forecasts, means
from gridparley.markets.vpp.game import MOST_MEMBERS
from gridparley.markets.vpp.limits import Limits
from gridparley.markets.vpp.options import VppOptions
from gridparley.markets.vpp.outlook import Members
from gridparley.markets.vpp.scheduler import Schedule, Scheduler
from gridparley.markets.vpp.sharing import share
from gridparley.markets.vpp.terms import Terms
from gridparley.scenario.checks import Findings
from gridparley.scenario.clock import MINUTES_PER_DAY
from gridparley.scenario.files import Study
from gridparley.scenario.profiles import Profiles
from gridparley.scenario.schema import Scenario
from gridparley.tables import Tables


@dataclass(frozen=True)
class Clearing:
    plan: Schedule
    dispatch: Schedule
    """Its first slot is the open interval."""


class VppMarket(PlanningMarket):
    """Aggregators bid as one virtual power plant, and split its cost in the core."""

    Options = VppOptions
    sections = ("aggregators",)
    buys_wholesale = True
    _day: Day
    _plan: Schedule
    _contract: Contract
    _planner: Scheduler | None
    """Only in the interval in which a plan is made."""

    def __init__(self, study: Study) -> None:
        super().__init__(study)
        scenario = study.scenario
        self._members, self._forecasts = Members.of(scenario.aggregators), Forecasts(study)
        self._terms = Terms(
            self._members,
            self.options,
            scenario.market.value_of_lost_load_per_kwh,
            MINUTES_PER_DAY // scenario.planning.step_minutes + 1,
        )
        self._before_kw = self._members.initial_kw

    @classmethod
    def check(cls, scenario: Scenario, profiles: Profiles | None, options: VppOptions) -> Findings:
        if not 2 <= len(scenario.aggregators) <= MOST_MEMBERS:
            yield (
                "aggregators",
                f"a virtual power plant takes 2 to {MOST_MEMBERS}. Split or merge some.",
            )
        slot = scenario.planning.step_minutes
        if slot % scenario.time.interval_minutes or MINUTES_PER_DAY % slot:
            yield (
                "planning.step_minutes",
                "must divide a day, and be a multiple of time.interval_minutes.",
            )
        lost = scenario.market.value_of_lost_load_per_kwh
        for at, each in enumerate(scenario.aggregators):
            if each.initial_kw is not None and each.initial_kw < each.min_kw:
                yield f"aggregators.{at}.initial_kw", "is below min_kw. Raise it, or leave it out."
            if each.reducible_share and each.reduction_cost_per_kwh > lost:
                fault = f"is above the value of lost load, {lost:g}"
                yield (
                    f"aggregators.{at}.reduction_cost_per_kwh",
                    f"{fault}. Lower it; it is per kWh.",
                )

    def begin(self) -> None:
        scenario, step = self.study.scenario, self.book.step
        fallback = scenario.market.fallback_charge_per_kwh
        self._dispatcher, self._planner = Scheduler(self._terms, fallback, 1), None
        if self.book.interval == 0 or step % scenario.time.steps_per_day == 0:
            self._day = day = Day(self.study, self._terms, self._forecasts, self.supply, step)
            self._ahead, self._needed_kwh = day.ahead(self._before_kw), day.needed_kwh
            self._planner = Scheduler(self._terms, fallback, len(self._ahead.hours))
            slots = starmap(range, pairwise(day.edges.tolist()))
            self._checked_steps = list(map(self.study.heaviest_step, slots))

    def forecast_kw(self, steps: range) -> float:
        """Flexible energy is taken to be spread evenly over the day."""
        net_kw = means(
            self._forecasts.load_kw - self._forecasts.renewable_kw,
            np.array([steps.start, steps.stop]),
        )
        total_kw = float(net_kw.sum() + self._members.daily_energy_kwh.sum() / 24)
        return total_kw if self.options.may_sell else max(total_kw, 0.0)

    def clear(self, grid: GridFeedback | None = None) -> Clearing:
        kvar_per_kw, step = self._members.kvar_per_kw, self.book.step
        none = Limits.none(len(kvar_per_kw))
        if self._planner:
            checks = [grid.ahead[each] for each in self._checked_steps] if grid else []
            heard = (
                Limits.heard(each, kvar_per_kw, at, is_live=False) for at, each in enumerate(checks)
            )
            plan = self._planner.solve(self._ahead, sum(heard, none))
        else:
            plan = self._plan
        outlook = self._day.now(
            step, self.book.real_time_per_kwh, self._needed_kwh, self._before_kw, plan.bid_kw
        )
        live = Limits.heard(grid, kvar_per_kw, 0, is_live=True) if grid else none
        later = plan.access.limits.ahead(self._day.slots(step))
        return Clearing(plan, self._dispatcher.solve(outlook, live + later, plan.unmet))

    def stance(self, clearing: Clearing) -> Stance:
        plan = clearing.plan
        return Stance(
            powers_kw=plan.bid_kw,
            prices=np.array([self.book.real_time_per_kwh]),
            converged=True,
            balanced=clearing.dispatch.is_within_contract,
            ahead_kva=dict(zip(self._checked_steps, plan.injection_kva, strict=True))
            if self._planner
            else {},
        )

    def agreed_kva(self, clearing: Clearing) -> Complexes:
        return np.asarray(clearing.dispatch.injection_kva[0])

    def deliver(self, clearing: Clearing) -> Complexes:
        """As agreed, since the dispatch knew the interval's real load and renewables."""
        return self.agreed_kva(clearing)

    def delivered_kva(self, delivery: Complexes) -> Complexes:
        return delivery

    def commit(
        self, clearing: Clearing, delivery: Complexes, metering: Metering | None = None
    ) -> Tables:
        scenario, plan, of_day = self.study.scenario, clearing.plan, Tables()
        if self._planner:
            sharing = share(self._members.names, plan.for_coalitions(), self.options)
            self._plan, self._contract = plan, Contract.of(plan, sharing.shares)
            minutes = self._day.edges[:-1] * scenario.time.interval_minutes
            of_day = records.day_tables(plan, sharing, self._contract, minutes)
        usage = Usage.of(clearing.dispatch)
        self._needed_kwh = np.maximum(self._needed_kwh - usage.flexible_kw * usage.hours, 0)
        self._before_kw = usage.flexible_kw
        return of_day | records.interval_tables(
            scenario, usage, self._contract, self.supply, clearing.dispatch
        )
