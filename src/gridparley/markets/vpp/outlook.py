"""What the members can do, and what they expect, over the slots that are left of a day."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from gridparley.arrays import Floats
from gridparley.devices.reactive import kvar_per_kw_at
from gridparley.scenario.aggregators import Aggregator

SHORT_SHARE = 0.9
"""Flexible energy that goes short costs this share of lost load, so that it gives way first."""


@dataclass(frozen=True)
class Members:
    """The last axis is the member. NaN means no limit."""

    names: list[str]
    blocks_kw: Floats
    utility_per_kwh: Floats
    min_kw: Floats
    ramp_up_kw_per_h: Floats
    ramp_down_kw_per_h: Floats
    max_import_kw: Floats
    reducible_share: Floats
    reduction_cost_per_kwh: Floats
    kvar_per_kw: Floats
    daily_energy_kwh: Floats
    initial_kw: Floats

    @classmethod
    def of(cls, aggregators: list[Aggregator]) -> Self:
        blocks = max(1, *(len(each.blocks_kw) for each in aggregators))

        def column(key: str) -> Floats:
            return np.array([getattr(each, key) for each in aggregators], dtype=float)

        def by_block(key: str) -> Floats:
            return np.array(
                [(getattr(each, key) + [0.0] * blocks)[:blocks] for each in aggregators]
            ).T

        return cls(
            names=[each.name for each in aggregators],
            blocks_kw=by_block("blocks_kw"),
            utility_per_kwh=by_block("utility_per_kwh"),
            min_kw=column("min_kw"),
            ramp_up_kw_per_h=60 * column("ramp_up_kw_per_min"),
            ramp_down_kw_per_h=60 * column("ramp_down_kw_per_min"),
            max_import_kw=column("max_import_kw"),
            reducible_share=column("reducible_share"),
            reduction_cost_per_kwh=column("reduction_cost_per_kwh"),
            kvar_per_kw=kvar_per_kw_at(column("power_factor")),
            daily_energy_kwh=column("daily_energy_kwh"),
            initial_kw=column("initial_kw"),
        )

    @property
    def has_ramps(self) -> bool:
        return not np.isnan([self.ramp_up_kw_per_h, self.ramp_down_kw_per_h]).all()

    def filled(self, flexible_kw: Floats) -> Floats:
        """By block, the most valued first."""
        return np.clip(flexible_kw - self.blocks_kw.cumsum(0) + self.blocks_kw, 0, self.blocks_kw)


@dataclass(frozen=True)
class Outlook:
    """Axes are slot, scenario and member, in that order, where they apply."""

    hours: Floats
    probabilities: Floats
    day_ahead_per_kwh: Floats
    real_time_per_kwh: Floats
    load_kw: Floats
    renewable_kw: Floats
    utility_factor: Floats
    """By slot and member."""
    needed_kwh: Floats
    """The flexible energy that each member has yet to take."""
    before_kw: Floats
    """Its flexible load just before the first slot; NaN if unknown."""
    bid_kw: Floats | None = None
    """Given in real time, when the first slot is known and is acted on."""

    def mean(self, by_scenario: Floats) -> Floats:
        return np.asarray(np.einsum("ts...,s->t...", by_scenario, self.probabilities))
