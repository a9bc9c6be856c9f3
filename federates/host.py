"""The first entry of another host's runner file. It supervises that host for the main one."""

import re
import socket
import time
from contextlib import closing, suppress
from dataclasses import replace
from pathlib import Path

from gridparley.cli.outcome import exit_codes
from gridparley.errors import bad_input
from gridparley.launch.line import Hello, Line, Reply, Report, patience_s, port_of
from gridparley.launch.manifest import Manifest, release
from gridparley.launch.members import Members, siblings
from gridparley.launch.watch import look
from gridparley.results.names import LOGS
from gridparley.scenario.files import read_checked_scenario
from gridparley.scenario.hosts import Federation
from gridparley.scenario.roster import federates_on

_REPORT_S = 0.1
_MOST_LOG_CHARACTERS = 20_000


def main() -> None:
    with siblings() as members, exit_codes():
        folder = Path.cwd()
        manifest = Manifest.verified(folder)
        scenario = read_checked_scenario(folder)
        settings, names = scenario.federation, federates_on(scenario, manifest.host)
        hello = Hello(host=manifest.host, release=release(), scenario=manifest.scenario)
        (folder / LOGS).mkdir(exist_ok=True)
        connection = _reach(settings)
        with closing(Line(connection, settings)) as line:
            try:
                line.send(hello)
                reply = line.receive(Reply)
                if reply.refusal:
                    raise bad_input(f"host {manifest.host}", "", f"was refused. {reply.refusal}")
                reply = _relay(line, members, names, folder, connection.getsockname()[0])
            except ConnectionError as error:
                raise ConnectionError(
                    f"the link to the main host at {settings.address} was lost: {error}. "
                    "Any committed intervals are kept there."
                ) from None
        if reply.failure:
            raise OSError(f"the run has ended: {reply.failure.rstrip('.')}.")
        print("The run is complete. Its results are on the main host.")


def _reach(settings: Federation) -> socket.socket:
    """The hosts may be started in any order."""
    place, deadline = (settings.address, port_of(settings)), time.monotonic() + settings.join_s
    while True:
        try:
            return socket.create_connection(place, min(patience_s(settings), settings.join_s))
        except OSError as error:
            if time.monotonic() > deadline:
                raise ConnectionError(
                    f"the main host did not answer at {place[0]}:{place[1]} within "
                    f"{settings.join_s:g} s (federation.join_s): {error.strerror or error}. "
                    "Start it, and check the address and any firewall."
                ) from None
        time.sleep(2 * _REPORT_S)


def _relay(
    line: Line, members: Members, names: tuple[str, ...], folder: Path, own_address: str
) -> Reply:
    """Returns the main host's last word."""
    while True:
        beats, failures = look(members, names)
        logs = {}
        for name in (failure.federate for failure in members.board.failures()):
            with suppress(OSError):
                text = (folder / LOGS / f"{name}.error.log").read_text(encoding="utf-8")
                logs[name] = text[-_MOST_LOG_CHARACTERS:]
        line.send(Report(beats=beats, failures=failures, error_logs=logs))
        reply = line.receive(Reply)
        if reply.ended:
            return reply
        if firsthand := [failure for failure in failures if not failure.secondhand]:
            members.board.order_stop(firsthand[0])
        if (briefing := reply.briefing) and not members.board.briefing():
            own = re.sub(r"(?<=--local_interface=)\S+", own_address, briefing.core_arguments)
            members.board.post_briefing(replace(briefing, results=str(folder), core_arguments=own))
        time.sleep(_REPORT_S)


if __name__ == "__main__":
    main()
