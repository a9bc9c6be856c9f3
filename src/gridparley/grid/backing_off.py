"""Finds a solved state on the way to an operating point that has no power-flow solution."""

from dataclasses import dataclass, replace

import numpy as np
from pydantic import BaseModel

from gridparley.arrays import Floats
from gridparley.grid.feeder import Feeder, OperatingPoint, State, Taps

_SHARES = (1 / 2, 1 / 4, 1 / 16, 1 / 256, 1e-4)
# Nearer the nose of the PV curve, its tangent says little about where the limits lie.
_SOUND_VM_PU = 0.7
_STEP = 1e-3
# Far above any band: reactive power that nothing absorbs.
_RUNAWAY_VM_PU = 1.3
_HELD_PU = 1e-9


class Collapse(BaseModel):
    """The likeliest reason why a power flow has no solution: the power at one bus."""

    position: int
    """Among the layout's buses."""
    drawn_kw: float
    """Negative for generation."""
    solved_share: float
    """The network solves with every load and participant at this share of its power."""
    by_participants: bool
    """Whether the power is mostly theirs, and not the network's own load."""
    runaway_vm_pu: float | None = None
    """Where a surplus of reactive power is the cause instead: this bus's voltage at that share."""


@dataclass(frozen=True)
class BackedOff:
    """The state with every load and participant at a share of its power."""

    share: float
    state: State
    lighter: State
    """At a slightly smaller share."""
    collapse: Collapse

    def extrapolated(self, values: Floats, lighter_values: Floats) -> Floats:
        """Readings of the two states, carried on in a straight line to full power."""
        return values + (values - lighter_values) * (1 - self.share) / (_STEP * self.share)


def back_off(feeder: Feeder, point: OperatingPoint, taps: Taps) -> BackedOff | None:
    """None if the network has no solution even at next to no power."""

    def solve(share: float, participants: bool = True) -> State | None:
        kva = share * participants * point.injection_kva
        return feeder.solve(
            replace(point, load_scale=share * point.load_scale, injection_kva=kva), taps
        )

    found = None
    for share in _SHARES:
        if (state := solve(share)) and (lighter := solve(share * (1 - _STEP))):
            found = share, state, lighter
            if state.vm_pu[state.vm_pu > 0].min() > _SOUND_VM_PU:
                break
    if found is None:
        return None
    share, state, lighter = found
    top = int(state.vm_pu.argmax())
    runs_away = lighter.vm_pu[top] > state.vm_pu[top] > _RUNAWAY_VM_PU
    at = top if runs_away else _weakest(state, lighter)
    kva, alone = state.injection_kva[at], solve(share, participants=False)
    own_kva = alone.injection_kva[at] if alone else kva
    collapse = Collapse(
        position=at,
        drawn_kw=-kva.real / share,
        solved_share=share,
        by_participants=bool(abs(kva - own_kva) > abs(own_kva)),
        runaway_vm_pu=state.vm_pu[top] if runs_away else None,
    )
    return BackedOff(share, state, lighter, collapse)


def _weakest(state: State, lighter: State) -> int:
    """The bus with much power, and a voltage that gives way under it."""
    give_pu = np.abs(state.vm_pu - lighter.vm_pu)
    weighed = np.abs(state.injection_kva) * (give_pu > _HELD_PU) * give_pu
    if not weighed.any():
        # Generators still hold the voltages, so take the most power anywhere but at the source.
        weighed = np.abs(state.injection_kva)
        weighed[np.abs(state.injection_kva - state.input_kva).argmin()] = 0
    return int(weighed.argmax())
