"""Decides the voltage band of each bus, and the highest loading of each branch."""

from typing import Any

import numpy as np

from gridparley.grid import tables
from gridparley.grid.admittance import BRANCH_TABLES
from gridparley.scenario.schema import Limits

_DEFAULT_BAND_PU = (0.95, 1.05)
# pandapower's values for "no limit".
NO_BAND_PU = (0.0, 2.0)


def apply_limits(net: Any, limits: Limits) -> None:
    """Write the limits into the net. One that the scenario leaves open is the net's own."""
    exempt = tables.numbers(net.bus, "voltage_exempt") == 1
    exempt |= net.bus.index.isin([*limits.exempt_buses, *net.ext_grid.bus])
    for name, given, default, unset in zip(
        ("min_vm_pu", "max_vm_pu"),
        (limits.vm_min_pu, limits.vm_max_pu),
        _DEFAULT_BAND_PU,
        NO_BAND_PU,
        strict=True,
    ):
        own = tables.numbers(net.bus, name)
        own = np.where((own > NO_BAND_PU[0]) & (own < NO_BAND_PU[1]), own, default)
        net.bus[name] = np.where(exempt, unset, given or own)
    for table in BRANCH_TABLES:
        given = limits.line_loading_percent if table == "line" else limits.trafo_loading_percent
        own = tables.numbers(net[table], "max_loading_percent")
        net[table]["max_loading_percent"] = given or np.where(own > 0, own, 100.0)
