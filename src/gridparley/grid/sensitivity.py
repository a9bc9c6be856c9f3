"""How voltages, loadings and losses move with injections, from the power-flow Jacobian."""

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

from gridparley.arrays import Complexes, Floats, Ints
from gridparley.grid.admittance import Admittance
from gridparley.grid.feeder import Sensitivities


def sensitivities(model: Admittance, voltage: Complexes, site_nodes: Ints) -> Sensitivities:
    change = _voltage_change(model, voltage, site_nodes)
    vm_pu = _magnitude_change(voltage, change)[model.bus_nodes]

    # A branch's loading is that of its most loaded end.
    current = model.terminal_percent @ voltage
    descending = np.argsort(-np.abs(current), kind="stable")
    branches, first = np.unique(model.terminal_branch[descending], return_index=True)
    loading = np.zeros((model.branch_count, change.shape[1]))
    loading[branches] = _magnitude_change(current, model.terminal_percent @ change)[
        descending[first]
    ]

    flow = model.currents(voltage) - model.shunt_pu * voltage
    flow_change = model.currents(change) - model.shunt_pu[:, None] * change
    losses = (flow.conj() @ change + voltage @ flow_change.conj()).real * model.base_kva
    sites = len(site_nodes)
    half = (change[:, :sites].T @ flow_change[:, :sites].conj()).real * model.base_kva
    return Sensitivities(vm_pu, loading, losses, half + half.T)


def _magnitude_change(phasor: Complexes, change: Complexes) -> Floats:
    direction = phasor / np.maximum(np.abs(phasor), 1e-12)
    return (direction.conj()[:, None] * change).real


def _voltage_change(model: Admittance, voltage: Complexes, site_nodes: Ints) -> Complexes:
    """The change of every node's voltage for 1 kW, then 1 kvar, at each site."""
    nodes, sites = len(voltage), len(site_nodes)
    # The unknowns are angles, then relative magnitudes; the equations P, then Q, in the same order.
    free = np.concatenate([model.pv, model.pq, nodes + model.pq])
    position = np.full(2 * nodes, -1)
    position[free] = np.arange(len(free))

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
    entries, shape = (rows[kept], columns[kept]), (len(free), len(free))

    unit = np.zeros((2 * nodes, 2 * sites))
    unit[np.concatenate([site_nodes, nodes + site_nodes]), np.arange(2 * sites)] = (
        1 / model.base_kva
    )
    step = np.zeros_like(unit)
    if model.compact:
        jacobian = np.zeros(shape)
        np.add.at(jacobian, entries, values[kept])
        step[free] = np.linalg.solve(jacobian, unit[free])
    else:
        step[free] = splu(sparse.csc_array((values[kept], entries), shape)).solve(unit[free])
    return voltage[:, None] * (1j * step[:nodes] + step[nodes:])
