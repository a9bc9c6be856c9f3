"""A run that is cut off at any moment ends with the tables of an unbroken one."""

import hashlib
import json
import os
import shutil
import signal
import subprocess
import time
import zlib
from contextlib import suppress
from pathlib import Path

import numpy as np
import psutil
import pytest
from helpers import BIN, COMMAND, ROOT, cli, write_scenario
from resume_cases import Unbroken, contents, tables

import gridparley
from gridparley import shipped
from gridparley.checkpoints import store
from gridparley.results import survival
from gridparley.results.contents import run_files
from gridparley.results.writer import count_committed

HOMES = [{"name": "homes", "bus": "671", "count": 50, "load": {"peak_kw": 3.0}}]
# The others run their first four intervals.
SHORTENED = {
    "ieee13-game": {"start": "23:00", "intervals": 14},
    "ieee13-game-paper": {"start": "12:00", "intervals": 8},
    "ieee30-outage": {"start": "16:25"},
    "ieee30-dbn-bidding": {"settings": {"wholesale.warm_up_days": 0}, "intervals": 3},
    # These learners are cut off before a refit and a new day.
    "dbn-case-studies": {
        "settings": {
            "wholesale.warm_up_days": 1,
            "strategies.dbn.hour_ahead": {"min_samples": 10, "refit_every": 4},
        },
        "start": "18:00",
        "intervals": 8,
    },
    "market-power-mitigation": {
        "settings": {"wholesale.warm_up_days": 1, "time.date": "2004-10-30"},
        "start": "21:00",
    },
    "multi-microgrid-pricing": {"start": "20:00"},
    "smart-homes": {"intervals": 3},
    "vpp-cost-sharing": {"settings": {"mechanisms.vpp.scenarios": 2}},
}
QUICK = ("ieee13-game", "ieee13-unbalanced", "microgrid-islanded", "ieee30-outage")


@pytest.mark.parametrize(
    "name",
    [
        pytest.param(name, marks=[] if name in QUICK else [pytest.mark.long])
        for name in shipped.scenario_files()
        if name != "ieee30-large"
    ],
)
def test_every_scenario_goes_on_from_a_checkpoint(name, tmp_path):
    run = Unbroken(name, **{"intervals": 4} | SHORTENED.get(name, {}))
    count, rng = run.study.scenario.time.intervals, np.random.default_rng(zlib.crc32(name.encode()))
    assert survival.read_notes(run.folder) == []
    cut = int(rng.integers(2, count // 2 + 2))
    computed, _ = run.assert_resumes(run.killed(tmp_path / "run", cut, rng))
    assert computed == list(range(cut - 1, count))


@pytest.mark.long
def test_state_reaches_every_federate_over_helics(tmp_path):
    run = Unbroken("ieee30-outage", {"federation.feeder_federates": 2}, start="16:25", intervals=4)
    folder = run.killed(tmp_path / "run", 3, np.random.default_rng(0))
    (note,) = gridparley.run(folder, resume=True, mode="thread").summary["resume_notes"]
    assert "from the checkpoint at interval 2" in note
    assert tables(folder) == run.tables


def small_run(folder, mechanism="Learner"):
    market = {"mechanism": f"{ROOT / 'tests/own_mechanisms.py'}:{mechanism}"}
    scenario = write_scenario(folder, HOMES, time={"intervals": 6}, market=market)
    run = Unbroken(scenario)
    run.scenario = scenario
    return run


@pytest.fixture(scope="module")
def small(tmp_path_factory):
    return small_run(tmp_path_factory.mktemp("small"))


@pytest.fixture
def killed(small, tmp_path):
    return small.killed(tmp_path / "run", 4, np.random.default_rng(0))


def resume(scenario, *options):
    return cli("run", scenario, "--resume", "--mode", "direct", *options)


@pytest.mark.parametrize("seed", range(6))
def test_a_cut_at_any_byte(small, tmp_path, seed):
    folder = small.killed(tmp_path / "run", seed, np.random.default_rng(seed))
    assert len(gridparley.load_results(folder).intervals) == seed
    assert small.assert_resumes(folder)[0][0] == max(seed - 1, 0)
    assert not (folder / "checkpoints").exists()


def rewritten(**changes):
    def rewrite(path):
        line = json.dumps(json.loads(path.read_bytes().splitlines()[0]) | changes).encode()
        path.write_bytes(line + b"\n" + hashlib.sha256(line).hexdigest().encode())

    return rewrite


@pytest.mark.parametrize(
    ("spoil", "said"),
    [
        (lambda path: path.write_bytes(path.read_bytes()[:500]), "it is damaged"),
        (lambda path: path.write_bytes(path.read_bytes().replace(b"3", b"4")), "it is damaged"),
        (lambda path: path.unlink(), "There was no checkpoint"),
        (lambda path: (path.parents[1] / "buses.csv").unlink(), "buses.csv has changed"),
        (rewritten(format_version=2), "format 2, from another release"),
        (rewritten(gridparley="0.0.1"), "from gridparley 0.0.1"),
        (rewritten(code="other"), "code or its libraries have changed"),
    ],
)
def test_without_a_usable_checkpoint_it_computes_from_the_start(small, killed, spoil, said):
    spoil(store.stored(killed)[3])
    computed, (note,) = small.assert_resumes(killed)
    assert computed[0] == 0
    assert said in note


def test_a_damaged_checkpoint_gives_way_to_the_one_before(small, killed):
    shutil.copy(store.stored(small.folder)[2], killed / "checkpoints")
    store.stored(killed)[3].write_text("")
    assert small.assert_resumes(killed)[0][0] == 2


@pytest.mark.parametrize("table", ["buses.csv", "lmps.csv"])
def test_rows_that_differ_are_set_aside(small, killed, table):
    shutil.rmtree(killed / "checkpoints")
    other = b"interval,bus\n0,7\n"
    run_files(killed).claim(Path(table)).write_bytes(other)
    _, notes = small.assert_resumes(killed)
    assert f"{table} came out differently" in notes[-1]
    assert (killed / "replaced-1" / table).read_bytes() == other
    assert count_committed(killed / "replaced-1") == 4


def test_rows_garbled_by_a_power_cut(small, killed):
    with (killed / "buses.csv").open("ab") as file:
        file.write(b"\n" + bytes(99) + b"\n")
    gridparley.run(killed, resume=True, mode="direct")
    assert tables(killed) == small.tables


def test_state_that_cannot_be_saved_is_named_and_computed_again(tmp_path):
    run = small_run(tmp_path, "Unsavable")
    computed, notes = run.assert_resumes(run.killed(tmp_path / "run", 4, np.random.default_rng(0)))
    assert "mechanism.numbers, a generator, cannot be saved" in notes[0]
    assert computed[0] == 0


def test_state_that_a_checkpoint_missed_is_noticed(tmp_path):
    run = small_run(tmp_path, "Secretive")
    folder = run.killed(tmp_path / "run", 4, np.random.default_rng(0))
    results = gridparley.run(run.scenario, out=folder, resume=True, mode="direct")
    assert tables(folder) == run.tables
    assert "given up" in results.summary["resume_notes"][1]


def test_a_changed_scenario_is_refused_and_the_folder_itself_resumes(small, killed):
    before = contents(killed)
    code, said = resume(small.scenario, "--out", killed, "--set", "homes.0.count=51")
    assert (code, contents(killed)) == (2, before)
    assert "homes.0.count was 50, and is now 51" in said
    code, said = resume(killed)
    assert (code, tables(killed)) == (0, small.tables)
    assert "Resumed after 4 intervals, computing from the checkpoint at interval 3." in said

    finished = contents(killed)
    code, said = resume(killed)
    assert (code, contents(killed)) == (0, finished)
    assert "already finished" in said


def test_without_a_folder_it_takes_the_last_run_of_that_scenario(small, killed, monkeypatch):
    monkeypatch.chdir(killed.parent)
    for name in ("case", "case-2", "case-10"):
        shutil.copytree(killed, f"results/{name}")
    other = killed.parent / "results/case-10/scenario.toml"
    other.write_text(other.read_text().replace("count = 50", "count = 5"))
    assert gridparley.run(small.scenario, resume=True, mode="direct").folder.name == "case-2"


def test_a_kill_while_the_folder_was_made(small, tmp_path):
    for name in (".lock", "summary.json", "scenario.toml"):
        (tmp_path / name).touch()
    code, said = resume(small.scenario, "--out", tmp_path)
    assert (code, tables(tmp_path)) == (0, small.tables)
    assert "no run to resume" in said


@pytest.mark.parametrize("option", ["--resume", "--overwrite"])
def test_a_run_that_is_still_going_is_left_alone(small, killed, option, monkeypatch):
    monkeypatch.setattr(survival, "_LOCK_WAIT_S", 0)
    before = contents(killed)
    with survival.in_use(killed):
        code, said = cli("run", small.scenario, "--out", killed, "--mode", "direct", option)
    assert (code, contents(killed)) == (2, before)
    assert "still going" in said


def test_outside_federates_hear_every_interval_again(small, tmp_path):
    outside = {"federation.outside_federates": 1, "federation.port": 23999}
    run = Unbroken(small.scenario, outside)
    computed, notes = run.assert_resumes(run.killed(tmp_path / "run", 4, np.random.default_rng(0)))
    assert computed[0] == 0
    assert "outside federates" in notes[0]


@pytest.mark.long
def test_a_full_disk(tmp_path):
    """On a small file system that only this test's own mount namespace has."""
    disk = tmp_path / "disk"
    disk.mkdir()
    unshare = ["unshare", "--map-root-user", "--mount", "sh", "-c"]
    mount = 'mount -t tmpfs -o size=600k none "$0"'
    if not shutil.which("unshare") or subprocess.call([*unshare, mount, disk]):
        pytest.skip("this system gives no mount namespace")
    script = f'{mount}; "$@" --out "$0/run"; code=$?; cp -r "$0/run" "$0/../moved"; exit $code'
    run = [*COMMAND, "run", "ieee13-game", "--intervals", "40", "--mode", "direct"]
    ended = subprocess.run([*unshare, script, disk, *run], capture_output=True, text=True)
    assert ended.returncode == 1
    assert "No space left on device). Make room or move the folder" in ended.stderr
    results = gridparley.load_results(tmp_path / "moved")
    assert results.summary["status"] == "failed"
    assert 0 < results.summary["intervals"] == results.buses.interval.nunique() < 40
    Unbroken("ieee13-game", intervals=40).assert_resumes(results.folder)


def kill_when(process, folder, intervals, delay_s):
    """SIGKILL for a process that this test started, and for all that it started in turn."""
    deadline = time.monotonic() + 300
    while count_committed(folder) < intervals:
        assert process.poll() is None
        assert time.monotonic() < deadline
        time.sleep(0.002)
    time.sleep(delay_s)
    for each in [parent := psutil.Process(process.pid), *parent.children(recursive=True)]:
        with suppress(psutil.NoSuchProcess):
            each.kill()
    assert process.wait() == -signal.SIGKILL


@pytest.mark.long
@pytest.mark.parametrize(
    ("name", "intervals", "under_helics_run"),
    [("ieee13-game", 96, False), ("microgrid-islanded", 32, True)],
)
def test_real_kills(name, intervals, under_helics_run, tmp_path):
    rng, folder = np.random.default_rng(intervals), tmp_path / "results"
    options = [name, "--intervals", str(intervals), "--set", "federation.checkpoint_every_s=0"]
    start = [*COMMAND, "run", *options, "--out", folder, "--resume"]
    if under_helics_run:
        assert cli("export", *options, "--out", tmp_path)[0] == 0
        start = [BIN / "helics", "run", "--path", tmp_path / "runner.json"]
    environment = os.environ | {"GRIDPARLEY_RESUME": "1"}
    process = subprocess.Popen(start, env=environment, stdout=subprocess.DEVNULL)
    kill_when(
        process, folder, rng.integers(intervals // 2 - 1, intervals // 2 + 2), rng.uniform(0, 0.02)
    )
    subprocess.run(start, env=environment, capture_output=True, timeout=300, check=True)
    assert "from the checkpoint" in survival.read_notes(folder)[-1]
    assert tables(folder) == Unbroken(name, intervals=intervals).tables
