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
    """All that it could make is paid for, spilled or not."""

    bus: Bus | None = None
    cost_per_kwh: NonNegative = 0.0


class LseGenerator(Section):
    """While on, it makes `min_kw` for `cost_per_h`, and then its blocks at `cost_per_kwh`."""

    bus: Bus | None = None
    min_kw: NonNegative = 0.0
    cost_per_h: NonNegative = 0.0
    blocks_kw: list[Positive] = Field(min_length=1)
    cost_per_kwh: list[NonNegative]
    start_cost: NonNegative = 0.0
    ramp_kw_per_min: Positive | None = None
    min_up_hours: int = Field(default=1, ge=1, le=24)
    min_down_hours: int = Field(default=1, ge=1, le=24)
    initial_kw: NonNegative = 0.0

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
    power_kw: Positive
    capacity_kwh: Positive
    round_trip_efficiency: float = Field(default=0.9, ge=0.1, le=1)
    initial_soc: Fraction = 0.5
    min_soc: Fraction = 0.0
    max_soc: Fraction = 1.0

    @model_validator(mode="after")
    def _starts_within_its_range(self) -> Self:
        if not self.min_soc <= self.initial_soc <= self.max_soc:
            raise ValueError("initial_soc must be from min_soc to max_soc")
        return self


class LseLine(Section):
    """A line of the DC network that the entity plans on."""

    from_bus: Bus
    to_bus: Bus
    reactance_ohm: Positive
    limit_kw: Positive


class Lse(Section):
    """Its units are connections in the order of these keys."""

    retail_per_kwh: Price
    max_exchange_kw: Positive | None = None
    renewables: list[LseRenewable] = Field(default_factory=list)
    generators: list[LseGenerator] = Field(default_factory=list)
    batteries: list[LseBattery] = Field(default_factory=list)
    lines: list[LseLine] = Field(default_factory=list)
    """The first one starts at the bus where the entity meets the grid."""
