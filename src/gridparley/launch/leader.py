"""Leads a run through its intervals and writes them down, however the networks are reached."""

from collections.abc import Callable
from contextlib import closing
from pathlib import Path

from gridparley.checkpoints.classes import CheckpointError
from gridparley.checkpoints.snapshot import Keeper
from gridparley.grid.layout import Layout, TransmissionLayout
from gridparley.launch.journal import Journal
from gridparley.negotiation.keeping import KeptGrid
from gridparley.negotiation.market_side import GridLink, MarketSide
from gridparley.own_code import forget_files
from gridparley.results.survival import being_written, full_disk_explained
from gridparley.results.writer import ResultsWriter
from gridparley.scenario.files import AnyStudy


class Leader:
    def __init__(self, study: AnyStudy, results: Path) -> None:
        """It goes on from what `results` holds."""
        self._study, self._results = study, results
        forget_files()
        self._market = MarketSide(study)
        with full_disk_explained(results):
            self._journal = Journal(study, results)
        self.first_interval = self._journal.first_interval

    def lead(
        self,
        feeders: dict[str, Layout],
        transmission: TransmissionLayout | None,
        grid: GridLink,
        begin: Callable[[int], float | None],
    ) -> None:
        """`begin` is told of each interval, and may give a tariff from outside for it."""
        if self.first_interval == self._study.scenario.time.intervals:
            return
        results, journal = self._results, self._journal
        layouts = self._market.meet(feeders, transmission)
        with being_written(results), full_disk_explained(results), closing(journal.files):
            writer = ResultsWriter(results, journal.append)
            writer.write_networks(layouts)
            try:
                self._run(writer, grid, begin)
            except CheckpointError as error:
                raise journal.reject(error) from error

    def _run(
        self, writer: ResultsWriter, link: GridLink, begin: Callable[[int], float | None]
    ) -> None:
        journal, keeper = self._journal, Keeper(self._market)
        grid = KeptGrid(link, journal.checkpoint.networks if journal.checkpoint else {})
        if journal.checkpoint:
            keeper.restore(journal.checkpoint.market)
        else:
            # A long warm-up must not be taken for a hang.
            self._market.warm_up(lambda: begin(0))
        for interval in range(self.first_interval, self._study.scenario.time.intervals):
            tariff_per_kwh = begin(interval)
            grid.wants_snapshots = journal.is_due(interval)
            writer.commit(interval, self._market.run_interval(interval, grid, tariff_per_kwh))
            journal.committed(interval)
            if grid.wants_snapshots:
                journal.save(interval + 1, keeper, grid)
