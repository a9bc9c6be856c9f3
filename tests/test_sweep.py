import json
import os
import shutil
import signal
import subprocess
import sys
import time
from pathlib import Path

import numpy as np
import pandapower as pp
import psutil
import pytest
from helpers import COMMAND, assert_same_tables, cli, run_directly, write_scenario
from scipy import stats
from study_cases import HOMES, MOODY, rows_of

import gridparley
from gridparley.scenario.overrides import Overrides
from gridparley.studies import axes
from gridparley.studies.cases import Case, Checker
from gridparley.studies.folder import claimed
from gridparley.studies.runner import Outcome
from gridparley.studies.sweep import statistics, tidy_table

MOOD = f"mechanisms.{MOODY}.mood"
WITH_TESTS = os.environ | {"PYTHONPATH": str(Path(__file__).parent)}


def moody(folder):
    options = {MOODY: {"sign": str(folder / "sign")}}
    return write_scenario(folder, HOMES, market={"mechanism": MOODY}, mechanisms=options)


def wait_for(condition):
    deadline = time.monotonic() + 200
    while not condition():
        assert time.monotonic() < deadline
        time.sleep(0.05)


def hanging_process(folder):
    wait_for((folder / "sign").exists)
    return psutil.Process(int((folder / "sign").read_text()))


def is_gone(process):
    try:
        return process.status() == psutil.STATUS_ZOMBIE
    except psutil.NoSuchProcess:
        return True


def start(*arguments, cwd=None):
    """In a process group of its own, as a shell would start it."""
    return subprocess.Popen(
        [*COMMAND, *map(str, arguments)],
        env=WITH_TESTS,
        cwd=cwd,
        stdout=subprocess.PIPE,
        stderr=subprocess.STDOUT,
        text=True,
        start_new_session=True,
    )


def statuses(out):
    return [row["status"] for row in rows_of(out / "cases.csv")]


def test_the_interval_is_students():
    # t(0.975, 2) is 4.303 in the tables.
    assert statistics([1.0, 2.0, 3.0], 0.95) == pytest.approx((2, 1, -0.4841, 4.4841), abs=1e-4)
    assert statistics([0.1] * 3, 0.95) == (0.1, 0, 0.1, 0.1)
    assert np.isnan(statistics([5.0], 0.95)[1:]).all()
    samples = np.random.default_rng(1).normal(7, 3, (2000, 4)).tolist()
    covered = [low < 7 < high for *_, low, high in (statistics(each, 0.9) for each in samples)]
    assert np.mean(covered) == pytest.approx(0.9, abs=0.02)


def test_only_converged_cases_are_averaged_unless_asked():
    def outcome(seed, welfare, converged):
        record = {"converged": converged, "measures": {"welfare": welfare}}
        return Outcome(Case({"seed": seed}, {}, ""), Path(), record)

    cases = [outcome("1", 1.0, True), outcome("2", 3.0, True), outcome("3", 50.0, False)]
    cases += [outcome("4", None, False), Outcome(Case({"seed": "5"}, {}, ""), Path(), failure="x")]
    columns = ["mean", "n", "n_unconverged", "n_left_out"]
    assert tidy_table(cases, 0.95, False)[columns].to_numpy().tolist() == [[2, 2, 0, 3]]
    assert tidy_table(cases, 0.95, True)[columns].to_numpy().tolist() == [[18, 3, 1, 2]]


@pytest.mark.parametrize(
    ("text", "values"),
    [
        ("a=1, 2.5", [1, 2.5]),
        ("a=07:00,12:30", ["07:00", "12:30"]),
        ("a=[0,1],[0,2]", [[0, 1], [0, 2]]),
        ('a="x,y","z"', ["x,y", "z"]),
        ("a=0.1,time_of_use,", [0.1, "time_of_use", ""]),
    ],
)
def test_values_are_read_as_for_set(text, values):
    assert axes.of_setting(text).values == values


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ([], "nothing to sweep"),
        (["--seeds", "5-1"], "rising ranges"),
        (["--seeds", "1-3,2"], "lists '2' twice"),
        (["--seeds", "1-999999999999"], "over 100,000 cases"),
        (["--seeds", "1-60000", "--mechanisms", "game,tariff"], "120,000 cases"),
        (["--seeds", "1", "--set", "seed=2"], "also set by another option"),
        (["--mechanisms", "game", "--vary", "market.mechanism=dlmp"], "also set by another"),
        (["--vary", "time.intervals=1,2", "--intervals", "3"], "also set by another"),
        (["--vary", "seed=1,2"], "--seeds"),
        (["--vary", "limits.vm_max_pu"], "write key=a,b"),
        (["--mechanisms", ","], "no values"),
        (["--variants", "base,other"], "--variants: "),
        (["--seeds", "1-2", "--confidence", "95"], "between 0 and 1"),
    ],
)
def test_a_bad_grid_is_refused(tmp_path, options, message):
    code, text = cli("sweep", write_scenario(tmp_path, HOMES), "--out", tmp_path / "out", *options)
    assert code == 2
    assert message in text
    assert not (tmp_path / "out").exists()


def test_every_case_is_checked_before_any_starts(tmp_path):
    grid = ["--mechanisms", "game,gane", "--vary", "homes.flats.count=1,0", "--seeds", "1-3"]
    code, text = cli("sweep", write_scenario(tmp_path, HOMES), "--out", tmp_path / "out", *grid)
    assert code == 2
    assert text.count("error: ") == 2
    assert "(with homes.flats.count=0)" in text
    assert "Did you mean 'game'" in text
    assert not (tmp_path / "out").exists()


def test_a_folder_of_something_else_or_in_use_is_left_alone(tmp_path):
    path = write_scenario(tmp_path, HOMES)
    assert "is not empty" in cli("sweep", path, "--seeds", "1", "--out", tmp_path)[1]
    with claimed(tmp_path / "out", "sweep"):
        code, text = cli("sweep", path, "--seeds", "1", "--out", tmp_path / "out")
    assert (code, "still going" in text) == (2, True)
    (tmp_path / "out/sweep.json").write_text('{"format_version": 2}')
    assert "Upgrade" in cli("sweep", path, "--seeds", "1", "--out", tmp_path / "out")[1]


def test_a_case_is_known_by_its_scenario_data_and_code(tmp_path, monkeypatch):
    monkeypatch.syspath_prepend(tmp_path)
    (tmp_path / "own_rule.py").write_text("from study_cases import Moody\n")
    (tmp_path / "data.csv").write_text("time,sun\n00:00,0.5\n12:00,0.9\n")
    net = gridparley.load_network("ieee13")
    pp.to_json(net, str(tmp_path / "net.json"))
    path = write_scenario(
        tmp_path,
        [{"name": "a", "bus": "671", "pv": {"peak_kw": 4.0, "profile": "sun"}}],
        profiles="data.csv",
        network={"source": "net.json"},
        market={"mechanism": "own_rule:Moody"},
    )

    def fingerprint(**changes):
        return Checker(path).case({}, Overrides(**changes)).fingerprint

    seen = [fingerprint()]
    assert fingerprint(seed=0) == seen[0]
    seen.append(fingerprint(seed=1))
    (tmp_path / "data.csv").write_text("time,sun\n00:00,0.5\n12:00,0.8\n")
    seen.append(fingerprint())
    (tmp_path / "own_rule.py").write_text("from study_cases import Moody  # changed\n")
    seen.append(fingerprint())
    net.line.loc[0, "length_km"] *= 2
    pp.to_json(net, str(tmp_path / "net.json"))
    seen.append(fingerprint())
    assert len(set(seen)) == 5


def test_a_sweep_gives_the_means_of_single_runs_and_resumes(tmp_path):
    path, out = write_scenario(tmp_path, HOMES), tmp_path / "out"
    command = ["sweep", path, "--out", out, "--jobs", "1", "--mechanism", "tariff"]
    command += ["--vary", "limits.vm_max_pu=1.07,0.99", "--seeds", "1-2"]
    code, text = cli(*command)
    assert code == 3
    assert "left out of the means" in text
    assert statuses(out) == ["converged"] * 2 + ["unconverged"] * 2

    settings = {"limits.vm_max_pu": 1.07}
    singles = [run_directly(path, mechanism="tariff", seed=n, settings=settings) for n in (1, 2)]
    assert_same_tables(out / rows_of(out / "cases.csv")[1]["folder"], singles[1])
    welfare = [-each.intervals.system_cost.sum() for each in singles]
    assert np.ptp(welfare) > 0.001
    sound, unsound = rows_of(out / "sweep.csv", measure="welfare")
    assert [float(sound[key]) for key in ("ci_low", "ci_high")] == pytest.approx(
        stats.t.interval(0.95, 1, np.mean(welfare), stats.sem(welfare))
    )
    assert (unsound["mean"], unsound["n"], unsound["n_left_out"]) == ("", "0", "2")
    assert rows_of(out / "sweep.csv", measure="bill", party="flats")
    assert sound["format_version"] == "1"
    assert json.loads((out / "sweep.json").read_text())["format_version"] == 1

    written = {each: each.stat().st_mtime_ns for each in out.glob("cases/*/*")}
    code, text = cli(*command, "--include-unconverged")
    assert (code, "4 of them finished before" in text) == (3, True)
    assert written == {each: each.stat().st_mtime_ns for each in out.glob("cases/*/*")}
    assert rows_of(out / "sweep.csv", measure="welfare")[1]["n_unconverged"] == "2"


@pytest.mark.long
def test_failed_cases_do_not_stop_the_others(tmp_path):
    before = set(psutil.Process().children())
    command = ["sweep", moody(tmp_path), "--out", tmp_path / "out", "--jobs", "1"]
    code, text = cli(*command, "--vary", f"{MOOD}=dies,fine")
    assert code == 1
    assert statuses(tmp_path / "out") == ["failed", "converged"]
    assert "killed by signal 9" in text
    code, text = cli(*command, "--vary", f"{MOOD}=fine,hangs", "--timeout", "1")
    assert statuses(tmp_path / "out") == ["converged", "failed"]
    assert "longer than 1 s" in text
    assert set(psutil.Process().children()) <= before


@pytest.mark.long
@pytest.mark.parametrize("ending", [signal.SIGINT, signal.SIGKILL])
def test_an_ended_sweep_leaves_no_process_and_goes_on(tmp_path, ending):
    command = ["sweep", moody(tmp_path), "--out", tmp_path / "out", "--jobs", "1"]
    command += ["--vary", f"{MOOD}=fine,hangs"]
    with start(*command) as sweep:
        worker = hanging_process(tmp_path)
        os.killpg(sweep.pid, ending)
        text = sweep.communicate(timeout=100)[0]
    if ending == signal.SIGKILL:
        wait_for(lambda: is_gone(worker))
        code, text = cli(*command)
        assert (code, "1 of them finished before" in text) == (0, True)
    else:
        assert is_gone(worker)
        assert (sweep.returncode, "1 of 2 cases are kept" in text) == (1, True)
        assert statuses(tmp_path / "out") == ["converged", "pending"]


@pytest.fixture
def cluster(tmp_path):
    """A scheduler and two workers, as their own commands on loopback."""
    pytest.importorskip("distributed")
    home, started = tmp_path / "cluster", []
    home.mkdir()

    def launch(*arguments):
        options = ["--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0"]
        started.append(
            subprocess.Popen(
                [sys.executable, "-m", "dask", *arguments, *options],
                cwd=home,
                env=WITH_TESTS | {"TMPDIR": str(home)},
                stdout=subprocess.DEVNULL,
                stderr=subprocess.DEVNULL,
            )
        )

    try:
        launch("scheduler", "--port", "0", "--scheduler-file", "address.json")
        file = home / "address.json"
        wait_for(lambda: file.exists() and file.read_text().endswith("}"))
        address = json.loads(file.read_text())["address"]
        for _ in range(2):
            launch("worker", address, "--nthreads", "1", "--no-nanny")
        yield address, started
    finally:
        for each in started:
            each.kill()
            each.wait()


@pytest.mark.long
def test_a_cluster_needs_no_shared_files_and_survives_a_worker(tmp_path, cluster):
    address, members = cluster
    (inputs := tmp_path / "inputs").mkdir()
    (inputs / "data.csv").write_text("time,price\n00:00,0.11\n12:00,0.2\n")
    path = write_scenario(
        inputs,
        HOMES,
        profiles="data.csv",
        utilities=[{"name": "utility", "tariff_per_kwh": "price"}],
        market={"mechanism": MOODY},
        mechanisms={MOODY: {"sign": str(tmp_path / "sign"), "mood": "hangs"}},
    )
    command = ["sweep", path, "--out", "out", "--cluster", address, "--seeds"]

    with start(*command, "1", cwd=tmp_path) as sweep:
        case = hanging_process(tmp_path)
        os.killpg(sweep.pid, signal.SIGINT)
        assert sweep.wait(100) == 1
    assert is_gone(case)
    assert [each.poll() for each in members] == [None] * 3

    expected = run_directly(path, seed=1)
    (tmp_path / "sign").unlink()
    with start(*command, "1", cwd=tmp_path) as sweep:
        case = hanging_process(tmp_path)
        # The case starts afresh on the other worker, where the scenario's files never were.
        shutil.rmtree(inputs)
        (worker,) = (each for each in members if each.pid == case.ppid())
        worker.kill()
        text = sweep.communicate(timeout=200)[0]
    assert sweep.returncode == 0, text
    wait_for(lambda: is_gone(case))
    (row,) = rows_of(tmp_path / "out/cases.csv")
    assert_same_tables(tmp_path / "out" / row["folder"], expected)
