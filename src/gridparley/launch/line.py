"""The TCP line between the supervisors of two hosts. It carries no data of the simulation.

HELICS says neither who died nor that a host has the wrong scenario. The other host says hello,
and then reports ten times a second. The main host replies to each.
"""

import socket
from typing import TypeVar

from pydantic import BaseModel, ValidationError

from gridparley.launch.board import Beat, Briefing, Failure
from gridparley.scenario.hosts import Federation

_MOST_BYTES = 4_000_000
_SILENT_TICKS = 5

MessageT = TypeVar("MessageT", bound=BaseModel)


class Hello(BaseModel):
    host: str
    release: str
    scenario: str


class Report(BaseModel):
    beats: dict[str, Beat | None]
    failures: list[Failure] = []
    error_logs: dict[str, str] = {}


class Reply(BaseModel):
    refusal: str | None = None
    briefing: Briefing | None = None
    ended: bool = False
    failure: str | None = None


def port_of(settings: Federation) -> int:
    """The broker takes its port and the next, and its cores start at least five above."""
    assert settings.port
    return settings.port + 2


def patience_s(settings: Federation) -> float:
    return _SILENT_TICKS * settings.tick_s


class Line:
    """Whatever goes wrong on it is a ConnectionError that says what."""

    def __init__(self, connection: socket.socket, settings: Federation) -> None:
        connection.settimeout(patience_s(settings))
        self._socket, self._lines = connection, connection.makefile("rb")

    def send(self, message: BaseModel) -> None:
        try:
            self._socket.sendall(message.model_dump_json().encode() + b"\n")
        except OSError as error:
            raise self._broken(error) from None

    def receive(self, kind: type[MessageT]) -> MessageT:
        try:
            text = self._lines.readline(_MOST_BYTES)
        except OSError as error:
            raise self._broken(error) from None
        try:
            return kind.model_validate_json(text)
        except ValidationError:
            fault = "what came over it made no sense" if text else "the other end closed it"
            raise ConnectionError(fault) from None

    def _broken(self, error: OSError) -> ConnectionError:
        silence = f"nothing came over it for {self._socket.gettimeout():g} s"
        return ConnectionError(silence if isinstance(error, TimeoutError) else error.strerror)

    def close(self) -> None:
        self._lines.close()
        self._socket.close()
