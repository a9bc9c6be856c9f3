"""How voltages, loadings and losses move with injections, from the power-flow Jacobian."""

import numpy as np

from gridparley.arrays import Complexes, Floats, Ints
from gridparley.grid.admittance import Admittance
from gridparley.grid.feeder import Sensitivities
from gridparley.grid.newton import voltage_step


def sensitivities(
    model: Admittance, voltage: Complexes, pv: Ints, site_nodes: Ints
) -> Sensitivities:
    change = voltage_change(model, voltage, pv, site_nodes)
    vm_pu = _magnitude_change(voltage, change)[model.bus_nodes]

    loading = _loading_change(model, voltage, change)

    flow = model.currents(voltage) - model.shunt_pu * voltage
    flow_change = model.currents(change) - model.shunt_pu[:, None] * change
    losses = (flow.conj() @ change + voltage @ flow_change.conj()).real * model.base_kva
    sites = len(site_nodes)
    half = (change[:, :sites].T @ flow_change[:, :sites].conj()).real * model.base_kva
    return Sensitivities(vm_pu, loading, losses, half + half.T)


def _loading_change(model: Admittance, voltage: Complexes, change: Complexes) -> Floats:
    current = model.terminal_percent @ voltage
    slopes = _magnitude_change(current, model.terminal_percent @ change)
    # Apparent power is the product of current and voltage.
    in_mva = model.terminal_in_mva
    nodes = model.terminal_nodes[in_mva]
    slopes[in_mva] *= np.abs(voltage[nodes, None])
    slopes[in_mva] += np.abs(current[in_mva, None]) * _magnitude_change(
        voltage[nodes], change[nodes]
    )
    # A branch's loading is that of its most loaded end.
    descending = np.argsort(-model.terminal_loading_percent(voltage), kind="stable")
    branches, first = np.unique(model.terminal_branch[descending], return_index=True)
    loading = np.zeros((model.branch_count, change.shape[1]))
    loading[branches] = slopes[descending[first]]
    return loading


def _magnitude_change(phasor: Complexes, change: Complexes) -> Floats:
    direction = phasor / np.maximum(np.abs(phasor), 1e-12)
    return (direction.conj()[:, None] * change).real


def voltage_change(model: Admittance, voltage: Complexes, pv: Ints, site_nodes: Ints) -> Complexes:
    """The change of every node's voltage for 1 kW, then 1 kvar, at each site."""
    nodes, sites = len(voltage), len(site_nodes)
    unit = np.zeros((2 * nodes, 2 * sites))
    unit[np.concatenate([site_nodes, nodes + site_nodes]), np.arange(2 * sites)] = (
        1 / model.base_kva
    )
    step = voltage_step(model, voltage, pv, unit)
    return voltage[:, None] * (1j * step[:nodes] + step[nodes:])
