"""Writes a run's rows and checkpoints, and finds the interval from which it can go on.

A resumed run always computes at least one committed interval again, and must find the same bytes.
"""

import json
import time
from pathlib import Path

from gridparley.checkpoints import store
from gridparley.checkpoints.classes import CheckpointError, Classes, fingerprint
from gridparley.checkpoints.snapshot import Keeper
from gridparley.checkpoints.store import Checkpoint
from gridparley.negotiation.keeping import KeptGrid
from gridparley.results.appending import RowsDiffer, TableFiles
from gridparley.results.methods.common import counted
from gridparley.results.names import SUMMARY
from gridparley.results.survival import (
    CHECKPOINTS,
    CheckpointRejected,
    add_note,
    remove_checkpoints,
)
from gridparley.results.writer import count_committed
from gridparley.scenario.files import AnyStudy

_USUAL_PERIOD_S = 30.0
_MOST_SHARE = 0.02


class Journal:
    def __init__(self, study: AnyStudy, folder: Path) -> None:
        self._folder, self._planned = folder, study.scenario.time.intervals
        federation = study.scenario.federation
        self._every_s = federation.checkpoint_every_s
        self._code, self._inputs = fingerprint(Classes()), store.digest_inputs(folder)
        self._committed = count_committed(folder)
        # Outside federates start afresh, and expect to hear every interval.
        self._saves = not federation.outside_federates
        self.checkpoint: Checkpoint | None = None
        if json.loads((folder / SUMMARY).read_bytes())["status"] == "complete":
            self.first_interval = self._planned
        else:
            self.checkpoint = self._choose() if self._committed else None
            self.first_interval = self.checkpoint.intervals if self.checkpoint else 0
        self.files = TableFiles(folder, self.checkpoint.tables if self.checkpoint else None)
        self._schedule(cost_s=0.0)

    def _choose(self) -> Checkpoint | None:
        found, faults = None, []
        for intervals, path in store.stored(self._folder).items():
            if not found and intervals < self._committed:
                try:
                    found = store.read(path, self._code, self._inputs)
                except CheckpointError as error:
                    faults.append(f" {CHECKPOINTS / path.name} was not used: {error}.")
        start = f"the checkpoint at interval {found.intervals}" if found else "the start"
        if not found and not faults:
            faults = [" There was no checkpoint." if self._saves else " It has outside federates."]
        after = counted(self._committed, "interval")
        add_note(self._folder, f"Resumed after {after}, computing from {start}.{''.join(faults)}")
        return found

    def _schedule(self, cost_s: float) -> None:
        usual_s = max(_USUAL_PERIOD_S, cost_s / _MOST_SHARE)
        self._due = time.monotonic() + (usual_s if self._every_s is None else self._every_s)

    def is_due(self, interval: int) -> bool:
        """Whether to save after this interval."""
        return self._saves and interval < self._planned - 1 and time.monotonic() >= self._due

    def append(self, name: str, header: bytes, rows: bytes) -> None:
        try:
            self.files.append(name, header, rows)
        except RowsDiffer as error:
            self._differs(error)
            self.files.append(name, header, rows)

    def committed(self, interval: int) -> None:
        if interval + 1 == min(self._committed, self._planned):
            try:
                self.files.expect_no_more()
            except RowsDiffer as error:
                self._differs(error)

    def _differs(self, table: RowsDiffer) -> None:
        if self.checkpoint:
            raise self.reject(f"the rows of {table} came out differently from it")
        aside = self.files.set_aside()
        add_note(
            self._folder,
            f"The rows of {table} came out differently this time. All tables are from the new "
            f"computation; the earlier ones are in {aside.name}.",
        )

    def reject(self, reason: object) -> CheckpointRejected:
        add_note(self._folder, f"The checkpoint was given up: {reason}.")
        remove_checkpoints(self._folder)
        return CheckpointRejected(
            f"its checkpoint was given up, as {reason}. Resume again, to compute from the start"
        )

    def save(self, intervals: int, market: Keeper, grid: KeptGrid) -> None:
        began = time.monotonic()
        try:
            checkpoint = Checkpoint(
                code=self._code,
                inputs=self._inputs,
                intervals=intervals,
                tables=self.files.marks,
                market=market.save(),
                networks=grid.snapshots(),
            )
        except CheckpointError as error:
            add_note(self._folder, f"No checkpoint could be written: {error}.")
        else:
            self.files.sync()
            store.write(self._folder, checkpoint)
        self._schedule(time.monotonic() - began + grid.saving_s)
