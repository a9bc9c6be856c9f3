"""A transmission network: its AC power flow under outages, and what a market needs of it."""

import copy
from collections.abc import Sequence
from typing import Any

import numpy as np
import pandapower as pp
from pandapower.pypower.makePTDF import makePTDF
from pandapower.topology import unsupplied_buses

from gridparley.grid import tables
from gridparley.grid.balanced import BalancedFeeder
from gridparley.grid.labelling import describe
from gridparley.grid.layout import DcModel, Layout, TransmissionLayout
from gridparley.grid.quiet import quietly
from gridparley.grid.units import market_notes, share_voltage_control, units_of
from gridparley.scenario.system import Unit

Outages = frozenset[tuple[str, int]]


def cut_off_buses(net: Any, outages: Outages) -> set[int]:
    return set(unsupplied_buses(_without(net, outages))) - set(unsupplied_buses(net))


def _without(net: Any, outages: Outages) -> Any:
    net = copy.deepcopy(net)
    for table, index in outages:
        net[table].at[index, "in_service"] = False
    return net


class TransmissionGrid:
    """Every bus is a site. Generators hold their voltages, and get their power as injections."""

    def __init__(self, net: Any, units: Sequence[Unit] = ()) -> None:
        """`units` are the scenario's, if it changes the network's own."""
        share_voltage_control(net)
        self._net = net
        self._feeders: dict[Outages, BalancedFeeder] = {}
        layout = describe(net)
        self._buses = [bus.index for bus in layout.buses]
        intact = self.under(frozenset()).layout
        layout.solver = intact.solver
        layout.notes = intact.notes + market_notes(net, units or units_of(net))
        undispatched = copy.deepcopy(net)
        self.own_dispatch_kw = tables.hand_over_generation(undispatched, self._buses)
        """By bus, as the network came."""
        load_mva = tables.load_kva(net, self._buses) / 1e3
        self.layout = TransmissionLayout(
            **dict(layout),
            load_mw=load_mva.real.tolist(),
            load_mvar=load_mva.imag.tolist(),
            fixed_mw=(tables.fixed_injection_kva(undispatched, self._buses).real / 1e3).tolist(),
            dc=_dc_model(undispatched, layout),
        )

    def under(self, outages: Outages) -> BalancedFeeder:
        if outages not in self._feeders:
            net = _without(self._net, outages)
            self._feeders[outages] = BalancedFeeder(
                net, self._buses, hold_taps=True, dispatched=True
            )
        return self._feeders[outages]


def _dc_model(net: Any, layout: Layout) -> DcModel:
    """Flows of the rated lines and two-winding transformers, for a day-ahead market."""
    with quietly():
        pp.rundcpp(net)
    internal, lookups = net._ppc["internal"], net._pd2ppc_lookups
    shift_factors = makePTDF(internal["baseMVA"], internal["bus"], internal["branch"])
    by_shifters = (internal["Pfinj"] - shift_factors @ internal["Pbusinj"]) * internal["baseMVA"]
    row_of = np.cumsum(internal["branch_is"]) - 1
    line_kv = net.bus.vn_kv[net.line.from_bus].to_numpy()
    rating_mw = {"line": np.sqrt(3) * line_kv * net.line.max_i_ka, "trafo": net.trafo.sn_mva}
    rows, limits_mw, branches = [], [], []
    for branch in layout.branches:
        if branch.table in rating_mw and branch.max_loading_percent:
            frame = net[branch.table]
            row = lookups["branch"][branch.table][0] + frame.index.get_loc(branch.index)
            if internal["branch_is"][row]:
                share = (
                    frame.df[branch.index]
                    * frame.parallel[branch.index]
                    * branch.max_loading_percent
                    / 100
                )
                rows.append(row_of[row])
                branches.append((branch.table, branch.index))
                limits_mw.append(float(rating_mw[branch.table][branch.index] * share))
    nodes = lookups["bus"][[bus.index for bus in layout.buses]]
    return DcModel(
        per_mw=shift_factors[np.ix_(rows, nodes)].tolist(),
        offset_mw=by_shifters[rows].tolist(),
        limit_mw=limits_mw,
        branches=branches,
    )
