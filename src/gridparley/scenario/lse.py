"""The keys of a load serving entity."""

from typing import Self

from pydantic import Field, model_validator

from gridparley.scenario.fields import (
    Bus,
    Fraction,
    NonNegative,
    Positive,
    Price,
    Renewable,
    Section,
)


class LseRenewable(Renewable):
    bus: Bus | None = None
    """Where it connects. Default: a load bus."""
    cost_per_kwh: NonNegative = 0.0
    """Paid on all that it could make, spilled or not."""


class LseGenerator(Section):
    bus: Bus | None = None
    """Where it connects. Default: a load bus."""
    min_kw: NonNegative = 0.0
    """Its least output while it is on."""
    cost_per_h: NonNegative = 0.0
    """The cost of that output."""
    blocks_kw: list[Positive] = Field(min_length=1)
    """Its output above `min_kw`, from the cheapest block up."""
    cost_per_kwh: list[NonNegative]
    """The cost of each block."""
    start_cost: NonNegative = 0.0
    """The cost of each start."""
    ramp_kw_per_min: Positive | None = None
    """Up and down, between hours. It can always start at `min_kw`, and stop from there."""
    min_up_hours: int = Field(default=1, ge=1, le=24)
    """How long it stays on once started, also over midnight."""
    min_down_hours: int = Field(default=1, ge=1, le=24)
    """How long it stays off once stopped."""
    initial_kw: NonNegative = 0.0
    """Its output before the run; 0 is off. It is free to start or stop at once."""

    @property
    def max_kw(self) -> float:
        return self.min_kw + sum(self.blocks_kw)

    @property
    def ramp_kw_per_h(self) -> float:
        return min(60 * (self.ramp_kw_per_min or self.max_kw), self.max_kw)

    @model_validator(mode="after")
    def _is_consistent(self) -> Self:
        if len(self.blocks_kw) != len(self.cost_per_kwh):
            raise ValueError("give one cost_per_kwh for each of blocks_kw")
        if self.cost_per_kwh != sorted(self.cost_per_kwh):
            raise ValueError("list the blocks from the lowest cost_per_kwh up")
        if self.initial_kw and not self.min_kw <= self.initial_kw <= self.max_kw * (1 + 1e-9):
            raise ValueError("initial_kw must be 0, or from min_kw to min_kw plus the blocks")
        return self


class LseBattery(Section):
    bus: Bus | None = None
    """Where it connects. Default: a load bus."""
    power_kw: Positive
    """The most at which it charges or discharges."""
    capacity_kwh: Positive
    """What it holds when full."""
    round_trip_efficiency: float = Field(default=0.9, ge=0.1, le=1)
    """Its square root applies each way."""
    initial_soc: Fraction = 0.5
    """Its charge at the start, as a share of capacity. Each day ends with no less."""
    min_soc: Fraction = 0.0
    """Its least charge."""
    max_soc: Fraction = 1.0
    """Its highest charge."""

    @model_validator(mode="after")
    def _starts_within_its_range(self) -> Self:
        if not self.min_soc <= self.initial_soc <= self.max_soc:
            raise ValueError("initial_soc must be from min_soc to max_soc")
        return self


class LseLine(Section):
    """A line of the DC network that the entity plans on, besides the feeder's own limits. It
    carries only the participants' power. `--network` drops it.
    """

    from_bus: Bus
    """One end, a bus of the feeder."""
    to_bus: Bus
    """The other end."""
    reactance_ohm: Positive
    """Its reactance."""
    limit_kw: Positive
    """The most that it carries, either way."""


class Lse(Section):
    # Its units are connections in the order of these keys.
    retail_per_kwh: Price
    """The rate for inflexible load, and the ceiling on prices."""
    max_exchange_kw: Positive | None = None
    """The most that it imports or exports, with losses."""
    renewables: list[LseRenewable] = Field(default_factory=list)
    """Its renewable generation."""
    generators: list[LseGenerator] = Field(default_factory=list)
    """Its generators, which it starts and stops."""
    batteries: list[LseBattery] = Field(default_factory=list)
    """Its batteries."""
    lines: list[LseLine] = Field(default_factory=list)
    """Its DC network. The first line starts at the bus where it meets the grid."""
