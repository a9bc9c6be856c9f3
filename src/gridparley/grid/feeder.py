"""What the negotiation needs of a feeder, whatever solves it."""

from dataclasses import dataclass
from typing import Protocol

from gridparley.arrays import Complexes, Floats
from gridparley.grid.layout import Layout

Taps = tuple[float, ...]


@dataclass(frozen=True)
class OperatingPoint:
    load_scale: float
    """Multiplies the network's own loads."""
    injection_kva: Complexes
    """What the participants inject at each site."""
    source_vm_pu: float | None = None
    """In place of the network's own source voltage."""


@dataclass(frozen=True)
class State:
    """A solved power flow. Arrays follow the order of the feeder's layout."""

    taps: Taps
    node_voltage_pu: Complexes
    vm_pu: Floats
    injection_kva: Complexes
    """Net injection of all that is at each bus: loads, capacitors, homes and the source."""
    loading_percent: Floats
    input_kva: complex
    losses_kw: float


@dataclass(frozen=True)
class Sensitivities:
    """Derivatives by injection. Columns are kW at each site, then kvar at each site."""

    vm_pu: Floats
    loading_percent: Floats
    losses_kw: Floats
    loss_curvature: Floats
    """Second derivative of losses by kW, site by site. Approximate; it only speeds convergence."""


class Feeder(Protocol):
    layout: Layout
    initial_taps: Taps

    def solve(self, point: OperatingPoint, taps: Taps) -> State | None:
        """The state at fixed taps, or None where there is no solution."""

    def settle(self, point: OperatingPoint, taps: Taps) -> State | None:
        """The state once the regulators, starting from `taps`, have come to rest."""

    def sensitivities(self, state: State) -> Sensitivities: ...
