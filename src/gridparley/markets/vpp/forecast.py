"""The scenarios that a day is planned on, and what then really happens."""

from dataclasses import replace

import numpy as np

from gridparley.arrays import Floats, Ints
from gridparley.markets.reduction import forward_selection
from gridparley.markets.slots import lengths_h, means, slots_from
from gridparley.markets.supply import SupplyPoint
from gridparley.markets.vpp.outlook import Outlook
from gridparley.markets.vpp.terms import Terms
from gridparley.scenario.clock import MINUTES_PER_DAY
from gridparley.scenario.files import Study


class Forecasts:
    """The members' profiles. The last axis is the member."""

    def __init__(self, study: Study) -> None:
        members, power_kw = study.scenario.aggregators, study.profiles.power_kw
        self.load_kw = np.column_stack([power_kw(each.load) for each in members])
        self.renewable_kw = np.column_stack([power_kw(each.renewable) for each in members])
        shapes = [study.profiles.shape(each.utility_profile) for each in members]
        self.utility_factor = np.column_stack(shapes)


class Day:
    """From a step to midnight. Errors are relative, and hold for a whole slot of the plan."""

    def __init__(
        self, study: Study, terms: Terms, forecasts: Forecasts, supply: SupplyPoint, step: int
    ) -> None:
        scenario, options, members = study.scenario, terms.options, terms.members
        time, count = scenario.time, len(members.names)
        self._forecasts, self._time = forecasts, time
        self.slots = slots_from(step, time, scenario.planning.step_minutes)
        prices = supply.day_ahead_per_kwh, supply.real_time_per_kwh
        self._prices = np.column_stack([each(0, self.slots[-1].stop) for each in prices])

        # Along the last axis: both prices, each member's load, and each member's renewables.
        errors = np.repeat(
            [options.price_error, options.load_error, options.renewable_error], [2, count, count]
        )

        def factors(stream: int, draws: int) -> Floats:
            shape = MINUTES_PER_DAY // scenario.planning.step_minutes, draws, len(errors)
            random = np.random.default_rng([scenario.seed, step // time.steps_per_day, stream])
            return np.maximum(1 + errors * random.standard_normal(shape)[-len(self.slots) :], 0)

        self._real = factors(0, 1)
        samples = factors(1, options.samples)
        flexible_kw = members.blocks_kw.sum()
        kept, self._probabilities = self._reduced(samples, flexible_kw, options.scenarios)
        self._factors = samples[:, kept]
        self.needed_kwh = members.daily_energy_kwh * lengths_h(self.slots, time).sum() / 24

    def _reduced(self, samples: Floats, flexible_kw: float, keep: int) -> tuple[Ints, Floats]:
        """Distances are in kW. An error in a price weighs as one in a mean member's demand."""
        load_kw = means(self._forecasts.load_kw, self.slots)
        renewable_kw = means(self._forecasts.renewable_kw, self.slots)
        demand_kw = load_kw.mean(axis=1) + flexible_kw / load_kw.shape[1]
        sizes_kw = np.column_stack([demand_kw, demand_kw, load_kw, renewable_kw])
        count = samples.shape[1]
        features = (samples * sizes_kw[:, None]).swapaxes(0, 1).reshape(count, -1)
        return forward_selection(features, np.full(count, 1 / count), keep)

    def plan_slots(self, step: int) -> Ints:
        """The plan's slot for each slot of the outlook from this step."""
        return np.searchsorted(
            [each.stop for each in self.slots], [each.stop for each in self._left(step)]
        )

    def ahead(self, before_kw: Floats) -> Outlook:
        return self._outlook(self.slots, self._factors, self.needed_kwh, before_kw)

    def now(
        self, step: int, price_per_kwh: float, needed_kwh: Floats, before_kw: Floats, bid_kw: Floats
    ) -> Outlook:
        """Its first slot is the open interval, as it really is. Day-ahead prices have cleared."""
        slots = self.plan_slots(step)
        factors = self._factors[slots]
        factors[0], factors[..., 0] = self._real[slots[0]], 1.0
        outlook = self._outlook(self._left(step), factors, needed_kwh, before_kw)
        outlook.real_time_per_kwh[0] = price_per_kwh
        return replace(outlook, bid_kw=bid_kw[slots])

    def _left(self, step: int) -> list[range]:
        later = (range(max(each.start, step + 1), each.stop) for each in self.slots)
        return [range(step, step + 1), *filter(None, later)]

    def _outlook(
        self, slots: list[range], factors: Floats, needed_kwh: Floats, before_kw: Floats
    ) -> Outlook:
        forecasts, prices = self._forecasts, means(self._prices, slots)[:, None] * factors[..., :2]
        of_load, of_renewables = np.split(factors[..., 2:], 2, axis=-1)
        return Outlook(
            hours=lengths_h(slots, self._time),
            probabilities=self._probabilities,
            day_ahead_per_kwh=prices[..., 0],
            real_time_per_kwh=prices[..., 1],
            load_kw=means(forecasts.load_kw, slots)[:, None] * of_load,
            renewable_kw=means(forecasts.renewable_kw, slots)[:, None] * of_renewables,
            utility_factor=means(forecasts.utility_factor, slots),
            needed_kwh=needed_kwh,
            before_kw=before_kw,
        )
