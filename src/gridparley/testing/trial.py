"""A run in memory, and the rules that hold for every kind of class."""

from collections.abc import Iterator
from contextlib import contextmanager

from gridparley.checkpoints.classes import CheckpointError
from gridparley.checkpoints.snapshot import Keeper
from gridparley.negotiation.direct import DirectGrid
from gridparley.negotiation.keeping import KeptGrid
from gridparley.negotiation.market_side import MarketSide
from gridparley.own_code import ContractError, explained, forget_files, name_of_class, short_name
from gridparley.results.csv_text import csv_cells
from gridparley.scenario.files import AnyStudy

Cells = dict[str, dict[str, list[str]]]
"""An interval's results as they would be written, by table and column."""
Checkpoint = tuple[str, dict[str, str]]

_PLAIN_STATE = (
    "Keep what it learns in plain attributes of the object: numbers, arrays, lists, dicts"
)


def name_of(kind: type | str) -> str:
    return name_of_class(kind) if isinstance(kind, type) else kind


class Trial:
    def __init__(self, study: AnyStudy, checkpoint: Checkpoint | None = None) -> None:
        forget_files()
        networks, self._market = DirectGrid(study), MarketSide(study)
        transmission = networks.transmission.layout if networks.transmission else None
        self._market.meet(networks.feeders.layouts.networks, transmission)
        self._keeper = Keeper(self._market)
        self._grid = KeptGrid(networks, checkpoint[1] if checkpoint else {})
        if checkpoint:
            self._keeper.restore(checkpoint[0])
        else:
            self._market.warm_up(lambda: None)

    def run(self, intervals: range, then_save: bool = False) -> list[Cells]:
        written = []
        for interval in intervals:
            self._grid.wants_snapshots = then_save and interval == intervals[-1]
            tables = self._market.run_interval(interval, self._grid)
            written.append(
                {
                    table: {column: list(csv_cells(values)) for column, values in rows.items()}
                    for table, rows in tables.items()
                }
            )
        return written

    def save(self) -> Checkpoint:
        return self._keeper.save(), self._grid.snapshots()


class Verdict:
    def __init__(self, kind: type | str) -> None:
        self._title = kind.__name__ if isinstance(kind, type) else short_name(kind)
        self._faults: dict[str, str | None] = {}

    def note(self, rule: str, fault: str | None = None) -> None:
        self._faults[rule] = self._faults.get(rule) or fault

    @contextmanager
    def running(self, rule: str = "runs", setting: str = "") -> Iterator[None]:
        """An error ends the test, since the later rules need a run that works."""
        try:
            yield
        except Exception as error:  # A user's class can raise anything.
            if isinstance(error, ContractError):
                self.note(error.rule if rule == "runs" else rule, f"{setting}{error}")
            else:
                self.note(rule, f"{setting}it raised {explained(error)}")
            raise self._failure() from error

    def _failure(self) -> AssertionError:
        lines = [f"- {rule}: {fault}." for rule, fault in self._faults.items() if fault]
        return AssertionError("\n".join([f"{self._title} breaks the contract.", *lines]))

    def kept(self) -> list[str]:
        if any(self._faults.values()):
            raise self._failure()
        return list(self._faults)


def check_runs(study: AnyStudy, verdict: Verdict, *enforced: str) -> tuple[list[Cells], bool]:
    """The results, and whether they repeat. A run raises if it breaks an `enforced` rule."""
    count = study.scenario.time.intervals
    early, late = range(half := (count + 1) // 2), range(half, count)
    checkpoint, unsaved = None, None
    with verdict.running():
        trial = Trial(study)
        written = trial.run(early, then_save=True)
        try:
            checkpoint = trial.save()
        except CheckpointError as error:
            unsaved = f"{error}. {_PLAIN_STATE}"
        written += trial.run(late)
    for rule in ("runs", *enforced):
        verdict.note(rule)
    verdict.note("steady columns", _unsteady(written))
    with verdict.running("deterministic", "in a second run, "):
        differs = difference(written, Trial(study).run(range(count)))
    remedy = "Draw from a seeded generator of its own, and keep no state in its class or module"
    verdict.note("deterministic", differs and f"in a second run, {differs}. {remedy}")
    if unsaved:
        verdict.note("survives a checkpoint", unsaved)
    elif late and not differs:
        with verdict.running("survives a checkpoint", "once resumed, "):
            lost = difference(written[half:], Trial(study, checkpoint).run(late), half)
        verdict.note("survives a checkpoint", lost and f"once resumed, {lost}. {_PLAIN_STATE}")
    return written, not differs


def _unsteady(written: list[Cells]) -> str | None:
    first: dict[str, list[str]] = {}
    for interval, tables in enumerate(written):
        for table, rows in tables.items():
            if first.setdefault(table, list(rows)) != list(rows):
                changed = ", ".join(sorted(set(rows) ^ set(first[table]))) or "their order"
                fault = f"in interval {interval} the columns of {table}.csv changed ({changed})"
                return f"{fault}. Give the same each time, with NaN where there is no value"
    return None


def difference(before: list[Cells], after: list[Cells], first_interval: int = 0) -> str | None:
    for interval, (was, now) in enumerate(zip(before, after, strict=True), first_interval):
        for table in was | now:
            for column in was.get(table, {}) | now.get(table, {}):
                if was.get(table, {}).get(column) != now.get(table, {}).get(column):
                    return f"{column} of {table}.csv differs in interval {interval}"
    return None
