"""What the negotiation needs of a feeder, whatever solves it."""

from dataclasses import dataclass, field
from typing import Protocol

import numpy as np

from gridparley.arrays import Complexes, Floats, Ints
from gridparley.grid.layout import Layout

Taps = tuple[float, ...]
Islands = tuple[tuple[int, int | None], ...]
"""The position of each islanded microgrid, and the bus that holds its voltage, if any."""
GeneratorVoltages = tuple[float | None, ...]
"""By row of `net.gen`. None stops a generator holding its voltage, and making reactive power."""


@dataclass(frozen=True)
class OperatingPoint:
    load_scale: float
    """Multiplies the network's own loads."""
    injection_kva: Complexes
    """What the participants inject at each site."""
    source_vm_pu: float | None = None
    """In place of the network's own source voltage."""
    islands: Islands = ()
    generator_vm_pu: GeneratorVoltages | None = None
    """In place of the network's own, where generators get their power as injections."""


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
    imports_kva: Complexes = field(default_factory=lambda: np.zeros(0, complex), kw_only=True)
    """What each microgrid takes through its link or, in an island, beyond its setpoints."""


@dataclass(frozen=True)
class Sensitivities:
    """Derivatives by injection. Columns are kW at each site, then kvar at each site."""

    vm_pu: Floats
    loading_percent: Floats
    losses_kw: Floats
    loss_curvature: Floats
    """Second derivative of losses by kW, site by site. Approximate; it only speeds convergence."""

    def rows(self, readings: Ints) -> Floats:
        """Return the rows at these positions among the voltages followed by the loadings."""
        return np.vstack([self.vm_pu, self.loading_percent])[readings]


class Feeder(Protocol):
    layout: Layout
    initial_taps: Taps

    def solve(self, point: OperatingPoint, taps: Taps) -> State | None:
        """The state at fixed taps, or None where there is no solution."""

    def settle(self, point: OperatingPoint, taps: Taps) -> State | None:
        """The state once the regulators, starting from `taps`, have come to rest."""

    def sensitivities(self, state: State) -> Sensitivities: ...

    def slopes(self, state: State, readings: Ints) -> Floats:
        """Return some rows of the sensitivities, which a large feeder finds without the rest."""
        return self.sensitivities(state).rows(readings)

    def opened(self, point: OperatingPoint) -> set[tuple[str, int]]:
        """The table and index of each element that islanding takes out of service."""
        return set()
