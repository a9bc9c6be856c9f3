"""A small radial feeder, on which limits can be checked by hand."""

import pandapower as pp
from helpers import run_directly, write_scenario

from gridparley.results.verdict import verdict


def chain(source_pu=1.0, ohm=(0.02, 0.02), max_i_ka=1.0):
    """Buses `b0`, `b1` and so on at 0.4 kV, joined by resistors. The source is at `b0`."""
    net = pp.create_empty_network()
    pp.create_ext_grid(net, pp.create_bus(net, 0.4, name="b0"), vm_pu=source_pu)
    for at, each in enumerate(ohm):
        pp.create_bus(net, 0.4, name=f"b{at + 1}")
        pp.create_line_from_parameters(net, at, at + 1, 1.0, each, 1e-5, 0, max_i_ka, name=f"l{at}")
    return net


def home(bus="b2", kw=1.0, **keys):
    return {"name": "a", "bus": bus, "load": {"peak_kw": kw, "power_factor": 1.0}} | keys


def run_on(folder, net, homes, network=None, **sections):
    pp.to_json(net, str(folder / "net.json"))
    network = {"source": "net.json"} | (network or {})
    return run_directly(write_scenario(folder, homes, network=network, **sections))


def said(results):
    return "\n".join(verdict(results.summary))
