"""pandapower's `runpp`: the reference that the fast power flow answers to."""

from typing import Any

import numpy as np
import pandapower as pp
from pandapower.auxiliary import ControllerNotConverged, NetCalculationNotConverged

from gridparley.arrays import Complexes, Ints
from gridparley.grid.feeder import OperatingPoint, Taps
from gridparley.grid.quiet import quietly
from gridparley.grid.tables import (
    LOAD_TABLES,
    admittance_varies,
    forms_island,
    size_mva,
    sum_by_bus,
    tap_changers,
    voltage_dependent_loads,
    voltage_holding_devices,
)

_NO_SOLUTION = (pp.LoadflowNotConverged, ControllerNotConverged, NetCalculationNotConverged)
_STUB_REACTANCE_PU = 1e-6


def run_power_flow(net: Any, run_control: bool = False, reactive_limits: bool = False) -> bool:
    """Solve in place, tightly. False if there is no solution."""
    # pandapower applies this tolerance per unit, so large bases need a smaller figure.
    # Rounding in a very short branch can keep it out of reach: then a share of the load will do.
    for tolerance in (1e-9 / max(net.sn_mva, 1), 1e-8 * size_mva(net) / max(net.sn_mva, 1)):
        try:
            with quietly():
                pp.runpp(
                    net,
                    numba=False,
                    lightsim2grid=False,
                    tolerance_mva=tolerance,
                    max_iteration=50 if admittance_varies(net) else 20,
                    run_control=run_control,
                    enforce_q_lims=reactive_limits,
                )
        except _NO_SOLUTION:
            continue
        return True
    return False


class Reference:
    """A net with a generator at each site, set to an operating point before each solve."""

    def __init__(self, net: Any, sites: list[int], reactive_limits: bool) -> None:
        self.net, self._reactive_limits = net, reactive_limits
        net.ext_grid["own_vm_pu"] = net.ext_grid.vm_pu
        self._tap_changers = tap_changers(net)
        self._scaling = {table: net[table].scaling.to_numpy(float) for table in LOAD_TABLES}
        # pandapower applies a bus's ZIP shares to all that is injected there. A stub bus keeps
        # the participants at constant power.
        zip_buses = set(net.load.bus[voltage_dependent_loads(net)])
        self._stubs = {site: self._add_stub(site) for site in sites if site in zip_buses}
        self._sgens = pp.create_sgens(net, [self._stubs.get(site, site) for site in sites], 0.0)

    def _add_stub(self, bus: int) -> int:
        stub = pp.create_bus(self.net, self.net.bus.vn_kv[bus])
        pp.create_impedance(self.net, bus, stub, 0.0, _STUB_REACTANCE_PU, sn_mva=1.0)
        return int(stub)

    def solve(self, point: OperatingPoint, taps: Taps, run_control: bool = False) -> bool:
        net = self.net
        for table, scaling in self._scaling.items():
            net[table]["scaling"] = scaling * point.load_scale
        net.sgen.loc[self._sgens, "p_mw"] = point.injection_kva.real / 1e3
        net.sgen.loc[self._sgens, "q_mvar"] = point.injection_kva.imag / 1e3
        for (table, index), position in zip(self._tap_changers, taps, strict=True):
            net[table].at[index, "tap_pos"] = position
        own_vm_pu = net.ext_grid.own_vm_pu
        net.ext_grid["vm_pu"] = np.where(
            forms_island(net), own_vm_pu, point.source_vm_pu or own_vm_pu
        )
        return run_power_flow(net, run_control, self._reactive_limits)

    def taps(self) -> Taps:
        return tuple(float(self.net[table].at[at, "tap_pos"]) for table, at in self._tap_changers)

    def input_kva(self) -> complex:
        sources = (self.net.res_ext_grid, self.net.res_gen[self.net.gen.slack])
        return 1e3 * sum(complex(each.p_mw.sum(), each.q_mvar.sum()) for each in sources)

    def sources_kva(self) -> Complexes:
        result = self.net.res_ext_grid[self.net.ext_grid.in_service.astype(bool)]
        return 1e3 * (result.p_mw + 1j * result.q_mvar).to_numpy()

    def voltage_holding_nodes(self) -> Ints:
        net, held = self.net, self.net._ppc["internal"]["pv"].copy()
        if not admittance_varies(net):
            return held
        # pandapower does not count a compensator's bus among these.
        devices = voltage_holding_devices(net)
        holds = np.isclose(net.res_bus.vm_pu[devices.bus], devices.vm_pu.astype(float), 0, 1e-6)
        return np.union1d(held, net._pd2ppc_lookups["bus"][list(devices.bus[holds])])

    def node_voltage_pu(self) -> Complexes:
        return self.net._ppc["internal"]["V"].copy()

    def injection_kva(self, buses: list[int]) -> Complexes:
        """pandapower's own account of each bus, with a stub's power moved to its site."""
        result = self.net.res_bus
        injection = -1e3 * (result.p_mw + 1j * result.q_mvar)
        for site, stub in self._stubs.items():
            injection[site] += injection[stub]
        return injection[buses].to_numpy()

    def branch_borne_kva(self, buses: list[int]) -> Complexes:
        """The part of `injection_kva` that arrives over a branch: stubs, xwards and DC lines."""
        net = self.net
        stubs = net.res_bus.loc[list(self._stubs.values())]
        borne = sum_by_bus(self._stubs, -1e3 * (stubs.p_mw + 1j * stubs.q_mvar), buses)
        for end in ("from", "to"):
            taken = net.res_dcline[f"p_{end}_mw"] + 1j * net.res_dcline[f"q_{end}_mvar"]
            borne += sum_by_bus(net.dcline[f"{end}_bus"], 1e3 * taken.fillna(0), buses)
        ward, result = net.xward[net.xward.in_service], net.res_xward[net.xward.in_service]
        local = ward.ps_mw + 1j * ward.qs_mvar + (ward.pz_mw + 1j * ward.qz_mvar) * result.vm_pu**2
        return borne + sum_by_bus(ward.bus, 1e3 * (local - result.p_mw - 1j * result.q_mvar), buses)
