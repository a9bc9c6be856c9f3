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
    """A key that the mechanism does not model is refused. With `--network`, sizes follow the
    network's load.
    """

    name: Name
    """Its name in the results."""
    bus: Bus | None = None
    """Where it connects. Default: a load bus."""
    power_factor: float = Field(default=0.95, ge=0.5, le=1)
    """Of its load, lagging."""
    blocks_kw: list[Positive] = Field(default_factory=list)
    """Its flexible load, from the most valued block down."""
    utility_per_kwh: list[NonNegative] = Field(default_factory=list)
    """What each block is worth to it."""
    utility_profile: Shape | None = None
    """Multiplies those worths."""
    daily_energy_kwh: NonNegative = 0.0
    """The least flexible load in a day."""
    min_kw: NonNegative = 0.0
    """The least at any time."""
    ramp_up_kw_per_min: NonNegative | None = None
    """How fast the flexible load may rise."""
    ramp_down_kw_per_min: NonNegative | None = None
    """How fast it may fall."""
    initial_kw: NonNegative | None = None
    """The flexible load before the run. Without it, no ramp binds the first slot."""
    load: Renewable | None = None
    """Its inflexible load."""
    renewable: Renewable | None = None
    """Its generation, which costs nothing. For `vpp`."""
    max_import_kw: Positive | None = None
    """For `vpp`, which pools them: their sum limits a coalition's purchase."""
    reducible_share: Fraction = 0.0
    """The share of the inflexible load that it can go without. For `vpp`."""
    reduction_cost_per_kwh: NonNegative = 0.1
    """The cost of going without. For `vpp`."""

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
