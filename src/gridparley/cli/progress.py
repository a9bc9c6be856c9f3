"""The progress bar of a run."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path

from rich.console import Console
from rich.progress import BarColumn, MofNCompleteColumn, Progress, TextColumn, TimeElapsedColumn

from gridparley.results.survival import read_notes


@contextmanager
def progress_bar(
    title: str, intervals: int, results: Path | None = None
) -> Iterator[Callable[[int], None]]:
    """It also shows what a run in `results` has to say about resuming, as it happens."""
    columns = (
        TextColumn("{task.description}", markup=False),
        BarColumn(),
        MofNCompleteColumn(),
        TextColumn("intervals"),
        TimeElapsedColumn(),
    )
    with Progress(*columns, console=Console(stderr=True), refresh_per_second=4) as bar:
        task = bar.add_task(title, total=intervals)
        shown = len(read_notes(results)) if results else 0

        def update(done: int) -> None:
            nonlocal shown
            for note in read_notes(results)[shown:] if results else ():
                bar.console.print(note, markup=False, highlight=False, emoji=False, soft_wrap=True)
                shown += 1
            bar.update(task, completed=done)

        yield update
        bar.update(task, completed=intervals)
