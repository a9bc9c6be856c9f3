"""What a clearing is given, and what it gives back. Powers are in MW."""

from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np

from gridparley.arrays import Floats, Ints
from gridparley.markets.wholesale.model import RESERVES


@dataclass(frozen=True)
class UnitOffers:
    """By unit. Energy costs `per_mwh P + per_mw2h P^2` an hour."""

    bus: Ints
    p_min_mw: Floats
    p_max_mw: Floats
    per_mwh: Floats
    per_mw2h: Floats
    ramp_mw_per_min: Floats
    reserve_per_mwh: Floats
    down_per_mwh: Floats

    def cost_per_h(self, mw: Floats) -> Floats:
        return (self.per_mwh + self.per_mw2h * mw) * mw

    def marginal_per_mwh(self, mw: Floats) -> Floats:
        return self.per_mwh + 2 * self.per_mw2h * mw


@dataclass(frozen=True)
class Rules:
    slot_minutes: float
    reserve_minutes: float = 10.0
    shortage_per_mwh: float = 1000.0
    reserve_shortage_per_mwh: float = 250.0
    price_cap_per_mwh: float = np.inf


@dataclass(frozen=True)
class Bend:
    """The curvature of the cost of losses. It moves no fixed point, but stops overshoot."""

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
    injection_bend: Bend | None = None
    shed_bend: Bend | None = None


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

    @property
    def congestion_per_mwh(self) -> Floats:
        return self.lmp_per_mwh - self.energy_per_mwh - self.loss_per_mwh
