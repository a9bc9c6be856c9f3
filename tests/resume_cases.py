"""Runs that keep every checkpoint, and the folders that a kill would have left of them."""

import shutil
import tempfile
from dataclasses import replace
from pathlib import Path

import pytest
from helpers import SCRATCH

import gridparley
from gridparley.checkpoints import store
from gridparley.launch.direct import run_directly
from gridparley.launch.opening import reopen
from gridparley.results.appending import TableFiles
from gridparley.results.folder import create_results
from gridparley.results.summary import update_summary
from gridparley.results.survival import read_notes

EVERY_INTERVAL = {"federation.checkpoint_every_s": 0}


def tables(folder):
    return {path.name: path.read_bytes() for path in Path(folder).glob("*.csv")}


def contents(folder):
    return {path: path.read_bytes() for path in Path(folder).rglob("*") if path.is_file()}


class Unbroken:
    def __init__(self, scenario, settings=None, **changes):
        self.study = gridparley.load_scenario(
            scenario, settings=EVERY_INTERVAL | (settings or {}), **changes
        )
        self.folder = create_results(self.study, Path(tempfile.mkdtemp(dir=SCRATCH.name)), False)
        self.writes = []
        append = TableFiles.append

        def recorded(files, name, header, rows):
            append(files, name, header, rows)
            self.writes.append((name, files.marks[name][0]))

        with pytest.MonkeyPatch.context() as patch:
            patch.setattr(store, "_KEPT", 10**6)
            patch.setattr(TableFiles, "append", recorded)
            run_directly(self.folder, lambda interval: None)
        self.tables = tables(self.folder)

    def killed(self, folder, interval, rng):
        """As if killed at a random byte of that interval's rows."""
        shutil.copytree(self.folder, folder)
        ends = [0, *(at + 1 for at, (name, _) in enumerate(self.writes) if name == "intervals")]
        last = int(rng.integers(ends[interval], ends[interval + 1]))
        sizes, (cut, end) = dict(self.writes[:last]), self.writes[last]
        sizes[cut] = int(rng.integers(sizes.get(cut, 0), max(end, sizes.get(cut, 0) + 1)))
        for path in folder.glob("*.csv"):
            if path.stem in sizes:
                path.write_bytes(self.tables[path.name][: sizes[path.stem]])
            else:
                path.unlink()
        for intervals, path in store.stored(folder).items():
            if intervals not in (interval - 1, interval):
                path.unlink()
        return folder

    def assert_resumes(self, folder):
        """Returns the intervals that it computed, and what it had to say."""
        seldom = self.study.scenario.federation.model_copy(update={"checkpoint_every_s": 1e6})
        scenario = self.study.scenario.model_copy(update={"federation": seldom})
        reopen(replace(self.study, scenario=scenario), folder)
        computed = []
        run_directly(folder, computed.append)
        update_summary(folder, "complete")
        assert tables(folder) == self.tables
        return computed, read_notes(folder)
