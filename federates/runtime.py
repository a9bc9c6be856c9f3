"""What every federate does around its own work: find its run, show progress, and report failure."""

import gc
import os
import shutil
import signal
import sys
import threading
import time
import traceback
from collections.abc import Callable
from contextlib import suppress
from importlib import import_module
from pathlib import Path
from types import ModuleType
from typing import NoReturn

import helics
import psutil

from gridparley.errors import ExitCode
from gridparley.launch.board import (
    LEADER,
    NAME_VARIABLE,
    SUPERVISOR,
    Activity,
    Board,
    Briefing,
    Failure,
    Pulse,
    process_state,
)
from gridparley.launch.launcher import find_launcher, has_ended
from gridparley.own_code import explained
from gridparley.results.contents import write_log
from gridparley.scenario.files import read_checked_study
from gridparley.scenario.roster import roster

from .link import Link

_POLL_S = 0.1
_BRIEFING_WAIT_S = 600.0
_UNUSED_BY_NETWORKS = {"matplotlib", "openpyxl", "plotly", "power_grid_model", "xlsxwriter"}


class Post:
    """A federate's place in a run."""

    def __init__(self, name: str, briefing: Briefing, pulse: Pulse) -> None:
        self._name, self._briefing, self.pulse = name, briefing, pulse
        self.results = Path(briefing.results)
        self.study = read_checked_study(self.results)
        self.seat = roster(self.study.scenario)[name]
        self.link: Link | None = None

    def connect(self, publishes: dict[str, str], reads: dict[str, str]) -> Link:
        """Both map keys to units. A key without a unit carries one of our messages."""
        scenario = self.study.scenario
        self.link = Link(self._name, self._briefing, self.pulse, scenario, publishes, reads)
        return self.link


Program = Callable[[Post], None]


def run_as_thread(name: str, program: Program, board: Board) -> None:
    _run(name, program, board, Pulse(board, name))


def import_lean_pandapower() -> None:
    """A third of its import goes to parts that a network's own process never uses."""
    sys.modules.setdefault("pandapower.estimation", ModuleType("pandapower.estimation"))
    hidden = dict.fromkeys(_UNUSED_BY_NETWORKS - sys.modules.keys())
    # pandapower does without those that fail to import, as an entry of None makes them.
    sys.modules.update(hidden)  # type: ignore[arg-type]
    try:
        import_module("pandapower")
    finally:
        for name in hidden:
            del sys.modules[name]


def run_as_process(name: str, program: Program, *preloads: Callable[[], None]) -> NoReturn:
    """The one argument is the board. With none, as under `helics run`, siblings share one."""
    # Ctrl-C reaches the whole process group. The supervisor alone acts on it.
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    launcher = None if sys.argv[1:] else find_launcher()
    board = Board.of_launcher(launcher) if launcher else Board(Path(sys.argv[1]))
    name = os.environ.get(NAME_VARIABLE, name)
    pulse = Pulse(board, name)
    # The main thread may be blocked inside HELICS, where nothing can interrupt it.
    watched = name, board, pulse, launcher
    guard = threading.Thread(target=_leave_when_abandoned, args=watched, daemon=True)
    guard.start()
    # Imports make many objects and no garbage; collecting would cost a sixth of their time.
    gc.disable()
    for preload in preloads:
        preload()
    gc.freeze()
    gc.enable()
    if _run(name, program, board, pulse):
        _exit(ExitCode.OK)
    if board.failures() or board.stop_ordered():
        # `helics run` would kill the supervisor before it has found the cause and told the others.
        guard.join()
    _exit(ExitCode.FAILED)


def _exit(code: ExitCode) -> NoReturn:
    """Results are already on disk, and an orderly exit could wait on a broker that is gone."""
    with suppress(OSError):
        sys.stdout.flush()
        sys.stderr.flush()
    os._exit(code)


def _run(name: str, program: Program, board: Board, pulse: Pulse) -> bool:
    post = None
    try:
        post = Post(name, _await_briefing(board), pulse)
        program(post)
        pulse.show(Activity.DONE)
    except BaseException as error:
        interval = pulse.interval if pulse.interval >= 0 else None
        cause = explained(error)
        failure = Failure(name, interval, cause, isinstance(error, helics.HelicsException))
        # The run may be over, and its folders gone.
        if post and not board.stop_ordered():
            trace = traceback.format_exc().encode(errors="replace")
            write_log(post.results, f"{name}.error.log", trace)
        with suppress(OSError):
            board.post_failure(failure)
        if post and post.link:
            post.link.abort(str(failure))
        return False
    finally:
        pulse.close()
    return True


def _await_briefing(board: Board) -> Briefing:
    deadline = time.monotonic() + _BRIEFING_WAIT_S
    while (briefing := board.briefing()) is None:
        if board.stop_ordered() or (time.monotonic() > deadline and not board.beat(SUPERVISOR)):
            raise RuntimeError("the run's broker did not start")
        time.sleep(0.02)
    return briefing


def _leave_when_abandoned(
    name: str, board: Board, pulse: Pulse, launcher: psutil.Process | None
) -> NoReturn:
    code = ExitCode.FAILED
    try:
        if complaint := _await_end(name, board, pulse, launcher):
            print(complaint, file=sys.stderr)
        else:
            code = ExitCode.OK
    finally:
        _exit(code)


def _await_end(name: str, board: Board, pulse: Pulse, launcher: psutil.Process | None) -> str:
    while not board.stop_ordered():
        supervisor = board.beat(SUPERVISOR)
        if not supervisor and launcher and has_ended(launcher):
            shutil.rmtree(board.folder, ignore_errors=True)
            return "`helics run` ended before the run's broker had started."
        if supervisor and process_state(supervisor.pid) == "gone":
            interval = pulse.interval if pulse.interval >= 0 else None
            failure = Failure(SUPERVISOR, interval, "its process was killed or crashed")
            if name == LEADER and (briefing := board.briefing()):
                from gridparley.launch.federation import close_results

                close_results(Path(briefing.results), "failed", failure)
            return str(failure)
        time.sleep(_POLL_S)
    return board.last_words()
