"""Saves and restores what the networks remember, when a request asks for it."""

import time
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from typing import Protocol

from gridparley.checkpoints.classes import CheckpointError
from gridparley.checkpoints.snapshot import Keeper
from gridparley.negotiation.messages import Answer, Request

# Snapshots pass over names of this form.
_KEEPER = "__keeper__"
# Begins a reason, in place of a snapshot.
_FAILED = "!"


@contextmanager
def kept(request: Request, answer: Answer, stateful: Mapping[str, object]) -> Iterator[None]:
    """Wraps the making of `answer`. The names in `stateful` are unique in the federation."""
    # All are made before any is restored, since they may share objects.
    new = {name: Keeper(thing) for name, thing in stateful.items() if _KEEPER not in vars(thing)}
    for name, keeper in new.items():
        vars(stateful[name])[_KEEPER] = keeper
        try:
            if request.restore:
                keeper.restore(request.restore.get(name, ""))
        except CheckpointError as error:
            answer.saved[name] = f"{_FAILED}{error}"
    yield
    if request.save:
        for name, thing in stateful.items():
            try:
                answer.saved.setdefault(name, vars(thing)[_KEEPER].save())
            except CheckpointError as error:
                answer.saved[name] = f"{_FAILED}{error}"


class _Grid(Protocol):
    def ask(self, request: Request) -> Answer: ...


class KeptGrid:
    """The market's end: it adds to the requests, and collects the snapshots."""

    def __init__(self, grid: _Grid, restore: dict[str, str]) -> None:
        self._grid, self._restore = grid, restore
        self.wants_snapshots = False
        self.saving_s = 0.0
        """How long the last answer took, which is more than its snapshots did."""
        self._saved: dict[str, str] = {}

    def ask(self, request: Request) -> Answer:
        is_commit = request.action == "commit"
        request.save = is_commit and self.wants_snapshots
        # The frequency federate hears of no checks.
        may_be_first = is_commit or request.round == 0 or request.regulation
        request.restore = self._restore if may_be_first else {}
        began = time.monotonic()
        answer = self._grid.ask(request)
        self.saving_s = time.monotonic() - began
        self._saved, answer.saved = answer.saved, {}
        if request.restore:
            self.snapshots()
        if is_commit:
            self._restore = {}
        return answer

    def snapshots(self) -> dict[str, str]:
        """Those of the last commit."""
        for name, snapshot in self._saved.items():
            if snapshot.startswith(_FAILED):
                raise CheckpointError(f"in the network {name}, {snapshot.removeprefix(_FAILED)}")
        return self._saved
