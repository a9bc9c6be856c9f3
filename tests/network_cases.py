"""A small feeder, and ways to put a network file through the command."""

import copy
import functools
import json

import pandapower as pp
import pytest
from helpers import cli


def powerflow(network, *options):
    code, output = cli("powerflow", network, "--json", *options)
    assert code == 0, output
    return json.loads(output)


def refusal(network):
    code, output = cli("powerflow", network)
    assert code == 2, output
    return " ".join(output.split())


def saved(net, folder):
    pp.to_json(net, str(folder / "net.json"))
    return folder / "net.json"


def voltages_pu(case):
    return {each["bus"]: each["vm_pu"] for each in case["voltages"]}


def notes(case):
    return "\n".join(case["approximated"])


def small_feeder():
    """A 110/20 kV transformer, then buses 1, 2 and 3 in a row, with 3 MW of load."""
    return copy.deepcopy(_small_feeder())


@functools.cache
def _small_feeder():
    net = pp.create_empty_network()
    pp.create_buses(net, 4, [110, 20, 20, 20], name=["grid", "station", "middle", "end"])
    pp.create_ext_grid(net, 0, 1.01)
    pp.create_transformer_from_parameters(
        net, 0, 1, 10, 110, 20, 0.5, 10, 14, 0.3,
        tap_side="hv", tap_neutral=0, tap_min=-9, tap_max=9, tap_pos=0, tap_step_percent=1.5,
        tap_changer_type="Ratio",
    )  # fmt: skip
    for bus, name in ((1, "first"), (2, "second")):
        pp.create_line_from_parameters(net, bus, bus + 1, 3, 0.3, 0.35, 10, 0.3, name=name)
    pp.create_loads(net, [2, 3], [1.0, 2.0], [0.3, 0.6], name=["mill", "village"])
    return net


def slow(*values):
    return pytest.param(*values, marks=pytest.mark.long)
