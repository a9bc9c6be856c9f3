"""What the transmission network reports of its voltages and generators."""

import numpy as np

from gridparley.arrays import Ints
from gridparley.grid.generators import AT_LIMIT_PU, ControlledGrid, Steady
from gridparley.negotiation.voltage.messages import (
    Outcome,
    UnitReading,
    UnitSetpoint,
    VoltageModel,
    VoltageReading,
)


def reading_of(
    areas: Ints, plant: ControlledGrid, steady: Steady, outcomes: dict[int, Outcome]
) -> VoltageReading:
    units, controls, vm_pu = plant.units, steady.controls, steady.state.vm_pu
    at_end = np.abs([units.vm_min_pu, units.vm_max_pu] - vm_pu[units.buses]) <= AT_LIMIT_PU
    saturated = plant.running & ((steady.at_limit != 0) | at_end.any(axis=0))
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


def model_of(plant: ControlledGrid, steady: Steady) -> VoltageModel:
    units, band = plant.units, plant.units.band
    lowest_pu, highest_pu = band.lowest_pu.copy(), band.highest_pu.copy()
    at = units.buses[plant.running]
    lowest_pu[at], highest_pu[at] = (
        units.vm_min_pu[plant.running],
        units.vm_max_pu[plant.running],
    )
    at = units.buses[plant.locked != 0]
    lowest_pu[at], highest_pu[at] = 0.0, 2.0
    return VoltageModel(
        lowest_pu=lowest_pu.tolist(),
        highest_pu=highest_pu.tolist(),
        vm_pu_per_mvar=plant.vm_pu_per_mvar(steady, plant.running).tolist(),
    )
