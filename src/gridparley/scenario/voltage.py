"""The keys of voltage control on a transmission network."""

from typing import Literal, Self

from pydantic import Field, model_validator

from gridparley.scenario.fields import Bus, NonNegative, Positive, Section


class TapChanger(Section):
    """What is left open is read from the network."""

    branch: Bus
    bus: Bus | None = None
    step_percent: float | None = Field(default=None, ge=0.01, le=10)
    range_percent: float | None = Field(default=None, gt=0, le=30)


class VarOffer(Section):
    """What is left open is taken from `[voltage_control.auction]`, or from the network."""

    unit: str
    per_mvarh: NonNegative | None = None
    per_mvar2h: NonNegative | None = None
    rating_mva: Positive | None = None


class VarAuction(Section):
    power_factor: float = Field(default=0.95, gt=0, le=1)
    per_mvarh: NonNegative = 2.0
    per_mvar2h: NonNegative = 0.05
    offers: list[VarOffer] = Field(default_factory=list)
    joint: bool = True
    tolerance_mvar: float = Field(default=0.01, ge=1e-4, le=10)


class VoltageControl(Section):
    scheme: Literal["voltage-setpoints", "reactive-setpoints", "auction", "none"] = (
        "voltage-setpoints"
    )
    area_distance: NonNegative = 0.5
    setpoint_min_pu: float = Field(default=0.9, ge=0.5, le=1.5)
    setpoint_max_pu: float = Field(default=1.1, ge=0.5, le=1.5)
    tolerance_pu: float = Field(default=1e-4, ge=1e-6, le=0.01)
    max_steps: int = Field(default=200, ge=1, le=10_000)
    weights: dict[str, NonNegative] = Field(default_factory=dict)
    normalise: bool = True
    first_units: list[str] = Field(default_factory=list)
    most_sensitive: int | None = Field(default=None, ge=1)
    tap_control: Literal["steps", "continuous", "none"] = "steps"
    taps: list[TapChanger] = Field(default_factory=list)
    auction: VarAuction = Field(default_factory=VarAuction)

    @model_validator(mode="after")
    def _is_consistent(self) -> Self:
        if self.setpoint_min_pu >= self.setpoint_max_pu:
            raise ValueError("setpoint_min_pu must be below setpoint_max_pu")
        if self.first_units and self.most_sensitive:
            raise ValueError("first_units and most_sensitive both say who acts first; give one")
        return self
