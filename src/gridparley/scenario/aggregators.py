"""The keys of an aggregator of flexible load."""

from typing import Self

from pydantic import Field, model_validator

from gridparley.scenario.fields import (
    Bus,
    Fraction,
    Name,
    NonNegative,
    Positive,
    Renewable,
    Section,
    Shape,
)


class Aggregator(Section):
    """Its flexible load comes in blocks, each worth `utility_per_kwh` times the profile to it."""

    name: Name
    bus: Bus | None = None
    power_factor: float = Field(default=0.95, ge=0.5, le=1)
    blocks_kw: list[Positive] = Field(default_factory=list)
    utility_per_kwh: list[NonNegative] = Field(default_factory=list)
    utility_profile: Shape | None = None
    daily_energy_kwh: NonNegative = 0.0
    min_kw: NonNegative = 0.0
    ramp_up_kw_per_min: NonNegative | None = None
    ramp_down_kw_per_min: NonNegative | None = None
    initial_kw: NonNegative | None = None
    load: Renewable | None = None
    """Its inflexible load."""
    renewable: Renewable | None = None
    max_import_kw: Positive | None = None
    reducible_share: Fraction = 0.0
    reduction_cost_per_kwh: NonNegative = 0.1

    @model_validator(mode="after")
    def _is_consistent(self) -> Self:
        if len(self.blocks_kw) != len(self.utility_per_kwh):
            raise ValueError("give one utility_per_kwh for each of blocks_kw")
        if self.utility_per_kwh != sorted(self.utility_per_kwh, reverse=True):
            raise ValueError("list the blocks from the highest utility_per_kwh down")
        most_kw = sum(self.blocks_kw) * (1 + 1e-9)
        if self.daily_energy_kwh > 24 * most_kw or max(self.min_kw, self.initial_kw or 0) > most_kw:
            raise ValueError(
                "the blocks cannot give daily_energy_kwh, min_kw or initial_kw; add more"
            )
        return self
