"""A folder through which the supervisor and the federates of one run keep track of each other.

HELICS alone cannot say who died or who is stuck, and under `helics run` we start nobody ourselves.
Each host has its own board.
"""

import json
import mmap
import os
import struct
from contextlib import suppress
from dataclasses import asdict, dataclass
from enum import IntEnum
from pathlib import Path
from typing import Self

import psutil

from gridparley.textfiles import replace_text, when_free

LEADER = "transactive"
SUPERVISOR = "broker"
NAME_VARIABLE = "GRIDPARLEY_FEDERATE"
"""Tells apart the federates that run the same program."""
STOP_COMMAND = "gridparley-stop"
MOST_COMMAND_BYTES = 60_000

_BEAT = struct.Struct("<4q")


class Activity(IntEnum):
    STARTING = 0
    WORKING = 1
    WAITING = 2
    DONE = 3
    FROZEN = 4
    """Its process is stopped, as only the supervisor can see."""


@dataclass(frozen=True)
class Beat:
    pid: int
    interval: int
    """-1 before the first."""
    count: int
    activity: Activity


@dataclass(frozen=True)
class Briefing:
    """What the supervisor tells the federates."""

    run_id: str
    results: str
    core_type: str
    core_arguments: str


@dataclass(frozen=True)
class Failure:
    federate: str
    interval: int | None
    cause: str
    secondhand: bool = False
    """HELICS told this federate of trouble that began elsewhere."""

    @property
    def when(self) -> str:
        return "while starting" if self.interval is None else f"in interval {self.interval}"

    def __str__(self) -> str:
        return f"{self.federate} failed {self.when}: {self.cause}"


class Board:
    def __init__(self, folder: Path) -> None:
        self.folder = folder

    @classmethod
    def of_launcher(cls, launcher: psutil.Process) -> Self:
        """The board of the processes that one `helics run` started in this directory."""
        folder = Path(f".gridparley-{launcher.pid}-{launcher.create_time():.0f}").resolve()
        folder.mkdir(exist_ok=True)
        return cls(folder)

    def _post(self, name: str, record: Briefing | Failure) -> None:
        replace_text(self.folder / name, json.dumps(asdict(record)))

    def _read(self, name: str) -> bytes:
        try:
            return when_free((self.folder / name).read_bytes)
        except FileNotFoundError:
            return b""

    def post_briefing(self, briefing: Briefing) -> None:
        self._post("briefing", briefing)

    def briefing(self) -> Briefing | None:
        raw = self._read("briefing")
        return Briefing(**json.loads(raw)) if raw else None

    def post_failure(self, failure: Failure) -> None:
        (self.folder / f"{failure.federate}.spare").unlink(missing_ok=True)
        self._post(f"{failure.federate}.failure", failure)

    def failures(self) -> list[Failure]:
        posted = map(self._read, self._names(".failure"))
        return [Failure(**json.loads(raw)) for raw in posted if raw]

    def _names(self, suffix: str) -> list[str]:
        return sorted(path.name for path in self.folder.glob(f"*{suffix}"))

    def order_stop(self, failure: Failure | None = None) -> None:
        """Federates leave quietly, so that `helics run` lets the supervisor finish and explain.

        Once one has been killed it is too late for that, and the rest must repeat the `failure`.
        """
        killed = failure and any(process_state(pid) == "gone" for pid in self.pids())
        # Those who never get the order are killed.
        with suppress(OSError):
            if not self.stop_ordered():
                replace_text(self.folder / "stop", f"{failure}." if killed else "")

    def last_words(self) -> str:
        return self._read("stop").decode()

    def stop_ordered(self) -> bool:
        return (self.folder / "stop").exists() or not self.folder.exists()

    def pids(self) -> list[int]:
        """Of the federates on this host."""
        names = {name.removesuffix(".beat") for name in self._names(".beat")} - {SUPERVISOR}
        return [beat.pid for name in names if (beat := self.beat(name))]

    def beat(self, name: str) -> Beat | None:
        raw = self._read(f"{name}.beat")
        if len(raw) != _BEAT.size:
            return None
        pid, interval, count, activity = _BEAT.unpack(raw)
        return Beat(pid, interval, count, Activity(activity))


class Pulse:
    """One member's own entry on the board."""

    def __init__(self, board: Board, name: str) -> None:
        self._pid, self._count, self.interval = os.getpid(), 0, -1
        # Room to report a failure, should the disk fill up.
        (board.folder / f"{name}.spare").write_bytes(bytes(16_384))
        with (board.folder / f"{name}.beat").open("w+b", buffering=0) as file:
            file.write(_BEAT.pack(self._pid, self.interval, self._count, Activity.STARTING))
            # Mapped, so that a beat costs no system call.
            self._entry = mmap.mmap(file.fileno(), _BEAT.size)

    def show(self, activity: Activity) -> None:
        self._count += 1
        self._entry[:] = _BEAT.pack(self._pid, self.interval, self._count, activity)

    def close(self) -> None:
        self._entry.close()


def process_state(pid: int) -> str:
    """`gone`, `frozen` or `alive`."""
    try:
        status = psutil.Process(pid).status()
    except psutil.NoSuchProcess:
        return "gone"
    return {
        psutil.STATUS_ZOMBIE: "gone",
        psutil.STATUS_DEAD: "gone",
        psutil.STATUS_STOPPED: "frozen",
    }.get(status, "alive")
