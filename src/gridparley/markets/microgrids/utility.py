"""The utility's pricing agent. It sees only what the microgrids would exchange at a price."""

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from gridparley.arrays import Floats
from gridparley.markets.microgrids import pricing
from gridparley.scenario.microgrids import Pricing

Ask = Callable[[Floats], Floats]
"""The microgrids' total import in each slot, at a price for each. Asking changes nothing."""

_FIRST_SHARE_OF_WHOLESALE = 0.75
_ENOUGH_GAIN = 0.01


@dataclass(frozen=True)
class Lesson:
    """One round of probing. Round 0 is the starting point. Money is the profit or the penalty."""

    stage: str
    round: int
    probes: int
    model_error_percent: float
    predicted: float
    actual: float
    mismatch_percent: float
    kept: bool


class PriceSetter:
    """Its arrays run from the present slot to the end of the day."""

    price: Floats
    day_ahead_price: Floats
    schedule_kw: Floats

    def __init__(self, settings: Pricing, hours: float, seed: int) -> None:
        self._settings, self._hours, self._seed = settings, hours, seed
        self._mismatch_kwh = 0.0
        """What the last prices were expected to leave."""
        self.lessons: list[Lesson] = []

    def _box(self, centre: Floats, reach: float) -> tuple[Floats, Floats]:
        bounds = self._settings.min_per_kwh, self._settings.max_per_kwh
        return np.clip(centre - reach, *bounds), np.clip(centre + reach, *bounds)

    def _learn(
        self, ask: Ask, box: tuple[Floats, Floats], random: np.random.Generator
    ) -> tuple[pricing.Response, int, float]:
        slots = len(box[0])
        # Enough that five sixths of them still determine the model.
        probes = max(math.ceil(self._settings.probes_per_slot * slots), math.ceil(1.2 * slots) + 3)
        prices = random.uniform(*box, (probes, slots))
        exchanges = np.array([ask(price) for price in prices])
        error_percent = 100 * pricing.held_out_error(prices, exchanges)
        return pricing.fit(prices, exchanges), probes, error_percent

    def plan_day(self, step: int, ask: Ask, wholesale: Floats) -> None:
        """The response saturates, so each model is trusted only where it was probed."""
        settings, random = self._settings, np.random.default_rng([self._seed, step, 0])

        def profit(price: Floats, ask: Ask = ask) -> float:
            return self._hours * float((price - wholesale) @ ask(price))

        price, reach = (
            self._box(_FIRST_SHARE_OF_WHOLESALE * wholesale, 0)[0],
            settings.probe_range_per_kwh,
        )
        best = profit(price)
        self.lessons.append(Lesson("day-ahead", 0, 0, np.nan, np.nan, best, np.nan, True))
        for number in range(1, settings.max_rounds + 1):
            box = self._box(price, reach)
            response, probes, error = self._learn(ask, box, random)
            trial = pricing.most_profitable(response, wholesale, *box)
            gain = profit(trial) - best
            self.lessons.append(
                Lesson(
                    "day-ahead",
                    number,
                    probes,
                    error,
                    profit(trial, response),
                    best + gain,
                    np.nan,
                    gain > 0,
                )
            )
            price, best, reach = (
                (trial, best + gain, reach) if gain > 0 else (price, best, reach / 2)
            )
            if abs(gain) <= _ENOUGH_GAIN * abs(best):
                break
        if (cap := settings.max_daily_profit) is not None:
            share_of_day = len(price) * self._hours / 24
            price = pricing.within_cap(
                price, self._box(wholesale, 0)[0], profit, cap * share_of_day
            )
        self.price = self.day_ahead_price = price
        self.schedule_kw, self._mismatch_kwh = ask(price), 0.0

    def hold_schedule(self, step: int, ask: Ask, expected_kw: Floats, real_time: Floats) -> None:
        """Reprice the rest of the day if `expected_kw` has strayed from the schedule anew."""
        settings, schedule_kw = self._settings, self.schedule_kw
        enough_kwh = settings.mismatch_tolerance * self._hours * np.abs(schedule_kw).sum()

        def strayed_kwh(exchange_kw: Floats) -> float:
            return self._hours * float(np.abs(exchange_kw - schedule_kw).sum())

        def penalty(exchange_kw: Floats) -> float:
            return self._hours * float(real_time @ np.abs(exchange_kw - schedule_kw))

        def note(
            number: int, probes: int, error: float, predicted: float, found_kw: Floats, kept: bool
        ) -> None:
            mismatch = 100 * pricing.share_of(found_kw - schedule_kw, schedule_kw)
            self.lessons.append(
                Lesson(
                    "real-time", number, probes, error, predicted, penalty(found_kw), mismatch, kept
                )
            )

        self._mismatch_kwh = min(self._mismatch_kwh, strayed_kwh(expected_kw))
        if (
            settings.real_time == "off"
            or strayed_kwh(expected_kw) <= self._mismatch_kwh + enough_kwh
        ):
            return
        note(0, 0, np.nan, np.nan, expected_kw, True)
        random, reach = np.random.default_rng([self._seed, step, 1]), settings.probe_range_per_kwh
        for number in range(1, settings.max_rounds + 1):
            response, probes, error = self._learn(ask, self._box(self.price, reach), random)
            response = response.through(self.price, ask(self.price))
            box, least_squares = (
                self._box(self.price, 2 * reach),
                settings.real_time == "least-squares",
            )
            trial = pricing.holding(response, schedule_kw, real_time, *box, least_squares)
            found_kw = ask(trial)
            gain = penalty(expected_kw) - penalty(found_kw)
            note(number, probes, error, penalty(response(trial)), found_kw, gain > 0)
            if gain > 0:
                self.price, expected_kw = trial, found_kw
            else:
                reach /= 2
            if strayed_kwh(expected_kw) <= enough_kwh or abs(gain) <= _ENOUGH_GAIN * penalty(
                expected_kw
            ):
                break
        self._mismatch_kwh = strayed_kwh(expected_kw)

    def advance(self) -> None:
        self.price, self.day_ahead_price = self.price[1:], self.day_ahead_price[1:]
        self.schedule_kw, self.lessons = self.schedule_kw[1:], []
