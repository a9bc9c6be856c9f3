"""The physics of a conditioned room and of a solar water heater. Arguments broadcast."""

import numpy as np

from gridparley.arrays import Floats
from gridparley.scenario.thermal import Collector, Hvac, WaterHeater

Values = Floats | float


def heat_sign(hvac: Hvac) -> float:
    return 1.0 if hvac.mode == "heating" else -1.0


def window_gain_kw(hvac: Hvac, irradiance_kw_per_m2: Values) -> Values:
    return hvac.window_gain * hvac.window_m2 * irradiance_kw_per_m2


def room_decay(resistance: Values, capacitance: Values, hours: float, exact: bool) -> Values:
    """How much of its distance from equilibrium a room keeps: exactly, or by one Euler step."""
    rate = hours / (resistance * capacitance)
    return np.exp(-rate) if exact else 1 - rate


def next_room_c(
    room_c: Values, outdoor_c: Values, heat_kw: Values, resistance: Values, decay: Values
) -> Values:
    """`heat_kw` is all that enters but through the walls. Cooling is negative."""
    settled_c = outdoor_c + resistance * heat_kw
    return settled_c + (room_c - settled_c) * decay


def collected_kw(
    collector: Collector | None,
    tank_c: Values,
    outdoor_c: Values,
    irradiance_kw_per_m2: Values,
    linear: bool = False,
) -> Values:
    """`linear` leaves out the square term and the floor at zero, as an optimiser must."""
    if collector is None:
        return 0.0 * irradiance_kw_per_m2
    rise_c = tank_c - outdoor_c
    loss = (
        collector.loss_w_per_m2_c * rise_c + (not linear) * collector.loss_w_per_m2_c2 * rise_c**2
    )
    efficiency = collector.optical_efficiency - loss / collector.reference_w_per_m2
    return (
        collector.area_m2
        * irradiance_kw_per_m2
        * (efficiency if linear else np.maximum(efficiency, 0))
    )


def next_tank_c(
    heater: WaterHeater, tank_c: Values, room_c: Values, heat_kw: Values, hours: float
) -> Values:
    """`heat_kw` is from the heater and the collector, less what is drawn."""
    loss_kw = heater.loss_kw_per_c * (tank_c - room_c)
    return tank_c + hours / heater.capacitance_kwh_per_c * (heat_kw - loss_kw)
