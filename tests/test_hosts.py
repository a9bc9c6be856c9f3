"""One federation on several hosts: on loopback, and across network namespaces that we make."""

import json
import os
import shutil
import socket
import subprocess
import sys
import time
import uuid
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, contextmanager, suppress

import psutil
import pytest
import tomli_w
from helpers import BIN, assert_same_tables, cli, run_directly

import gridparley
from gridparley.launch.broker import reserve_ports
from gridparley.launch.line import Hello, Line, Reply, port_of
from gridparley.launch.manifest import Manifest, release
from gridparley.launch.remote import gathered_hosts
from gridparley.scenario.roster import Seat, roster

EAST = {"name": "east", "feeders": ["a", "c"], "feeder_federates": 2}
WEST = {"name": "west", "federates": ["transmission"]}


def write_system(folder, intervals=4, **federation):
    """Three unlike feeders under the 9-bus system."""
    feeder = {
        "network": {"source": "ieee13", "load_scale": 0.4},
        "utilities": [{"name": "utility", "tariff_per_kwh": 0.15}],
        "homes": [{"name": "h", "count": 20, "load": {"peak_kw": 3.0}, "forecast_error": 0.1}],
    }
    system = {
        "time": {"intervals": intervals},
        "transmission": {"source": "case9"},
        "federation": federation,
        "feeders": [
            {"name": name, "bus": bus, "scenario": "f.toml", "settings": {"homes.h.count": 9 * bus}}
            for name, bus in (("a", 4), ("b", 6), ("c", 8))
        ],
    }
    (folder / "f.toml").write_text(tomli_w.dumps(feeder))
    (folder / "system.toml").write_text(tomli_w.dumps(system))
    return folder / "system.toml"


@pytest.fixture(scope="module")
def alone(tmp_path_factory):
    return run_directly(write_system(tmp_path_factory.mktemp("alone")))


@pytest.fixture
def port():
    with reserve_ports() as first:
        yield first


def export(folder, **settings):
    """Each host's folder is moved away from the others, and the scenario's own files removed."""
    (source := folder / "source").mkdir()
    code, output = cli("export", write_system(source, **settings), "--out", folder / "main")
    assert code == 0, output
    shutil.rmtree(source)
    for host in (folder / "main/hosts").iterdir():
        assert host.name in output
        assert str(BIN) not in (host / "runner.json").read_text()
        host.rename(folder / host.name)


@contextmanager
def started(folder, prefixes, env=os.environ):
    """`helics run` for each host, behind its prefix. Only the main one finds our own `python3`."""
    (other := folder / "another python").mkdir()
    (other / "python3").write_text(f'#!/bin/sh\nexec "{sys.executable}" "$@"\n')
    (other / "python3").chmod(0o755)
    runs = {}
    try:
        for host, prefix in prefixes.items():
            runs[host] = psutil.Popen(
                [*prefix, BIN / "helics", "run", "--path", "runner.json"],
                cwd=folder / host,
                env=env | {"PATH": f"{BIN if host == 'main' else other}:{os.environ['PATH']}"},
                stdout=subprocess.PIPE,
                stderr=subprocess.STDOUT,
                text=True,
            )
        yield runs
    finally:
        for run in runs.values():
            with suppress(psutil.NoSuchProcess):
                for process in [*run.children(recursive=True), run]:
                    with suppress(psutil.NoSuchProcess):
                        process.kill()
            run.stdout.close()
            run.wait()


def endings(runs, within_s=240):
    outputs = {host: run.communicate(timeout=within_s)[0] for host, run in runs.items()}
    return {host: run.returncode for host, run in runs.items()}, outputs


def await_intervals(folder, runs):
    table, deadline = folder / "main/results/intervals.csv", time.monotonic() + 240
    while not table.exists() or table.read_text().count("\n") < 4:
        assert runs["main"].poll() is None, runs["main"].stdout.read()
        assert time.monotonic() < deadline
        time.sleep(0.05)


def ip(*words):
    subprocess.run(["ip", *words], check=True, capture_output=True)


@contextmanager
def network(*hosts):
    """A namespace for each host, on a bridge in the first. Gives each one's command prefix."""
    if not shutil.which("ip") or os.geteuid() != 0:
        pytest.skip("network namespaces need root and iproute2")
    spaces = {host: f"gridparley-{uuid.uuid4().hex[:8]}" for host in hosts}
    with ExitStack() as stack:
        for number, (host, space) in enumerate(spaces.items(), 1):
            try:
                ip("netns", "add", space)
            except subprocess.CalledProcessError as error:
                pytest.skip(f"no network namespace can be made here: {error.stderr.decode()}")
            stack.callback(ip, "netns", "delete", space)
            if number == 1:
                ip("-n", hub := space, "link", "add", "name", "lan", "type", "bridge")
            else:
                peer = ("peer", "name", "lan", "netns", space)
                ip("-n", hub, "link", "add", "name", host, "type", "veth", *peer)
                ip("-n", hub, "link", "set", "dev", host, "master", "lan", "up")
            ip("-n", space, "address", "add", f"10.77.0.{number}/24", "dev", "lan")
            for device in ("lan", "lo"):
                ip("-n", space, "link", "set", "dev", device, "up")
        yield {host: ["ip", "netns", "exec", space] for host, space in spaces.items()}


def test_feeders_are_dealt_out_by_host_and_pattern(tmp_path):
    hosts = [{"name": "east", "feeders": ["[ac]"], "feeder_federates": 5}, WEST]
    study = gridparley.load_scenario(write_system(tmp_path, port=23800, hosts=hosts))
    assert roster(study.scenario) == {
        "transactive": Seat("main"),
        "feeder": Seat("main", ("b",)),
        "feeder-2": Seat("east", ("a",)),
        "feeder-3": Seat("east", ("c",)),
        "transmission": Seat("west"),
    }


@pytest.mark.parametrize(
    ("federation", "message"),
    [
        ({"hosts": [EAST], "port": None}, "set `port`"),
        ({"hosts": [EAST], "address": "0.0.0.0"}, "federation.address: give one IPv4"),
        ({"hosts": [EAST], "address": "10.0.0.1 --force"}, "federation.address: give one IPv4"),
        ({"address": "10.0.0.1"}, "`address` is for other hosts"),
        ({"hosts": [EAST | {"name": "../up"}]}, "hosts.0.name: use letters"),
        ({"hosts": [EAST | {"name": "Main"}]}, "hosts.0.name: 'Main' is taken"),
        ({"hosts": [{"name": "idle"}]}, "hosts.0: has nothing to run"),
        ({"hosts": [EAST | {"feeders": ["d*"]}]}, "no feeder 'd*'. Valid choices: a, b, c."),
        ({"hosts": [EAST, WEST | {"feeders": ["*"]}]}, "'a' is on host 'east' too"),
        ({"hosts": [WEST | {"federates": ["frequency"]}]}, "has no frequency federate"),
    ],
)
def test_a_bad_placement_is_refused(tmp_path, federation, message):
    keys = {key: value for key, value in ({"port": 23800} | federation).items() if value}
    code, output = cli("export", write_system(tmp_path, **keys), "--out", tmp_path / "out")
    assert (code, message in output, (tmp_path / "out").exists()) == (2, True, False), output


def test_a_placed_scenario_runs_on_one_host_with_the_same_tables(tmp_path, port, alone):
    # A broker that took this address, which is not ours, could not start.
    hosts = [{"name": "east", "feeders": ["a", "c"]}, WEST]
    path = write_system(tmp_path, port=port, address="10.77.0.1", hosts=hosts)
    assert_same_tables(gridparley.run(path, out=tmp_path / "out", mode="thread").folder, alone)


def test_a_host_is_admitted_once_and_only_with_the_same_scenario_and_release(tmp_path, port):
    export(tmp_path, port=port, hosts=[EAST], join_s=20.0)
    scenario, east = gridparley.load_scenario(tmp_path / "main").scenario, tmp_path / "east"
    right = Hello(host="east", release=release(), scenario=Manifest.verified(east).scenario)

    def knock(stack, **changes):
        for _ in range(400):
            with suppress(ConnectionRefusedError):
                connection = socket.create_connection(("127.0.0.1", port_of(scenario.federation)))
                break
            time.sleep(0.05)
        stack.callback((line := Line(connection, scenario.federation)).close)
        line.send(right.model_copy(update=changes))
        return line.receive(Reply).refusal

    with ExitStack() as stack, ThreadPoolExecutor() as pool:
        gathering = pool.submit(stack.enter_context, gathered_hosts(scenario, tmp_path / "main"))
        assert "gridparley 0.0.1, and the main host" in knock(stack, release="gridparley 0.0.1")
        assert "same export" in knock(stack, scenario="another")
        assert "same export" in knock(stack, host="north")
        assert not gathering.done()
        assert knock(stack) is None
        assert "joined this run already" in knock(stack)
        assert gathering.result(20).federates == ("feeder-2", "feeder-3")

    with (east / "inputs/a/scenario.toml").open("a") as file:
        file.write("\n")
    with pytest.raises(gridparley.InputError, match=r"a/scenario\.toml: is not as it was exported"):
        Manifest.verified(east)


@pytest.mark.long
def test_hosts_in_namespaces_give_the_same_tables(tmp_path, alone):
    export(tmp_path, port=23800, address="10.77.0.1", hosts=[EAST, WEST])
    with network("main", "east", "west") as prefixes, started(tmp_path, prefixes) as runs:
        codes, outputs = endings(runs)
    assert codes == {"main": 0, "east": 0, "west": 0}, outputs
    assert_same_tables(tmp_path / "main/results", alone)
    assert (tmp_path / "main/results/report.html").exists()


@pytest.mark.long
def test_a_cut_link_ends_the_run_on_every_host(tmp_path):
    hosts = [{"name": "east", "feeders": ["*"]}, WEST]
    export(tmp_path, intervals=20_000, port=23800, address="10.77.0.1", hosts=hosts)
    with network("main", "east", "west") as prefixes, started(tmp_path, prefixes) as runs:
        await_intervals(tmp_path, runs)
        members = [child for run in runs.values() for child in run.children(recursive=True)]
        # Packets vanish, and neither end sees its interface go down.
        ip("-n", prefixes["main"][-1], "link", "set", "dev", "east", "nomaster")
        codes, outputs = endings(runs, within_s=40)
        assert not psutil.wait_procs(members, timeout=5)[1]
    assert codes == {"main": 1, "east": 1, "west": 1}
    results = gridparley.load_results(tmp_path / "main/results")
    failure, count = results.summary["failure"], len(results.intervals)
    assert (results.summary["status"], failure["federate"]) == ("failed", "host east")
    assert count >= 3 and abs(failure["interval"] - count) <= 1
    assert results.buses.groupby("interval").size().tolist() == [9 + 3 * 15] * count
    for host in ("main", "west"):
        assert f"host east failed in interval {failure['interval']}: the link" in outputs[host]
    assert "the link to the main host at 10.77.0.1 was lost" in outputs["east"]
    assert "Traceback" not in "".join(outputs.values())


def export_far(folder, port, *options):
    """The main scenario, with its feeder on a second host that is reached over loopback."""
    placed = ["--set", f"federation={{port={port}, hosts=[{{name='far', feeders=['ieee13']}}]}}"]
    assert cli("export", "ieee13-game", *placed, *options, "--out", folder / "main")[0] == 0
    (folder / "main/hosts/far").rename(folder / "far")


@pytest.mark.long
def test_a_federate_that_is_killed_on_another_host_is_named(tmp_path, port):
    export_far(tmp_path, port, "--intervals", 20_000)
    with started(tmp_path, {"far": [], "main": []}) as runs:
        await_intervals(tmp_path, runs)
        next(each for each in runs["far"].children() if "feeder" in each.cmdline()[-1]).kill()
        _, outputs = endings(runs, within_s=40)
    failure = gridparley.load_results(tmp_path / "main/results").summary["failure"]
    assert (failure["federate"], runs["main"].returncode) == ("feeder", 1)
    assert "on host far, its process ended without a word" in outputs["main"]


RAISES = """
import sys
if "gridparley.federates.feeder" in sys.orig_argv:
    from gridparley.federates.link import Link
    begin = Link.begin
    Link.begin = lambda link, interval: begin(link, interval) or 1 / (interval - 2)
"""


@pytest.mark.long
def test_an_error_on_another_host_reaches_the_results(tmp_path, port):
    export_far(tmp_path, port)
    (tmp_path / "sitecustomize.py").write_text(RAISES)
    env = os.environ | {"PYTHONPATH": os.pathsep.join([str(tmp_path), *sys.path])}
    with started(tmp_path, {"far": [], "main": []}, env) as runs:
        codes, outputs = endings(runs)
    assert codes == {"far": 1, "main": 1}
    for output in outputs.values():
        assert "feeder failed in interval 2: on host far, ZeroDivisionError" in output
    results = tmp_path / "main/results"
    assert json.loads((results / "summary.json").read_text())["intervals"] == 2
    assert "Traceback" in (results / "logs/feeder.error.log").read_text()


@pytest.mark.long
def test_a_host_of_another_export_is_refused_and_no_results_are_begun(tmp_path, port):
    for name, intervals in (("one", 4), ("two", 5)):
        export_far(tmp_path / name, port, "--intervals", intervals, "--set", "federation.join_s=10")
    (tmp_path / "one/main").rename(tmp_path / "main")
    (tmp_path / "two/far").rename(tmp_path / "far")
    with started(tmp_path, {"main": [], "far": []}) as runs:
        codes, outputs = endings(runs)
    assert codes == {"main": 1, "far": 1}
    assert all("Its scenario is not the main host's" in each for each in outputs.values()), outputs
    assert "host far did not join within 10 s" in outputs["main"]
    assert not (tmp_path / "main/results").exists()
