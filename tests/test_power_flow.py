import copy
import functools

import numpy as np
import pandapower as pp
import pytest
from pandapower.control import DiscreteTapControl

import gridparley
from gridparley.grid import tables
from gridparley.grid.balanced import BalancedFeeder
from gridparley.grid.feeder import OperatingPoint

# The IEEE's solution, by phase.
PUBLISHED_PU = {
    "650": (1.0, 1.0, 1.0),
    "RG60": (1.0625, 1.0500, 1.0687),
    "632": (1.0210, 1.0420, 1.0174),
    "633": (1.0180, 1.0401, 1.0148),
    "634": (0.9940, 1.0218, 0.9960),
    "671": (0.9900, 1.0529, 0.9778),
    "680": (0.9900, 1.0529, 0.9778),
    "692": (0.9900, 1.0529, 0.9777),
    "675": (0.9835, 1.0553, 0.9758),
}
cached_network = functools.cache(gridparley.load_network)


def network(name):
    return copy.deepcopy(cached_network(name))


def test_ieee13_matches_the_published_solution():
    net = network("ieee13")
    pp.runpp(net, numba=False)
    vm_pu = net.res_bus.vm_pu.set_axis(net.bus.name)
    for bus, phases in PUBLISHED_PU.items():
        assert vm_pu[bus] == pytest.approx(np.mean(phases), abs=0.002)
    assert net.res_ext_grid.p_mw.sum() * 1e3 == pytest.approx(3577.2, rel=0.01)
    assert net.load.p_mw.sum() * 1e3 == pytest.approx(3466, abs=0.5)
    assert net.res_line.loading_percent.max() == pytest.approx(71, abs=1)


def test_the_typed_voltages_are_the_published_ones(shared_data):
    rows = [
        line.split(",")
        for line in (shared_data / "ieee13/published_voltages.csv").read_text().split()
    ]
    for bus, phases in PUBLISHED_PU.items():
        assert tuple(float(row[2]) for row in rows if row[0] == bus) == phases


def add_ring(net):
    net.line["in_service"] = True


def add_switches(net):
    spare = pp.create_bus(net, 12.66)
    pp.create_switch(net, 10, spare, "b")
    pp.create_load(net, spare, 0.1, 0.05)
    net.line.loc[33, "in_service"] = True
    pp.create_switch(net, net.line.from_bus[33], 33, "l", closed=False)


def add_devices(net):
    pp.create_storage(net, 8, 0.2, 1.0)
    pp.create_sgen(net, 20, 0.3, 0.1, scaling=0.5)
    pp.create_shunt(net, 30, q_mvar=-0.4, p_mw=0.01)
    net.load.loc[3, "in_service"] = False


def add_trafo3w(net):
    mv, lv = pp.create_buses(net, 2, [6.0, 0.4])
    pp.create_transformer3w_from_parameters(
        net, 5, mv, lv, 12.66, 6.0, 0.4, 2, 1, 1, 6, 6, 6, 0.5, 0.5, 0.5, 1, 0.1
    )
    pp.create_loads(net, [mv, lv], [0.3, 0.2])


def add_dead_end(net):
    net.line.loc[20, "in_service"] = False


def add_generator(net):
    pp.create_gen(net, 24, 0.5, vm_pu=0.99)


def add_zip_load(net):
    net.load.loc[10, ["const_z_p_percent", "const_z_q_percent"]] = 60.0


def solve_both(net, sites, scale, kva):
    feeder = BalancedFeeder(copy.deepcopy(net), sites)
    state = feeder.solve(OperatingPoint(scale, np.array(kva)), feeder.initial_taps)
    for table in tables.LOAD_TABLES:
        net[table]["scaling"] *= scale
    pp.create_sgens(net, sites, np.real(kva) / 1e3, np.imag(kva) / 1e3)
    pp.runpp(net, numba=False, tolerance_mva=1e-10)
    return feeder, state, net.res_bus.loc[[bus.index for bus in feeder.layout.buses]]


@pytest.mark.parametrize(
    ("name", "change", "solver"),
    [
        ("ieee13", None, "fast"),
        ("mv_oberrhein", None, "fast"),
        ("ieee_european_lv_asymmetric", None, "fast"),
        *[
            ("case33bw", change, "fast")
            for change in (None, add_ring, add_switches, add_devices, add_trafo3w, add_dead_end)
        ],
        ("case33bw", add_generator, "fast"),
        ("case118", None, "fast"),
        ("case33bw", add_zip_load, "runpp"),
        ("example_multivoltage", None, "runpp"),
    ],
)
def test_the_feeder_gives_runpps_answer(name, change, solver):
    net = network(name)
    if change:
        change(net)
    sites = [int(bus) for bus in net.bus.index[[6, 13]]]
    feeder, state, expected = solve_both(net, sites, 0.83, [20 - 5j, -10 + 3j])
    assert feeder.layout.solver == solver
    assert state.vm_pu == pytest.approx(expected.vm_pu.to_numpy(), abs=1e-8)
    assert state.injection_kva.real == pytest.approx(-1e3 * expected.p_mw.to_numpy(), abs=1e-3)
    assert state.injection_kva.imag == pytest.approx(-1e3 * expected.q_mvar.to_numpy(), abs=1e-3)
    assert state.input_kva.real == pytest.approx(1e3 * net.res_ext_grid.p_mw.sum(), abs=1e-3)
    loading = np.concatenate(
        [net[f"res_{table}"].loading_percent for table in ("line", "trafo", "trafo3w")]
    )
    assert state.loading_percent == pytest.approx(np.nan_to_num(loading), abs=1e-4)


def test_the_self_check_catches_what_the_fast_path_cannot_model(monkeypatch):
    monkeypatch.setattr(tables, "beyond_fast_path", lambda net: [])
    net = network("case33bw")
    add_zip_load(net)
    feeder, state, expected = solve_both(net, [6], 1.0, [0j])
    assert feeder.layout.solver == "runpp"
    assert "did not match" in feeder.layout.notes[-1]
    assert state.vm_pu == pytest.approx(expected.vm_pu.to_numpy(), abs=1e-8)


def test_homes_beside_a_zip_load_stay_at_constant_power():
    net = network("case33bw")
    add_zip_load(net)
    bus, load_kw = int(net.load.bus[10]), net.load.p_mw[10] * 1e3
    feeder = BalancedFeeder(net, [bus])
    state = feeder.solve(OperatingPoint(1.0, np.array([500 + 0j])), ())
    expected_kw = 500 - load_kw * (0.4 + 0.6 * state.vm_pu[bus] ** 2)
    assert state.injection_kva[bus].real == pytest.approx(expected_kw, abs=1e-3)


def test_sensitivities_match_known_values_and_finite_differences():
    net = network("case33bw")
    net.line["max_i_ka"] = 0.3
    feeder, rest = BalancedFeeder(net, [17, 30]), np.zeros(2, dtype=complex)
    found = feeder.sensitivities(feeder.solve(OperatingPoint(1.0, rest), ()))
    assert found.vm_pu[17, [0, 2]] * 1e3 == pytest.approx([0.07988, 0.06458], abs=1e-5)
    assert found.losses_kw[0] == pytest.approx(-0.14719, abs=1e-5)
    for column, step in enumerate([[1, 0], [0, 1], [1j, 0], [0, 1j]]):
        up, down = (
            feeder.solve(OperatingPoint(1.0, sign * 0.1 * np.array(step)), ()) for sign in (1, -1)
        )
        for quantity in ("vm_pu", "loading_percent", "losses_kw"):
            slope = (getattr(up, quantity) - getattr(down, quantity)) / 0.2
            assert getattr(found, quantity)[..., column] == pytest.approx(slope, rel=1e-3, abs=1e-8)


@pytest.mark.parametrize(("scale", "start"), [(0.2, 16.0), (1.0, -16.0), (1.3, 29 / 3)])
def test_the_regulator_holds_its_relay_in_band(scale, start):
    net = network("ieee13")
    feeder = BalancedFeeder(copy.deepcopy(net), [8])
    (tap,) = feeder.settle(OperatingPoint(scale, np.zeros(1, dtype=complex)), (start,)).taps
    assert tap == round(tap)
    net.load["scaling"], net.trafo.loc[0, "tap_pos"] = scale, tap
    pp.runpp(net, numba=False)
    phase_v = net.res_bus.vm_pu[1] * 4160 / 3**0.5
    amps = -complex(net.res_trafo.p_lv_mw[0], -net.res_trafo.q_lv_mvar[0]) * 1e6 / 3 / phase_v
    assert 121 <= abs(phase_v / 20 - (3 + 9j) * amps / 700) <= 123


def test_pandapowers_tap_controllers_act():
    net = network("mv_oberrhein")
    DiscreteTapControl(net, net.trafo.index[0], 1.035, 1.055)
    feeder = BalancedFeeder(copy.deepcopy(net), [int(net.load.bus.iloc[0])])
    state = feeder.settle(OperatingPoint(1.0, np.zeros(1, dtype=complex)), feeder.initial_taps)
    pp.runpp(net, numba=False, run_control=True)
    assert state.taps == tuple(net.trafo.tap_pos) != feeder.initial_taps
    assert state.vm_pu == pytest.approx(net.res_bus.vm_pu.to_numpy(), abs=1e-8)


def test_a_collapse_gives_no_state():
    feeder = BalancedFeeder(network("case33bw"), [17])
    assert feeder.solve(OperatingPoint(1.0, np.array([-20_000 + 0j])), ()) is None
