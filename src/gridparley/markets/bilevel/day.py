"""What a plan is made from, and what it decides. Arrays are by unit, then by slot."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any, Self

import numpy as np

from gridparley.arrays import Bools, Complexes, Floats, Ints
from gridparley.scenario.lse import Lse, LseGenerator


def filled(blocks_kw: Any, kw: Floats) -> Floats:
    """Each block's part of a power, by slot, when they fill in order."""
    sizes = np.asarray(blocks_kw, float)[:, None]
    return np.clip(kw - (sizes.cumsum(axis=0) - sizes), 0, sizes)


@dataclass(frozen=True)
class Follower:
    """An aggregator's bid. Its blocks go from the highest utility down."""

    blocks_kw: Floats
    utility_per_kwh: Floats
    """By block and slot."""
    energy_kwh: float
    inflexible_kw: Floats
    min_kw: float = 0.0
    ramp_up_kw: float = np.inf
    ramp_down_kw: float = np.inf
    """Both from one slot to the next."""
    initial_kw: float | None = None
    kvar_per_kw: float = 0.0

    @property
    def floors_kw(self) -> Floats:
        """Its least power, as a lower bound on its best blocks."""
        return filled(self.blocks_kw, np.array([self.min_kw]))[:, 0]

    def ramp_limits_kw(self) -> tuple[Floats, Floats]:
        """Up and down, into each slot. One that cannot bind is infinite."""
        limits = np.array([[self.ramp_up_kw], [self.ramp_down_kw]], float)
        limits = np.where(limits < self.blocks_kw.sum(), limits, np.inf)
        up, down = limits.repeat(len(self.inflexible_kw), axis=1)
        if self.initial_kw is None:
            up[0] = down[0] = np.inf
        return up, down

    def most_kw(self) -> Floats:
        """The highest schedule that its ramp allows."""
        reach_kw = (self.initial_kw or 0.0) + self.ramp_limits_kw()[0].cumsum()
        return np.minimum(reach_kw, self.blocks_kw.sum())

    def utility_per_h(self, load_kw: Floats) -> Floats:
        return np.sum(self.utility_per_kwh * filled(self.blocks_kw, load_kw), axis=0)


@dataclass(frozen=True)
class UnitState:
    """The leader's units when a plan begins."""

    generator_kw: Floats
    is_on: Bools
    held_h: Floats
    """How much longer each generator must stay on, or off."""
    stored_kwh: Floats

    @classmethod
    def initial(cls, lse: Lse) -> Self:
        kw = np.array([each.initial_kw for each in lse.generators])
        stored_kwh = np.array([each.initial_soc * each.capacity_kwh for each in lse.batteries])
        return cls(kw, kw > 0, 0 * kw, stored_kwh)


@dataclass(frozen=True)
class Day:
    hours: Floats
    """The length of each slot."""
    wholesale_per_kwh: Floats
    retail_per_kwh: Floats
    lost_load_per_kwh: float
    followers: list[Follower]
    lse: Lse
    available_kw: Floats
    """Of each renewable."""
    state: UnitState

    @cached_property
    def owner(self) -> Ints:
        """The follower of each block, with the blocks of all in one list."""
        counts = [len(each.blocks_kw) for each in self.followers]
        return np.repeat(np.arange(len(counts)), counts)

    @cached_property
    def blocks_kw(self) -> Floats:
        return np.concatenate([each.blocks_kw for each in self.followers])

    @cached_property
    def floors_kw(self) -> Floats:
        return np.concatenate([each.floors_kw for each in self.followers])

    @cached_property
    def utility_per_kwh(self) -> Floats:
        return np.vstack([each.utility_per_kwh for each in self.followers])

    @cached_property
    def inflexible_kw(self) -> Floats:
        return np.array([each.inflexible_kw for each in self.followers])

    @cached_property
    def flat_per_kwh(self) -> Floats:
        """The retail rate, as each follower's price."""
        return np.tile(self.retail_per_kwh, (len(self.followers), 1))

    @cached_property
    def kvar_per_kw(self) -> Floats:
        """By connection. The leader's units make no reactive power."""
        units = len(self.lse.renewables) + len(self.lse.generators) + len(self.lse.batteries)
        return np.array([each.kvar_per_kw for each in self.followers] + [0.0] * units)

    @cached_property
    def price_unit(self) -> float:
        """A small step in price, in any currency. Solvers see prices as multiples of it."""
        return float(self.retail_per_kwh.max()) / 60

    @cached_property
    def turnover(self) -> float:
        """The retail value of all the load there could be: the scale of tolerances on money."""
        most_kw = self.inflexible_kw.sum(axis=0) + self.blocks_kw.sum()
        return float(self.hours @ (self.retail_per_kwh * most_kw))

    def payoffs(self, price_per_kwh: Floats, load_kw: Floats) -> Floats:
        """Each follower's utility less its bill, for flexible load."""
        gained = [each.utility_per_h(kw) for each, kw in zip(self.followers, load_kw, strict=True)]
        return (np.array(gained) - price_per_kwh * load_kw) @ self.hours


@dataclass(frozen=True)
class Plan:
    day: Day
    price_per_kwh: Floats
    load_kw: Floats
    """Flexible. Both are by follower."""
    shed_kw: Floats
    renewable_kw: Floats
    generator_kw: Floats
    is_on: Bools
    battery_kw: Floats
    """Discharge is positive."""
    losses_kw: Floats
    is_best_dispatch: bool = True
    """For these prices. False if the solver stopped at a limit."""

    @property
    def injection_kw(self) -> Floats:
        """By connection."""
        drawn_kw = self.load_kw + self.day.inflexible_kw - self.shed_kw
        return np.vstack([-drawn_kw, self.renewable_kw, self.generator_kw, self.battery_kw])

    @property
    def injection_kva(self) -> Complexes:
        return np.multiply(self.injection_kw, 1 + 1j * self.day.kvar_per_kw[:, None], dtype=complex)

    @property
    def import_kw(self) -> Floats:
        return self.losses_kw - self.injection_kw.sum(axis=0)

    @property
    def spilled_kw(self) -> Floats:
        return np.sum(self.day.available_kw - self.renewable_kw, axis=0)

    @property
    def payoffs(self) -> Floats:
        return self.day.payoffs(self.price_per_kwh, self.load_kw)

    @property
    def unit_cost(self) -> float:
        """Of renewables, fuel and starts."""
        day, lse = self.day, self.day.lse
        per_h = np.array([each.cost_per_kwh for each in lse.renewables]) @ day.available_kw
        for unit, kw, is_on in zip(lse.generators, self.generator_kw, self.is_on, strict=True):
            per_h = per_h + _fuel_per_h(unit, kw) * is_on
        was_on = np.hstack([day.state.is_on[:, None], self.is_on[:, :-1]])
        starts = np.sum(self.is_on & ~was_on, axis=1)
        return float(per_h @ day.hours + starts @ [each.start_cost for each in lse.generators])

    @property
    def profit(self) -> float:
        """The leader's. It is counted from the plan, whatever a solver made of it."""
        day, shed_kw = self.day, self.shed_kw.sum(axis=0)
        per_h = (
            day.retail_per_kwh * (day.inflexible_kw.sum(axis=0) - shed_kw)
            + np.sum(self.price_per_kwh * self.load_kw, axis=0)
            - day.wholesale_per_kwh * self.import_kw
            - day.lost_load_per_kwh * shed_kw
        )
        return float(per_h @ day.hours) - self.unit_cost


def _fuel_per_h(unit: LseGenerator, kw: Floats) -> Floats:
    return unit.cost_per_h + np.array(unit.cost_per_kwh) @ filled(unit.blocks_kw, kw - unit.min_kw)
