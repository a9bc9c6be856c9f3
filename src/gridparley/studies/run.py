"""A run's results, with the scenario that they came from."""

from collections.abc import Iterator
from functools import cached_property
from pathlib import Path
from typing import Any

from gridparley.errors import bad_input
from gridparley.results.names import table_file
from gridparley.results.reader import load_results
from gridparley.scenario.files import SystemStudy, read_checked_study
from gridparley.scenario.schema import Scenario
from gridparley.studies.tallies import Tallies


class Run:
    def __init__(self, folder: Path, name: str = "") -> None:
        self.name, self.results = name, load_results(folder)
        if self.results.intervals.empty:
            raise bad_input(folder, "", "has no committed interval. Run the scenario again.")
        self.study, self.tallies = read_checked_study(folder), Tallies(self.results)
        self.intervals = self.results.intervals.set_index("interval")
        self.hours = self.study.scenario.time.interval_h
        """Of one interval."""
        self.mechanism: str = self.results.summary["mechanism"]
        self.grid = self.study.scenario.negotiation.grid
        self.ignores_grid = self.grid != "negotiate"
        self.is_complete: bool = self.results.summary["status"] == "complete"
        needed = ("agents", "devices") * any(self.feeders())
        for table in needed + ("units", "lmps") * isinstance(self.study, SystemStudy):
            if not (path := folder / table_file(table)).is_file():
                raise bad_input(path, "", "is missing. Restore it, or run the scenario again.")

    @property
    def converged(self) -> bool:
        """A limit that was ignored on purpose is no failure to converge."""
        return self.is_complete and self.intervals.status.isin(["converged", "ignored"]).all()

    @property
    def span(self) -> tuple[int, int, int]:
        time = self.study.scenario.time
        return time.step(0), time.interval_minutes, len(self.intervals)

    def feeders(self) -> Iterator[tuple[str, int, Scenario]]:
        """The prefix of each feeder's parties, its number of copies, and its scenario."""
        if not isinstance(study := self.study, SystemStudy):
            yield "", 1, study.scenario
            return
        for each in study.scenario.feeders:
            if own := study.feeders.get(each.name):
                yield f"{each.name}/", each.copies, own.scenario

    @cached_property
    def energy_per_kwh(self) -> Any:
        """By interval: what energy costs where it enters, whatever participants pay for it."""
        if isinstance(self.study, SystemStudy):
            return self.results.lmps.groupby("interval").lmp_per_mwh.mean() / 1e3
        return self.intervals.get("wholesale_per_kwh", self.intervals.tariff_per_kwh)

    @property
    def demand_kw(self) -> Any:
        """By interval, as agreed: a feeder's import, or what all of a system's units generate."""
        if isinstance(self.study, SystemStudy):
            return 1e3 * self.intervals.generation_mw
        return self.intervals.input_kw
