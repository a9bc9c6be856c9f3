"""The balanced equivalent and the per-phase feeder, against plain OpenDSS and published figures."""

import contextlib
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

from gridparley.errors import InputError
from gridparley.grid.balanced import BalancedFeeder
from gridparley.grid.feeder import OperatingPoint
from gridparley.grid.opendss.equivalent import read_dss
from gridparley.grid.opendss.library import new_context
from gridparley.grid.opendss.outline import outline_of_dss
from gridparley.grid.opendss.unbalanced import UnbalancedFeeder
from gridparley.grid.reference import run_power_flow
from gridparley.scenario.schema import Limits, Network, Regulator

# Load it our way first, so that later tests may use it in threads.
with contextlib.suppress(InputError):
    new_context(Path())
opendss = pytest.importorskip("opendssdirect")

DATA = Path(__file__).parent / "data" / "opendss"
IEEE13 = Path(__file__).parents[1] / "networks" / "ieee13-unbalanced" / "network.dss"
SUBURB, DELTA, VILLAGE = (DATA / f"{name}.dss" for name in ("suburb", "open_delta", "village"))
SITES = {
    IEEE13: [("675", "B"), ("611", ""), ("634", "")],
    SUBURB: [("house", ""), ("works", "C")],
    DELTA: [("farm", ""), ("town", "A")],
    VILLAGE: [("green", "A"), ("green", "")],
}
PUBLISHED_PU = {
    "650": {"A": 1.0, "B": 1.0, "C": 1.0},
    "rg60": {"A": 1.0625, "B": 1.05, "C": 1.0687},
    "632": {"A": 1.0210, "B": 1.0420, "C": 1.0174},
    "633": {"A": 1.0180, "B": 1.0401, "C": 1.0148},
    "634": {"A": 0.9940, "B": 1.0218, "C": 0.9960},
    "645": {"B": 1.0329, "C": 1.0155},
    "646": {"B": 1.0311, "C": 1.0134},
    "671": {"A": 0.9900, "B": 1.0529, "C": 0.9778},
    "680": {"A": 0.9900, "B": 1.0529, "C": 0.9778},
    "684": {"A": 0.9881, "C": 0.9758},
    "611": {"C": 0.9738},
    "652": {"A": 0.9825},
    "692": {"A": 0.9900, "B": 1.0529, "C": 0.9777},
    "675": {"A": 0.9835, "B": 1.0553, "C": 0.9758},
}
every_file = pytest.mark.parametrize("path", SITES, ids=lambda path: path.stem)


def plain(path, *commands):
    """OpenDSS on the file itself, with none of our code."""
    opendss.Basic.AllowChangeDir(False)
    dss = opendss.NewContext()
    for command in (f'redirect "{path}"', "set tolerance=1e-9 maxiterations=99", "solve"):
        dss.Text.Command(command)
    for command in (*commands, "solve"):
        dss.Text.Command(command)
    return dss


def per_phase(path, sites=(), limits=None, **settings):
    outline = outline_of_dss(path)
    at = [(outline.find_bus(bus), phase) for bus, phase in sites]
    return UnbalancedFeeder(path, at, Network(source="", **settings), limits or Limits())


def point(*kva, scale=1.0):
    return OperatingPoint(scale, np.array(kva, dtype=complex))


def by_label(labels, values):
    return {(label.name, label.phase): value for label, value in zip(labels, values, strict=True)}


def edited(folder, path, extra):
    (folder / "edited.dss").write_text(f"{path.read_text()}\n{extra}\n")
    return folder / "edited.dss"


def check_equivalent(path):
    net, dss = read_dss(path), plain(path)
    assert run_power_flow(net)
    assert 1e3 * net.res_ext_grid.p_mw.sum() == pytest.approx(
        -dss.Circuit.TotalPower()[0], rel=0.01
    )
    for index, phases in outline_of_dss(path).phases.items():
        if phases == "ABC":
            dss.Circuit.SetActiveBus(net.bus.name[index])
            positive_pu = dss.Bus.SeqVoltages()[1] / dss.Bus.kVBase() / 1e3
            assert net.res_bus.vm_pu[index] == pytest.approx(positive_pu, abs=0.005)
    feeder = BalancedFeeder(net, [int(net.load.bus.iloc[0])])
    assert feeder.layout.solver == "fast"
    assert outline_of_dss(path).bus_names.items() <= {
        (b.index, b.name) for b in feeder.layout.buses
    }
    settled = feeder.settle(point(0), feeder.initial_taps)
    # A regulator on a lateral sees the mean of the phases in place of its own.
    assert settled.taps == pytest.approx(feeder.initial_taps, abs=1 if path in SITES else 2)
    return feeder


@every_file
def test_the_equivalent_agrees_with_opendss(path):
    check_equivalent(path)


@pytest.mark.parametrize("name", ["ieee13/ieee13.dss", "ieee123/ieee123.dss"])
def test_public_feeders_agree_with_opendss(shared_data, name):
    feeder = check_equivalent(shared_data / name)
    assert feeder.solve(point(0), (16.0,) * len(feeder.initial_taps)) is not None


def test_ratings_switches_and_laterals():
    net = read_dss(SUBURB)
    lines = net.line.set_index("name")
    assert lines.max_i_ka[["trunk", "unrated", "rated", "lateral"]].tolist() == pytest.approx(
        [0.53, 99999, 0.4, 0.05]
    )
    assert lines.loc["lateral", ["length_km", "r_ohm_per_km", "c_nf_per_km"]].tolist() == (
        pytest.approx([2, 2.4, 3])
    )
    assert net.switch.set_index("name").closed.to_dict() == {
        "closed": True,
        "tie": False,
        "cut": False,
    }
    assert net.trafo.sn_mva.tolist() == pytest.approx([0.5, 0.05, 0.501])
    assert set(net.bus.name[net.bus.voltage_exempt]) == {"grid", "boosted"}
    notes = " ".join(net.import_notes)
    assert "70.0 kW" in notes
    assert "line.spare" in notes
    assert read_dss(VILLAGE).f_hz == 50


@pytest.mark.parametrize(
    ("path", "extra", "words"),
    [
        (SUBURB, "Set VoltageBases=[12.47 0.48]\nCalcV", "VoltageBases"),
        (SUBURB, "New Vsource.second bus1=mill basekv=12.47", "one Vsource"),
        (SUBURB, "Load.shops.kw=1e6 vminpu=0 vlowpu=0", "no solution"),
        (SUBURB, "Generator.hydro.model=3", "model 3|no solution"),
        (VILLAGE, "Load.a.kw=85 vminpu=0.5\nLoad.b.kw=1\nLoad.c.kw=1", "too far off"),
    ],
)
def test_what_cannot_be_trusted_is_refused(tmp_path, path, extra, words):
    with pytest.raises(InputError, match=words):
        read_dss(edited(tmp_path, path, extra))


def test_ieee13_matches_the_published_solution():
    feeder = per_phase(IEEE13, hold_taps=True)
    state = feeder.settle(point(), feeder.initial_taps)
    vm_pu = by_label(feeder.layout.buses, state.vm_pu)
    assert state.taps == (10, 8, 11)
    for bus, phases in PUBLISHED_PU.items():
        own = {phase: value for (name, phase), value in vm_pu.items() if name == bus}
        assert own == pytest.approx(phases, abs=3e-4)
    assert (state.input_kva.real, state.losses_kw) == pytest.approx((3577.191, 111.063), abs=0.2)
    injected = by_label(feeder.layout.buses, state.injection_kva)
    assert [injected["650", phase] for phase in "ABC"] == pytest.approx(
        [1251.398 + 681.570j, 977.332 + 373.418j, 1348.461 + 669.784j], abs=2
    )


def test_loadings_and_limits_are_per_phase():
    feeder = per_phase(IEEE13, limits=Limits(vm_max_pu=1.06, exempt_buses=[4]))
    layout, dss = feeder.layout, plain(IEEE13)
    loading = by_label(layout.branches, feeder.solve(point(), feeder.initial_taps).loading_percent)
    for element, rated_a in (("line.rg60-632", 730), ("transformer.xfm-1", 500 / 4.16 / 3**0.5)):
        dss.Circuit.SetActiveElement(element)
        expected = 100 * np.array(dss.CktElement.CurrentsMagAng()[:6:2]) / rated_a
        name = element.partition(".")[2]
        assert [loading[name, phase] for phase in "ABC"] == pytest.approx(expected, abs=0.01)
    assert {bus.name for bus in layout.buses if bus.vm_max_pu is None} == {"650", "rg60", "634"}
    assert {bus.vm_max_pu for bus in layout.buses} == {None, 1.06}
    assert (layout.load_kw, len(layout.taps)) == (3466, 3)


def test_a_participant_and_the_load_scale_match_plain_opendss():
    feeder = per_phase(IEEE13, [("675", "B")])
    state = feeder.solve(point(400 - 50j, scale=0.5), feeder.initial_taps)
    dss = plain(
        IEEE13,
        "set controlmode=off loadmult=0.5",
        "new generator.g phases=1 bus1=675.2 kv=2.4 kw=400 kvar=-50 vmaxpu=2",
    )
    expected = dict(zip(dss.Circuit.AllNodeNames(), dss.Circuit.AllBusMagPu(), strict=True))
    for (name, phase), vm_pu in by_label(feeder.layout.buses, state.vm_pu).items():
        assert vm_pu == pytest.approx(expected[f"{name}.{'ABC'.index(phase) + 1}"], abs=1e-7)
    assert state.losses_kw == pytest.approx(dss.Circuit.Losses()[0] / 1e3, abs=1e-3)


@pytest.mark.parametrize("kva", [30 + 10j, -30 + 10j, 20j, -20j, 30 - 10j])
def test_participants_hold_their_power_at_any_voltage(kva):
    feeder = per_phase(IEEE13, [("680", "")])
    for taps in ((16.0,) * 3, (-8.0,) * 3):
        injected = by_label(feeder.layout.buses, feeder.solve(point(kva), taps).injection_kva)
        assert [injected["680", phase] for phase in "ABC"] == pytest.approx([kva / 3] * 3, abs=1e-5)


def test_delta_buses_are_read_line_to_line():
    feeder, dss = per_phase(DELTA, [("farm", "")]), plain(DELTA, "load.farm.kw=70 kvar=40")
    state = feeder.solve(point(50), feeder.initial_taps)
    dss.Circuit.SetActiveBus("farm")
    one, other = np.array(dss.Bus.Voltages()).view(complex)
    vm_pu = by_label(feeder.layout.buses, state.vm_pu)
    assert vm_pu["farm", "C"] == pytest.approx(abs(one - other) / 4800, abs=1e-6)


def test_the_load_scale_reaches_fixed_loads_and_spares_generators(tmp_path):
    feeder = per_phase(edited(tmp_path, SUBURB, "Set LoadMult=0.8"))
    assert feeder.layout.load_kw == pytest.approx(0.8 * 1620 + 300)
    for scale in (0.0, 0.5):
        state = feeder.solve(point(scale=scale), feeder.initial_taps)
        served_kw = state.input_kva.real - state.losses_kw + 350
        assert served_kw == pytest.approx(scale * feeder.layout.load_kw, abs=0.5)


@every_file
def test_a_solution_does_not_depend_on_history(path):
    feeder = per_phase(path, SITES[path])
    kva, taps = np.full(len(SITES[path]), 4 - 1j), feeder.initial_taps
    first = feeder.solve(point(*kva), taps)
    assert feeder.settle(point(*-kva, scale=0.1), taps) is not None
    assert feeder.settle(point(*-1e6 * kva), taps) is None
    assert feeder.solve(point(*kva), taps).vm_pu == pytest.approx(first.vm_pu, abs=1e-10)


def test_regulators_settle_as_in_opendss():
    feeder = per_phase(IEEE13, regulators={"regulator": Regulator(setpoint_v=119.0)})
    dss = plain(IEEE13, "batchedit regcontrol..* vreg=119", "set loadmult=0.4")
    expected = tuple(control.TapNumber() for control in dss.RegControls)
    assert feeder.settle(point(scale=0.4), feeder.initial_taps).taps == expected
    assert expected != feeder.initial_taps
    held = per_phase(IEEE13, hold_taps=True)
    assert held.settle(point(scale=0.4), held.initial_taps).taps == (10, 8, 11)


def test_a_hunting_regulator_still_gives_a_state():
    feeder = per_phase(IEEE13, regulators={"regulator": Regulator(bandwidth_v=0.01)})
    for _ in range(2):
        state = feeder.settle(point(), (0.0, 0.0, 0.0))
        assert state.taps == pytest.approx((10, 7, 10), abs=1)


@every_file
def test_sensitivities_predict_a_change(path):
    feeder, count = per_phase(path, SITES[path]), len(SITES[path])
    kva, step = np.full(count, 2 + 1j), np.linspace(0.5, 1, count) * (1 - 0.5j)
    state, up, down = (
        feeder.solve(point(*kva + k * step), feeder.initial_taps) for k in (0, 1, -1)
    )
    slopes = feeder.sensitivities(state)
    for name in ("vm_pu", "loading_percent", "losses_kw"):
        expected = (getattr(up, name) - getattr(down, name)) / 2
        predicted = getattr(slopes, name) @ np.concatenate([step.real, step.imag])
        assert predicted == pytest.approx(expected, abs=0.01 * np.abs(expected).max())
    assert np.linalg.eigvalsh(slopes.loss_curvature).min() > -1e-15


def test_circuits_live_side_by_side_in_threads_while_the_environment_grows():
    # In a process of its own, where it is we who load OpenDSS.
    code = """if True:
        import os, sys, pathlib, concurrent.futures
        os.environ["BEFORE_LOADING"] = "1"
        from gridparley.grid.opendss.circuit import Circuit
        paths = list(map(pathlib.Path, sys.argv[1:]))
        Circuit(paths[0])
        os.environ.update({f"AFTER_LOADING_{n}": "1" for n in range(3000)})
        with concurrent.futures.ThreadPoolExecutor(4) as pool:
            circuits = list(pool.map(Circuit, paths))
        print(*(circuit.dss.Circuit.TotalPower()[0] for circuit in circuits))
    """
    found = subprocess.check_output([sys.executable, "-c", code, *SITES], text=True).split()
    expected = [plain(path).Circuit.TotalPower()[0] for path in SITES]
    assert list(map(float, found)) == pytest.approx(expected, abs=0.01)


def test_a_missing_phase_is_refused():
    with pytest.raises(InputError, match="bus 611: has no phase A"):
        per_phase(IEEE13, [("611", "A")])


def test_an_open_phase_cuts_off_only_its_own_load(tmp_path):
    path = edited(tmp_path, IEEE13, "Open Line.671-684 1 2")
    outline = outline_of_dss(path)
    assert "611" not in outline.bus_names.values()
    assert outline_of_dss(path).phases[outline.find_bus("684")] == "A"
    feeder = per_phase(path)
    state = feeder.solve(point(), feeder.initial_taps)
    assert feeder.layout.load_kw == 3466 - 170
    assert state.input_kva.real == pytest.approx(-plain(path).Circuit.TotalPower()[0], abs=0.01)


def test_an_open_wye_bank_keeps_its_delta_voltage_base(tmp_path):
    bank = """
        New Transformer.one phases=1 buses=[mill.1 pump.1.2] kvs=[7.2 0.48] kvas=[50 50] xhl=2
        New Transformer.two like=one buses=[mill.2 pump.2.3]
        New Load.pump bus1=pump conn=delta kv=0.48 kw=40 kvar=10
        CalcVoltageBases
    """
    path = edited(tmp_path, SUBURB, bank)
    feeder, dss = per_phase(path), plain(path)
    vm_pu = by_label(feeder.layout.buses, feeder.solve(point(), feeder.initial_taps).vm_pu)
    dss.Circuit.SetActiveBus("pump")
    expected = np.abs(np.array(dss.Bus.VLL()).view(complex)) / 480
    assert [vm_pu["pump", phase] for phase in "ABC"] == pytest.approx(expected, abs=1e-6)
