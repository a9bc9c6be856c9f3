"""Aggregators buy as one: a plan and a split for each day, then a dispatch in each interval."""

from dataclasses import dataclass

import numpy as np

from gridparley.arrays import Complexes, Floats
from gridparley.markets.local import Stance
from gridparley.markets.mechanism import GridFeedback
from gridparley.markets.planning import PlanningMarket
from gridparley.markets.settlement import Metering
from gridparley.markets.slots import means
from gridparley.markets.vpp import records
from gridparley.markets.vpp.billing import Contract, Usage
from gridparley.markets.vpp.checks import check_vpp
from gridparley.markets.vpp.curtailment import causes, unused_kw
from gridparley.markets.vpp.forecast import Day, Forecasts
from gridparley.markets.vpp.limits import Limits
from gridparley.markets.vpp.options import VppOptions
from gridparley.markets.vpp.outlook import Members
from gridparley.markets.vpp.scheduler import Schedule, Scheduler
from gridparley.markets.vpp.sharing import share
from gridparley.markets.vpp.terms import Terms
from gridparley.scenario.clock import MINUTES_PER_DAY
from gridparley.scenario.files import Study
from gridparley.tables import Tables


@dataclass(frozen=True)
class VppClearing:
    plan: Schedule
    dispatch: Schedule
    """Its first slot is the open interval."""
    waived: tuple[int, ...] = ()
    """By slot of a new plan: the limits that are broken, but have no row."""


class VppMarket(PlanningMarket):
    """Aggregators bid as one virtual power plant, and split its cost in the core."""

    Options = VppOptions
    sections = ("aggregators",)
    check = staticmethod(check_vpp)
    buys_wholesale = True
    _day: Day
    _plan: Schedule
    _contract: Contract
    _planner: Scheduler | None
    """Only in the interval in which a plan is made."""
    _plan_cut_without_limits_kw: Floats
    """By slot: what the day's first plan curtailed, which had heard of no limit."""
    _cut_without_limits_kw: float
    """What the members would curtail in the open interval if there were no limits."""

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

    def begin(self) -> None:
        scenario, step = self.study.scenario, self.book.step
        fallback = scenario.market.fallback_charge_per_kwh
        self._dispatcher, self._planner = Scheduler(self._terms, fallback, 1), None
        if self.book.interval == 0 or step % scenario.time.steps_per_day == 0:
            self._day = day = Day(self.study, self._terms, self._forecasts, self.supply, step)
            self._ahead, self._needed_kwh = day.ahead(self._before_kw), day.needed_kwh
            self._planner = Scheduler(self._terms, fallback, len(self._ahead.hours))
            self._checked_steps = list(map(self.study.heaviest_step, day.slots))

    def forecast_kw(self, steps: range) -> float:
        """Flexible energy is taken to be spread evenly over the day."""
        net_kw = means(self._forecasts.load_kw - self._forecasts.renewable_kw, [steps])
        total_kw = float(net_kw.sum() + self._members.daily_energy_kwh.sum() / 24)
        return total_kw if self.options.may_sell else max(total_kw, 0.0)

    def clear(self, grid: GridFeedback | None = None) -> VppClearing:
        kvar_per_kw, step = self._members.kvar_per_kw, self.book.step
        checks = []
        if self._planner:
            checks = [grid.ahead[each] for each in self._checked_steps] if grid else []
            plan = self._planner.solve(self._ahead, Limits.of(checks, kvar_per_kw))
        else:
            plan = self._plan
        outlook = self._day.now(
            step, self.book.real_time_per_kwh, self._needed_kwh, self._before_kw, plan.bid_kw
        )
        live = Limits.of([grid] if grid else [], kvar_per_kw).live()
        later = plan.access.limits.ahead(self._day.plan_slots(step))
        dispatch = self._dispatcher.solve(outlook, live + later, plan.unmet)
        if not len(live) and not (self._planner and len(plan.access.limits)):
            planned_kw = unused_kw(plan).sum(axis=1)
            if self._planner:
                self._plan_cut_without_limits_kw = planned_kw
            # A limit that shaped the bid goes on curtailing through the penalty for leaving it.
            in_bid_kw = (planned_kw - self._plan_cut_without_limits_kw)[
                self._day.plan_slots(step)[0]
            ]
            self._cut_without_limits_kw = unused_kw(dispatch)[0].sum() - max(in_bid_kw, 0.0)
        return VppClearing(plan, dispatch, tuple(each.waived for each in checks))

    def stance(self, clearing: VppClearing) -> Stance:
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

    def agreed_kva(self, clearing: VppClearing) -> Complexes:
        return np.asarray(clearing.dispatch.injection_kva[0])

    def commit(
        self, clearing: VppClearing, delivery: VppClearing, metering: Metering | None = None
    ) -> Tables:
        scenario, plan, of_day = self.study.scenario, clearing.plan, Tables()
        if self._planner:
            sharing = share(self._members.names, plan.for_coalitions(), self.options)
            self._plan, self._contract = plan, Contract.of(plan, sharing.shares)
            minutes = [each.start * scenario.time.interval_minutes for each in self._day.slots]
            of_day = records.day_tables(plan, sharing, self._contract, minutes, clearing.waived)
        usage = Usage.of(clearing.dispatch)
        self._needed_kwh = np.maximum(self._needed_kwh - usage.flexible_kw * usage.hours, 0)
        self._before_kw = usage.flexible_kw
        curtailment = causes(clearing.dispatch, self._cut_without_limits_kw)
        return of_day | records.interval_tables(
            scenario, usage, self._contract, self.supply, clearing.dispatch, curtailment
        )
