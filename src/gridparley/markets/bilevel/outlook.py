"""Turns a scenario's profiles into the day that a plan is made for."""

from dataclasses import dataclass, replace
from typing import cast

import numpy as np

from gridparley.arrays import Floats
from gridparley.devices.reactive import kvar_per_kw_at
from gridparley.markets.bilevel.day import Day, Follower, UnitState
from gridparley.markets.slots import lengths_h, means
from gridparley.scenario.aggregators import Aggregator
from gridparley.scenario.lse import Lse
from gridparley.scenario.profiles import Profiles
from gridparley.scenario.schema import Scenario


@dataclass(frozen=True)
class Carried:
    """What one plan hands to the next."""

    units: UnitState
    flexible_kw: list[float | None]


class Outlook:
    def __init__(self, scenario: Scenario, profiles: Profiles) -> None:
        self._scenario, self._profiles, self.lse = scenario, profiles, cast(Lse, scenario.lse)
        self.initial = Carried(
            UnitState.initial(self.lse), [each.initial_kw for each in scenario.aggregators]
        )

    def day(self, slots: list[range], wholesale_per_kwh: Floats, carried: Carried) -> Day:
        scenario, profiles = self._scenario, self._profiles
        hours = lengths_h(slots, scenario.time)
        available_kw = [means(profiles.power_kw(each), slots) for each in self.lse.renewables]
        return Day(
            hours=hours,
            wholesale_per_kwh=wholesale_per_kwh,
            retail_per_kwh=means(profiles.price(self.lse.retail_per_kwh), slots),
            lost_load_per_kwh=scenario.market.value_of_lost_load_per_kwh,
            followers=[
                self._follower(each, slots, hours, kw)
                for each, kw in zip(scenario.aggregators, carried.flexible_kw, strict=True)
            ],
            lse=self.lse,
            available_kw=np.reshape(available_kw, (-1, len(slots))),
            state=carried.units,
        )

    def _follower(
        self, spec: Aggregator, slots: list[range], hours: Floats, initial_kw: float | None
    ) -> Follower:
        up, down = spec.ramp_up_kw_per_min, spec.ramp_down_kw_per_min
        shape = means(self._profiles.shape(spec.utility_profile), slots)
        follower = Follower(
            blocks_kw=np.array(spec.blocks_kw, float),
            utility_per_kwh=np.outer(spec.utility_per_kwh, shape),
            energy_kwh=need_kwh(spec, hours),
            inflexible_kw=means(self._profiles.power_kw(spec.load), slots),
            min_kw=spec.min_kw,
            ramp_up_kw=np.inf if up is None else 60 * up,
            ramp_down_kw=np.inf if down is None else 60 * down,
            initial_kw=initial_kw,
            kvar_per_kw=float(kvar_per_kw_at(spec.power_factor)),
        )
        # After a low end to yesterday, its ramp may put the need out of reach. That is reported.
        most_kwh = float(follower.most_kw() @ hours)
        return replace(follower, energy_kwh=min(follower.energy_kwh, most_kwh))


def need_kwh(spec: Aggregator, hours: Floats) -> float:
    """A plan for part of a day has that part of the daily need."""
    return spec.daily_energy_kwh * float(hours.sum()) / 24
