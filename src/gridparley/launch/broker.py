"""The HELICS broker of one run, on loopback ports that are picked for it."""

import secrets
import socket
import threading
import uuid
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path

import helics

from gridparley.launch.board import Briefing
from gridparley.scenario.schema import Federation

_LOOPBACK = "127.0.0.1"
# Below the ports that systems hand out by themselves, and clear of HELICS's defaults.
_FIRST_PORT, _BLOCK_PORTS, _BLOCKS = 24_000, 20, 400


@contextmanager
def reserve_ports() -> Iterator[int]:
    """The first of a block of free ports. Holding the block's last one keeps other runs out."""
    start = secrets.randbelow(_BLOCKS)
    for block in range(start, start + _BLOCKS):
        first = _FIRST_PORT + block % _BLOCKS * _BLOCK_PORTS
        with socket.socket() as marker:
            try:
                marker.bind((_LOOPBACK, first + _BLOCK_PORTS - 1))
                for port in range(first, first + _BLOCK_PORTS - 1):
                    with socket.socket() as probe:
                        probe.bind((_LOOPBACK, port))
            except OSError:
                continue
            yield first
            return
    raise OSError(f"no {_BLOCK_PORTS} free ports in a row on {_LOOPBACK} above {_FIRST_PORT}")


@contextmanager
def running_broker(
    results: Path, federates: int, threads: bool, settings: Federation
) -> Iterator[Briefing]:
    name = f"gridparley-{uuid.uuid4().hex}"
    patience = f"--tick={settings.tick_s * 1000:.0f}ms --timeout={settings.tick_s * 10_000:.0f}ms"
    # Without global time, federates that wait keep a core busy and never notice a dead peer.
    arguments = (
        f"-f{federates + settings.outside_federates} --globaltime "
        f"--terminate_on_error --error_on_unmatched {patience}"
    )
    with ExitStack() as stack:
        if threads and settings.port is None:
            core_type, address = "inproc", f"--broker={name}"
        else:
            port = settings.port or stack.enter_context(reserve_ports())
            core_type = "zmq"
            arguments += f" --local_interface={_LOOPBACK} --port={port}"
            address = (
                f"--broker_address={_LOOPBACK} --brokerport={port} --local_interface={_LOOPBACK}"
            )
        broker = helics.helicsCreateBroker(core_type, name, f"{arguments} --loglevel=no_print")
        try:
            if not helics.helicsBrokerIsConnected(broker):
                raise OSError(
                    "the HELICS broker could not open its ports; "
                    "if federation.port is set, try another"
                )
            yield Briefing(
                name, str(results), core_type, f"{address} {patience} --loglevel=no_print"
            )
        finally:
            # Closing can wait on a federate that is gone; the run must end regardless.
            closing = threading.Thread(target=_close, args=(broker,), daemon=True)
            closing.start()
            closing.join(timeout=0.4)


def _close(broker: helics.HelicsBroker) -> None:
    with suppress(helics.HelicsException):
        if helics.helicsBrokerIsConnected(broker):
            # This one binding does not encode its text.
            helics.helicsBrokerGlobalError(broker, -1, b"the run was ended")
        helics.helicsBrokerDisconnect(broker)
