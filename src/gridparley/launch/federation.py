"""Runs one federation from start to end, and closes its results folder whatever happens."""

import threading
import traceback
from collections.abc import Callable
from contextlib import nullcontext
from enum import StrEnum
from importlib import import_module
from pathlib import Path
from typing import Any

from gridparley.errors import RunError, bad_input
from gridparley.launch.board import LEADER, SUPERVISOR, Failure
from gridparley.launch.members import Members, Threads, own_members
from gridparley.launch.remote import Hosts
from gridparley.launch.watch import watch
from gridparley.own_code import explained
from gridparley.results.contents import write_log
from gridparley.results.summary import RunStatus, update_summary
from gridparley.results.writer import count_committed, drop_uncommitted
from gridparley.scenario.roster import roster
from gridparley.scenario.system import AnyScenario

OnProgress = Callable[[int], None]


class Mode(StrEnum):
    PROCESS = "process"
    THREAD = "thread"
    DIRECT = "direct"


def check_launch(scenario: AnyScenario, mode: str) -> None:
    """Raises InputError if the scenario cannot run that way. `mode` may also be `export`."""
    if scenario.negotiation.grid == "none" and mode == "export":
        fault = "'none' runs the market alone, with no federation for `helics run` to start"
        raise bad_input(scenario.name, "negotiation.grid", f"{fault}. Use `gridparley run`.")
    if scenario.federation.outside_federates and mode == Mode.DIRECT:
        fault = "cannot join in mode direct, which has no HELICS"
        raise bad_input(
            scenario.name, "federation.outside_federates", f"{fault}. Use mode process or thread."
        )


def run_study(
    scenario: AnyScenario,
    results: Path,
    mode: Mode,
    on_progress: OnProgress = lambda done: None,
    report: bool = True,
    members: Members | None = None,
) -> dict[str, Any]:
    """Run the scenario in a folder made by `create_results`, on this host. Returns the summary.

    `members` come from `own_members`, if the caller has given them a head start.
    """
    check_launch(scenario, mode)
    if mode == Mode.DIRECT or scenario.negotiation.grid == "none":
        return _run_directly(results, on_progress, report)
    with nullcontext(members) if members else own_members(mode) as own:
        return supervise(scenario, results, own, Hosts(), on_progress, report)


def supervise(
    scenario: AnyScenario,
    results: Path,
    members: Members,
    hosts: Hosts,
    on_progress: OnProgress = lambda done: None,
    report: bool = True,
) -> dict[str, Any]:
    """Raises RunError if a federate fails. Ctrl-C is passed on once everything has been closed."""
    board = members.board
    status: RunStatus = "failed"
    failure: Failure | None = None
    try:
        failure = _run(scenario, results, members, hosts, on_progress, report)
        status = "failed" if failure else "complete"
    except KeyboardInterrupt as interrupt:
        leader = board.beat(LEADER)
        interval = leader.interval if leader and leader.interval >= 0 else None
        status, failure = "interrupted", _interruption(interrupt, interval, results)
        raise
    except Exception as error:
        failure = Failure(SUPERVISOR, None, f"{type(error).__name__}: {error}")
    finally:
        hosts.dismiss(None if status == "complete" else failure or status)
        if status != "complete":
            board.order_stop()
        members.end()
        if status != "complete":
            drop_uncommitted(results)
        summary = close_results(results, status, failure)
    return _conclude(results, summary, failure, report)


def _run_directly(results: Path, on_progress: OnProgress, report: bool) -> dict[str, Any]:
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
        failure = Failure(LEADER, interval, explained(error))
        write_log(results, f"{LEADER}.error.log", traceback.format_exc().encode(errors="replace"))
    finally:
        if status != "complete":
            drop_uncommitted(results)
        summary = close_results(results, status, failure)
    return _conclude(results, summary, failure, report)


def _interruption(interrupt: KeyboardInterrupt, interval: int | None, results: Path) -> Failure:
    failure = Failure(LEADER, interval, "interrupted by the user")
    interrupt.add_note(f"Interrupted {failure.when}. The intervals before are kept in {results}.")
    return failure


def _conclude(
    results: Path, summary: dict[str, Any], failure: Failure | None, report: bool
) -> dict[str, Any]:
    if failure:
        kept = f"{count_committed(results)} committed intervals are kept in {results}"
        raise RunError(
            f"{failure}. {kept}.", failure.federate, failure.interval, failure.cause, results
        )
    if report:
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
    scenario: AnyScenario,
    results: Path,
    members: Members,
    hosts: Hosts,
    on_progress: OnProgress,
    report: bool,
) -> Failure | None:
    everyone = tuple(roster(scenario))
    names = tuple(name for name in everyone if name not in hosts.federates)
    members.start(names, results)
    from gridparley.launch.broker import running_broker

    # The report's libraries load while the federates take turns, which leaves a core free.
    preload = threading.Thread(target=import_module, args=("pandas",), daemon=True)

    def progress(done: int) -> None:
        if report and done and preload.ident is None:
            preload.start()
        on_progress(done)

    settings = scenario.federation
    threads = isinstance(members, Threads)
    failed = members.board.stop_ordered
    with running_broker(results, everyone, threads, settings, hosts.address, failed) as briefing:
        members.board.post_briefing(briefing)
        hosts.brief(briefing)
        failure = watch(members, names, hosts, settings, progress)
        if failure:
            # `helics run` may kill us within a second of a federate's death.
            close_results(results, "failed", failure)
            hosts.dismiss(failure)
            members.board.order_stop(failure)
    if not failure and count_committed(results) != scenario.time.intervals:
        return Failure(LEADER, count_committed(results), "it finished with intervals missing")
    if preload.ident is not None:
        preload.join()
    return failure
