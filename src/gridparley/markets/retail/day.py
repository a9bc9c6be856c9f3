"""The making of one day's prices, between the retailer, the homes and the grid."""

from dataclasses import dataclass

import numpy as np

from gridparley.arrays import Complexes, Floats
from gridparley.markets.mechanism import GridFeedback
from gridparley.markets.retail.customers import EPISODES, HVAC_KVA_PER_KW, PROBES, Customers
from gridparley.markets.retail.houses import Course, Rooms, State
from gridparley.markets.retail.limits import Excess, PlanLimits, key
from gridparley.markets.retail.options import RetailOptions
from gridparley.markets.retail.policies import (
    Decision,
    DynamicProgramme,
    Hold,
    Penalty,
    Policy,
    QLearning,
)
from gridparley.markets.retail.retailer import Exchange, Retailer
from gridparley.markets.retail.terms import Terms
from gridparley.scenario.files import Study

_MOST_REPAIRS, _LEAST_TRIES, _MOST_TRIES = 8, 6, 10


@dataclass(frozen=True)
class Plan:
    """One of the retailer's exchanges, with what the homes keep from it."""

    exchange: Exchange
    decision: Decision
    checked_kva: Complexes
    """By checkpoint and group."""


class Day:
    """From `steps.start` to midnight. `start` is the state of the houses then."""

    def __init__(
        self,
        study: Study,
        options: RetailOptions,
        customers: Customers,
        steps: range,
        wholesale_per_kwh: Floats,
        start: State,
    ) -> None:
        self.steps, self.options, self.customers, self._start = steps, options, customers, start
        self.outlook = outlook = customers.outlook(steps)
        self.load_kw, self.pv_kw = customers.load_and_pv_kw(steps)
        self.terms = Terms(
            outlook.by_hour(wholesale_per_kwh),
            outlook.by_hour((self.load_kw - self.pv_kw).sum(axis=1)),
            outlook.lengths_h,
            *options.price_bounds(float(wholesale_per_kwh.mean())),
        )
        self.rooms = Rooms(customers.houses, outlook)
        self.penalty = Penalty(self.rooms, options.cost_scale * self.terms.high_per_kwh or 1.0)
        seed = study.scenario.seed
        self._policy = self._choose_policy([seed, EPISODES, steps.start])

        # The grid checks the open interval, then what is left of each hour at one step: the one
        # with the most of the network's own load.
        later = {at: rest for at, hour in enumerate(outlook.hours) if (rest := hour[at == 0 :])}
        self._stretches = [range(1), *later.values()]
        self.later_steps = [study.heaviest_step(steps[r.start : r.stop]) for r in later.values()]
        rated_kva = HVAC_KVA_PER_KW * customers.by_group(customers.houses.power_kw)
        self.limits = PlanLimits(np.array([0, *later]), rated_kva, study.scenario.limits)

        self._answers: list[tuple[Decision, Complexes]] = []
        self._repaired: set[bytes] = set()
        rng = np.random.default_rng([seed, PROBES, steps.start])
        self._retailer = Retailer(self.terms, options, self._ask, rng)
        self.settled = self._retailer.learn()
        self.first = self._best()
        """The plan that the retailer would publish if there were no grid."""

    @property
    def plans(self) -> list[Plan]:
        pairs = zip(self._retailer.exchanges, self._answers, strict=True)
        return [Plan(exchange, *answer) for exchange, answer in pairs]

    def follow(self, decision: Decision) -> Course:
        return self.rooms.follow(decision.choices, self._start)

    def revise(self, grid: GridFeedback) -> Plan:
        """The best plan so far. A plan that oversteps sets off a search, but only once."""
        checked = self.limits.hear([grid, *(grid.ahead[step] for step in self.later_steps)])
        may_search = self.terms.leave_a_choice and len(self._repaired) < _MOST_REPAIRS
        if may_search and any(self.limits.excess(checked)) and key(checked) not in self._repaired:
            self._repaired.add(key(checked))
            self._repair()
        return self._best()

    def _repair(self) -> None:
        """If no prices under the retailer's own objective will do, it flattens the peak."""
        for objective in dict.fromkeys([self.options.objective, "peak"]):
            near, has_met = self._best(), False
            for tries in range(1, _MOST_TRIES + 1):
                band = self.limits.band(near.checked_kva, near.exchange.hvac_kw)
                self._retailer.aim_within(band, objective)
                near = self.plans[-1]
                has_met |= not any(self.limits.excess(near.checked_kva))
                if has_met and tries >= _LEAST_TRIES:
                    return

    def _best(self) -> Plan:
        """By what the homes answered, never by what the model foretold."""

        def rank(plan: Plan) -> tuple[Excess, float]:
            return self.limits.excess(plan.checked_kva), self._retailer.cost(plan.exchange)

        return min(self.plans, key=rank)

    def _choose_policy(self, seed: list[int]) -> Policy:
        options = self.options
        if options.policy == "dp":
            return DynamicProgramme(self.rooms, self._start, self.penalty.dear_per_kwh)
        if options.policy == "q-learning":
            return QLearning(self.rooms, self.penalty, options.episodes, options.discount, seed)
        return Hold(self.rooms)

    def _ask(self, prices: Floats) -> Floats:
        """The retailer gets the hourly total. The grid gets each stretch's heaviest interval."""
        totals_kw = []
        for decision in self._policy.decide(prices):
            hvac_kw = self.customers.by_group(self.follow(decision).kw)
            kva = self.customers.injection_kva(hvac_kw, self.load_kw, self.pv_kw)
            flow_kw = np.abs(kva.real.sum(axis=1))
            heaviest = [max(stretch, key=flow_kw.item) for stretch in self._stretches]
            self._answers.append((decision, kva[heaviest]))
            totals_kw.append(self.outlook.by_hour(hvac_kw.sum(axis=1)))
        return np.array(totals_kw)
