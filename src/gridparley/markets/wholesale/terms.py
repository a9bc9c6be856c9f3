"""What a clearing is given, and what it gives back. Powers are in MW."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import Any, Self

import numpy as np

from gridparley.arrays import Bools, Floats, Ints
from gridparley.markets.strategies.strategy import Plant
from gridparley.markets.wholesale.model import RESERVES
from gridparley.scenario.system import Unit

_AT_STEP_MW = 1e-4


@dataclass(frozen=True)
class UnitOffers:
    """By unit. Energy costs `per_h + per_mwh P + per_mw2h P^2` an hour, and more above steps."""

    bus: Ints
    p_min_mw: Floats
    p_max_mw: Floats
    per_mwh: Floats
    per_mw2h: Floats
    ramp_mw_per_min: Floats
    reserve_per_mwh: Floats
    down_per_mwh: Floats
    step_mw: Floats = field(default_factory=lambda: np.zeros((1, 0)))
    rise_per_mwh: Floats = field(default_factory=lambda: np.zeros((1, 0)))
    """[unit, step]: what the marginal cost gains above each of the rising `step_mw`."""
    per_h: Floats | float = 0.0

    @property
    def size_mw(self) -> Floats:
        """The most that each makes or draws."""
        return np.maximum(self.p_max_mw, -self.p_min_mw)

    def cost_per_h(self, mw: Floats) -> Floats:
        above_mw = np.maximum(mw[..., None] - self.step_mw, 0)
        by_steps = (self.rise_per_mwh * above_mw).sum(axis=-1)
        return self.per_h + (self.per_mwh + self.per_mw2h * mw) * mw + by_steps

    def marginal_per_mwh(self, mw: Floats) -> Floats:
        """At a step, that of the last MW made."""
        passed = mw[..., None] > self.step_mw + _AT_STEP_MW
        return self.per_mwh + 2 * self.per_mw2h * mw + (self.rise_per_mwh * passed).sum(axis=-1)

    def marked_up(self, factor: Floats, markup_per_mwh: Floats | float = 0.0) -> Self:
        """Offers at `factor` times the marginal cost, plus the markup."""
        return replace(
            self,
            per_mwh=factor * self.per_mwh + markup_per_mwh,
            per_mw2h=factor * self.per_mw2h,
            rise_per_mwh=factor[:, None] * self.rise_per_mwh,
        )


def cost_terms(units: Sequence[Plant | Unit]) -> dict[str, Any]:
    """The units' true costs, as the fields of `UnitOffers`."""
    count = max(len(unit.cost_steps or ()) for unit in units)
    step_mw, rise_per_mwh = np.full((len(units), count), np.inf), np.zeros((len(units), count))
    for at, unit in enumerate(units):
        if unit.cost_steps:
            mw, per_mwh = np.transpose(unit.cost_steps)
            step_mw[at, : len(mw)] = mw
            rise_per_mwh[at, : len(mw)] = np.diff(per_mwh, prepend=unit.cost_per_mwh or 0.0)
    return {"step_mw": step_mw, "rise_per_mwh": rise_per_mwh} | {
        key: np.array([getattr(unit, f"cost_{key}") or 0.0 for unit in units], dtype=float)
        for key in ("per_h", "per_mwh", "per_mw2h")
    }


@dataclass(frozen=True)
class Rules:
    slot_minutes: float
    reserve_minutes: float = 10.0
    shortage_per_mwh: float = 1000.0
    reserve_shortage_per_mwh: float = 250.0
    price_cap_per_mwh: float = np.inf


@dataclass(frozen=True)
class Bend:
    """The curvature of the network's cost. It moves no fixed point, but stops overshoot.

    It is in each bus's net injection, which may be followed by the load shed at each.
    """

    per_mw2h: Floats
    around_mw: Floats


@dataclass(frozen=True)
class NetworkRows:
    """What the network allows in one slot, in terms of each bus's net injection."""

    per_mw: Floats
    limit: Floats
    """`per_mw @ injection + per_shed_mw @ shed <= limit`."""
    ids: Sequence[int]
    per_shed_mw: Floats | float = 0.0
    loss_per_mw: Floats | float = 0.0
    loss_per_shed_mw: Floats | float = 0.0
    loss_mw: float = 0.0
    """Losses are `loss_mw + loss_per_mw @ injection + loss_per_shed_mw @ shed`."""
    bend: Bend | None = None
    is_voltage: Bools | bool = False

    @property
    def is_held(self) -> Bools:
        """The voltages that setpoints and taps would hold out of band with no power flowing."""
        return (self.limit < 0) & self.is_voltage


@dataclass(frozen=True)
class Bid:
    """Demand at a bus that falls from `mw[0]` as the price rises through `per_mwh`."""

    bus: int
    per_mwh: Floats
    mw: Floats


@dataclass(frozen=True)
class Slot:
    demand_mw: Floats
    sheddable_mw: Floats
    network: NetworkRows
    required_mw: Floats = field(default_factory=lambda: np.zeros(len(RESERVES)))
    """Regulation up, regulation down and spinning reserve."""
    bids: Sequence[Bid] = ()
    curtailable_mw: Floats | float = 0.0


@dataclass(frozen=True)
class Dispatch:
    """One slot's outcome."""

    energy_mw: Floats
    spill_mw: Floats
    """What units had to shut off below their minimum, or faster than their ramp."""
    reserve_mw: Floats
    """[kind, unit]."""
    reserve_short_mw: Floats
    reserve_per_mwh: Floats
    shed_mw: Floats
    curtailed_mw: Floats
    """Of fixed generation, by bus."""
    unbalanced_mw: float
    """What nothing in the market could supply or absorb."""
    injection_mw: Floats
    lmp_per_mwh: Floats
    energy_per_mwh: float
    loss_per_mwh: Floats
    unmet: frozenset[int]
    limit_prices: dict[int, float] = field(default_factory=dict)
    """By the id of each limit that binds: what one more unit of it would save in an hour."""

    @property
    def congestion_per_mwh(self) -> Floats:
        return self.lmp_per_mwh - self.energy_per_mwh - self.loss_per_mwh
