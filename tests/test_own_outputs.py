"""No command replaces or removes a file that it did not write."""

import json
import shutil
import tomllib
from pathlib import Path

import numpy as np
import pytest
from helpers import ROOT, cli, run_directly, write_scenario
from resume_cases import Unbroken, contents
from study_cases import rows_of

import gridparley
from gridparley.results.contents import possible_tables
from gridparley.results.names import TABLE_KEYS

HOMES = [{"name": "homes", "bus": "671", "count": 50, "load": {"peak_kw": 3.0}}]
RELEASED = ROOT / "tests/data/release-0.1"
MINE = {
    "inputs/mine.csv": b"time,x\n00:00,1\n12:00,1\n",
    "inputs/deep/mine.toml": b"a = 1\n",
    "units.csv": b"name,size\ng1,5\nunfinished",
    "lmps.csv": b"interval,bus\n0,7\n99,7\n",
    "bids.csv": b"\xff\xfe",
    "vpp_plan.csv": b"mine\n",
    "logs/mine.log": b"mine",
    "networks/mine.json": b"{}",
    "checkpoints/mine.checkpoint": b"mine",
    "checkpoints/7.checkpoint": b"mine",
}


def plant(folder, files=MINE):
    for name, content in files.items():
        (folder / name).parent.mkdir(parents=True, exist_ok=True)
        (folder / name).write_bytes(content)


def assert_kept(folder, files=MINE):
    assert {name: (folder / name).read_bytes() for name in files} == files


def assert_refused(folder, name, *command):
    before = {path: each for path, each in contents(folder).items() if path.name != ".lock"}
    code, said = cli(*command)
    assert (code, f"{Path(name)}: would be replaced" in said) == (2, True), said
    assert {path: each for path, each in contents(folder).items() if path.name != ".lock"} == before


@pytest.fixture(scope="module")
def scenario(tmp_path_factory):
    folder = tmp_path_factory.mktemp("scenario")
    (folder / "profiles.csv").write_text("time,sun\n00:00,0.5\n12:00,0.9\n")
    return write_scenario(folder, HOMES, profiles="profiles.csv", time={"intervals": 2})


@pytest.fixture(scope="module")
def finished(scenario):
    return run_directly(scenario).folder


@pytest.fixture(params=["new", "released"])
def folder(request, finished, tmp_path):
    source = finished if request.param == "new" else RELEASED / "feeder"
    return shutil.copytree(source, tmp_path / "out")


def overwrite(scenario, folder):
    return "run", scenario, "--out", folder, "--overwrite", "--mode", "direct"


def test_overwriting_keeps_the_users_files_and_reads_none_of_them(scenario, folder, finished):
    plant(folder)
    for _ in range(2):
        assert cli(*overwrite(scenario, folder))[0] == 0
    assert_kept(folder)
    results = gridparley.load_results(folder)
    assert (results.units.empty, results.lmps.empty, len(results.intervals)) == (True, True, 2)
    assert (folder / "buses.csv").read_bytes() == (finished / "buses.csv").read_bytes()


def test_overwriting_leaves_nothing_of_a_released_run(scenario, finished, tmp_path):
    folder = shutil.copytree(RELEASED / "system", tmp_path / "out")
    shutil.rmtree(folder / "expected")
    assert cli(*overwrite(scenario, folder))[0] == 0
    names = [{path.relative_to(each) for path in contents(each)} for each in (folder, finished)]
    assert names[0] == names[1] | {Path("report.html")}


@pytest.mark.parametrize("name", ["report.html", "scenario.toml", "layout.json", "agents.csv"])
def test_a_users_file_in_the_way_stops_a_run_before_it_starts(scenario, folder, name):
    (folder / name).write_text("# mine\n")
    assert_refused(folder, name, *overwrite(scenario, folder))


def test_a_users_table_is_in_the_way_of_a_run_that_writes_one(folder):
    plant(folder, {"units.csv": MINE["units.csv"]})
    assert_refused(folder, "units.csv", *overwrite(RELEASED / "system", folder))


def test_a_link_is_the_users(scenario, folder, tmp_path):
    (folder / "report.html").symlink_to(tmp_path / "nowhere")
    assert_refused(folder, "report.html", *overwrite(scenario, folder))
    assert_refused(folder, "report.html", "report", folder)
    assert not (tmp_path / "nowhere").exists()


def test_a_scenario_and_its_data_may_lie_in_the_output_folder(scenario, folder):
    plant(folder)
    path = write_scenario(folder, HOMES, profiles="inputs/mine.csv")
    text = path.read_bytes()
    for each in (path, folder, scenario):
        assert cli(*overwrite(each, folder))[0] == 0
    assert_kept(folder, MINE | {path.name: text})


def test_an_edited_copy_of_the_data_is_the_users(scenario, finished, tmp_path):
    folder = shutil.copytree(finished, tmp_path / "out")
    plant(folder, edited := {"inputs/profiles.csv": b"time,sun\n00:00,0.1\n12:00,0.2\n"})
    assert_refused(folder, "inputs/profiles.csv", *overwrite(scenario, folder))
    assert cli(*overwrite(folder, folder))[0] == 0
    assert_kept(folder, edited)


def test_a_record_cannot_name_a_file_outside_its_folder(scenario, finished, tmp_path):
    folder = shutil.copytree(finished, tmp_path / "out")
    plant(tmp_path, outside := {"mine.txt": b"mine"})
    with (folder / ".run-files").open("a") as record:
        for name in ("../mine.txt", str(tmp_path / "mine.txt")):
            record.write("\n" + json.dumps([name, ""]))
    assert cli(*overwrite(scenario, folder))[0] == 0
    assert_kept(tmp_path, outside)


@pytest.mark.parametrize("has_record", [True, False])
def test_resuming_keeps_the_users_files(scenario, tmp_path, has_record):
    run = Unbroken(scenario)
    folder = run.killed(tmp_path / "out", 1, np.random.default_rng(0))
    if not has_record:
        (folder / ".run-files").unlink()
    plant(folder, MINE | {"report.html": b"mine"})
    resume = "run", folder, "--resume", "--mode", "direct"
    assert_refused(folder, "report.html", *resume)
    (folder / "report.html").unlink()
    assert cli(*resume)[0] == 0
    assert_kept(folder)
    assert {name: (folder / name).read_bytes() for name in run.tables} == run.tables


@pytest.mark.parametrize("has_record", [True, False])
def test_an_export_replaces_only_an_export(scenario, tmp_path, has_record):
    source = tmp_path / "source"
    source.mkdir()
    write_scenario(source, HOMES).rename(source / "scenario.toml")
    assert_refused(source, "scenario.toml", "export", source, "--out", source, "--overwrite")

    export = "export", scenario, "--out", (out := tmp_path / "out"), "--overwrite"
    for intervals in (3, 4):
        assert cli(*export, "--intervals", intervals)[0] == 0
        assert gridparley.load_scenario(out).scenario.time.intervals == intervals
        if not has_record:
            (out / ".export-files").unlink()
    runner = json.loads((out / "runner.json").read_text())
    runner["federates"].append({"name": "mine", "exec": "python mine.py"})
    (out / "runner.json").write_text(json.dumps(runner))
    assert_refused(out, "runner.json", *export)


def test_storing_a_reference_keeps_the_users_files(scenario, tmp_path):
    path = shutil.copytree(scenario.parent, tmp_path / "study") / scenario.name
    update, stored = (
        ("regress", path, "--update", "--mode", "direct"),
        path.with_suffix(".expected"),
    )
    for name in ("agents.csv", "reference.json"):
        plant(stored, {name: b"interval,agent\n0,mine\n"})
        assert_refused(stored, name, *update)
        (stored / name).unlink()
    plant(stored)
    assert [cli(*update)[0] for _ in range(2)] == [0, 0]
    assert_kept(stored)
    (tmp_path / "pytest.xml").write_text('<testsuites><testsuite name="pytest"/></testsuites>')
    assert cli("regress", path, "--junit", tmp_path / "pytest.xml")[0] == 2


def test_a_comparison_keeps_a_users_file(finished, tmp_path):
    runs = [shutil.copytree(finished, tmp_path / name) for name in "ab"]
    compare = "compare", *runs, "--out", (out := tmp_path / "out")
    assert [cli(*compare)[0] for _ in range(2)] == [0, 0]
    for name in ("compare.html", "parties.csv"):
        (out / name).write_text("mine\n")
        assert_refused(out, name, *compare)
        (out / name).unlink()


@pytest.mark.long
def test_a_sweep_runs_a_cut_case_again_beside_the_users_files(scenario, tmp_path):
    sweep = "sweep", scenario, "--seeds", "1", "--out", tmp_path
    assert cli(*sweep)[0] == 0
    case = tmp_path / rows_of(tmp_path / "cases.csv")[0]["folder"]
    whole = (case / "settlement.csv").read_bytes()
    plant(case, MINE | {"settlement.csv": whole[: len(whole) // 2]})
    code, said = cli(*sweep)
    assert (code, "settlement.csv is incomplete" in said) == (0, True)
    assert_kept(case, MINE | {"settlement.csv": whole})
    (tmp_path / "sweep.csv").write_text("mine\n")
    assert_refused(tmp_path, "sweep.csv", *sweep)


def test_every_stored_table_of_a_shipped_scenario_is_foreseen():
    assert possible_tables([{"market": {"mechanism": "game"}}]) < set(TABLE_KEYS)
    for path in ROOT.glob("cosim_configs/*/scenario.toml"):
        table = tomllib.loads(path.read_text(encoding="utf-8"))
        if "transmission" not in table:
            stored = {each.stem for each in path.with_name("expected").glob("*.csv")}
            assert stored <= possible_tables([table]), path
