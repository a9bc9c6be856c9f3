"""What voltage control asks of the transmission network, and hears back.

Lists by unit hold the units that are a `gen`, in the scenario's order. Buses are positions.
"""

from typing import Literal

from pydantic import BaseModel

Outcome = Literal["idle", "cleared", "moving", "saturated", "stalled", "uncontrolled"]


class UnitSetpoint(BaseModel):
    vm_pu: float
    q_mvar: float | None = None
    """Where it is given, the unit does not hold its voltage."""


class VoltageOrder(BaseModel):
    round: int
    """A commit names the round whose controls bind."""
    setpoints: list[UnitSetpoint] | None = None
    """From the VAR auction."""
    short_buses: list[int] = []
    """Those that the auction cannot hold within their limits, and leaves to the energy market."""
    leaves_overloads: bool = False
    """Whether the auction leaves the loadings to the energy market."""


class UnitReading(BaseModel):
    bus: int
    running: bool
    setpoint: UnitSetpoint
    q_mvar: float
    q_min_mvar: float
    q_max_mvar: float
    saturated: bool


class ControlStep(BaseModel):
    """One action, with the voltage of the bus that it was for."""

    round: int
    control: str
    bus: int
    before_pu: float
    after_pu: float


class BranchEnd(BaseModel):
    """A loading in percent, and its change for a Mvar of each unit. Phasors are two numbers."""

    branch: int
    percent: tuple[float, float]
    per_mvar: list[tuple[float, float]]
    aim_percent: float
    protected_percent: float | None
    """What the auction may not exceed even to keep a voltage."""
    percent_per_mw: float
    """What the energy market can do for it."""


class VoltageModel(BaseModel):
    """By bus: the band to keep, and `[bus][unit]` slopes with every unit on a reactive setpoint."""

    lowest_pu: list[float]
    highest_pu: list[float]
    vm_pu_per_mvar: list[list[float]]
    ends: list[BranchEnd] = []


class VoltageReading(BaseModel):
    areas: list[int]
    """By bus, counted from 1. Zero is for buses that no generator reaches."""
    vm_pu: list[float]
    broken: list[int]
    units: list[UnitReading]
    outcomes: dict[int, Outcome]
    overloaded: list[int] = []
    """Positions of branches."""
    worsened: list[int] = []
    """In a receipt: those of them that would be less loaded without control."""
    awaits_market: bool = False
    """Whether control has added to an overload that the energy market may yet clear."""
    collapsed: dict[int, float] = {}
    """Buses that gave way in the rounds just before, which had no power flow: 1 low, -1 high."""
    coordinated: bool = False
    """Whether all taps and generators were moved together."""
    model: VoltageModel | None = None
    """For the auction."""
    steps: list[ControlStep] = []
    before: "VoltageReading | None" = None
    """In a receipt: the interval's steps, and the same dispatch as if no control had acted."""
