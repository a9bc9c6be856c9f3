"""Our own messages, sent as HELICS commands. These need no time grant, and so cost a fifth as much.

A federate first tells the others which keys it reads and publishes. From then on a message goes to
each of its key's readers, and waits there in order.
"""

from binascii import a2b_base64, b2a_base64
from collections import defaultdict, deque
from contextlib import suppress
from typing import NamedTuple

import helics
from pydantic import BaseModel

from gridparley.launch.board import MOST_COMMAND_BYTES, STOP_COMMAND

_MARK = "gridparley"
_CARD = "card"
UNTAGGED = (-1, -1)


class Card(BaseModel):
    publishes: list[str]
    reads: list[str]


class Letter(NamedTuple):
    tag: tuple[int, int]
    """Interval and round."""
    content: bytes


class Wire:
    def __init__(self, federate: helics.HelicsFederate, name: str, peers: list[str]) -> None:
        self._federate, self._name, self._peers = federate, name, peers
        self._inbox: dict[tuple[str, str], deque[Letter]] = defaultdict(deque)
        self._parts: dict[str, list[str]] = defaultdict(list)
        self.readers: dict[str, list[str]] = defaultdict(list)
        self.publishers: dict[str, list[str]] = defaultdict(list)

    def introduce(self, own: Card) -> None:
        for peer in self._peers:
            self.send(peer, _CARD, Letter(UNTAGGED, own.model_dump_json().encode()))
        for peer in self._peers:
            card = Card.model_validate_json(self.receive(peer, _CARD).content)
            for key in card.reads:
                self.readers[key].append(peer)
            for key in card.publishes:
                self.publishers[key].append(peer)
        if unmatched := [key for key in own.reads if not self.publishers[key]]:
            raise ValueError(f"no federate publishes {', '.join(unmatched)}")

    def send(self, peer: str, key: str, letter: Letter) -> None:
        # A command is text, which HELICS splits at spaces and quotes to look for orders of its own.
        text = b2a_base64(letter.content, newline=False).decode()
        head = f"{_MARK}|{self._name}|{key}|{letter.tag[0]}|{letter.tag[1]}"
        for start in range(0, len(text) or 1, MOST_COMMAND_BYTES):
            end = start + MOST_COMMAND_BYTES
            more = "+" if end < len(text) else ""
            helics.helicsFederateSendCommand(
                self._federate, peer, f"{head}|{more}|{text[start:end]}"
            )

    def receive(self, peer: str, key: str) -> Letter:
        """The oldest that has not been read. Waits for one."""
        queue = self._inbox[peer, key]
        while not queue:
            self._file(helics.helicsFederateWaitCommand(self._federate))
        return queue.popleft()

    def _file(self, command: str) -> None:
        if command == STOP_COMMAND:
            raise helics.HelicsException("the run was ended")
        if command.startswith(f"{_MARK}|"):
            _, peer, key, interval, number, more, part = command.split("|", 6)
            self._parts[peer].append(part)
            if not more:
                content = a2b_base64("".join(self._parts.pop(peer)))
                self._inbox[peer, key].append(Letter((int(interval), int(number)), content))

    def stop_peers(self) -> None:
        """HELICS's own errors do not wake a federate that waits for a command."""
        for peer in self._peers:
            with suppress(helics.HelicsException):
                helics.helicsFederateSendCommand(self._federate, peer, STOP_COMMAND)
