"""The HELICS broker of one run. Unless an export says otherwise, it is on loopback."""

import secrets
import socket
import threading
import uuid
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path

import helics

from gridparley.launch.board import MOST_COMMAND_BYTES, STOP_COMMAND, Briefing
from gridparley.scenario.hosts import LOOPBACK, Federation

# Below the ports that systems hand out by themselves, and clear of HELICS's defaults.
_FIRST_PORT, _BLOCK_PORTS, _BLOCKS = 24_000, 20, 400
_SKIPPED = 3
_FAREWELL_MS = 3000
_LONGEST_PAUSE_S = 14 * 86_400


@contextmanager
def reserve_ports(federates: int = 0) -> Iterator[int]:
    """The first of a run of free ports. Holding one that HELICS skips keeps other runs out."""
    start, count = secrets.randbelow(_BLOCKS), max(_BLOCK_PORTS, 10 + 2 * federates)
    for block in range(start, start + _BLOCKS):
        first = _FIRST_PORT + block % _BLOCKS * _BLOCK_PORTS
        with socket.socket() as marker:
            try:
                marker.bind((LOOPBACK, first + _SKIPPED))
                for port in set(range(first, first + count)) - {first + _SKIPPED}:
                    with socket.socket() as probe:
                        probe.bind((LOOPBACK, port))
            except OSError:
                continue
            yield first
            return
    raise OSError(f"no {count} free ports in a row on {LOOPBACK} above {_FIRST_PORT}")


@contextmanager
def running_broker(
    results: Path,
    federates: tuple[str, ...],
    threads: bool,
    settings: Federation,
    address: str,
    failed: Callable[[], bool] = lambda: False,
) -> Iterator[Briefing]:
    name = f"gridparley-{uuid.uuid4().hex}"
    shared = f"--tick={settings.tick_s * 1000:.0f}ms --loglevel=no_print"
    patience = f"{settings.tick_s * 10_000:.0f}ms"
    if not settings.outside_federates:
        shared += f" --brokerkey={secrets.token_hex(16)}"
    if settings.outside_federates or settings.hosts:
        shared += f" --timeout={patience}"
    else:
        # The board shows who has died. HELICS would take a process that is paused for dead too.
        shared += f" --slowresponding --timeout={_LONGEST_PAUSE_S}s --networktimeout={patience}"
    # Without global time, federates that wait keep a core busy and never notice a dead peer.
    own = f"-f{len(federates) + settings.outside_federates} --globaltime"
    own += " --terminate_on_error --error_on_unmatched"
    with ExitStack() as stack:
        if threads and settings.port is None:
            core_type, way = "inproc", f"--broker={name}"
        else:
            port = settings.port or stack.enter_context(reserve_ports(len(federates)))
            core_type = "zmq" if settings.outside_federates or not _tcp_works() else "tcp"
            if core_type == "tcp":
                # A message that is longer than the buffer would hang it.
                shared += f" --maxsize={4 * MOST_COMMAND_BYTES} --reuse_address"
            own += f" --local_interface={address} --port={port}"
            way = f"--broker_address={address} --brokerport={port} --local_interface={address}"
        broker = helics.helicsCreateBroker(core_type, name, f"{own} {shared}")
        try:
            if not helics.helicsBrokerIsConnected(broker):
                raise OSError(
                    "the HELICS broker could not open its ports; "
                    "if federation.port is set, try another"
                )
            yield Briefing(name, str(results), core_type, f"{way} {shared}")
            if settings.outside_federates and not failed():
                # They may still be leaving, and closing would hand them an error.
                helics.helicsBrokerWaitForDisconnect(broker, _FAREWELL_MS)
        finally:
            # Closing can wait on a federate that is gone; the run must end regardless.
            closing = threading.Thread(target=_close, args=(broker, federates), daemon=True)
            closing.start()
            closing.join(timeout=0.4)


def _tcp_works() -> bool:
    """HELICS's TCP cores take half the time of ZeroMQ's, but find no address without a network."""
    try:
        return bool(socket.getaddrinfo(LOOPBACK, 0, socket.AF_INET, flags=socket.AI_ADDRCONFIG))
    except OSError:
        return False


def _close(broker: helics.HelicsBroker, federates: tuple[str, ...]) -> None:
    with suppress(helics.HelicsException):
        if helics.helicsBrokerIsConnected(broker):
            for name in federates:
                helics.helicsBrokerSendCommand(broker, name, STOP_COMMAND, None)
            # This one binding does not encode its text.
            helics.helicsBrokerGlobalError(broker, -1, b"the run was ended")
        helics.helicsBrokerDisconnect(broker)
