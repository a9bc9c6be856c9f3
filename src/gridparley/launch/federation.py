"""Runs one federation from start to end, and closes its results folder whatever happens."""

import tempfile
import threading
import traceback
from collections.abc import Callable
from contextlib import suppress
from enum import StrEnum
from importlib import import_module
from pathlib import Path
from typing import Any

from gridparley.errors import RunError
from gridparley.launch.board import LEADER, Board, Failure, Pulse, federates_of
from gridparley.launch.members import Members, Processes, Threads
from gridparley.launch.watch import watch
from gridparley.results.names import LOGS
from gridparley.results.summary import RunStatus, update_summary
from gridparley.results.writer import count_committed, drop_uncommitted
from gridparley.scenario.system import AnyScenario

SUPERVISOR = "broker"

OnProgress = Callable[[int], None]


class Mode(StrEnum):
    PROCESS = "process"
    THREAD = "thread"
    DIRECT = "direct"


def run_study(
    scenario: AnyScenario, results: Path, mode: Mode, on_progress: OnProgress = lambda done: None
) -> dict[str, Any]:
    """Run the scenario in a folder made by `create_results`. Returns the summary."""
    if mode == Mode.DIRECT or scenario.negotiation.grid == "none":
        return _run_directly(results, on_progress)
    with tempfile.TemporaryDirectory(prefix="gridparley-", ignore_cleanup_errors=True) as folder:
        board = Board(Path(folder))
        members = Threads(board) if mode == Mode.THREAD else Processes(board)
        return supervise(scenario, results, board, members, on_progress)


def supervise(
    scenario: AnyScenario, results: Path, board: Board, members: Members, on_progress: OnProgress
) -> dict[str, Any]:
    """Raises RunError if a federate fails. Ctrl-C is passed on once everything has been closed."""
    Pulse(board, SUPERVISOR).close()
    status: RunStatus = "failed"
    failure: Failure | None = None
    try:
        failure = _run(scenario, results, board, members, on_progress)
        status = "failed" if failure else "complete"
    except KeyboardInterrupt as interrupt:
        leader = board.beat(LEADER)
        interval = leader.interval if leader and leader.interval >= 0 else None
        status, failure = "interrupted", _interruption(interrupt, interval, results)
        raise
    except Exception as error:
        failure = Failure(SUPERVISOR, None, f"{type(error).__name__}: {error}")
    finally:
        if status != "complete":
            board.order_stop()
        members.end()
        if status != "complete":
            drop_uncommitted(results)
        summary = close_results(results, status, failure)
    return _conclude(results, summary, failure)


def _run_directly(results: Path, on_progress: OnProgress) -> dict[str, Any]:
    from gridparley.launch.direct import run_directly

    status: RunStatus = "failed"
    failure, interval = None, None

    def begin(number: int) -> None:
        nonlocal interval
        interval = number
        on_progress(number)

    try:
        run_directly(results, begin)
        status = "complete"
    except KeyboardInterrupt as interrupt:
        status, failure = "interrupted", _interruption(interrupt, interval, results)
        raise
    except Exception as error:
        failure = Failure(LEADER, interval, f"{type(error).__name__}: {error}")
        with suppress(OSError):
            (results / LOGS / f"{LEADER}.error.log").write_text(traceback.format_exc(), "utf-8")
    finally:
        if status != "complete":
            drop_uncommitted(results)
        summary = close_results(results, status, failure)
    return _conclude(results, summary, failure)


def _interruption(interrupt: KeyboardInterrupt, interval: int | None, results: Path) -> Failure:
    failure = Failure(LEADER, interval, "interrupted by the user")
    interrupt.add_note(f"Interrupted {failure.when}. The intervals before are kept in {results}.")
    return failure


def _conclude(results: Path, summary: dict[str, Any], failure: Failure | None) -> dict[str, Any]:
    if failure:
        kept = f"{count_committed(results)} committed intervals are kept in {results}"
        raise RunError(
            f"{failure}. {kept}.", failure.federate, failure.interval, failure.cause, results
        )
    import_module("gridparley.results.report").write_report(results)
    return summary


def close_results(results: Path, status: RunStatus, failure: Failure | None) -> dict[str, Any]:
    record = None
    if failure:
        record = {
            "federate": failure.federate,
            "interval": failure.interval,
            "cause": failure.cause,
        }
    return update_summary(results, status, record)


def _run(
    scenario: AnyScenario, results: Path, board: Board, members: Members, on_progress: OnProgress
) -> Failure | None:
    names = federates_of(scenario)
    members.start(names, results)
    from gridparley.launch.broker import running_broker

    # The report's libraries load while the federates take turns, which leaves a core free.
    preload = threading.Thread(target=import_module, args=("pandas",), daemon=True)

    def progress(done: int) -> None:
        if done and preload.ident is None:
            preload.start()
        on_progress(done)

    settings = scenario.federation
    with running_broker(results, len(names), isinstance(members, Threads), settings) as briefing:
        board.post_briefing(briefing)
        failure = watch(board, names, settings.timeout_s, members.exit_of, progress)
        if failure:
            # `helics run` may kill us within a second of a federate's death.
            close_results(results, "failed", failure)
            board.order_stop()
    if not failure and count_committed(results) != scenario.time.intervals:
        return Failure(LEADER, count_committed(results), "it finished with intervals missing")
    if preload.ident is not None:
        preload.join()
    return failure
