"""A federate's connection to HELICS. docs/helics.md explains the timing."""

import itertools
from collections.abc import Iterator
from contextlib import suppress
from enum import IntEnum
from typing import Any, TypeVar, cast

import helics
from pydantic import BaseModel

from gridparley.launch.board import Activity, Briefing, Pulse
from gridparley.negotiation.messages import Answer, Layouts, Request, Start, Tagged
from gridparley.scenario.roster import feeder_names, roster
from gridparley.scenario.system import AnyScenario

from . import keys
from .outside import OutsideNumber
from .wire import UNTAGGED, Card, Letter, Wire

MessageT = TypeVar("MessageT", bound=BaseModel)
TaggedT = TypeVar("TaggedT", bound=Tagged)


def encode(message: BaseModel) -> bytes:
    return message.__pydantic_serializer__.to_json(message)


def decode(content: bytes, kind: type[MessageT]) -> MessageT:
    return kind.model_validate_json(content)


class Turn(IntEnum):
    """Each round has one millisecond for each. A number is visible from the next turn on."""

    MARKET = 0
    FEEDER = 1
    TRANSMISSION = 2


class Link:
    def __init__(
        self,
        name: str,
        briefing: Briefing,
        pulse: Pulse,
        scenario: AnyScenario,
        publishes: dict[str, str],
        reads: dict[str, str],
    ) -> None:
        self._pulse, self._interval_ms = pulse, scenario.time.interval_minutes * 60_000
        self._seats, self._feeders = roster(scenario), feeder_names(scenario)
        # Only outside federates need the clock to tell them whose turn it is.
        self.takes_turns = bool(scenario.federation.outside_federates)
        info = helics.helicsCreateFederateInfo()
        helics.helicsFederateInfoSetCoreTypeFromString(info, briefing.core_type)
        helics.helicsFederateInfoSetCoreName(info, f"{name}-{briefing.run_id}")
        helics.helicsFederateInfoSetCoreInitString(info, f"-f1 {briefing.core_arguments}")
        # Otherwise an arriving value would wake the federate before its turn.
        helics.helicsFederateInfoSetFlagOption(info, helics.HELICS_FLAG_UNINTERRUPTIBLE, True)
        self._federate = helics.helicsCreateValueFederate(name, info)
        self._publications = {
            key: helics.helicsFederateRegisterGlobalTypePublication(
                self._federate, key, "double", unit
            )
            for key, unit in publishes.items()
            if unit
        }
        self._inputs = {
            key: OutsideNumber(self._federate, key, unit) for key, unit in reads.items() if unit
        }
        self._card = Card(
            publishes=[key for key, unit in publishes.items() if not unit],
            reads=[key for key, unit in reads.items() if not unit],
        )
        self._wire = Wire(self._federate, name, [peer for peer in self._seats if peer != name])
        self._now_ms, self._asked = 0, False

    def start(self, greetings: dict[str, BaseModel]) -> None:
        """Greetings can be read by the others as soon as they have started."""
        self._pulse.show(Activity.WAITING)
        helics.helicsFederateEnterExecutingMode(self._federate)
        self._wire.introduce(self._card)
        self._pulse.show(Activity.WORKING)
        for key, message in greetings.items():
            self.publish(key, message)

    def begin(self, interval: int) -> None:
        self._pulse.interval = interval
        self._pulse.show(Activity.WORKING)

    def wait_for(self, interval: int, round_number: int, turn: Turn) -> None:
        """Where no turns are taken, the clock stays at the interval's first millisecond."""
        self.wait_into(interval, len(Turn) * round_number + turn + 1 if self.takes_turns else 1)

    def ask_ahead(self, interval: int) -> None:
        """Let the start of an interval be granted while we work. It must be waited for next."""
        if (time_ms := interval * self._interval_ms + 1) > self._now_ms:
            helics.helicsFederateRequestTimeAsync(self._federate, time_ms / 1000)
            self._asked = True

    def wait_into(self, interval: int, offset_ms: int) -> None:
        time_ms = interval * self._interval_ms + offset_ms
        if time_ms == self._now_ms:
            return
        self._pulse.show(Activity.WAITING)
        if self._asked:
            granted_s, self._asked = helics.helicsFederateRequestTimeComplete(self._federate), False
        else:
            granted_s = helics.helicsFederateRequestTime(self._federate, time_ms / 1000)
        if round(granted_s * 1000) != time_ms:
            raise helics.HelicsException(f"asked for time {time_ms / 1000} s, got {granted_s} s")
        self._now_ms = time_ms
        self._pulse.show(Activity.WORKING)

    def requests(self, intervals: int, turn: Turn) -> Iterator[Request]:
        """Every request of the run, each at this federate's turn in its round."""
        for interval in range(self.read(keys.START, Start).first_interval, intervals):
            self.begin(interval)
            for number in itertools.count():
                self.wait_for(interval, number, turn)
                yield (request := self.read_tagged(keys.REQUEST, Request, interval, number))
                if request.action == "commit":
                    break

    def publish_number(self, key: str, value: float) -> None:
        helics.helicsPublicationPublishDouble(self._publications[key], value)

    def read_number(self, key: str, held: bool) -> float:
        return self._inputs[key].read(held)

    def publish(self, key: str, message: BaseModel) -> None:
        tag = (message.interval, message.round) if isinstance(message, Tagged) else UNTAGGED
        whole = None
        for peer in self._wire.readers[key]:
            feeders = self._seats[peer].feeders
            if isinstance(message, Request) and 0 < len(feeders) < len(message.orders):
                content = encode(_share_of(message, feeders))
            else:
                content = whole = whole or encode(message)
            self._wire.send(peer, key, Letter(tag, content))

    def read(self, key: str, kind: type[MessageT]) -> MessageT:
        """A greeting."""
        return self._read(key, kind, UNTAGGED)

    def read_tagged(
        self, key: str, kind: type[TaggedT], interval: int, round_number: int
    ) -> TaggedT:
        """Earlier messages under the key that were left unread are dropped."""
        return self._read(key, kind, (interval, round_number))

    def _read(self, key: str, kind: type[MessageT], tag: tuple[int, int]) -> MessageT:
        messages = []
        for peer in self._wire.publishers[key]:
            self._pulse.show(Activity.WAITING)
            while (letter := self._wire.receive(peer, key)).tag < tag:
                pass
            self._pulse.show(Activity.WORKING)
            if letter.tag != tag:
                raise ValueError(f"{key} is from interval and round {letter.tag}, not {tag}")
            messages.append(decode(letter.content, kind))
        return cast(MessageT, _as_one(messages, self._feeders)) if messages[1:] else messages[0]

    def finish(self) -> None:
        # Nobody may leave while a message of theirs is still on its way.
        self.wait_for(self._pulse.interval + 1, 0, Turn.MARKET)
        self._pulse.show(Activity.WAITING)
        helics.helicsFederateDisconnect(self._federate)

    def abort(self, reason: str) -> None:
        """Without this, the others would wait, or run on with stale values."""
        self._wire.stop_peers()
        with suppress(helics.HelicsException):
            helics.helicsFederateGlobalError(self._federate, 1, reason)


def _share_of(request: Request, feeders: tuple[str, ...]) -> Request:
    return request.model_copy(
        update={
            field: _picked(getattr(request, field), feeders)
            for field in ("orders", "boundaries", "restore")
        }
    )


def _as_one(parts: list[Any], feeders: list[str]) -> BaseModel:
    """What one federate with all the feeders would have sent. Sums and rows follow its order."""
    if isinstance(parts[0], Layouts):
        networks = {name: each for part in parts for name, each in part.networks.items()}
        return Layouts(networks=_picked(networks, feeders))
    answer = Answer.joined(parts)
    return answer.model_copy(
        update={
            field: _picked(getattr(answer, field), feeders) for field in ("verdicts", "receipts")
        }
    )


def _picked(by_name: dict[str, Any], names: list[str] | tuple[str, ...]) -> dict[str, Any]:
    return {name: by_name[name] for name in names if name in by_name}
