"""A federate's connection to HELICS. docs/architecture.md explains the timing."""

import itertools
from collections.abc import Iterator
from contextlib import suppress
from enum import IntEnum
from typing import TypeVar

import helics
from pydantic import BaseModel

from gridparley.launch.board import Activity, Briefing, Pulse
from gridparley.negotiation.messages import Request, Start, Tagged

from . import keys

MessageT = TypeVar("MessageT", bound=BaseModel)
TaggedT = TypeVar("TaggedT", bound=Tagged)


class Turn(IntEnum):
    """Each round has one millisecond for each. A value is visible from the next turn on."""

    MARKET = 0
    FEEDER = 1
    TRANSMISSION = 2


class Link:
    def __init__(
        self,
        name: str,
        briefing: Briefing,
        pulse: Pulse,
        interval_minutes: int,
        publishes: dict[str, str],
        reads: dict[str, str],
    ) -> None:
        self._pulse, self._interval_ms = pulse, interval_minutes * 60_000
        info = helics.helicsCreateFederateInfo()
        helics.helicsFederateInfoSetCoreTypeFromString(info, briefing.core_type)
        helics.helicsFederateInfoSetCoreName(info, f"{name}-{briefing.run_id}")
        helics.helicsFederateInfoSetCoreInitString(info, f"-f1 {briefing.core_arguments}")
        # Otherwise an arriving value would wake the federate before its turn.
        helics.helicsFederateInfoSetFlagOption(info, helics.HELICS_FLAG_UNINTERRUPTIBLE, True)
        self._federate = helics.helicsCreateValueFederate(name, info)
        self._publications = {
            key: helics.helicsFederateRegisterGlobalTypePublication(
                self._federate, key, "double" if unit else "string", unit
            )
            for key, unit in publishes.items()
        }
        self._inputs = {
            key: helics.helicsFederateRegisterSubscription(self._federate, key, unit)
            for key, unit in reads.items()
        }
        self._now_ms = 0

    def start(self, greetings: dict[str, BaseModel]) -> None:
        """Greetings can be read by the others as soon as they have started."""
        self._pulse.show(Activity.WAITING)
        helics.helicsFederateEnterInitializingMode(self._federate)
        for key, message in greetings.items():
            self.publish(key, message)
        helics.helicsFederateEnterExecutingMode(self._federate)
        self._pulse.show(Activity.WORKING)

    def begin(self, interval: int) -> None:
        self._pulse.interval = interval
        self._pulse.show(Activity.WORKING)

    def wait_for(self, interval: int, round_number: int, turn: Turn) -> None:
        self.wait_into(interval, len(Turn) * round_number + turn + 1)

    def wait_into(self, interval: int, offset_ms: int) -> None:
        time_ms = interval * self._interval_ms + offset_ms
        if time_ms == self._now_ms:
            return
        self._pulse.show(Activity.WAITING)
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
        """`held` accepts the last value again; otherwise there must be a new one."""
        if not held and not helics.helicsInputIsUpdated(self._inputs[key]):
            raise ValueError(f"the outside federate did not publish {key} in this round")
        value = float(helics.helicsInputGetDouble(self._inputs[key]))
        # An input that was never published reads about -1e49.
        if not abs(value) < 1e30:
            raise ValueError(f"no outside federate has published a number on {key}")
        return value

    def publish(self, key: str, message: BaseModel) -> None:
        # The reader's binding compiles, and keeps, a C type for each new length. Padding to a
        # few lengths saves that.
        text = message.model_dump_json()
        padded = text.ljust(1 << len(text).bit_length())
        helics.helicsPublicationPublishString(self._publications[key], padded)

    def read(self, key: str, kind: type[MessageT]) -> MessageT:
        # An input keeps its last value for ever, so a silent peer would look like a live one.
        if not helics.helicsInputIsUpdated(self._inputs[key]):
            raise helics.HelicsException(f"no new value of {key} has arrived")
        return kind.model_validate_json(helics.helicsInputGetString(self._inputs[key]))

    def read_tagged(
        self, key: str, kind: type[TaggedT], interval: int, round_number: int
    ) -> TaggedT:
        message = self.read(key, kind)
        if (message.interval, message.round) != (interval, round_number):
            found = f"interval {message.interval}, round {message.round}"
            raise helics.HelicsException(f"{key} is from {found}, not round {round_number}")
        return message

    def finish(self) -> None:
        self._pulse.show(Activity.WAITING)
        helics.helicsFederateDisconnect(self._federate)

    def abort(self, reason: str) -> None:
        """Without this, the others would run on with stale values."""
        with suppress(helics.HelicsException):
            helics.helicsFederateGlobalError(self._federate, 1, reason)
