"""What `sweep` and `compare` share: their options for running cases, and their terminal output."""

import sys
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from shutil import get_terminal_size
from textwrap import fill
from typing import TYPE_CHECKING, Annotated, Literal

from typer import Option

if TYPE_CHECKING:
    from gridparley.results.methods.common import Table
    from gridparley.studies.runner import Outcome

_RUNNING = "Running the cases"
_MOST_LISTED = 10
_MANY_CASES = 20
_PROGRESS_LINE_S = 10.0

Jobs = Annotated[
    int | None,
    Option(
        metavar="N",
        min=1,
        max=10_000,
        help="Cases at once; by default one for each core.",
        rich_help_panel=_RUNNING,
    ),
]
Cluster = Annotated[
    str | None,
    Option(metavar="ADDRESS", help="A Dask scheduler to run them on.", rich_help_panel=_RUNNING),
]
CaseMode = Annotated[
    Literal["process", "thread", "direct"],
    Option(help="As for `run`. The numbers are the same.", rich_help_panel=_RUNNING),
]
Timeout = Annotated[
    int | None,
    Option(
        metavar="SECONDS",
        min=1,
        max=10_000_000,
        help="Fail a case that takes longer.",
        rich_help_panel=_RUNNING,
    ),
]


@contextmanager
def counting(title: str, cases: int) -> Iterator[Callable[[int], None]]:
    """A terminal gets a bar. A log gets a line now and then, if there are many cases."""
    from rich.console import Console
    from rich.progress import BarColumn, MofNCompleteColumn, Progress, TimeElapsedColumn

    columns = (title, BarColumn(), MofNCompleteColumn(), "cases", TimeElapsedColumn())
    console = Console(stderr=True)
    if not console.is_terminal:
        yield _counting_in_lines(title, cases) if cases >= _MANY_CASES else lambda done: None
        return
    with Progress(*columns, console=console, transient=True) as bar:
        task = bar.add_task(title, total=cases)
        yield lambda done: bar.update(task, completed=done)


def _counting_in_lines(title: str, cases: int) -> Callable[[int], None]:
    due = time.monotonic()

    def show(done: int) -> None:
        nonlocal due
        if time.monotonic() >= due:
            print(f"{title}: {done:,} of {cases:,} cases", file=sys.stderr, flush=True)
            due = time.monotonic() + _PROGRESS_LINE_S

    show(0)
    return show


def print_table(title: str, table: "Table") -> None:
    """No figure is cut short: a table that is too wide goes on below, with its first column."""
    from rich.cells import cell_len

    def padded(cells: list[str], is_text: bool) -> list[str]:
        width = max(map(cell_len, cells))
        gaps = [" " * (width - cell_len(cell)) for cell in cells]
        return [a + b if is_text else b + a for a, b in zip(cells, gaps, strict=True)]

    first, *others = (
        padded([heading, *cells], not at) for at, (heading, cells) in enumerate(table.columns)
    )
    blocks, room = [first], get_terminal_size((200, 0)).columns
    for column in others:
        if blocks[-1] is not first and cell_len(f"{blocks[-1][0]}    {column[0]}") > room:
            blocks.append(first)
        blocks[-1] = [f"{line}  {cell}" for line, cell in zip(blocks[-1], column, strict=True)]
    print(f"\n{title}")
    if table.note:
        print(fill(table.note, min(room, 100), initial_indent="  ", subsequent_indent="  "))
    print("\n\n".join("\n".join(f"  {line}".rstrip() for line in block) for block in blocks))


def print_troubles(heading: str, outcomes: list["Outcome"]) -> None:
    if outcomes:
        print(heading)
        for each in outcomes[:_MOST_LISTED]:
            print(f"  {each.case.title or each.case.scenario_name}: {each.detail}")
        if len(outcomes) > _MOST_LISTED:
            print(f"  and {len(outcomes) - _MOST_LISTED} more")
