"""The contract of a mechanism."""

from collections import defaultdict
from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

from gridparley.api import load_scenario
from gridparley.arrays import Floats
from gridparley.errors import bad_input
from gridparley.markets import Book, Clearing, GridFeedback, Mechanism, Review
from gridparley.markets.form import POWERS, check_form
from gridparley.markets.registry import find_mechanism
from gridparley.own_code import forget_files, name_of_class
from gridparley.scenario.files import Study
from gridparley.testing.trial import Cells, Trial, Verdict, check_runs, difference, name_of

# Voltages are too high at noon, and a transformer is overloaded at night.
_STRESSED = {"time.interval_minutes": 60, "time.start": "12:00", "time.intervals": 12}
_ROUNDING_KW = 1e-6


def check_mechanism(
    kind: type | str,
    options: Mapping[str, Any] | None = None,
    *,
    scenario: str | Path | Mapping[str, Any] | None = None,
    settings: Mapping[str, Any] | None = None,
) -> list[str]:
    """By default on half a day of `ieee13-game`. `settings` maps dotted keys to values."""
    name, verdict = name_of(kind), Verdict(kind)
    changes = {**({} if scenario else _STRESSED), **(settings or {})}
    changes |= {"mechanisms": {name: options}} if options else {}
    study = load_scenario(scenario or "ieee13-game", mechanism=name, settings=changes)
    if not isinstance(study, Study):
        raise bad_input("scenario", "", "has a transmission system. Give one of its feeders.")
    for_homes = study.scenario.homes and issubclass(_kind_in(study), Mechanism)
    enforced = ("valid clearings", "within reach") if for_homes else ()
    written, repeats = check_runs(study, verdict, *enforced, "money balances")
    _check_statuses(written, verdict)
    if for_homes:
        _check_closely(study, verdict, written if repeats else None)
    return verdict.kept()


def _kind_in(study: Study) -> Any:
    forget_files()
    return find_mechanism(study.scenario.market.mechanism)


def _check_statuses(written: list[Cells], verdict: Verdict) -> None:
    for interval, tables in enumerate(written):
        row = {column: cells[0] for column, cells in tables["intervals"].items()}
        ended = f"interval {interval} ended {row['status']} after {row['rounds']} rounds"
        is_broken = row["violations_final"] != "0"
        if is_broken or row["violations_first"] != "0":
            remedy = "Have the homes answer the charges that `Congestion.relieve` gives"
            fault = f"{ended}, with a limit broken. {remedy}" if is_broken else None
            verdict.note("honours the grid's limits", fault)
        remedy = "The same book and limits must lead to the same clearing, with `converged` true"
        is_restless = row["status"] == "round_limit" and not is_broken
        verdict.note("comes to rest", f"{ended}. {remedy}" if is_restless else None)


def _under(study: Study, kind: type | str, options: Mapping[str, Any]) -> Study:
    name = name_of_class(kind) if isinstance(kind, type) else kind
    market = study.scenario.market.model_copy(update={"mechanism": name})
    changes = {"market": market, "mechanisms": {name: options}}
    return replace(study, scenario=study.scenario.model_copy(update=changes))


def _check_closely(study: Study, verdict: Verdict, written: list[Cells] | None) -> None:
    """Watches one run from inside. In the next, each interval is negotiated twice."""
    options = study.scenario.mechanisms[study.scenario.market.mechanism]
    intervals = range(study.scenario.time.intervals)
    heard: dict[int, list[GridFeedback | None]] = defaultdict(list)
    (ours,) = Trial(_under(study, "tariff", {})).run(range(1))

    class Watched(_kind_in(study)):  # type: ignore[misc]
        def clear(self, book: Book, grid: GridFeedback | None) -> Clearing:
            heard[book.interval].append(grid)
            clearing = super().clear(book, grid)
            check_form(clearing, self, len(book.count))
            verdict.note("valid clearings", _impossible(book, clearing))
            return clearing

        def commit(self, book: Book, clearing: Clearing, delivered_kw: Floats) -> Review:
            review = super().commit(book, clearing, delivered_kw)
            taken = review.interval.keys() & {"interval", *ours["intervals"]}
            taken |= review.agents.keys() & {"interval", *ours["agents"]}
            fault = f"{', '.join(sorted(taken))} would hide a column of ours. Rename it"
            verdict.note("own column names", fault if taken else None)
            return review

    with verdict.running():
        Trial(_under(study, Watched, options)).run(intervals)
    if written is None:
        return

    class Rehearsed(_kind_in(study)):  # type: ignore[misc]
        def clear(self, book: Book, grid: GridFeedback | None) -> Clearing:
            for earlier in () if grid else heard[book.interval]:
                super().clear(book, earlier)
            return super().clear(book, grid)

    rule, setting = "clear does not learn", "when each interval is negotiated twice, "
    with verdict.running(rule, setting):
        differs = difference(written, Trial(_under(study, Rehearsed, options)).run(intervals))
    remedy = "Start afresh when `grid` is None, and learn in `commit`"
    verdict.note(rule, differs and f"{setting}{differs}. {remedy}")


def _impossible(book: Book, clearing: Clearing) -> str | None:
    for name in POWERS:
        if getattr(clearing, name).min() < -_ROUNDING_KW:
            return f"{name} is negative in interval {book.interval}. Each power is zero or more"
    if (clearing.shed_kw > book.offers.load_kw + _ROUNDING_KW).any():
        return f"shed_kw is more than a home's load in interval {book.interval}"
    return None
