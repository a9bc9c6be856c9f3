"""The keys of voltage control on a transmission network."""

from typing import Literal, Self

from pydantic import Field, model_validator

from gridparley.scenario.fields import Bus, NonNegative, Positive, Section


class TapChanger(Section):
    """Adds a tap changer or changes one. It starts at its transformer's present ratio."""

    branch: Bus
    """The transformer, also as two buses: `"19-20"`."""
    bus: Bus | None = None
    """Which of its buses it controls. Default: the low-voltage one."""
    step_percent: float | None = Field(default=None, ge=0.01, le=10)
    """The size of a step. Default: the network's."""
    range_percent: float | None = Field(default=None, gt=0, le=30)
    """Its range to each side of neutral. Default: the network's."""


class VarOffer(Section):
    """One unit's own offer."""

    unit: str
    """The unit's name."""
    per_mvarh: NonNegative | None = None
    """Its price beyond the unpaid band. Default: the auction's."""
    per_mvar2h: NonNegative | None = None
    """Its price for lost opportunity. Default: the auction's."""
    rating_mva: Positive | None = None
    """Its apparent power. Default: `p_max_mw` over the power factor."""


class VarAuction(Section):
    power_factor: float = Field(default=0.95, gt=0, le=1)
    """Down to this power factor, a unit's reactive power is unpaid."""
    per_mvarh: NonNegative = 2.0
    """Every unit's price beyond the unpaid band."""
    per_mvar2h: NonNegative = 0.05
    """Its price for lost opportunity, on the square of what exceeds its rating."""
    offers: list[VarOffer] = Field(default_factory=list)
    """Units with offers of their own."""
    joint: bool = True
    """Clear all areas as one, rather than in turn."""
    tolerance_mvar: float = Field(default=0.01, ge=1e-4, le=10)
    """Awards that move less are at rest."""


class VoltageControl(Section):
    scheme: Literal["voltage-setpoints", "reactive-setpoints", "auction", "none"] = (
        "voltage-setpoints"
    )
    """How generators are steered. `none` leaves the taps alone to act."""
    area_distance: NonNegative = 0.5
    """Generators within this electrical distance share an area."""
    setpoint_min_pu: float = Field(default=0.9, ge=0.5, le=1.5)
    """The lowest voltage setpoint of a generator."""
    setpoint_max_pu: float = Field(default=1.1, ge=0.5, le=1.5)
    """The highest."""
    tolerance_pu: float = Field(default=1e-4, ge=1e-6, le=0.01)
    """A controller aims inside a limit by this, or by `limits.margin_vm_pu` if larger."""
    max_steps: int = Field(default=200, ge=1, le=10_000)
    """The most steps of control in one round. The next round carries on."""
    weights: dict[str, NonNegative] = Field(default_factory=dict)
    """Each unit's weight `w`, by name. Zero takes it out of control. Default: 1 each."""
    normalise: bool = True
    """Scale the weights of `reactive-setpoints` to sum to 1. The paper does not."""
    first_units: list[str] = Field(default_factory=list)
    """The names of the units that act first."""
    most_sensitive: int | None = Field(default=None, ge=1)
    """Or: so many units act at a time, the most effective that have room. Default: all."""
    tap_control: Literal["steps", "continuous", "none"] = "steps"
    """Whether taps move in whole steps, freely, or not at all."""
    taps: list[TapChanger] = Field(default_factory=list)
    """Tap changers besides the network's own, or changes to those."""
    auction: VarAuction = Field(default_factory=VarAuction)
    """For the scheme `auction`."""

    @model_validator(mode="after")
    def _is_consistent(self) -> Self:
        if self.setpoint_min_pu >= self.setpoint_max_pu:
            raise ValueError("setpoint_min_pu must be below setpoint_max_pu")
        if self.first_units and self.most_sensitive:
            raise ValueError("first_units and most_sensitive both say who acts first; give one")
        return self
