"""How households choose their setpoints, trading the bill against comfort."""

from dataclasses import dataclass
from typing import Protocol

import numpy as np

from gridparley.arrays import Floats, Ints
from gridparley.markets.retail.houses import OFFSETS, Choices, Rooms, State

_GRID_POINTS = 121
_BLOCK = 256
"""So many houses' states can be numbered in 16 bits, and their tables stay in the cache."""
_MOST_LEARNERS = 5000
_LEAST_EXPLORATION, _EXPLORING_SHARE, _RATE_EXPONENT = 0.05, 0.8, 0.6


class Penalty:
    """An hour at the widest offset weighs as much as an hour's running at `dear_per_kwh`."""

    def __init__(self, rooms: Rooms, dear_per_kwh: float) -> None:
        houses, self._rooms, self.dear_per_kwh = rooms.houses, rooms, dear_per_kwh
        self._lengths_h = rooms.outlook.lengths_h
        self.per_offset = self._lengths_h[:, None] * houses.comfort_weight
        """By hour."""
        self._per_money = (1 - houses.comfort_weight) / (houses.power_kw * dear_per_kwh)

    def per_tick(self, price_per_kwh: Floats | float) -> Floats:
        return price_per_kwh * self._rooms.kwh_per_tick * self._per_money

    def of_plan(self, choices: Choices, kw: Floats, prices: Floats) -> Floats:
        """By house, given its power by interval."""
        bill = (prices * self._lengths_h) @ self._rooms.outlook.by_hour(kw)
        return (self.per_offset * np.abs(OFFSETS[choices])).sum(axis=0) + self._per_money * bill


@dataclass(frozen=True)
class Decision:
    choices: Choices
    training_penalty: Floats | None = None
    """Of all the houses, by episode."""


class Policy(Protocol):
    def decide(self, prices: Floats) -> list[Decision]:
        """One for each row of hourly prices. It depends on that row alone."""


class Hold:
    """Keeps the desired temperature."""

    def __init__(self, rooms: Rooms) -> None:
        self.decision = Decision(np.zeros((len(rooms.hours), len(rooms.houses)), np.int8))

    def decide(self, prices: Floats) -> list[Decision]:
        return [self.decision] * len(prices)


class DynamicProgramme:
    """Backward induction over the hour, the room's temperature and the thermostat's switch."""

    def __init__(self, rooms: Rooms, start: State, dear_per_kwh: float) -> None:
        self._blocks = []
        for first in range(0, len(rooms.houses), _BLOCK):
            some = slice(first, first + _BLOCK)
            own = Rooms(rooms.houses[some], rooms.outlook)
            state = State(start.strain_c[some], start.running[some])
            self._blocks.append(_Block(own, state, Penalty(own, dear_per_kwh)))

    def decide(self, prices: Floats) -> list[Decision]:
        return [Decision(np.hstack([each.choose(row) for each in self._blocks])) for row in prices]


class _Block:
    def __init__(self, rooms: Rooms, start: State, penalty: Penalty) -> None:
        self._rooms, self._start, self._penalty = rooms, start, penalty
        self._reach_c = rooms.houses.tolerance_c + rooms.houses.deadband_c
        strain_c = np.linspace(-1, 1, _GRID_POINTS).repeat(2)[:, None] * self._reach_c
        grid = State(strain_c, np.tile([False, True], _GRID_POINTS)[:, None])

        # Where each state leads, and how long it runs, does not depend on prices.
        shape = (len(rooms.hours), len(OFFSETS), *strain_c.shape)
        self._next, self._ticks = np.empty(shape, np.uint16), np.empty(shape, np.uint8)
        for at, hour in enumerate(rooms.hours):
            for choice, offset in enumerate(OFFSETS):
                after, self._ticks[at, choice] = rooms.run(hour, offset, grid)
                self._next[at, choice] = self._nearest(after)

    def _nearest(self, state: State) -> Ints:
        """Positions in a flattened table by state and house."""
        share = (np.clip(state.strain_c / self._reach_c, -1, 1) + 1) / 2
        point, houses = np.rint(share * (_GRID_POINTS - 1)).astype(np.intp), len(self._reach_c)
        return (2 * point + state.running) * houses + np.arange(houses)

    def choose(self, prices: Floats) -> Choices:
        # A solver's noise must not decide between hours that have the same price.
        per_tick = self._penalty.per_tick(prices.round(10)[:, None])
        discomfort = self._penalty.per_offset[:, None] * np.abs(OFFSETS)[:, None]
        to_come = np.zeros((len(prices) + 1, *self._next.shape[2:]))
        for at in range(len(prices) - 1, 0, -1):
            to_come[at] = np.inf
            for choice in range(len(OFFSETS)):
                total = to_come[at + 1].take(self._next[at, choice])
                total += self._ticks[at, choice] * per_tick[at]
                total += discomfort[at, choice]
                np.minimum(to_come[at], total, out=to_come[at])

        state, houses, choices = self._start, np.arange(len(self._reach_c)), []
        for at, hour in enumerate(self._rooms.hours):
            after, ticks = self._rooms.run(hour, OFFSETS[:, None], state)
            total = (
                discomfort[at] + ticks * per_tick[at] + to_come[at + 1].take(self._nearest(after))
            )
            # Rounding lets equal penalties tie.
            choices.append(best := total.round(12).argmin(axis=0))
            state = State(after.strain_c[best, houses], after.running[best, houses])
        return np.array(choices, np.int8)


class QLearning:
    """Learns afresh for each price vector. Its state is the hour and the offset in force."""

    def __init__(
        self, rooms: Rooms, penalty: Penalty, episodes: int, discount: float, seed: list[int]
    ) -> None:
        self._rooms, self._penalty = rooms, penalty
        self._episodes, self._discount, self._seed = episodes, discount, seed

    def decide(self, prices: Floats) -> list[Decision]:
        batch = max(_MOST_LEARNERS // len(self._rooms.houses), 1)
        parts = (self._learn(prices[at : at + batch]) for at in range(0, len(prices), batch))
        return [decision for part in parts for decision in part]

    def _learn(self, prices: Floats) -> list[Decision]:
        """Arrays are by price vector and house. All the vectors share their random draws."""
        rooms, rng, options = self._rooms, np.random.default_rng(self._seed), len(OFFSETS)
        hours, houses = len(rooms.hours), len(rooms.houses)
        first_row = options * np.arange(len(prices) * houses).reshape(len(prices), houses)
        q = np.zeros((hours + 1, first_row.size * options, options))
        visits = np.zeros((hours, q[0].size), np.int32)
        rates = np.arange(1, self._episodes + 1) ** -_RATE_EXPONENT
        per_tick = self._penalty.per_tick(prices.T[:, :, None])
        training = np.zeros((len(prices), self._episodes))

        for episode in range(self._episodes):
            chance = max(_LEAST_EXPLORATION, 1 - episode / (_EXPLORING_SHARE * self._episodes))
            explores = rng.random((hours, houses)) < chance
            whims = rng.integers(options, size=(hours, houses))
            state, row = rooms.houses.random_state(rng), first_row
            best = q[0].take(row, axis=0).argmax(axis=-1)
            for at, hour in enumerate(rooms.hours):
                choice = np.where(explores[at], whims[at], best)
                offset = OFFSETS[choice]
                state, ticks = rooms.run(hour, offset, state)
                penalty = self._penalty.per_offset[at] * np.abs(offset) + ticks * per_tick[at]
                training[:, episode] += penalty.sum(axis=1)

                cell, row = row * options + choice, first_row + choice
                best = q[at + 1].take(row, axis=0).argmax(axis=-1)
                target = self._discount * q[at + 1].take(row * options + best) - penalty
                seen, old = visits[at].take(cell), q[at].take(cell)
                q[at].put(cell, old + rates[seen] * (target - old))
                visits[at].put(cell, seen + 1)

        row, choices = first_row, np.empty((len(prices), hours, houses), np.int8)
        for at in range(hours):
            choices[:, at] = q[at].take(row, axis=0).argmax(axis=-1)
            row = first_row + choices[:, at]
        return [Decision(*each) for each in zip(choices, training, strict=True)]
