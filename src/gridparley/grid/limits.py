"""Which limits a state breaks, and each limit as a linear row around that state."""

from collections.abc import Collection
from dataclasses import dataclass

import numpy as np
from pydantic import BaseModel

from gridparley.arrays import Bools, Complexes, Floats, Ints
from gridparley.grid.feeder import State
from gridparley.grid.layout import BranchLabel, BusLabel, Layout
from gridparley.scenario.schema import Limits

# Even with no tolerance, a voltage that is held at its limit is within it.
_ROUNDING = 1e-12
# Participants hardly affect a voltage that the whole network's power would move by less than this,
# or a branch that carries less than this share of the power of any of them.
_STIFF_PU, _LEAST_SHIFT_FACTOR = 0.002, 0.02


class Violation(BaseModel):
    element: str
    index: int
    name: str
    phase: str = ""
    kind: str
    value: float
    limit: float
    id: int = -1
    """The limit's number in its `LimitSet`."""


@dataclass(frozen=True)
class _Limit:
    element: str
    label: BusLabel | BranchLabel
    kind: str
    bound: float
    reading: int
    """Position among the feeder's voltages followed by its loadings."""


class LimitSet:
    """Every limit of a feeder, numbered."""

    def __init__(self, layout: Layout, settings: Limits) -> None:
        self._limits = [
            _Limit("bus", bus, kind, bound, position)
            for position, bus in enumerate(layout.buses)
            for kind, bound in (("undervoltage", bus.vm_min_pu), ("overvoltage", bus.vm_max_pu))
            if bound is not None
        ] + [
            _Limit(branch.table, branch, "overload", bound, position)
            for position, branch in enumerate(layout.branches, start=len(layout.buses))
            if (bound := branch.max_loading_percent) is not None
        ]
        kinds = np.array([limit.kind for limit in self._limits])
        self._by_kind = {str(kind): np.flatnonzero(kinds == kind) for kind in np.unique(kinds)}
        self._reading = np.array([limit.reading for limit in self._limits], dtype=np.intp)
        self._bound = np.array([limit.bound for limit in self._limits])
        self._is_voltage = kinds != "overload"
        self._rating_kva = np.array(
            [getattr(limit.label, "rating_kva", None) for limit in self._limits], dtype=float
        )
        self._sign = np.where(kinds == "undervoltage", -1.0, 1.0)
        self._margin = np.where(
            kinds == "overload", settings.margin_loading_percent, settings.margin_vm_pu
        )
        self._tolerance = np.where(
            kinds == "overload", settings.tolerance_loading_percent, settings.tolerance_vm_pu
        )

    def values(self, state: State) -> Floats:
        # A bus without supply reads zero, and has no voltage to keep within limits.
        vm_pu = np.where(state.vm_pu == 0, 1.0, state.vm_pu)
        return np.concatenate([vm_pu, state.loading_percent])[self._reading]

    def of_buses(self, buses: Collection[int]) -> list[int]:
        return [
            at
            for at, each in enumerate(self._limits)
            if each.element == "bus" and each.label.index in buses
        ]

    def loading_percent(self, limit: int, values: Floats) -> float | None:
        return float(values[limit]) if self._limits[limit].kind == "overload" else None

    def broken(self, values: Floats) -> Ints:
        return np.flatnonzero(self._sign * (values - self._bound) > self._tolerance + _ROUNDING)

    def violations(self, values: Floats) -> list[Violation]:
        broken = [(at, self._limits[at], values[at]) for at in self.broken(values).tolist()]
        return [
            Violation(
                element=limit.element,
                index=limit.label.index,
                name=limit.label.name,
                phase=limit.label.phase,
                kind=limit.kind,
                value=value,
                limit=limit.bound,
                id=at,
            )
            for at, limit, value in broken
        ]

    def extremes(self, values: Floats) -> dict[str, float]:
        return {
            kind: float(values[at].min() if kind == "undervoltage" else values[at].max())
            for kind, at in self._by_kind.items()
        }

    def readings(self, watched: list[int]) -> Ints:
        """Return the position of what each limit bounds, among the voltages and then loadings."""
        return self._reading[watched]

    def linearise(
        self,
        watched: list[int],
        values: Floats,
        slopes: Floats,
        injection_kva: Complexes,
        size_kva: float,
    ) -> tuple[Floats, Floats, Bools]:
        """Rows and room such that `rows @ change <= room` keeps each limit, with its margin.

        Last come the limits that are beyond the participants' reach: they hardly affect them,
        and did not break them. `size_kva` is the power that the whole network carries.
        """
        rows = self._sign[watched, None] * slopes
        excess, tolerance = (self._sign * (values - self._bound))[watched], self._tolerance[watched]
        lever = np.hypot(*np.hsplit(rows, 2)).max(axis=1, initial=0)
        is_stiff = np.where(
            self._is_voltage[watched],
            lever * size_kva < _STIFF_PU,
            lever * self._rating_kva[watched] / 100 < _LEAST_SHIFT_FACTOR,
        )
        # A margin there would cost a great deal of power, against forecast errors that do nothing.
        room = np.where(is_stiff, tolerance / 2, -self._margin[watched]) - excess
        without = excess - rows @ np.concatenate([injection_kva.real, injection_kva.imag])
        return rows, room, is_stiff & (without > tolerance / 2)
