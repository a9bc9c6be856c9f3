"""The loading at each end of each branch as a phasor, and how reactive power moves it."""

import numpy as np

from gridparley.arrays import Complexes, Floats, Ints
from gridparley.grid.balanced import BalancedFeeder, Solved
from gridparley.grid.sensitivity import voltage_change

# The loading of a purely reactive flow has no slope in MW, and would seem priceless.
_LEAST_ACTIVE_SHARE = 0.1


def end_loadings(feeder: BalancedFeeder, state: Solved) -> tuple[Ints, Complexes]:
    """Return each end's branch, and its loading in percent."""
    model, voltage = feeder.admittance(state), state.node_voltage_pu
    factor = np.where(model.terminal_in_mva, np.abs(voltage[model.terminal_nodes]), 1.0)
    return model.terminal_branch, factor * (model.terminal_percent @ voltage)


def end_loadings_per_mvar(feeder: BalancedFeeder, state: Solved, buses: Ints) -> Complexes:
    """Return [end, one of `buses`], when generators at `buses` hold no voltage."""
    model, voltage = feeder.admittance(state), state.node_voltage_pu
    nodes, ends = model.bus_nodes[buses], model.terminal_nodes
    change = voltage_change(model, voltage, np.setdiff1d(state.pv, nodes), nodes)[:, len(buses) :]
    by_current = model.terminal_percent @ change
    rise = (change[ends] / voltage[ends, None]).real
    current = (model.terminal_percent @ voltage)[:, None]
    by_power = np.abs(voltage[ends, None]) * (by_current + current * rise)
    return 1e3 * np.where(model.terminal_in_mva[:, None], by_power, by_current)


def relief_percent_per_mw(feeder: BalancedFeeder, state: Solved) -> Floats:
    """Return, by branch, what a MW moves its loading by at the bus that affects it most."""
    per_kw, per_kvar = np.hsplit(np.abs(feeder.sensitivities(state).loading_percent), 2)
    return np.asarray(1e3 * np.maximum(per_kw, _LEAST_ACTIVE_SHARE * per_kvar).max(axis=1))
