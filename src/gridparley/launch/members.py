"""Three ways for federates to be there: as our processes, as our threads, or started by others."""

import os
import shutil
import signal
import subprocess
import sys
import tempfile
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from importlib import import_module
from pathlib import Path

import psutil

from gridparley.launch.board import NAME_VARIABLE, SUPERVISOR, Board, Pulse, process_state
from gridparley.launch.launcher import ending_with, find_launcher
from gridparley.results.contents import run_files
from gridparley.results.names import LOGS

_GRACE_S = 1.0
# The matrices are small: extra BLAS threads only slow the start and fight for cores.
ONE_THREAD = {"OMP_NUM_THREADS": "1", "OPENBLAS_NUM_THREADS": "1", "MKL_NUM_THREADS": "1"}


def module_of(federate: str) -> str:
    """`feeder-2` runs the same program as `feeder`."""
    return f"gridparley.federates.{federate.partition('-')[0]}"


class Members:
    """Federates that something else starts, such as `helics run`."""

    def __init__(self, board: Board) -> None:
        self.board = board

    def start(self, names: tuple[str, ...], results: Path) -> None:
        pass

    def exit_of(self, name: str) -> str | None:
        return None

    def end(self) -> None:
        """Wait briefly for them to leave by themselves, then kill those that stay."""
        end_processes(self.board.pids())


class Processes(Members):
    def __init__(self, board: Board) -> None:
        super().__init__(board)
        self._children: dict[str, subprocess.Popen[bytes]] = {}
        self._late_logs: list[Path] = []

    def start(self, names: tuple[str, ...], results: Path) -> None:
        for name in reversed(names):
            log = run_files(results).claim(LOGS / f"{name}.log")
            if name in self._children:
                self._late_logs.append(log)
            else:
                self._spawn(name, log)

    def start_early(self, name: str) -> None:
        """Before there is a results folder. Its log is moved there at the end."""
        self._spawn(name, self.board.folder / f"{name}.log")

    def _spawn(self, name: str, log: Path) -> None:
        # They must find whatever we can import, a user's own mechanism included, and no more.
        path = os.pathsep.join(os.path.abspath(entry) for entry in sys.path)  # noqa: PTH100
        with log.open("wb") as file:
            self._children[name] = subprocess.Popen(
                [sys.executable, "-P", "-m", module_of(name), str(self.board.folder)],
                stdin=subprocess.DEVNULL,
                stdout=file,
                stderr=subprocess.STDOUT,
                env=ONE_THREAD | dict(os.environ) | {"PYTHONPATH": path, NAME_VARIABLE: name},
            )

    def kill(self) -> None:
        for child in self._children.values():
            child.kill()
            child.wait()

    def exit_of(self, name: str) -> str | None:
        code = self._children[name].poll()
        if code is None:
            return None
        if code < 0:
            return f"its process was killed by signal {-code} ({signal.strsignal(-code)})"
        return f"its process exited with code {code}; see {LOGS / name}.log"

    def end(self) -> None:
        end_processes([child.pid for child in self._children.values() if child.poll() is None])
        for child in self._children.values():
            child.wait()
        for log in self._late_logs:
            with suppress(OSError):
                shutil.copyfile(self.board.folder / log.name, log)


class Threads(Members):
    def __init__(self, board: Board) -> None:
        super().__init__(board)
        self._threads: list[threading.Thread] = []

    def start(self, names: tuple[str, ...], results: Path) -> None:
        # Imported here and in turn, because imports from several threads can deadlock.
        runtime = import_module(module_of("runtime"))
        modules = {name: import_module(module_of(name)) for name in names}
        for module in modules.values():
            module.preload()
        for name, module in modules.items():
            thread = threading.Thread(
                target=runtime.run_as_thread,
                args=(name, module.serve, self.board),
                name=name,
                daemon=True,
            )
            self._threads.append(thread)
            thread.start()

    def end(self) -> None:
        # A thread cannot be killed. One that hangs ends at its next HELICS call, or with Python.
        for thread in self._threads:
            thread.join(_GRACE_S)


@contextmanager
def siblings() -> Iterator[Members]:
    """Those that `helics run` started beside this supervisor. None outlives either."""
    launcher = find_launcher()
    members = Members(Board.of_launcher(launcher))
    Pulse(members.board, SUPERVISOR).close()
    with ending_with(launcher, end_processes):
        try:
            yield members
        finally:
            members.board.order_stop()
            members.end()
            shutil.rmtree(members.board.folder, ignore_errors=True)


@contextmanager
def own_members(mode: str, head_start: bool = False) -> Iterator[Members]:
    """With `head_start`, a feeder federate loads pandapower while the scenario is being checked."""
    with tempfile.TemporaryDirectory(prefix="gridparley-", ignore_cleanup_errors=True) as folder:
        board = Board(Path(folder))
        Pulse(board, SUPERVISOR).close()
        if mode != "process":
            yield Threads(board)
            return
        processes = Processes(board)
        try:
            if head_start:
                processes.start_early("feeder")
            yield processes
        finally:
            processes.kill()


def end_processes(pids: list[int]) -> None:
    processes = []
    for pid in pids:
        with suppress(psutil.NoSuchProcess):
            process = psutil.Process(pid)
            processes += [process, *process.children(recursive=True)]
    deadline = time.monotonic() + _GRACE_S
    while time.monotonic() < deadline and any(process_state(pid) == "alive" for pid in pids):
        time.sleep(0.005)
    for process in processes:
        with suppress(psutil.NoSuchProcess):
            if process.status() != psutil.STATUS_ZOMBIE:
                process.kill()
