"""The load serving entity in the negotiation: plan the day, then carry it out."""

from dataclasses import dataclass, replace

import numpy as np

from gridparley.arrays import Complexes, Floats
from gridparley.markets.bilevel.appraisal import appraise
from gridparley.markets.bilevel.balancing import (
    as_planned,
    balanced,
    generator_range_kw,
    state_after,
)
from gridparley.markets.bilevel.checks import check_bilevel
from gridparley.markets.bilevel.day import Plan
from gridparley.markets.bilevel.followers import Followers
from gridparley.markets.bilevel.leader import Game
from gridparley.markets.bilevel.limits import limits_of
from gridparley.markets.bilevel.options import BilevelOptions
from gridparley.markets.bilevel.outlook import Carried, Outlook
from gridparley.markets.bilevel.plan_records import plan_tables
from gridparley.markets.bilevel.records import interval_tables
from gridparley.markets.bilevel.rounds import Planned, Planner, Rounds
from gridparley.markets.local import Stance
from gridparley.markets.mechanism import GridFeedback
from gridparley.markets.planning import PlanningMarket
from gridparley.markets.settlement import Metering
from gridparley.markets.slots import slots_from
from gridparley.scenario.files import Study
from gridparley.tables import Tables


@dataclass(frozen=True)
class BilevelClearing:
    planned: Planned
    now: Plan
    """The open interval, as a plan of one slot."""
    excess_kw: float
    """Over a limit from `[lse]`, which the feeder knows nothing of."""


class BilevelMarket(PlanningMarket):
    """A load serving entity discounts flexible load a day ahead, knowing how it will answer."""

    Options = BilevelOptions
    sections = ("aggregators", "lse")
    check = staticmethod(check_bilevel)
    buys_wholesale = True
    _standing: Planned
    _spill_without_limits_kw: float
    """In the last round that had heard of no limit of the feeder in the open interval."""

    def __init__(self, study: Study) -> None:
        super().__init__(study)
        self._outlook = Outlook(study.scenario, study.profiles)
        self._carried = self._outlook.initial
        self._buses = [bus for bus, _ in study.scenario.connections]
        self._slots: list[range] = []
        self._flat_kw: dict[int, Floats] = {}
        """The last day that was forecast, by its first step."""

    def begin(self) -> None:
        """A plan is made when the run starts, and at each midnight."""
        scenario, step = self.study.scenario, self.book.step
        fallback_per_kwh = scenario.market.fallback_charge_per_kwh
        self._planner: Planner | None = None
        if not self._slots or step >= self._slots[-1].stop:
            self._slots = slots_from(step, scenario.time)
            prices = [self.supply.day_ahead_per_kwh(s.start, len(s)).mean() for s in self._slots]
            day = self._outlook.day(self._slots, np.array(prices), self._carried)
            self._planner = Planner(Game(day, self.options), fallback_per_kwh)
        self._slot = next(at for at, steps in enumerate(self._slots) if step in steps)
        self._now = self._outlook.day(
            [range(step, step + 1)], self.supply.day_ahead_per_kwh(step, 1), self._carried
        )
        self._rounds = Rounds(self._now, fallback_per_kwh)
        self._last: Plan | None = None

    def _checked_steps(self) -> list[int]:
        return list(map(self.study.heaviest_step, self._slots[1:]))

    def clear(self, grid: GridFeedback | None = None) -> BilevelClearing:
        if self._planner:
            by_slot = [grid, *(grid.ahead[step] for step in self._checked_steps())] if grid else []
            planned = self._planner.answer(limits_of(self._planner.game.day, self._buses, by_slot))
        else:
            planned = self._standing
        plan, limits = planned.plan, limits_of(self._now, self._buses, [grid] if grid else [])
        intended = as_planned(plan, self._slot, self._now)
        range_kw = generator_range_kw(plan, self._slot, self._carried.units.generator_kw)
        anchor = self._rounds.anchor(self._last) if self._last else None
        now = self._last = self._rounds.answer(
            limits, lambda eased: balanced(intended, range_kw, eased, anchor)
        )
        if not (grid and grid.limit_ids):
            self._spill_without_limits_kw = float(now.spilled_kw[0])
        excess_kw = limits.own_excess_kw(now.injection_kw)
        if self._planner:
            excess_kw += planned.leader.limits.own_excess_kw(plan.injection_kw)
        return BilevelClearing(planned, now, excess_kw)

    def stance(self, clearing: BilevelClearing) -> Stance:
        plan = clearing.planned.plan
        later = zip(self._checked_steps(), plan.injection_kva.T[1:], strict=True)
        return Stance(
            # Losses must rest too, or a plan made before they were known would bind.
            powers_kw=np.append(plan.losses_kw, clearing.excess_kw),
            prices=plan.price_per_kwh.ravel(),
            converged=True,
            balanced=clearing.excess_kw == 0,
            wants_losses=True,
            ahead_kva=dict(later) if self._planner else {},
        )

    def agreed_kva(self, clearing: BilevelClearing) -> Complexes:
        return clearing.now.injection_kva[:, 0]

    def commit(
        self, clearing: BilevelClearing, delivery: BilevelClearing, metering: Metering | None = None
    ) -> Tables:
        scenario, planned, done = self.study.scenario, clearing.planned, delivery.now
        if metering and np.isfinite(metering.added_losses_kw):
            done = replace(done, losses_kw=np.array([metering.added_losses_kw]))
        self._standing = planned
        self._carried = Carried(state_after(done), done.load_kw[:, 0].tolist())
        tables = interval_tables(
            scenario,
            self.supply,
            self.book,
            planned.plan,
            self._slot,
            done,
            self._spill_without_limits_kw,
        )
        if self._planner:
            appraisal = appraise(planned.leader, planned.plan)
            tables |= plan_tables(scenario, self._slots, planned, appraisal)
        return tables

    def forecast_kw(self, steps: range) -> float:
        """The plan, once there is one. The day-ahead market comes first, and sees the flat rate."""
        if self._slots and self._slots[0].start <= steps.start < self._slots[-1].stop:
            slots, net_kw = self._slots, self._standing.plan.import_kw
        else:
            time = self.study.scenario.time
            slots = slots_from(steps.start - steps.start % time.steps_per_day, time)
            net_kw = self._flat_demand_kw(slots)
        by_step = np.repeat(net_kw, list(map(len, slots)))
        return float(by_step.take(np.subtract(steps, slots[0].start), mode="clip").mean())

    def _flat_demand_kw(self, slots: list[range]) -> Floats:
        if slots[0].start not in self._flat_kw:
            day = self._outlook.day(slots, np.zeros(len(slots)), self._carried)
            load_kw = Followers(day).best_load_kw(day.flat_per_kwh) + day.inflexible_kw
            self._flat_kw = {slots[0].start: load_kw.sum(axis=0) - day.available_kw.sum(axis=0)}
        return self._flat_kw[slots[0].start]
