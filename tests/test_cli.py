import json
import shutil
import subprocess
import sys

import pandapower as pp
import pandas as pd
import pytest
from helpers import ROOT, assert_replays_within_limits, cli, command, write_scenario

import gridparley

HOME = {"name": "a", "bus": "634", "load": {"peak_kw": 2.0}}


def test_list_shows_what_ships_without_loading_the_heavy_libraries():
    script = (
        "import sys; from gridparley.cli.commands import app; app(['list'], standalone_mode=False);"
        "print({'pandapower', 'pyomo', 'helics'} & set(sys.modules))"
    )
    output = subprocess.run(
        [sys.executable, "-c", script], capture_output=True, text=True, check=True
    ).stdout
    assert all(
        name in output for name in ("ieee13-game-paper", "ieee13", "dlmp", "tariff", "set()")
    )


def test_runner_py_is_the_command():
    ran = subprocess.run(
        [sys.executable, ROOT / "runner.py", "validate", "ieee13-game"],
        capture_output=True,
        text=True,
    )
    assert (ran.returncode, ran.stdout) == (0, command("validate", "ieee13-game").stdout)
    assert "is valid" in ran.stdout


@pytest.mark.parametrize(
    ("options", "expected"),
    [
        (
            ["--mechanism", "gaem"],
            ["--mechanism", "Did you mean 'game'", "tariff, double-auction, bargaining"],
        ),
        (["--mechanism", "nowhere:Thing"], ["cannot load", "PYTHONPATH"]),
        (["--mechanism", "pathlib:Path"], ["must extend"]),
        (["--network", "case33"], ["--network", "Did you mean 'case33bw'", "ieee13"]),
        (["--network", "missing.json"], ["missing.json", "cannot be read"]),
        (["--set", "limits.vm_max=1.04"], ["limits.vm_max", "unknown key", "vm_min_pu, vm_max_pu"]),
        (
            ["--set", "homes.0.battery.power_mw=1"],
            ["homes.0.battery.power_mw", "Did you mean 'power_kw'"],
        ),
        (["--set", "homes.0.pv.peak_kw=5 kW"], ["'5 kW' is text", "plain number"]),
        (["--set", "homes.0.pv.peak_kw=nan"], ["finite"]),
        (["--set", "homes.0.bus=699"], ["no energised bus 699", "650, RG60, 632"]),
        (["--set", "homes.0.bus=671"], ['write "671"']),
        (["--set", "homes.nobody.count=1"], ["no entry 'nobody'", "solar-675"]),
        (["--set", "homes.0.pv.profile=sun"], ["no profile 'sun'", "household, daytime, pv"]),
        (["--set", "homes.0.sale_cost=[0, 0.01, -1]"], ["convex"]),
        (["--set", "homes.0.name==cmd"], ["starts with none of"]),
        (["--set", "homes.1.name=solar-675"], ["is taken"]),
        (["--set", "homes.1.flexible_load.energy_kwh=99"], ["cannot draw 99 kWh"]),
        (["--set", "utilities.0.feed_in_per_kwh=0.5"], ["above the cheapest tariff at 00:00"]),
        (["--set", "utilities.*.tariff_per_kwh=150"], ["prices are per kWh"]),
        (["--set", "mechanisms.game.solver=fast"], ["'exact' or 'seeking'"]),
        (
            ["--set", "mechanisms.game.solver=seeking", "--set", "homes.*.dither_rad_s=36"],
            ["dither at 36"],
        ),
        (["--set", "network.regulators.other.setpoint_v=120"], ["no such regulator", "regulator"]),
        (["--set", "format_version=2"], ["format_version"]),
        (["--set", "seed"], ["key=value"]),
        (["--start", "25:00"], ["--start", "HH:MM"]),
        (["--start", "12:03"], ["multiple of 5"]),
        (["--intervals", "0"], ["--intervals", "greater than or equal to 1"]),
        (["--variant", "other"], ["no variant 'other'"]),
    ],
)
def test_bad_input_is_explained_before_anything_is_written(tmp_path, options, expected):
    code, output = cli("run", "ieee13-game", "--out", tmp_path / "out", *options)
    assert code == 2
    assert all(part in output for part in expected), output
    assert not (tmp_path / "out").exists()


def test_validate_reports_every_fault_at_once(tmp_path):
    homes = [
        HOME | {"bus": "nowhere"},
        HOME | {"name": "b", "batery": {}},
        HOME | {"name": "c", "pv": {"peak_mw": 1}},
    ]
    path = write_scenario(tmp_path, homes, market={"mechanism": "auction"})
    code, output = cli("validate", path)
    assert code == 2
    for place in ("homes.0.bus", "homes.1.batery", "homes.2.pv.peak_mw", "market.mechanism"):
        assert f"{path}: {place}:" in output


@pytest.mark.parametrize(
    ("content", "expected"),
    [
        (b"name = [", "not valid TOML"),
        (b"", "network: this key is required"),
        (b"\x01\0\0", "known encoding"),
        (b"homes = 3", "homes"),
    ],
)
def test_a_broken_scenario_file(tmp_path, content, expected):
    (tmp_path / "scenario.toml").write_bytes(content)
    code, output = cli("validate", tmp_path)
    assert (code, expected in output) == (2, True), output


def test_an_unknown_scenario_lists_the_shipped_ones():
    code, output = cli("run", "ieee13-gam")
    assert (code, "Did you mean 'ieee13-game'" in output) == (2, True)


def test_results_are_never_overwritten_unasked(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    run = ["run", write_scenario(tmp_path, [HOME]), "--mode", "thread"]
    assert [cli(*run)[0] for _ in range(2)] == [0, 0]
    assert sorted(path.name for path in (tmp_path / "results").iterdir()) == ["case", "case-2"]

    first = tmp_path / "results/case"
    (first / "notes.txt").write_text("mine")
    code, output = cli(*run, "--out", first, "--intervals", 2)
    assert (code, "--overwrite" in output) == (2, True)
    assert len(gridparley.load_results(first).intervals) == 1
    assert cli(*run, "--out", first, "--intervals", 2, "--overwrite")[0] == 0
    assert len(gridparley.load_results(first).intervals) == 2
    assert (first / "notes.txt").read_text() == "mine"

    assert cli(*run, "--out", tmp_path, "--overwrite")[0] == 2
    assert [cli("export", run[1], "--out", "exported")[0] for _ in range(2)] == [0, 2]


def test_intervals_that_do_not_converge_give_exit_3(tmp_path):
    code, output = cli(
        "run",
        write_scenario(tmp_path, [HOME], limits={"vm_min_pu": 1.04}),
        "--mode",
        "thread",
        "--out",
        tmp_path / "out",
    )
    assert code == 3
    assert "1 infeasible" in output
    assert "before any home acts" in output


@pytest.mark.parametrize("from_file", [False, True])
def test_another_network_gets_the_homes_on_its_load_buses(tmp_path, from_file):
    net, source = gridparley.load_network("case33bw"), "case33bw"
    if from_file:
        source = tmp_path / "my net.json"
        pp.to_json(net, str(source))
    results = gridparley.run(
        "ieee13-game",
        network=source,
        start="12:00",
        intervals=2,
        mode="thread",
        out=tmp_path / "out",
    )
    assert results.converged
    assert set(results.agents.bus.dropna()) == set(net.load.bus)
    assert results.summary["homes"] == pytest.approx(1000 * 3715 / 3466, abs=4)
    assert_replays_within_limits(results, [0, 1])
    if from_file:
        source.unlink()
    assert cli("validate", results.folder)[0] == 0


def test_regress_stores_passes_and_names_what_differs(tmp_path):
    path = write_scenario(tmp_path, [HOME], time={"intervals": 3})
    regress = ["regress", path, "--mode", "thread"]
    code, output = cli(*regress)
    assert (code, "--update" in output) == (2, True)
    assert cli(*regress, "--update")[0] == 0
    assert cli(*regress)[0] == 0

    stored = tmp_path / "case.expected/buses.csv"
    table = pd.read_csv(stored)
    table.loc[(table.interval == 2) & (table.bus == 4), "vm_pu"] += 1e-5
    table.to_csv(stored, index=False)
    code, output = cli(*regress)
    assert code == 1
    assert "buses.csv, column vm_pu, interval 2, bus 4" in output

    write_scenario(tmp_path, [HOME], time={"intervals": 2})
    code, output = cli(*regress)
    assert code == 1
    assert "intervals.csv, column status, interval 2: stored converged, got nothing" in output


def test_a_torn_last_interval_is_left_out_on_loading(tmp_path, evening):
    folder = shutil.copytree(evening.folder, tmp_path / "torn")
    for name, tail in (
        ("buses.csv", "6,ieee13,0,650,1,0,0,0,0,1\n6,iee"),
        ("intervals.csv", "6,0,12:"),
    ):
        with (folder / name).open("a") as file:
            file.write(tail)
    pd.testing.assert_frame_equal(gridparley.load_results(folder).buses, evening.buses)


def test_results_from_a_later_release_are_refused(tmp_path):
    (tmp_path / "summary.json").write_text(json.dumps({"format_version": 99}))
    with pytest.raises(gridparley.InputError, match="Upgrade"):
        gridparley.load_results(tmp_path)
