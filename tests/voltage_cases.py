"""Small networks whose voltage control is known, from plain pandapower, to have a solution."""

import copy

import numpy as np
import pandapower as pp
import tomli_w
from helpers import recorded_net, replay, run_directly

SCHEMES = {
    "voltage-setpoints": {"scheme": "voltage-setpoints"},
    "reactive-setpoints": {"scheme": "reactive-setpoints"},
    "auction": {"scheme": "auction"},
    "separate-auctions": {"scheme": "auction", "auction": {"joint": False}},
    "taps": {"scheme": "none"},
}


def solve(net):
    pp.runpp(net, numba=False, enforce_q_lims=True, tolerance_mva=1e-9)
    return net


def new_net(buses):
    net = pp.create_empty_network(sn_mva=100)
    pp.create_buses(net, buses, 110.0, name=[str(bus) for bus in range(buses)])
    source = pp.create_ext_grid(net, 0, min_p_mw=0.0, max_p_mw=500.0)
    pp.create_poly_cost(net, source, "ext_grid", 30.0)
    return net


def add_line(net, start, end, km, max_i_ka=2.0):
    return pp.create_line_from_parameters(net, start, end, km, 0.08, 0.4, 9.0, max_i_ka)


def add_unit(net, bus, p_mw, most_mvar=60.0):
    """Its active power is fixed, so that no redispatch can stand in for voltage control."""
    limits = {"min_p_mw": p_mw, "max_p_mw": p_mw, "min_q_mvar": -most_mvar, "max_q_mvar": most_mvar}
    pp.create_poly_cost(net, pp.create_gen(net, bus, p_mw, **limits), "gen", 10.0)


def planted(seed, moves_units=True, has_taps=True):
    """A random meshed network, with limits drawn closely around one secret setting of controls."""
    random, net = np.random.default_rng(seed), new_net(8)
    for bus in range(1, 8):
        add_line(net, random.integers(max(bus - 3, 0), bus), bus, random.uniform(10, 35))
        pp.create_load(net, bus, random.uniform(8, 16), random.uniform(-10, 14))
    for _ in range(2):
        add_line(net, *random.choice(8, 2, replace=False), random.uniform(20, 50))
    for bus in random.choice(range(1, 8), 3, replace=False):
        add_unit(net, bus, random.uniform(8, 20))
    for bus in random.choice(range(1, 8), 2 * has_taps, replace=False):
        low, far = pp.create_buses(net, 2, 20.0)
        taps = {"tap_min": -8, "tap_max": 8, "tap_neutral": 0, "tap_pos": 0, "tap_side": "hv"}
        taps |= {"tap_step_percent": 1.0, "tap_changer_type": "Ratio"}
        pp.create_transformer_from_parameters(net, bus, low, 25, 110, 20, 0.3, 10, 0, 0, **taps)
        add_line(net, low, far, 4.0)
        pp.create_load(net, far, random.uniform(3, 8), random.uniform(-4, 6))

    secret = copy.deepcopy(net)
    secret.trafo["tap_pos"] = random.integers(-4, 5, len(net.trafo)).astype(float)
    if moves_units:
        secret.gen["vm_pu"] = random.uniform(0.97, 1.03, len(net.gen))
    vm_pu = solve(secret).res_bus.vm_pu
    # A unit's own bus is left wide, or its band would give the secret away.
    wide_pu = 0.06 * net.bus.index.isin(net.gen.bus)
    net.bus["min_vm_pu"] = vm_pu - random.uniform(0.002, 0.012, len(vm_pu)) - wide_pu
    net.bus["max_vm_pu"] = vm_pu + random.uniform(0.002, 0.012, len(vm_pu)) + wide_pu
    net.line["max_i_ka"] = secret.res_line.i_ka * random.uniform(1.02, 1.4, len(net.line))
    return net


def run_net(folder, net, control, **sections):
    pp.to_json(net, str(folder / "net.json"))
    table = {
        "time": {"intervals": 1},
        "transmission": {"source": "net.json"},
        "negotiation": {"tolerance_kw": 1.0},
        "voltage_control": control,
    } | sections
    (folder / "scenario.toml").write_text(tomli_w.dumps(table), encoding="utf-8")
    return run_directly(folder)


def breaches(net, solved):
    """The worst breach of `net`'s voltage limits in pu, and of its ratings in percent."""
    vm_pu = solved.res_bus.vm_pu.drop(net.ext_grid.bus)
    beyond_pu = np.fmax(net.bus.min_vm_pu - vm_pu, vm_pu - net.bus.max_vm_pu).max()
    loadings = [*solved.res_line.loading_percent, *solved.res_trafo.loading_percent]
    return max(beyond_pu, 0.0), max(max(loadings) - 100, 0.0)


def replayed(results):
    net = recorded_net(results)
    replay(net, results, 0)
    return net
