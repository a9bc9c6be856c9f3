"""How voltages, loadings and losses move with injections, from the power-flow Jacobian."""

from typing import Any

import numpy as np
from scipy import sparse

from gridparley.arrays import Complexes, Floats, Ints
from gridparley.grid.admittance import Admittance
from gridparley.grid.feeder import Sensitivities
from gridparley.grid.newton import voltage_step


def sensitivities(
    model: Admittance, voltage: Complexes, pv: Ints, site_nodes: Ints
) -> Sensitivities:
    change = voltage_change(model, voltage, pv, site_nodes)
    vm_pu, loading = np.vsplit((_readout(model, voltage) @ change).real, [len(model.bus_nodes)])

    flow = model.currents(voltage) - model.shunt_pu * voltage
    flow_change = model.currents(change) - model.shunt_pu[:, None] * change
    losses = (flow.conj() @ change + voltage.conj() @ flow_change).real * model.base_kva
    by_kw, flow_by_kw = change[:, : len(site_nodes)], flow_change[:, : len(site_nodes)]
    half = np.vstack([by_kw.real, by_kw.imag]).T @ np.vstack([flow_by_kw.real, flow_by_kw.imag])
    return Sensitivities(vm_pu, loading, losses, (half + half.T) * model.base_kva)


def slopes(
    model: Admittance, voltage: Complexes, pv: Ints, site_nodes: Ints, readings: Ints
) -> Floats:
    """Return some rows of the sensitivities, with one solve a row in place of two a site."""
    chosen = _readout(model, voltage)[readings]
    weights = ((chosen if model.compact else chosen.toarray()) * voltage).T
    by_power = voltage_step(model, voltage, pv, np.vstack([-weights.imag, weights.real]), True)
    return by_power[np.concatenate([site_nodes, len(voltage) + site_nodes])].T / model.base_kva


def _readout(model: Admittance, voltage: Complexes) -> Any:
    """The real part of its product with a voltage change moves each voltage, then each loading."""

    def diagonal(values: Any) -> Any:
        return np.diag(values) if model.compact else sparse.diags_array(values, format="csr")

    magnitude = diagonal(_turn_to_real(voltage))
    # A branch's loading is that of its most loaded end.
    descending = np.argsort(-model.terminal_loading_percent(voltage), kind="stable")
    branches, first = np.unique(model.terminal_branch[descending], return_index=True)
    ends = descending[first]
    percent, nodes = model.terminal_percent[ends], model.terminal_nodes[ends]
    current, in_mva = percent @ voltage, model.terminal_in_mva[ends]
    # Apparent power is the product of current and voltage.
    by_current = _turn_to_real(current) * np.where(in_mva, np.abs(voltage[nodes]), 1.0)
    by_end = diagonal(by_current) @ percent + diagonal(in_mva * np.abs(current)) @ magnitude[nodes]
    parts = [
        magnitude[model.bus_nodes],
        diagonal(np.ones(model.branch_count))[:, branches] @ by_end,
    ]
    return np.vstack(parts) if model.compact else sparse.vstack(parts, format="csr")


def _turn_to_real(phasor: Complexes) -> Complexes:
    return phasor.conj() / np.maximum(np.abs(phasor), 1e-12)


def voltage_change(model: Admittance, voltage: Complexes, pv: Ints, site_nodes: Ints) -> Complexes:
    """The change of every node's voltage for 1 kW, then 1 kvar, at each site."""
    nodes, sites = len(voltage), len(site_nodes)
    unit = np.zeros((2 * nodes, 2 * sites))
    unit[np.concatenate([site_nodes, nodes + site_nodes]), np.arange(2 * sites)] = (
        1 / model.base_kva
    )
    step = voltage_step(model, voltage, pv, unit)
    return voltage[:, None] * (1j * step[:nodes] + step[nodes:])
