"""Real brokers and real processes: every route gives the same tables, and failures end cleanly."""

import json
import os
import shlex
import shutil
import signal
import subprocess
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager, suppress

import helics
import psutil
import pytest
from helics.bin import BIN_DIR
from helpers import BIN, COMMAND, ROOT, assert_same_tables, cli, command

import gridparley
from gridparley.federates.wire import Card, Letter, Wire
from gridparley.launch import broker
from gridparley.scenario.hosts import Federation

EVENING = ["ieee13-game", "--start", "23:00", "--intervals", "6"]
LONG = ["ieee13-game", "--intervals", "20000"]
HELICS_RUN = [str(BIN / "helics"), "run", "--path"]


def long(*values):
    return pytest.param(*values, marks=pytest.mark.long)


# Loaded by every Python that a test starts, to change what a federate does before a given step.
MEDDLER = """
import os, random, sys, time
if any("gridparley.federates." in argument for argument in sys.orig_argv):
    from gridparley.federates.link import Link
    name, publish = sys.orig_argv[sys.orig_argv.index("-m") + 1].split(".")[-1], Link.publish
    def meddle(link, key, message):
        interval = getattr(message, "interval", None)
        {action}
        publish(link, key, message)
    Link.publish = meddle
"""


def meddling(folder, action):
    (folder / "sitecustomize.py").write_text(MEDDLER.format(action=action))
    return os.environ | {"PYTHONPATH": str(folder)}


@pytest.mark.long
def test_two_runs_at_once_one_of_them_slowed_match_the_threads(tmp_path, evening):
    slowed = meddling(tmp_path, "time.sleep(random.choice([0, 0, 0.01, 0.2]))")
    runs = [
        subprocess.Popen([*COMMAND, "run", *EVENING, "--out", tmp_path / name], env=environment)
        for name, environment in (("plain", None), ("slowed", slowed))
    ]
    assert [run.wait(200) for run in runs] == [0, 0]
    assert_same_tables(tmp_path / "plain", evening)
    assert_same_tables(tmp_path / "slowed", evening)


def test_the_scenario_as_run_runs_again_in_the_same_process(tmp_path, evening):
    assert_same_tables(gridparley.run(evening.folder, out=tmp_path, mode="thread").folder, evening)


def test_an_export_runs_under_helics_run_and_keeps_its_results(tmp_path, evening):
    folder = tmp_path / "a folder's name"
    assert command("export", *EVENING, "--out", folder).returncode == 0
    assert subprocess.run([*HELICS_RUN, folder / "runner.json"], timeout=200).returncode == 0
    assert_same_tables(folder / "results", evening)
    assert (folder / "results/report.html").exists()

    again = subprocess.run(
        [*HELICS_RUN, folder / "runner.json"], capture_output=True, text=True, timeout=200
    )
    assert again.returncode != 0
    assert "already holds results" in again.stdout
    assert gridparley.load_results(folder / "results").converged


@pytest.mark.long
def test_the_checkouts_runner_file_works(tmp_path, evening):
    folder = tmp_path / "cosim_configs/ieee13-game"
    folder.mkdir(parents=True)
    shutil.copy(ROOT / "runner.py", tmp_path)
    shutil.copy(ROOT / "cosim_configs/ieee13-game/runner.json", folder)
    shutil.copy(evening.folder / "scenario.toml", folder)
    shutil.copytree(evening.folder / "inputs", folder / "inputs")
    activated = os.environ | {"PATH": f"{BIN}{os.pathsep}{os.environ['PATH']}"}
    assert (
        subprocess.run([*HELICS_RUN, folder / "runner.json"], env=activated, timeout=200).returncode
        == 0
    )
    assert_same_tables(folder / "results", evening)


def test_every_shipped_scenario_has_a_runner_file():
    runners = [json.loads(path.read_text()) for path in ROOT.glob("cosim_configs/*/runner.json")]
    scenarios = (path.read_text() for path in ROOT.glob("cosim_configs/*/scenario.toml"))
    assert len(runners) == sum('grid = "none"' not in text.splitlines() for text in scenarios)
    assert len({json.dumps(runner["federates"][:3]) for runner in runners}) == 1


OUTSIDE = ["--set", "federation.port=23700", "--set", "federation.outside_federates=1"]
NO_GRID = [
    "ieee30-outage",
    "--set",
    "negotiation.grid=none",
    "--set",
    "events=[]",
    "--set",
    "feeders=[]",
]


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["run", *EVENING, *OUTSIDE, "--mode", "direct"], "cannot join in mode direct"),
        (["export", *NO_GRID], "negotiation.grid: 'none' runs the market alone"),
    ],
)
def test_a_launch_that_cannot_work_is_refused(tmp_path, arguments, message):
    code, output = cli(*arguments, "--out", tmp_path / "out")
    assert (code, message in output, (tmp_path / "out").exists()) == (2, True, False), output


@pytest.mark.parametrize("tcp", [True, False])
def test_long_messages_arrive_whole_and_in_order_and_a_stop_wakes_the_reader(
    tmp_path, monkeypatch, tcp
):
    if not tcp:
        monkeypatch.setattr(broker, "_tcp_works", lambda: False)
    letters = [Letter((0, n), os.urandom(size)) for n, size in enumerate([3_000_000, 0, 45_000, 9])]

    def trade(name, peer):
        info = helics.helicsCreateFederateInfo()
        helics.helicsFederateInfoSetCoreTypeFromString(info, briefing.core_type)
        helics.helicsFederateInfoSetCoreName(info, f"{name}-{briefing.run_id}")
        helics.helicsFederateInfoSetCoreInitString(info, f"-f1 {briefing.core_arguments}")
        federate = helics.helicsCreateValueFederate(name, info)
        helics.helicsFederateEnterExecutingMode(federate)
        wire = Wire(federate, name, [peer])
        wire.introduce(Card(publishes=["key"], reads=["key"]))
        for letter in letters:
            wire.send(peer, "key", letter)
        return wire, [wire.receive(peer, "key") for _ in letters]

    with ThreadPoolExecutor() as pool:
        running_broker = broker.running_broker(
            tmp_path, ("a", "b"), False, Federation(), "127.0.0.1"
        )
        with running_broker as briefing:
            (wire, first), (_, second) = pool.map(trade, "ab", "ba", timeout=60)
            assert first == second == letters
            waiting = pool.submit(wire.receive, "b", "key")
        assert "the run was ended" in str(waiting.exception(timeout=20))


class Running:
    """A run that has committed a few intervals."""

    def __init__(self, arguments, results, env):
        self.results = results
        self.launcher = subprocess.Popen(
            arguments,
            stdout=subprocess.PIPE,
            stderr=subprocess.STDOUT,
            text=True,
            env=env,
            start_new_session=True,
        )
        self.children = []

    def wait_for_intervals(self):
        deadline = time.monotonic() + 120
        while self.committed() < 3:
            assert self.launcher.poll() is None, self.launcher.stdout.read()
            assert time.monotonic() < deadline
            self.children = (
                psutil.Process(self.launcher.pid).children(recursive=True) or self.children
            )
            time.sleep(0.01)

    def committed(self):
        path = self.results / "intervals.csv"
        return path.read_text().count("\n") - 1 if path.exists() else 0

    def federate(self, name):
        return next(
            child for child in self.children if f"gridparley.federates.{name}" in child.cmdline()
        )

    def assert_ends(self, status, federate, cause, within_s=15):
        """Returns what the launcher printed and the results that were kept."""
        committed, deadline = self.committed(), time.monotonic() + within_s
        output, _ = self.launcher.communicate(timeout=within_s)
        assert self.launcher.returncode != 0
        assert len(self.children) >= 2
        assert_all_end(self.children, deadline)
        results = gridparley.load_results(self.results)
        failure = results.summary["failure"]
        assert (results.summary["status"], failure["federate"]) == (status, federate)
        assert cause in failure["cause"]
        assert len(results.intervals) >= committed
        assert abs(failure["interval"] - len(results.intervals)) <= 1
        assert set(
            results.buses.groupby("interval").size().reindex(results.intervals.interval)
        ) == {15}
        assert "Traceback" not in output
        return output, results


def assert_all_end(processes, deadline):
    while any(map(is_alive, processes)):
        assert time.monotonic() < deadline
        time.sleep(0.05)


def is_alive(process):
    with suppress(psutil.NoSuchProcess):
        return process.is_running() and process.status() != psutil.STATUS_ZOMBIE
    return False


@contextmanager
def running(folder, *options, env=None, under_helics=False):
    if under_helics:
        assert command("export", *LONG, *options, "--out", folder).returncode == 0
        runner = json.loads((folder / "runner.json").read_text())
        runner["federates"].append({"name": "mine", "directory": ".", "exec": "sleep 300"})
        (folder / "runner.json").write_text(json.dumps(runner))
        run = Running([*HELICS_RUN, folder / "runner.json"], folder / "results", env)
    else:
        run = Running(
            [*COMMAND, "run", *LONG, *options, "--out", folder / "results"], folder / "results", env
        )
    try:
        run.wait_for_intervals()
        yield run
    finally:
        run.launcher.kill()
        for child in filter(is_alive, run.children):
            child.kill()


@pytest.mark.parametrize(
    ("name", "under_helics"), [("feeder", False), long("transactive", False), long("feeder", True)]
)
def test_a_federate_that_raises(tmp_path, name, under_helics):
    env = meddling(
        tmp_path, f"if (name, interval) == ('{name}', 20): raise KeyError('out of order')"
    )
    with running(tmp_path, env=env, under_helics=under_helics) as run:
        output, results = run.assert_ends("failed", name, "out of order")
    assert f"{name} failed in interval 20: KeyError" in output
    assert len(results.intervals) == results.summary["intervals"] == 20
    assert "Traceback" in (results.folder / "logs" / f"{name}.error.log").read_text()


@pytest.mark.parametrize(
    ("name", "under_helics"),
    [long("feeder", False), ("transactive", False), long("transactive", True)],
)
def test_a_federate_that_is_killed(tmp_path, name, under_helics):
    with running(tmp_path, under_helics=under_helics) as run:
        run.federate(name).kill()
        output, results = run.assert_ends("failed", name, "killed")
    assert f"{name} failed in interval" in output
    assert (results.folder / "buses.csv").read_text().count("\n") == 1 + 15 * len(results.intervals)


@pytest.mark.parametrize("name", ["feeder", long("transactive")])
def test_a_federate_that_hangs(tmp_path, name):
    env = meddling(tmp_path, f"if (name, interval) == ('{name}', 20): time.sleep(1000)")
    with running(tmp_path, "--set", "federation.timeout_s=3", env=env) as run:
        output, _ = run.assert_ends("failed", name, "no progress for 3 s")
    assert f"{name} failed in interval 20" in output


@pytest.mark.long
def test_a_federate_that_is_frozen(tmp_path):
    with running(tmp_path, "--set", "federation.timeout_s=3") as run:
        run.federate("feeder").suspend()
        run.assert_ends("failed", "feeder", "hung")


@pytest.mark.parametrize("number", [signal.SIGINT, long(signal.SIGTERM)])
def test_ctrl_c_and_termination(tmp_path, number):
    with running(tmp_path) as run:
        (os.killpg if number == signal.SIGINT else os.kill)(run.launcher.pid, number)
        output, _ = run.assert_ends("interrupted", "transactive", "interrupted")
    assert run.launcher.returncode == 1
    assert "Interrupted in interval" in output


def test_federates_do_not_outlive_a_killed_launcher(tmp_path):
    with running(tmp_path) as run:
        processes = [psutil.Process(run.launcher.pid), *run.children]
        sockets = [each for process in processes for each in process.net_connections()]
        assert {each.laddr.ip for each in sockets} == {"127.0.0.1"}
        run.launcher.kill()
        run.assert_ends("failed", "broker", "killed")


@pytest.mark.parametrize("number", [signal.SIGKILL, long(signal.SIGTERM)])
def test_nothing_outlives_helics_run(tmp_path, number):
    with running(tmp_path, under_helics=True) as run:
        run.launcher.send_signal(number)
        run.assert_ends("interrupted", "transactive", "interrupted")
    assert len(run.children) == 4
    assert not list(tmp_path.glob(".gridparley-*"))


@pytest.mark.long
@pytest.mark.parametrize("delay_s", [0, 1])
def test_nothing_outlives_a_helics_run_that_is_killed_as_it_starts(tmp_path, delay_s):
    assert command("export", *LONG, "--out", tmp_path).returncode == 0
    launcher = psutil.Popen([*HELICS_RUN, tmp_path / "runner.json"], start_new_session=True)
    while len(children := launcher.children()) < 3:
        assert launcher.poll() is None
        time.sleep(0.01)
    time.sleep(delay_s)
    launcher.kill()
    try:
        assert_all_end(children, time.monotonic() + 15)
    finally:
        for child in filter(is_alive, children):
            child.kill()


@pytest.mark.long
@pytest.mark.parametrize("by_helics", [True, False])
def test_federates_find_each_other_behind_launchers_of_their_own(tmp_path, evening, by_helics):
    """As on Windows, where a virtual environment's python.exe starts the real one."""
    assert command("export", *EVENING, "--out", tmp_path).returncode == 0
    runner = json.loads((tmp_path / "runner.json").read_text())
    for entry in runner["federates"]:
        entry["exec"] = f"""sh -c '"$@"; exit $?' sh {entry["exec"]}"""
    (tmp_path / "runner.json").write_text(json.dumps(runner))
    commands = [shlex.split(entry["exec"]) for entry in runner["federates"]]
    commands = [[*HELICS_RUN, "runner.json"]] if by_helics else commands
    started = [subprocess.Popen(each, cwd=tmp_path) for each in commands]
    assert {each.wait(200) for each in started} == {0}
    assert_same_tables(tmp_path / "results", evening)


@pytest.mark.long
@pytest.mark.parametrize("send", [os.kill, os.killpg])
def test_a_run_that_was_paused_goes_on(tmp_path, send):
    with running(tmp_path, "--set", "federation.tick_s=0.25") as run:
        pause(run, send)
        goal, deadline = run.committed() + 100, time.monotonic() + 120
        while run.committed() < goal:
            assert run.launcher.poll() is None, run.launcher.stdout.read()
            assert time.monotonic() < deadline
            time.sleep(0.05)


@pytest.mark.long
def test_a_pause_that_an_outside_federate_does_not_forgive_is_named(tmp_path):
    with broker.reserve_ports() as port:
        keys = ("tick_s=0.5", f"port={port}", "outside_federates=1")
        options = [word for key in keys for word in ("--set", f"federation.{key}")]
        place = ["--broker_address=127.0.0.1", f"--brokerport={port}"]
        outsider = subprocess.Popen([f"{BIN_DIR}/helics_recorder", *place], cwd=tmp_path)
        try:
            with running(tmp_path, *options) as run:
                pause(run, os.kill)
                run.assert_ends("failed", "broker", "the run was paused for", within_s=30)
        finally:
            outsider.kill()


def pause(run, send):
    """For 25 of the longer ticks above."""
    send(run.launcher.pid, signal.SIGSTOP)
    time.sleep(12.5)
    send(run.launcher.pid, signal.SIGCONT)


PLUG_IN = """
from dataclasses import replace
from gridparley.markets.tariff import TariffMechanism

class Faulty(TariffMechanism):
    def clear(self, book, grid):
        return super().clear(book, grid) if book.interval < 2 else 1 / 0

class Generous(TariffMechanism):
    def clear(self, book, grid):
        clearing = super().clear(book, grid)
        return replace(clearing, purchase_price=clearing.purchase_price / 2)

class Magic(TariffMechanism):
    def clear(self, book, grid):
        clearing = super().clear(book, grid)
        return replace(clearing, feed_in_kw=clearing.feed_in_kw + 1000)
"""


@pytest.mark.parametrize(
    ("kind", "mode", "interval", "cause"),
    [
        ("Faulty", "thread", 2, "ZeroDivisionError"),
        long("Faulty", "process", 2, "ZeroDivisionError"),
        ("Generous", "thread", 0, "leave the market with"),
        ("Magic", "thread", 0, "cannot reach"),
    ],
)
def test_a_users_faulty_mechanism_raises_a_run_error(
    tmp_path, monkeypatch, kind, mode, interval, cause
):
    (tmp_path / "plug_in.py").write_text(PLUG_IN)
    monkeypatch.syspath_prepend(tmp_path)
    with pytest.raises(gridparley.RunError, match=cause) as raised:
        gridparley.run(
            "ieee13-game", mechanism=f"plug_in:{kind}", mode=mode, out=tmp_path / "results"
        )
    assert (raised.value.federate, raised.value.interval) == ("transactive", interval)
    assert len(gridparley.load_results(raised.value.folder).intervals) == interval
