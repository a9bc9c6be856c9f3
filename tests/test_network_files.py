"""Each kind of network file against an answer from elsewhere, and what is refused."""

import copy
import json
import sys
from importlib.util import find_spec

import numpy as np
import openpyxl
import pandapower as pp
import pandapower.networks
import pytest
from helpers import assert_replays_within_limits, cli, run_directly, write_scenario
from network_cases import powerflow, refusal, saved
from pandapower.control import ConstControl
from scipy.io import savemat
from scipy.optimize import fsolve

import gridparley


@pytest.fixture(scope="module")
def case33bw():
    return pandapower.networks.case33bw()


@pytest.fixture
def net(case33bw):
    return copy.deepcopy(case33bw)


def assert_is_case33bw(case):
    """Baran and Wu's feeder, whose solution is widely published."""
    assert case["losses_kw"] == pytest.approx(202.677, abs=1e-3)
    assert case["vm_min_pu"] == pytest.approx(0.91309, abs=1e-5)
    assert case["input_kw"] == pytest.approx(3715 + 202.677, abs=1e-3)
    assert case["buses"] == 33


def test_pandapower_json_and_excel(tmp_path, net):
    pp.to_excel(net, str(tmp_path / "net.xlsx"))
    for path in (saved(net, tmp_path), tmp_path / "net.xlsx"):
        case = powerflow(path)
        assert_is_case33bw(case)
        assert len(case["unrated"]) == 37


def test_a_workbook_with_the_coordinate_sheets_of_pandapower_2(tmp_path, net):
    pp.to_excel(net, str(tmp_path / "net.xlsx"))
    book = openpyxl.load_workbook(tmp_path / "net.xlsx")
    for row in ([None, "x0", "y0", "x1", "y1"], [0, 0, 0, 1, 1]):
        (
            book["line_geodata"] if "line_geodata" in book else book.create_sheet("line_geodata")
        ).append(row)
    book.save(tmp_path / "net.xlsx")
    assert_is_case33bw(powerflow(tmp_path / "net.xlsx"))


def test_a_file_in_the_kilowatt_format_of_pandapower_1(tmp_path):
    def table(**columns):
        return {
            name: {str(at): value for at, value in enumerate(values)}
            for name, values in columns.items()
        }

    old = {
        "version": 1.6, "name": "", "f_hz": 50.0, "sn_kva": 1000.0,
        "bus": table(name=["a", "b"], vn_kv=[10.0, 10.0], type=["b", "b"], zone=[None, None], in_service=[True, True]),
        "ext_grid": table(name=[None], bus=[0], vm_pu=[1.0], va_degree=[0.0], in_service=[True]),
        "load": table(name=[None], bus=[1], p_kw=[1400.0], q_kvar=[0.0], sn_kva=[None], scaling=[1.0], in_service=[True], type=[None]),
        "sgen": table(name=[None], bus=[1], p_kw=[-400.0], q_kvar=[0.0], sn_kva=[None], scaling=[1.0], in_service=[True], type=[None]),
        "gen": table(name=[], bus=[], p_kw=[], vm_pu=[], scaling=[], in_service=[]),
        "line": table(
            name=[None], std_type=[None], from_bus=[0], to_bus=[1], length_km=[1.0], r_ohm_per_km=[1.0], x_ohm_per_km=[1e-6],
            c_nf_per_km=[0.0], max_i_ka=[0.2], df=[1.0], parallel=[1], type=[None], in_service=[True],
        ),
    }  # fmt: skip
    (tmp_path / "old.json").write_text(json.dumps(old))
    assert powerflow(tmp_path / "old.json")["vm_min_pu"] == pytest.approx(
        0.5 + (0.25 - 0.01) ** 0.5, abs=1e-7
    )


@pytest.mark.parametrize("where", ["top", "nested", "function", "excel"])
def test_a_file_that_names_foreign_code_is_refused_before_any_import(
    tmp_path, net, monkeypatch, where
):
    (tmp_path / "marker_module.py").write_text("class Thing: pass")
    monkeypatch.syspath_prepend(tmp_path)
    foreign = {
        "_module": "marker_module",
        "_class": "function" if where == "function" else "Thing",
        "_object": "Thing",
    }
    path = saved(net, tmp_path)
    document = json.loads(path.read_text())
    if where == "excel":
        net.bus["object"], path = json.dumps(foreign), tmp_path / "net.xlsx"
        pp.to_excel(net, str(path))
        book = openpyxl.load_workbook(path)
        book["bus"].cell(2, book["bus"].max_column).value = json.dumps(foreign)
        book.save(path)
    else:
        if where == "nested":
            buses = json.loads(document["_object"]["bus"]["_object"])
            buses["data"][0][0] = foreign
            document["_object"]["bus"]["_object"] = json.dumps(buses)
        else:
            document["_object"]["extra"] = foreign
        path.write_text(json.dumps(document))
    assert "marker_module" in refusal(path)
    assert "marker_module" not in sys.modules


@pytest.mark.parametrize(
    ("name", "content", "expected"),
    [
        ("net.p", b"", "pickle"),
        ("net.raw", b"", ".json, .xlsx, .m, .mat, .dss"),
        ("net.json", b"{", "line 1"),
        ("net.json", b'{"a": 1}', "not a pandapower net"),
        ("net.xlsx", b"text", "not an xlsx workbook"),
        ("net.mat", b"text", "cannot be read"),
        ("net.m", b"", "mpc.baseMVA"),
    ],
)
def test_files_that_are_no_network(tmp_path, name, content, expected):
    (tmp_path / name).write_bytes(content)
    assert expected in refusal(tmp_path / name)


def in_kilowatts(net):
    net.load[["p_mw", "q_mvar"]] *= 1000


def with_unequal_regulators(net):
    bus = pp.create_bus(net, 12.66)
    net.ext_grid["bus"] = bus
    for ratio in (1.0, 1.06):
        pp.create_transformer_from_parameters(
            net, bus, 0, 5, 12.66, 12.66 * ratio, 0.01, 0.0142, 0, 0
        )


def without_source(net):
    net.ext_grid["in_service"] = False


def with_profile_controller(net):
    ConstControl(net, "load", "p_mw", [0])


@pytest.mark.parametrize(
    ("damage", "expected"),
    [
        (in_kilowatts, "kW given as MW"),
        (with_unequal_regulators, "parallel with unequal ratios"),
        (without_source, "no source"),
        (with_profile_controller, "ConstControl"),
    ],
)
def test_an_implausible_network_is_refused_with_its_likely_cause(tmp_path, net, damage, expected):
    damage(net)
    assert expected in refusal(saved(net, tmp_path))


def matpower_text(net, ending):
    """case33bw in ohms and kW, from pandapower's copy of it."""
    load = net.load.set_index("bus").reindex(net.bus.index, fill_value=0)
    buses = [
        f"{bus + 1} {1 if bus else 3} {row.p_mw * 1e3} {row.q_mvar * 1e3} 0 0 1 1 0 12.66 1 1.1 0.9;"
        for bus, row in load.iterrows()
    ]
    lines = [
        f"{line.from_bus + 1}, {line.to_bus + 1}, {line.r_ohm_per_km}, {line.x_ohm_per_km}, 0, 0, 0, 0, 0, 0, {int(line.in_service)}"
        for line in net.line.itertuples()
    ]
    return "\n".join(
        [
            "function s = feeder % it's in ohms",
            "s.version = '2'; s.baseMVA = 10;",
            *["s.bus = [", *buses, "];"],
            "s.gen = [1 0 0 10 -10 1 100 1 10 0];",
            *["s.branch = [ % ]", *lines, "];"],
            "%{\ns.baseMVA = 1;\n%}",
            "define_constants;",
            "ohms = (s.bus(1, BASE_KV) * 1e3)^2 / ...\n (s.baseMVA * 1e6);",
            "s.branch(:, [BR_R BR_X]) = s.branch(:, [BR_R, BR_X]) ./ ohms;",
            ending,
        ]
    )


def test_a_matpower_cases_conversions_are_honoured(tmp_path, net):
    path = tmp_path / "feeder.m"
    path.write_text(matpower_text(net, "s.bus(:, [PD, QD]) = s.bus(:, [PD, QD]) / 1e3;"))
    assert_is_case33bw(powerflow(path))

    at_power_factor = "pf = 0.8;\ns.bus(:, QD) = s.bus(:, PD) * sin(acos(pf)) / 1e3;\ns.bus(:, PD) = s.bus(:, PD) * pf / 1e3;"
    path.write_text(matpower_text(net, at_power_factor))
    assert list(gridparley.load_network(path).load[["p_mw", "q_mvar"]].sum()) == pytest.approx(
        [3.715 * 0.8, 3.715 * 0.6]
    )

    path.write_text(matpower_text(net, ""))
    assert "kW given as MW" in refusal(path)


@pytest.mark.parametrize(
    "statement",
    ["s = scale_load(0.001, s);", "system('touch x');", "for k = 1:3", "s.bus(2:end, PD) = 0;", "s.bus(:, PD) = s.bus(:, PD) * s.bus(:, QD);", "s.bus(0, PD) = 1;", "x = s.bus';"],
)  # fmt: skip
def test_a_matpower_statement_that_is_not_understood_is_refused_by_line(tmp_path, net, statement):
    text = matpower_text(net, statement)
    (tmp_path / "feeder.m").write_text(text)
    assert f"line {text.count(chr(10)) + 1}: cannot follow" in refusal(tmp_path / "feeder.m")


def test_the_public_matpower_cases(shared_data):
    assert_is_case33bw(powerflow(shared_data / "matpower/case33bw.m"))
    from_file, built_in = powerflow(shared_data / "matpower/case30.m"), powerflow("ieee30")
    assert (
        from_file["losses_kw"]
        == pytest.approx(built_in["losses_kw"], abs=0.01)
        == pytest.approx(2444, abs=1)
    )
    # 34.83 MVA enter line 6-8, of 32. pandapower's copy is rated in amperes, at 0.97 pu.
    assert [each["value"] for each in from_file["violations"]] == pytest.approx([108.83], abs=0.01)
    assert [each["value"] for each in built_in["violations"]] == pytest.approx([112], abs=0.5)


@pytest.mark.parametrize("from_kv", [10, 110])
def test_a_mat_file_with_a_tap_a_shift_and_charging(tmp_path, from_kv):
    ratio, series, charging = 0.95 * np.exp(1j * np.radians(5)), 1 / (0.01 + 0.1j), 0.04
    case = {
        "baseMVA": 100,
        "bus": [
            [1, 3, 0, 0, 0, 0, 1, 1, 0, from_kv, 1, 1.1, 0.9],
            [7, 1, 50, 20, 0, 0, 1, 1, 0, 33, 1, 1.1, 0.9],
        ],
        "gen": [[1, 0, 0, 99, -99, 1.0, 100, 1, 99, 0]],
        "branch": [[1, 7, 0.01, 0.1, charging, 80, 0, 0, 0.95, 5, 1]],
    }
    savemat(tmp_path / "case.mat", {"mpc": case})

    def balance(parts):
        far = complex(*parts)
        residual = far * np.conj(series * (far - 1 / ratio) + 0.5j * charging * far) + 0.5 + 0.2j
        return [residual.real, residual.imag]

    expected = abs(complex(*fsolve(balance, [1, 0], xtol=1e-12)))
    assert powerflow(tmp_path / "case.mat")["voltages"][1]["vm_pu"] == pytest.approx(
        expected, abs=1e-8
    )


@pytest.mark.parametrize(
    "name",
    [
        *("ieee30", "cigre_mv", "create_cigre_network_lv", "kerber_dorfnetz", "ieee_european_lv_asymmetric", "mv_oberrhein"),
        pytest.param("1-LV-rural2--0-sw", marks=pytest.mark.skipif(not find_spec("simbench"), reason="simbench is not installed")),
    ],
)  # fmt: skip
def test_the_main_scenario_runs_on_other_networks(name):
    results = run_directly("ieee13-game", network=name, start="19:00", intervals=2)
    assert results.converged
    assert results.intervals.shed_kw.sum() == 0
    assert (results.intervals.demand_kw > 0.05 * results.intervals.input_kw.abs()).all()
    assert_replays_within_limits(results, [1])


def test_the_networks_own_generators_can_be_scaled(tmp_path, net):
    pp.create_sgen(net, 17, 0.5)
    network = {"source": saved(net, tmp_path).name, "load_scale": 0.0, "generation_scale": 0.4}
    results = run_directly(write_scenario(tmp_path, [{"name": "a", "bus": 1}], network=network))
    assert results.buses.p_kw[17] == pytest.approx(200)


@pytest.mark.parametrize("homes", [1, 40])
def test_init_writes_a_scenario_that_runs(tmp_path, monkeypatch, net, homes):
    monkeypatch.chdir(tmp_path)
    assert cli("init", "study", "--network", saved(net, tmp_path).name, "--homes", homes)[0] == 0
    results = run_directly("study", intervals=2)
    assert results.converged
    assert results.summary["homes"] == homes
    assert cli("init", "study")[0] == 2


@pytest.mark.skipif(not find_spec("opendssdirect"), reason="the extra opendss is not installed")
class TestPerPhase:
    def test_the_balanced_model_misses_the_overvoltage_that_is_cleared(self):
        noon = {"start": "13:00", "intervals": 1}
        results = run_directly("ieee13-unbalanced", **noon)
        assert results.converged
        assert set(
            map(tuple, results.violations.query("round == 0")[["kind", "phase"]].to_numpy())
        ) == {("overvoltage", "B")}
        assert results.buses.query("name == '675' and phase == 'B'").vm_pu.item() == pytest.approx(
            1.0575, abs=1e-5
        )
        assert not any(
            "balanced" in note for note in results.summary["networks"]["ieee13-unbalanced"]["notes"]
        )
        balanced = run_directly(
            "ieee13-unbalanced",
            **noon,
            settings={"network.model": "balanced", "homes.*.phase": None},
        )
        assert balanced.violations.empty

    def test_a_home_needs_a_phase_that_its_bus_has(self):
        code, output = cli("validate", "ieee13-unbalanced", "--set", "homes.2.phase=A")
        assert (code, "bus 611 has no phase A" in output) == (2, True)
        assert "has no phases" in cli("validate", "ieee13-game", "--set", "homes.0.phase=A")[1]

    @pytest.mark.parametrize("file", ["ieee13/ieee13.dss", "ieee123/ieee123.dss"])
    def test_public_feeders_as_balanced_equivalents(self, shared_data, file):
        balanced, per_phase = (
            powerflow(shared_data / file),
            powerflow(shared_data / file, "--per-phase"),
        )
        assert balanced["input_kw"] == pytest.approx(per_phase["input_kw"], rel=0.01)
        assert balanced["approximated"]
        assert run_directly(
            "ieee13-game", network=shared_data / file, intervals=1, start="19:00"
        ).converged
