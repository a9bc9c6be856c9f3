"""The day-ahead market, on a DC network."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial

import numpy as np

from gridparley.arrays import Floats
from gridparley.markets.unmet import UnmetLimits
from gridparley.markets.wholesale.clearing import (
    Dispatch,
    NetworkRows,
    Rules,
    Slot,
    UnitOffers,
    clear,
)

_SLACK_MW = 1e-5


@dataclass(frozen=True)
class DcNetwork:
    """Branch flows are `per_mw @ injection + offset_mw`, and may be `limit_mw` either way."""

    per_mw: Floats
    offset_mw: Floats
    limit_mw: Floats


@dataclass(frozen=True)
class Forecast:
    demand_mw: Floats
    sheddable_mw: Floats
    required_mw: Floats
    curtailable_mw: Floats | float = 0.0


@dataclass(frozen=True)
class _Schedule:
    dispatches: list[Dispatch]

    @property
    def unmet(self) -> frozenset[int]:
        return frozenset().union(*(each.unmet for each in self.dispatches))


def clear_day_ahead(
    units: UnitOffers,
    forecasts: Sequence[Forecast],
    network: DcNetwork,
    rules: Rules,
    previous_mw: Floats | None = None,
) -> list[Dispatch]:
    """Slot by slot, and again as one problem only if that breaks a ramp."""
    per_mw = np.vstack([network.per_mw, -network.per_mw])
    limit = np.concatenate(
        [network.limit_mw - network.offset_mw, network.limit_mw + network.offset_mw]
    )
    watched: set[int] = set()

    def attempt(slots: list[Slot], start_mw: Floats | None, unmet: frozenset[int]) -> _Schedule:
        return _Schedule(clear(units, slots, rules, start_mw, unmet))

    def clear_within_limits(some: Sequence[Forecast], start_mw: Floats | None) -> list[Dispatch]:
        # Few limits ever bind, so each joins the problem only once it has been broken.
        while True:
            ids = sorted(watched)
            rows = NetworkRows(per_mw[ids], limit[ids], ids)
            slots = [
                Slot(
                    each.demand_mw,
                    each.sheddable_mw,
                    rows,
                    each.required_mw,
                    (),
                    each.curtailable_mw,
                )
                for each in some
            ]
            dispatches = UnmetLimits().solve(partial(attempt, slots, start_mw)).dispatches
            flows = np.array([per_mw @ each.injection_mw for each in dispatches])
            broken = set(np.flatnonzero((flows > limit + _SLACK_MW).any(axis=0)).tolist())
            if broken <= watched:
                return dispatches
            watched.update(broken)

    dispatches = [clear_within_limits([forecast], None)[0] for forecast in forecasts]
    path = [each.energy_mw for each in dispatches]
    moves_mw = np.abs(np.diff(path if previous_mw is None else [previous_mw, *path], axis=0))
    if (moves_mw > units.ramp_mw_per_min * rules.slot_minutes + _SLACK_MW).any():
        return clear_within_limits(forecasts, previous_mw)
    return dispatches
