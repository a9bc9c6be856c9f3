"""The main host's view of the others: it admits them, hears their reports, and dismisses them."""

import os
import socket
import sys
import threading
import time
from collections.abc import Iterator
from contextlib import closing, contextmanager, suppress
from dataclasses import replace
from pathlib import Path

from gridparley.errors import bad_input
from gridparley.launch.board import Briefing, Failure
from gridparley.launch.line import Hello, Line, Reply, Report, patience_s, port_of
from gridparley.launch.manifest import Manifest, release
from gridparley.results.contents import write_log
from gridparley.scenario.files import SCENARIO_FILE
from gridparley.scenario.hosts import LOOPBACK
from gridparley.scenario.roster import federates_on
from gridparley.scenario.system import AnyScenario

_POLL_S = 0.05
_FAREWELL_S = 1.0


class Hosts:
    """No others: the whole federation is on this host."""

    address = LOOPBACK
    federates: tuple[str, ...] = ()
    longest_silence_s = 2 * _POLL_S
    """For how long the first cause of a failure may stay unheard."""

    def brief(self, briefing: Briefing) -> None:
        pass

    def reports(self) -> list[Report]:
        return []

    def lost(self, interval: int | None) -> Failure | None:
        return None

    def dismiss(self, failure: object) -> None:
        """Tell them how the run ended: with `failure` None, well. Only the first call counts."""


class OtherHosts(Hosts):
    def __init__(self, scenario: AnyScenario, manifest: Manifest) -> None:
        self._settings = settings = scenario.federation
        self._own = Hello(host=manifest.host, release=release(), scenario=manifest.scenario)
        self._names = {host.name: federates_on(scenario, host.name) for host in settings.hosts}
        self.address, self.longest_silence_s = settings.address, patience_s(settings) + 0.5
        self.federates = tuple(name for own in self._names.values() for name in own)
        self._reply = Reply()
        self._lock = threading.Lock()
        self._present: set[str] = set()
        self._reports = {
            host: Report(beats=dict.fromkeys(names)) for host, names in self._names.items()
        }
        self._faults: dict[str, str] = {}
        """By host: why it was last turned away, or its link broke."""

    def serve(self, listener: socket.socket) -> None:
        with suppress(OSError):
            while True:
                line = Line(listener.accept()[0], self._settings)
                threading.Thread(target=self._attend, args=(line,), daemon=True).start()

    def await_all(self) -> None:
        deadline = time.monotonic() + self._settings.join_s
        while missing := [host for host in self._names if host not in self._present]:
            if time.monotonic() > deadline:
                place = f"{self.address}:{port_of(self._settings)}"
                remedy = f"Start it, and check that it can reach {place}."
                raise ConnectionError(
                    " ".join(
                        f"host {host} did not join within {self._settings.join_s:g} s "
                        f"(federation.join_s). {self._faults.get(host, remedy)}"
                        for host in missing
                    )
                )
            time.sleep(_POLL_S)

    def _attend(self, line: Line) -> None:
        with closing(line), suppress(ConnectionError):
            hello = line.receive(Hello)
            if refusal := self._admit(hello):
                print(f"Refused host {hello.host[:64]!r}: {refusal}", file=sys.stderr, flush=True)
                line.send(Reply(refusal=refusal))
                return
            try:
                line.send(reply := Reply())
                while not reply.ended:
                    self._file(hello.host, line.receive(Report))
                    line.send(reply := self._reply)
            except ConnectionError as error:
                self._faults[hello.host] = f"The link to it was lost: {error}."
            finally:
                self._present.discard(hello.host)

    def _admit(self, hello: Hello) -> str | None:
        """Returns the reason to refuse, if there is one."""
        host, own = hello.host, self._own
        refusal = None
        if hello.release != own.release:
            refusal = (
                f"It has {hello.release[:200]}, and the main host {own.release}. "
                "Install the same on both."
            )
        elif hello.scenario != own.scenario or host not in self._names:
            refusal = "Its scenario is not the main host's. Copy its folder from the same export."
        with self._lock:
            if host in self._present or self._reply.briefing:
                return refusal or "It has joined this run already. Start each host once."
            if refusal is None:
                self._present.add(host)
                self._faults.pop(host, None)
            elif host in self._names:
                self._faults[host] = f"It was refused. {refusal}"
        return refusal

    def _file(self, host: str, report: Report) -> None:
        names, briefing = self._names[host], self._reply.briefing
        for name in names:
            if briefing and name in report.error_logs:
                text = report.error_logs[name].encode(errors="replace")
                write_log(Path(briefing.results), f"{name}.error.log", text)
        failures = [
            replace(each, cause=f"on host {host}, {each.cause}") for each in report.failures
        ]
        self._reports[host] = Report(
            beats={name: report.beats.get(name) for name in names},
            # In the order heard, since the first leads to the rest.
            failures=list(dict.fromkeys([*self._reports[host].failures, *failures])),
        )

    def brief(self, briefing: Briefing) -> None:
        with self._lock:
            self._reply = Reply(briefing=briefing)

    def reports(self) -> list[Report]:
        return list(self._reports.values())

    def lost(self, interval: int | None) -> Failure | None:
        for host in self._names:
            if host not in self._present:
                fault = self._faults.get(host, "It left.").rstrip(".")
                return Failure(f"host {host}", interval, fault[0].lower() + fault[1:])
        return None

    def dismiss(self, failure: object) -> None:
        if not self._reply.ended:
            self._reply = Reply(ended=True, failure=None if failure is None else str(failure))
            deadline = time.monotonic() + (_FAREWELL_S if failure else self.longest_silence_s)
            while self._present and time.monotonic() < deadline:
                time.sleep(_POLL_S)


@contextmanager
def gathered_hosts(scenario: AnyScenario, folder: Path) -> Iterator[Hosts]:
    """Waits until every host of the export in `folder` has joined."""
    settings = scenario.federation
    if not settings.hosts:
        yield Hosts()
        return
    hosts, place = OtherHosts(scenario, Manifest.verified(folder)), port_of(settings)
    try:
        listener = socket.create_server((settings.address, place))
    except OSError as error:
        raise bad_input(
            folder / SCENARIO_FILE,
            "federation",
            f"cannot listen on {settings.address}:{place} ({os.strerror(error.errno or 0)}). "
            "Start this folder on the main host, or export again with another address or port.",
        ) from None
    with listener:
        threading.Thread(target=hosts.serve, args=(listener,), daemon=True).start()
        try:
            print(f"Waiting for {', '.join(host.name for host in settings.hosts)}.", flush=True)
            hosts.await_all()
            yield hosts
        except BaseException as error:
            hosts.dismiss(str(error) or "the main host was interrupted")
            raise
