"""A network's own power flow, with no participant on it."""

from typing import Any

import numpy as np

from gridparley.errors import bad_input
from gridparley.grid.balanced import BalancedFeeder
from gridparley.grid.feeder import Feeder, OperatingPoint
from gridparley.grid.labelling import apply_settings
from gridparley.grid.limits import LimitSet
from gridparley.grid.opening import open_feeder
from gridparley.grid.screening import screen
from gridparley.grid.sources import load_network
from gridparley.grid.survey import is_per_phase, survey
from gridparley.scenario.schema import Limits, Network
from gridparley.scenario.sources import network_name


def base_case(network: Network) -> dict[str, Any]:
    """Regulators stay at the file's taps; pandapower's tap controllers act."""
    point, limits = OperatingPoint(1.0, np.zeros(0, dtype=complex)), Limits()
    feeder: Feeder
    if is_per_phase(network):
        survey(network)
        feeder, has_controllers = open_feeder(network, limits, []), False
    else:
        net = load_network(network.source)
        screen(net, network.source)
        apply_settings(net, network, limits)
        feeder, has_controllers = BalancedFeeder(net, []), net.controller.in_service.any()
    state = (feeder.settle if has_controllers else feeder.solve)(point, feeder.initial_taps)
    if state is None:
        raise bad_input(
            network.source, "", "has no solution once its controllers act. Check their settings."
        )
    layout, limit_set = feeder.layout, LimitSet(feeder.layout, limits)
    return {
        "network": network_name(network.source),
        "solver": layout.solver,
        "buses": len({bus.index for bus in layout.buses}),
        "input_kw": state.input_kva.real,
        "losses_kw": state.losses_kw,
        "vm_min_pu": float(state.vm_pu.min()),
        "vm_max_pu": float(state.vm_pu.max()),
        "approximated": layout.notes,
        "unrated": list(
            dict.fromkeys(
                f"{each.table} {each.name or each.index}"
                for each in layout.branches
                if each.max_loading_percent is None
            )
        ),
        "violations": [each.model_dump() for each in limit_set.violations(limit_set.values(state))],
        "voltages": [
            {"bus": bus.index, "name": bus.name, "phase": bus.phase, "vm_pu": vm_pu}
            for bus, vm_pu in zip(layout.buses, state.vm_pu.tolist(), strict=True)
        ],
    }
