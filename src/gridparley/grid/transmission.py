"""A transmission network: its AC power flow under outages, and what a market needs of it."""

import copy
from collections.abc import Sequence
from typing import Any

import numpy as np
from pandapower.topology import unsupplied_buses

from gridparley.arrays import Floats
from gridparley.grid import tables
from gridparley.grid.balanced import BalancedFeeder
from gridparley.grid.dc_model import dc_model
from gridparley.grid.labelling import describe
from gridparley.grid.layout import TransmissionLayout
from gridparley.grid.reference import run_power_flow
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
        if intact.solver != "fast":
            layout.notes += self._reactive_shortage()
        load_mva = tables.load_kva(net, self._buses) / 1e3
        fixed_mw = tables.fixed_injection_kva(undispatched, self._buses).real / 1e3
        self.layout = TransmissionLayout(
            **dict(layout),
            load_mw=load_mva.real.tolist(),
            load_mvar=load_mva.imag.tolist(),
            fixed_mw=(fixed_mw - _shunts_mw(net, self._buses)).tolist(),
            dc=dc_model(undispatched, layout),
        )

    def _reactive_shortage(self) -> list[str]:
        """A note, if it is the generators' reactive limits that leave the network no solution."""
        net = copy.deepcopy(self._net)
        if run_power_flow(net, reactive_limits=True) or not run_power_flow(net):
            return []
        made_mvar = net.res_gen.q_mvar
        beyond_mvar = (made_mvar - made_mvar.clip(*tables.reactive_limits_mvar(net.gen))).abs()
        beyond_mvar = beyond_mvar[net.gen.in_service.astype(bool) & (beyond_mvar > 0)]
        return [
            "At its own load and dispatch, the network has a power-flow solution only beyond the "
            f"reactive limits of {len(beyond_mvar)} generators, above all gen "
            f"{beyond_mvar.idxmax()} (by {beyond_mvar.max():.4g} Mvar). A run holds those limits: "
            "widen them, or lower transmission.load_scale."
        ]

    def under(self, outages: Outages) -> BalancedFeeder:
        if outages not in self._feeders:
            net = _without(self._net, outages)
            self._feeders[outages] = BalancedFeeder(
                net, self._buses, hold_taps=True, dispatched=True
            )
        return self._feeders[outages]


def _shunts_mw(net: Any, buses: list[int]) -> Floats:
    """What the shunts draw at each bus's nominal voltage."""
    shunts = net.shunt[net.shunt.in_service.astype(bool)]
    ratio = np.nan_to_num(net.bus.vn_kv[shunts.bus].to_numpy() / shunts.vn_kv.to_numpy(), nan=1.0)
    mw = np.nan_to_num(tables.numbers(shunts, "p_mw") * tables.numbers(shunts, "step")) * ratio**2
    return tables.sum_by_bus(shunts.bus, mw, buses).real
