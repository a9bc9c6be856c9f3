"""Finds the `helics run` that started this process, and ends the run when that has gone."""

import _thread
import os
import signal
import sys
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from pathlib import PureWindowsPath

import psutil

from gridparley.errors import ExitCode
from gridparley.launch.board import process_state

_POLL_S = 0.25
# `helics run` has started all its entries well within this many polls.
_STARTING_POLLS = 20
_ORDERLY_END_S = 8.0


def find_launcher() -> psutil.Process:
    """The process that all federates on this host have in common. Exits if it has ended.

    It need not be the parent: on Windows, a virtual environment's `python.exe` stands between.
    """
    topmost = psutil.Process()
    with suppress(psutil.NoSuchProcess, ProcessLookupError):
        ancestors = topmost.parents()
        if launcher := next(filter(_is_helics_run, ancestors), None):
            return launcher
        # A user's own script may start the entries of a runner file.
        for ancestor in ancestors:
            if _command(ancestor)[1 - len(sys.orig_argv) :] == sys.orig_argv[1:]:
                topmost = ancestor
            elif _has_adopted(ancestor, topmost):
                break
            else:
                return ancestor
    raise SystemExit("error: the `helics run` that started this federate has ended.")


def _command(process: psutil.Process) -> list[str]:
    try:
        return process.cmdline()
    except psutil.Error:
        return []


def _is_helics_run(process: psutil.Process) -> bool:
    words = _command(process)
    programs = (PureWindowsPath(word).stem.lower() for word in words[:3])
    return "run" in words and not {"helics", "helics-cli", "helics-script"}.isdisjoint(programs)


def _has_adopted(parent: psutil.Process, child: psutil.Process) -> bool:
    """A child is in the session of the parent that started it, unless it leads its own."""
    if sys.platform == "win32":
        return False
    return parent.pid == 1 or os.getsid(child.pid) not in (child.pid, os.getsid(parent.pid))


def has_ended(process: psutil.Process) -> bool:
    return not process.is_running() or process_state(process.pid) == "gone"


@contextmanager
def ending_with(launcher: psutil.Process, end: Callable[[list[int]], None]) -> Iterator[None]:
    """Interrupts the main thread once the launcher has gone, as SIGTERM would.

    `end` is then given the other processes that `helics run` started, which it ends on Ctrl-C
    but not on other signals.
    """
    own = {psutil.Process(), *psutil.Process().parents()}
    started: set[psutil.Process] = set()
    is_over = threading.Event()

    def end_the_rest() -> None:
        end([each.pid for each in started - own if not has_ended(each)])

    def guard() -> None:
        listings = _STARTING_POLLS if _is_helics_run(launcher) else 0
        while not has_ended(launcher):
            if (listings := listings - 1) >= 0:
                with suppress(psutil.Error):
                    started.update(launcher.children())
            if is_over.wait(_POLL_S):
                return
        deadline = time.monotonic() + _ORDERLY_END_S
        while time.monotonic() < deadline:
            # This does nothing until the main thread has set its handler, nor after its first use.
            _thread.interrupt_main(signal.SIGTERM)
            if is_over.wait(_POLL_S):
                return
        end_the_rest()
        os._exit(ExitCode.FAILED)

    threading.Thread(target=guard, daemon=True).start()
    try:
        yield
    finally:
        is_over.set()
        if has_ended(launcher):
            end_the_rest()
