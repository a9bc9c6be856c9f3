"""Smart homes on a feeder: plan to the horizon, agree with the grid, apply the first slot."""

from dataclasses import replace

import numpy as np

from gridparley.arrays import Complexes, Floats
from gridparley.errors import SolverError
from gridparley.markets.damping import move_price
from gridparley.markets.local import Stance
from gridparley.markets.mechanism import GridFeedback
from gridparley.markets.planning import PlanningMarket
from gridparley.markets.settlement import Metering
from gridparley.markets.smart_homes import records
from gridparley.markets.smart_homes.checks import check_homes
from gridparley.markets.smart_homes.household import Action, Household
from gridparley.markets.smart_homes.kinds import kinds_of
from gridparley.markets.smart_homes.limits import GridLimits
from gridparley.markets.smart_homes.model import home_model
from gridparley.markets.smart_homes.options import SmartHomeOptions
from gridparley.markets.smart_homes.plans import Offer, Plan
from gridparley.markets.smart_homes.scheduler import Scheduler, Sharing
from gridparley.markets.smart_homes.terms import Horizon
from gridparley.markets.smart_homes.tree import Tree
from gridparley.markets.smart_homes.uncertainty import Futures, futures_of
from gridparley.markets.unmet import UnmetLimits
from gridparley.scenario.files import Study
from gridparley.scenario.thermal import Weather
from gridparley.tables import Tables


class SmartHomeMarket(PlanningMarket):
    """Homes schedule heat pumps, solar water heaters, vehicles and appliances under uncertainty."""

    Options = SmartHomeOptions
    sections = ("homes",)
    check = staticmethod(check_homes)
    options: SmartHomeOptions

    def __init__(self, study: Study) -> None:
        super().__init__(study)
        scenario, time = study.scenario, study.scenario.time
        self._kinds = kinds_of(scenario.homes)
        self.houses = self._new_houses()
        homes = np.zeros((len(scenario.homes), len(self._kinds)))
        for at, kind in enumerate(self._kinds):
            homes[kind.groups, at] = [scenario.homes[each].count for each in kind.groups]
        self._counts = homes.sum(axis=0)
        self._kva_per_kw = -homes * np.array([1 + 1j * each.kvar_per_kw for each in self.houses])
        self._weather = study.profiles.weather(scenario.weather or Weather(outdoor_c=20.0))
        self._limits = GridLimits(self._kva_per_kw, scenario.limits)

        slots = -(-scenario.planning.horizon_hours * 60 // time.interval_minutes)
        self._end = time.step(max(time.intervals, slots))
        self._tree = Tree(slots, self.options.scenarios, self.options.exact_slots)
        self._level = float(self.supply.day_ahead_per_kwh(0, study.profiles.steps).mean())
        models = [home_model(house, self._tree) for house in self.houses]
        self._alone = [
            Scheduler([house], [model], np.ones(1), self._tree, self._level)
            for house, model in zip(self.houses, models, strict=True)
        ]
        self._together = Scheduler(self.houses, models, self._counts, self._tree, self._level)
        self._following: list[Action | None] = [None] * len(self.houses)
        self._usual_kw: Floats | None = None

    def _new_houses(self) -> list[Household]:
        scenario, profiles = self.study.scenario, self.study.profiles
        return [
            Household(scenario.homes[kind.groups[0]], scenario.time, profiles, self.options)
            for kind in self._kinds
        ]

    def _forecast(self, step: int, slots: int) -> Horizon:
        """The horizon if the day-ahead prices and the weather come true."""
        outdoor_c, sun = (each.take(step + np.arange(slots), mode="wrap") for each in self._weather)
        futures = Futures.certain(self.supply.day_ahead_per_kwh(step, slots), outdoor_c, sun)
        return Horizon(step, futures, self.study.scenario.market.value_of_lost_load_per_kwh)

    def begin(self) -> None:
        step, scenario = self.book.step, self.study.scenario
        known = self._forecast(step, min(self._tree.slots, self._end - step))
        futures = futures_of(known.futures, self.options, scenario.seed, step)
        self._horizon = replace(known, futures=futures)
        steps = step + np.arange(self._tree.slots)
        self._load_kw = np.array([each.load_kw.take(steps, mode="wrap") for each in self.houses])
        self._limits.open(step)
        self._unmet, self._revisions = UnmetLimits(), 0

    def clear(self, grid: GridFeedback | None = None) -> Offer:
        """First each home plans for itself. A plan then stands until the grid or price objects."""
        price = self._horizon.futures.price_per_kwh.copy()
        price[:, 0] = self.book.real_time_per_kwh
        futures = replace(self._horizon.futures, price_per_kwh=price)
        horizon = replace(self._horizon, futures=futures)
        if grid is None:
            self._offer = self._propose(horizon)
        elif self._hear(grid) or self._offer.price_per_kwh != self.book.real_time_per_kwh:
            self._offer = self._revise(horizon, self._offer)
        return self._offer

    def _propose(self, horizon: Horizon) -> Offer:
        found = [scheduler.plan(horizon).homes for scheduler in self._alone]
        plans = [each[0] if each else self._fall_back(at) for at, each in enumerate(found)]
        first_kw = np.array([plan.scheduled_kw[0] for plan in plans])
        return Offer(plans, self.book.real_time_per_kwh, first_kw, is_solved=all(found))

    def _fall_back(self, at: int) -> Plan:
        house, following, step = self.houses[at], self._following[at], self.book.step
        action = house.possible(step, following) if following else house.by_thermostat(step)
        scheduled_kw = np.zeros(self._tree.slots)
        scheduled_kw[0] = house.scheduled_kw(step, action)
        return Plan(action, scheduled_kw, "last-plan" if following else "thermostat")

    def _hear(self, grid: GridFeedback) -> bool:
        """Whether the last offer broke a limit, now or later."""
        now, kw = self.book.step, self._load_kw
        answers = {now: grid} | grid.ahead
        broken = [
            self._limits.hear(step, each, kw[:, step - now]) for step, each in answers.items()
        ]
        return any(broken)

    def _revise(self, horizon: Horizon, last: Offer) -> Offer:
        if not last.is_solved:
            return last
        friction = move_price(1.0, self._revisions, most=1.0, growth=3.0)
        self._revisions += 1
        rows, fallback = self._limits.rows, self.study.scenario.market.fallback_charge_per_kwh
        sharing = Sharing(rows, frozenset(), fallback, last.scheduled_kw, friction * self._level)
        found = self._unmet.solve(
            lambda unmet: self._together.plan(horizon, replace(sharing, unmet=unmet))
        )
        self._unmet.count(found)
        if not found.homes:
            return replace(last, is_solved=False)
        hopeless = set(rows.slot[np.isin(rows.key, list(found.unmet))].tolist()) - {horizon.step}
        return replace(
            last,
            plans=found.homes,
            price_per_kwh=self.book.real_time_per_kwh,
            friction=friction,
            hopeless_steps=last.hopeless_steps | hopeless,
        )

    def _kva(self, offer: Offer) -> Complexes:
        """As [slot, connection]."""
        return (self._kva_per_kw @ (offer.scheduled_kw + self._load_kw)).T

    def stance(self, clearing: Offer) -> Stance:
        """Only the first slot binds, so a later one that no plan can mend is reported instead."""
        now, kva, time = self.book.step, self._kva(clearing), self.study.scenario.time
        reach = self.options.checked_hours * 60 // time.interval_minutes * clearing.is_solved
        later = range(1, min(reach + 1, self._horizon.futures.slots))
        checked = [slot for slot in later if now + slot not in clearing.hopeless_steps]
        actions = zip(self.houses, clearing.plans, strict=True)
        # The negotiation compares as many powers in every round, however many slots are checked.
        unchecked = np.zeros((len(kva) - len(checked)) * kva.shape[1])
        return Stance(
            powers_kw=unchecked,
            prices=np.array([self.book.real_time_per_kwh]),
            converged=clearing.is_solved,
            balanced=not any(house.overdrawn_kw(now, plan.action) for house, plan in actions),
            ahead_kva={now + slot: kva[slot] for slot in checked},
        )

    def agreed_kva(self, clearing: Offer) -> Complexes:
        return np.asarray(self._kva(clearing)[0])

    def commit(self, clearing: Offer, delivery: Offer, metering: Metering | None = None) -> Tables:
        step = self.book.step
        outdoor_c, sun = (float(each.take(step, mode="wrap")) for each in self._weather)
        accounts = []
        for kind, house, plan in zip(self._kinds, self.houses, clearing.plans, strict=True):
            overdrawn_kw = house.overdrawn_kw(step, plan.action)
            appliances_kw = house.appliances_kw(step, plan.action)
            outcome = house.advance(step, plan.action, outdoor_c, sun)
            accounts.append(
                records.Account(kind, house, plan, appliances_kw, overdrawn_kw, outcome)
            )
        self._following = [plan.following for plan in clearing.plans]
        is_end = step + 1 == self._end
        return records.tables(
            self.study.scenario, self.book, self.supply, clearing, accounts, is_end
        )

    def expect(self, tariff: Floats, feed_in: Floats) -> None:
        super().expect(tariff, feed_in)
        self._usual_kw = None

    def forecast_kw(self, steps: range) -> float:
        """From a plan of the run's first day on the prices last expected, without the grid."""
        time = self.study.scenario.time
        first, day = time.step(0), time.steps_per_day
        if self._usual_kw is None:
            horizon, tree = self._forecast(first, day), Tree(day, 1, 1)
            self._usual_kw = np.zeros(day)
            for house, count in zip(self._new_houses(), self._counts, strict=True):
                alone = Scheduler([house], [home_model(house, tree)], np.ones(1), tree, self._level)
                if not (plans := alone.plan(horizon).homes):
                    raise SolverError("no plan was found for a home's day-ahead forecast")
                load_kw = house.load_kw.take(first + np.arange(day), mode="wrap")
                self._usual_kw += count * (load_kw + sum(plan.scheduled_kw for plan in plans))
        return float(self._usual_kw.take(np.array(steps) - first, mode="wrap").mean())
