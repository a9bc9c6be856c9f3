"""Whether small swings of the sampled control loop die away."""

from dataclasses import replace

import numpy as np

from gridparley.arrays import Bools, Floats
from gridparley.control.agc import Controller, Duties, Memory
from gridparley.control.plant import Dynamics
from gridparley.control.sharing import Awards
from gridparley.scenario.regulation import Frequency

NEUTRAL_PER_S = 1e-5
"""Idle integrators neither grow nor decay, but for rounding."""
_NUDGE = 1e-20


def growth_per_s(plant: Dynamics, awards: Awards, contracted: Bools, settings: Frequency) -> float:
    """The worst mode's rate of growth. It differentiates the very steps that a run takes."""
    free = plant.without_limits()
    transition = free.transition(settings.step_s)
    duties = Duties(np.zeros(len(plant.area)), np.zeros(len(plant.inertia_mws)))
    fast_shares = {settings.agc.fast_share, *[1.0] * (settings.agc.fast_first_s > 0)}

    def worst(side: Floats, fast_share: float | None) -> float:
        agc = settings.agc.model_copy(update={"fast_share": fast_share, "fast_first_s": 0.0})
        own, memory = settings.model_copy(update={"agc": agc}), Memory(*free.shape)
        both_ways = replace(awards, mw=np.array([side, side]))
        controller = Controller(free, both_ways, contracted, own, memory)
        edges = np.cumsum([len(memory.state), len(memory.area_integral_mw)])
        rows = []
        for nudged in _NUDGE * np.eye(edges[-1] + len(plant.area)):
            state, memory.area_integral_mw, memory.unit_integral_mw = np.split(nudged, edges)
            memory.state = state
            moved = np.append(state, controller.command_mw(duties)) @ transition
            rows.append(np.hstack([moved, memory.area_integral_mw, memory.unit_integral_mw]))
        largest = np.abs(np.linalg.eigvals(np.array(rows) / _NUDGE)).max()
        return float(np.log(largest) / settings.step_s)

    return max(worst(side, share) for side in np.unique(awards.mw, axis=0) for share in fast_shares)
