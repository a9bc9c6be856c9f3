"""The power-flow Jacobian, and Newton's method on it where generators hold voltages."""

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

from gridparley.arrays import Complexes, Floats, Ints
from gridparley.grid.admittance import Admittance, Holding

_TOLERANCE_PU = 1e-11
_MAX_ITERATIONS = 15


def voltage_step(
    model: Admittance, voltage: Complexes, pv: Ints, power_pu: Floats, transposed: bool = False
) -> Floats:
    """Angles, then relative magnitudes, that add `power_pu`: P by node, then Q by node.

    Transposed, it turns derivatives by angle and magnitude into derivatives by P and Q.
    """
    nodes = len(voltage)
    is_free = np.ones(2 * nodes, dtype=bool)
    is_free[np.concatenate([model.slack, nodes + model.slack, nodes + pv])] = False
    position = np.where(is_free, is_free.cumsum() - 1, -1)

    ybus, own = model.ybus, np.arange(nodes)
    coupling = voltage[ybus.row] * np.conj(ybus.data * voltage[ybus.col])
    power = voltage * np.conj(model.currents(voltage))
    by_angle = 1j * np.concatenate([-coupling, power])
    by_magnitude = np.concatenate([coupling, power])
    row, column = np.concatenate([ybus.row, own]), np.concatenate([ybus.col, own])
    rows = position[np.concatenate([row, row, nodes + row, nodes + row])]
    columns = position[np.concatenate([column, nodes + column, column, nodes + column])]
    values = np.concatenate([by_angle.real, by_magnitude.real, by_angle.imag, by_magnitude.imag])
    kept = (rows >= 0) & (columns >= 0)
    entries, shape = (rows[kept], columns[kept]), (int(is_free.sum()),) * 2
    if transposed:
        entries = entries[::-1]

    step = np.zeros_like(power_pu)
    if model.compact:
        jacobian = np.zeros(shape)
        np.add.at(jacobian, entries, values[kept])
        step[is_free] = np.linalg.solve(jacobian, power_pu[is_free])
    else:
        step[is_free] = splu(sparse.csc_array((values[kept], entries), shape)).solve(
            power_pu[is_free]
        )
    return step


def solve_with_generators(
    model: Admittance,
    injection_kva: Complexes,
    source_vm_pu: float | None,
    reactive_limits: bool,
    holding: Holding,
) -> tuple[Complexes, Ints] | None:
    """Node voltages, and the nodes that still hold theirs.

    As in pandapower, every generator past a reactive limit is pinned there at once, for good.
    """
    power, pv = injection_kva / model.base_kva, holding.pv
    voltage = holding.start_voltage.copy()
    voltage[model.slack] = model.slack_voltage(source_vm_pu)
    while (solved := _iterate(model, voltage, pv, power)) is not None:
        voltage = solved
        generated = (voltage * np.conj(model.currents(voltage)) - power).imag[pv]
        allowed = np.clip(generated, *holding.reactive_limits_pu[:, pv])
        if not reactive_limits or (allowed == generated).all():
            return voltage, pv
        pinned = allowed != generated
        power[pv[pinned]] += 1j * allowed[pinned]
        pv = pv[~pinned]
    return None


def _iterate(model: Admittance, voltage: Complexes, pv: Ints, power: Complexes) -> Complexes | None:
    nodes = len(voltage)
    with np.errstate(all="ignore"):
        for _ in range(_MAX_ITERATIONS):
            missing = power - voltage * np.conj(model.currents(voltage))
            try:
                step = voltage_step(
                    model, voltage, pv, np.concatenate([missing.real, missing.imag])
                )
            except (np.linalg.LinAlgError, RuntimeError):
                return None
            voltage = voltage * (1 + step[nodes:]) * np.exp(1j * step[:nodes])
            # The error left after a Newton step is of the order of its square.
            if np.abs(step).max() ** 2 < _TOLERANCE_PU / 100:
                return voltage
    return None
