"""Runs cases on a Dask cluster. Inputs and results travel as bytes, so no disk need be shared."""

import io
import logging
import tempfile
import time
import uuid
import zipfile
from concurrent.futures import CancelledError
from contextlib import suppress
from pathlib import Path
from typing import Any

from gridparley.errors import bad_input
from gridparley.results.contents import RUN_RECORD, run_files
from gridparley.studies.folder import RECORD
from gridparley.studies.local import STOPPED, Job, LocalRunner

_CONNECT_S = 10.0
_WITHOUT_WORKERS_S = 60.0
_POLL_S = 0.5

# On a Dask worker: the cases that are running there, by their study.
_running: dict[str, list[LocalRunner]] = {}
_stopped: set[str] = set()


def run_there(job: Job, study: str) -> tuple[str | None, bytes]:
    """In a process of its own: cases are not thread-safe, and a crash must spare the worker."""
    runner, packed = LocalRunner(1), io.BytesIO()
    _running.setdefault(study, []).append(runner)
    with tempfile.TemporaryDirectory(prefix="gridparley-") as scratch:
        folder = Path(scratch, "case")
        try:
            failure = STOPPED if study in _stopped else runner.run(job, folder)
        finally:
            runner.stop()
            _running[study].remove(runner)
        with zipfile.ZipFile(packed, "w", zipfile.ZIP_DEFLATED, compresslevel=1) as archive:
            # The record comes last, so that a case that is half unpacked is not finished.
            for path in sorted(folder.rglob("*"), key=lambda path: path.name == RECORD):
                archive.write(path, path.relative_to(folder))
    return failure, packed.getvalue()


def stop_there(study: str) -> None:
    _stopped.add(study)
    for runner in list(_running.get(study, ())):
        runner.stop()


class ClusterRunner:
    def __init__(self, address: str, slots: int | None) -> None:
        try:
            from distributed import Client
            from distributed.comm import resolve_address
        except ImportError:
            remedy = "Install it with: pip install 'gridparley[dask]'"
            raise bad_input("--cluster", "", f"needs Dask. {remedy}") from None
        # Its tracebacks would bury the cause, which each failed case gives.
        logging.getLogger("distributed.client").setLevel(logging.CRITICAL)
        try:
            # A client that is given no usable address starts a cluster of its own, or hangs.
            resolve_address(address or "none://")
            self._client = Client(address, timeout=_CONNECT_S, set_as_default=False)
        except Exception as error:  # Dask has no one type for an address that does not work.
            remedy = "Give the address that `dask scheduler` prints, as in tcp://host:8786."
            message = f"no scheduler answers ({error}). {remedy}"
            raise bad_input("--cluster", address, message) from None
        # More than can run, so that no worker waits for a case to arrive.
        self.slots = slots or max(2 * sum(self._client.nthreads().values()), 8)
        self._study, self._is_stopped = uuid.uuid4().hex, False
        self._worker_seen_s = time.monotonic()

    def run(self, job: Job, folder: Path) -> str | None:
        try:
            key = f"gridparley-{job.fingerprint}-{self._study}"
            failure, packed = self._wait(self._client.submit(run_there, job, self._study, key=key))
        except (Exception, CancelledError) as error:  # Such as a worker that died each time.
            cause = " ".join(str(error).split())
            return f"the cluster could not run it ({type(error).__name__}: {cause})"
        with zipfile.ZipFile(io.BytesIO(packed)) as archive:
            # The case's folder has been cleared of all else that is ours.
            names = {Path(name) for name in archive.namelist() if not name.endswith("/")}
            run_files(folder).refuse_others(dict.fromkeys(names - {RUN_RECORD}))
            archive.extractall(folder)
        return failure

    def _wait(self, future: Any) -> tuple[str | None, bytes]:
        while not self._is_stopped:
            with suppress(TimeoutError):
                return future.result(timeout=_POLL_S)
            if self._client.nthreads():
                self._worker_seen_s = time.monotonic()
            elif time.monotonic() - self._worker_seen_s > _WITHOUT_WORKERS_S:
                raise TimeoutError(f"it has had no worker for {_WITHOUT_WORKERS_S:g} s")
        raise CancelledError(STOPPED)

    def stop(self) -> None:
        """The cluster is the user's, and stays up."""
        self._is_stopped = True
        with suppress(Exception):
            # Dask cannot interrupt a task that has begun.
            self._client.run(
                stop_there, self._study, on_error="ignore", callback_timeout=_CONNECT_S
            )
        with suppress(Exception):
            self._client.close(timeout=_CONNECT_S)
