"""What the transmission network reports of its voltages and generators."""

import numpy as np

from gridparley.arrays import Bools, Floats, Ints
from gridparley.grid.branch_ends import end_loadings, end_loadings_per_mvar, relief_percent_per_mw
from gridparley.grid.generators import ControlledGrid, Steady
from gridparley.negotiation.voltage.messages import (
    BranchEnd,
    Outcome,
    UnitReading,
    UnitSetpoint,
    VoltageModel,
    VoltageReading,
)
from gridparley.negotiation.voltage.overloads import Overloads

_AT_END_PU = 1e-6


def saturated_units(plant: ControlledGrid, steady: Steady) -> Bools:
    """Return the units at a reactive limit, or at an end of their range of voltage."""
    units = plant.units
    room_pu = np.abs([units.vm_min_pu, units.vm_max_pu] - steady.state.vm_pu[units.buses])
    return plant.running & ((steady.at_limit != 0) | (room_pu <= _AT_END_PU).any(axis=0))


def reading_of(
    areas: Ints, plant: ControlledGrid, steady: Steady, outcomes: dict[int, Outcome]
) -> VoltageReading:
    units, controls, vm_pu = plant.units, steady.controls, steady.state.vm_pu
    saturated = saturated_units(plant, steady)
    return VoltageReading(
        areas=areas.tolist(),
        vm_pu=vm_pu.tolist(),
        broken=np.flatnonzero(units.band.error_pu(vm_pu)).tolist(),
        units=[
            UnitReading(
                bus=bus,
                running=bool(plant.running[at]),
                setpoint=UnitSetpoint(
                    vm_pu=controls.vm_pu[at],
                    q_mvar=None if np.isnan(controls.q_mvar[at]) else controls.q_mvar[at],
                ),
                q_mvar=steady.q_mvar[at],
                q_min_mvar=(steady.q_mvar if plant.locked[at] else units.q_min_mvar)[at],
                q_max_mvar=(steady.q_mvar if plant.locked[at] else units.q_max_mvar)[at],
                saturated=bool(saturated[at]),
            )
            for at, bus in enumerate(units.buses.tolist())
        ],
        outcomes=outcomes,
    )


def voltage_range_pu(plant: ControlledGrid) -> tuple[Floats, Floats]:
    """Return the lowest and highest voltage that control aims for, by bus."""
    units, band = plant.units, plant.units.band
    lowest_pu, highest_pu = band.lowest_pu.copy(), band.highest_pu.copy()
    at = units.buses[plant.running]
    lowest_pu[at], highest_pu[at] = (
        units.vm_min_pu[plant.running],
        units.vm_max_pu[plant.running],
    )
    at = units.buses[plant.locked != 0]
    lowest_pu[at], highest_pu[at] = 0.0, 2.0
    return lowest_pu, highest_pu


def model_of(plant: ControlledGrid, steady: Steady, overloads: Overloads) -> VoltageModel:
    lowest_pu, highest_pu = voltage_range_pu(plant)
    return VoltageModel(
        lowest_pu=lowest_pu.tolist(),
        highest_pu=highest_pu.tolist(),
        vm_pu_per_mvar=plant.vm_pu_per_mvar(steady, plant.running).tolist(),
        ends=_ends(plant, steady, overloads),
    )


def _ends(plant: ControlledGrid, steady: Steady, overloads: Overloads) -> list[BranchEnd]:
    """Return the ends that some awards within the units' ranges could overload."""
    feeder, state, running, units = plant.feeder, steady.state, plant.running, plant.units
    if not running.any():
        return []
    branches, percent = end_loadings(feeder, state)
    per_mvar = np.zeros((len(branches), len(running)), dtype=complex)
    per_mvar[:, running] = end_loadings_per_mvar(feeder, state, units.buses[running])
    reach_mvar = np.maximum(units.q_max_mvar - steady.q_mvar, steady.q_mvar - units.q_min_mvar)
    most_percent = np.abs(percent) + np.abs(per_mvar) @ reach_mvar
    percent_per_mw, margin = relief_percent_per_mw(feeder, state), overloads.margin_percent
    return [
        BranchEnd(
            branch=branch,
            percent=(percent[at].real, percent[at].imag),
            per_mvar=[(each.real, each.imag) for each in per_mvar[at].tolist()],
            aim_percent=overloads.limit_percent[branch] - margin,
            protected_percent=overloads.protected_percent[branch] - margin
            if overloads.protected[branch]
            else None,
            percent_per_mw=percent_per_mw[branch],
        )
        for at, branch in enumerate(branches.tolist())
        if most_percent[at] > overloads.limit_percent[branch] - margin
    ]
