"""A run in one thread, without HELICS."""

from collections.abc import Callable
from pathlib import Path

from gridparley.launch.leader import Leader
from gridparley.negotiation.direct import DirectGrid
from gridparley.scenario.files import read_checked_study


def run_directly(results: Path, begin: Callable[[int], None]) -> None:
    study = read_checked_study(results)
    grid = DirectGrid(study)
    transmission = grid.transmission.layout if grid.transmission else None
    Leader(study, results).lead(grid.feeders.layouts.networks, transmission, grid, begin)
