"""The keys of `[strategies.dbn]`, `[strategies.persistence]` and `[strategies.nash]`."""

from typing import Self

from pydantic import Field, model_validator

from gridparley.scenario.fields import Section


class Training(Section):
    """In samples: slots for the hour-ahead network, and days for the day-ahead ones."""

    window: int = Field(default=300, ge=5, le=100_000)
    """Samples kept for training."""
    min_samples: int = Field(default=200, ge=5)
    """Samples before the network bids."""
    refit_every: int = Field(default=24, ge=1)
    """New samples between fits. The paper has 1."""

    @model_validator(mode="after")
    def _can_fill(self) -> Self:
        if self.min_samples > self.window:
            raise ValueError(
                f"a window of {self.window} never holds {self.min_samples} samples; "
                "widen it or lower min_samples"
            )
        return self


class ResponseOptions(Section):
    always_probe: bool = False
    """Probe its residual demand in every slot, congested or not."""


class DbnOptions(ResponseOptions):
    particles: int = Field(default=500, ge=1, le=100_000)
    """How many are drawn for each bid."""
    hour_ahead: Training = Field(default_factory=Training)
    """The training of its hour-ahead network."""
    day_ahead: Training = Field(default_factory=Training)
    """That of its day-ahead networks."""
