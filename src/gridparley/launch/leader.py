"""Leads a run through its intervals and writes them down, however the networks are reached."""

from collections.abc import Callable
from contextlib import closing
from pathlib import Path

from gridparley.grid.layout import Layout, TransmissionLayout
from gridparley.negotiation.market_side import GridLink, MarketSide
from gridparley.results.appending import TableFiles
from gridparley.results.writer import ResultsWriter
from gridparley.scenario.files import AnyStudy


class Leader:
    def __init__(self, study: AnyStudy, results: Path) -> None:
        self._study, self._results = study, results
        self._market = MarketSide(study)
        self.first_interval = 0

    def lead(
        self,
        feeders: dict[str, Layout],
        transmission: TransmissionLayout | None,
        grid: GridLink,
        begin: Callable[[int], float | None],
    ) -> None:
        """`begin` is told of each interval, and may give a tariff from outside for it."""
        layouts = self._market.meet(feeders, transmission)
        with closing(TableFiles(self._results)) as files:
            writer = ResultsWriter(self._results, files.append)
            writer.write_networks(layouts)
            for interval in range(self.first_interval, self._study.scenario.time.intervals):
                tariff_per_kwh = begin(interval)
                writer.commit(interval, self._market.run_interval(interval, grid, tariff_per_kwh))
