"""Runs cases in processes on this machine. One that dies takes only its own case with it."""

import json
import os
import subprocess
import sys
import tempfile
import threading
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path

import psutil

from gridparley.launch.members import ONE_THREAD, end_processes
from gridparley.results.contents import write_log
from gridparley.results.folder import write_files
from gridparley.studies.cases import Files

STOPPED = "the study was stopped"


@dataclass(frozen=True)
class Job:
    files: Files
    fingerprint: str
    code: str
    mode: str
    timeout_s: float | None


def usable_cores() -> int:
    process = psutil.Process()
    return len(process.cpu_affinity()) if hasattr(process, "cpu_affinity") else os.cpu_count() or 1


class _Worker:
    def __init__(self) -> None:
        # It must find whatever we can import, a user's own mechanism included, and no more.
        path = os.pathsep.join(str(Path(entry).absolute()) for entry in sys.path)
        self._log = tempfile.TemporaryFile()  # noqa: SIM115
        self._is_late = False
        self.process = subprocess.Popen(
            [sys.executable, "-P", "-m", "gridparley.studies.worker"],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            stderr=self._log,
            env=ONE_THREAD | dict(os.environ) | {"PYTHONPATH": path},
            # Ctrl-C reaches the study alone, which then ends its workers in order.
            start_new_session=True,
            creationflags=getattr(subprocess, "CREATE_NEW_PROCESS_GROUP", 0),
        )

    def run(self, job: Job, folder: Path) -> str | None:
        assert self.process.stdin and self.process.stdout
        timer, reply = threading.Timer(job.timeout_s or 0, self._time_out), b""
        with tempfile.TemporaryDirectory(prefix="gridparley-") as inputs:
            write_files(Path(inputs), {Path(name): each for name, each in job.files.items()})
            order = {"inputs": inputs, "folder": str(folder.absolute())}
            order |= {"fingerprint": job.fingerprint, "code": job.code, "mode": job.mode}
            if job.timeout_s:
                timer.start()
            with suppress(OSError, ValueError):
                self.process.stdin.write(json.dumps(order).encode() + b"\n")
                self.process.stdin.flush()
                reply = self.process.stdout.readline()
            timer.cancel()
        self._keep_log(folder)
        if reply:
            return json.loads(reply)
        if self._is_late:
            return f"it took longer than {job.timeout_s:g} s"
        code = self.process.wait()
        return f"its process was killed by signal {-code}" if code < 0 else "its process exited"

    @property
    def is_usable(self) -> bool:
        return not self._is_late and self.process.poll() is None

    def _time_out(self) -> None:
        self._is_late = True
        _end([self])

    def _keep_log(self, folder: Path) -> None:
        self._log.seek(0)
        if printed := self._log.read():
            write_log(folder, "case.log", printed)
        self._log.seek(0)
        self._log.truncate()

    def close(self) -> None:
        _end([self])
        assert self.process.stdout
        self.process.stdout.close()
        self._log.close()


def _end(workers: list[_Worker]) -> None:
    for worker in workers:
        assert worker.process.stdin
        with suppress(OSError):
            worker.process.stdin.close()
    end_processes([each.process.pid for each in workers if each.process.poll() is None])
    for worker in workers:
        worker.process.wait()


class LocalRunner:
    """Each thread that calls `run` gets a process, which is kept to save the next one's imports."""

    def __init__(self, slots: int) -> None:
        self.slots = slots
        self._idle: list[_Worker] = []
        self._busy: set[_Worker] = set()
        self._lock, self._is_stopped = threading.Lock(), False

    def run(self, job: Job, folder: Path) -> str | None:
        with self._lock:
            if self._is_stopped:
                return STOPPED
            while self._idle and not self._idle[-1].is_usable:
                self._idle.pop().close()
            worker = self._idle.pop() if self._idle else _Worker()
            self._busy.add(worker)
        failure: str | None = STOPPED
        try:
            failure = worker.run(job, folder)
            return failure
        finally:
            with self._lock:
                self._busy.remove(worker)
                # A case that failed may have left its process in any state.
                if is_kept := failure is None and not self._is_stopped:
                    self._idle.append(worker)
            if not is_kept:
                worker.close()

    def stop(self) -> None:
        with self._lock:
            self._is_stopped = True
            idle, busy, self._idle = self._idle, list(self._busy), []
        _end([*idle, *busy])
        for worker in idle:
            worker.close()
