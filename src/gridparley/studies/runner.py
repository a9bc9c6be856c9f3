"""Runs a study's cases, and skips those that have finished before."""

import sys
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor, as_completed
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, Literal

from gridparley.errors import InputError
from gridparley.studies.cases import Case, code_version
from gridparley.studies.cluster import ClusterRunner
from gridparley.studies.folder import StudyFolder
from gridparley.studies.local import Job, LocalRunner, usable_cores

Status = Literal["converged", "unconverged", "failed", "pending"]


@dataclass(frozen=True)
class Launch:
    jobs: int | None = None
    cluster: str | None = None
    mode: str = "direct"
    timeout_s: float | None = None


@dataclass
class Outcome:
    case: Case
    folder: Path
    record: dict[str, Any] = field(default_factory=dict)
    """The case's `case.json`, once it has finished."""
    failure: str | None = None
    is_reused: bool = False

    @property
    def status(self) -> Status:
        if self.record:
            return "converged" if self.record["converged"] else "unconverged"
        return "failed" if self.failure else "pending"

    @property
    def detail(self) -> str:
        return str(self.record.get("headline") or self.failure or "")


def look_up(cases: list[Case], folder: StudyFolder) -> list[Outcome]:
    outcomes = []
    for case in cases:
        try:
            record = folder.record(case)
        except InputError as error:
            record = None
            for problem in error.problems:
                fault = str(problem).rpartition(". ")[0]
                print(f"{fault}. The case is run again.", file=sys.stderr, flush=True)
        outcomes.append(Outcome(case, folder.of(case), record or {}, is_reused=bool(record)))
    return outcomes


def run_pending(
    outcomes: list[Outcome],
    folder: StudyFolder,
    launch: Launch,
    on_progress: Callable[[int], None] = lambda done: None,
) -> None:
    """Fills in the outcomes as their cases end. However it returns, no process is left."""
    alike: dict[str, list[Outcome]] = {}
    for outcome in outcomes:
        if outcome.status == "pending":
            alike.setdefault(outcome.case.fingerprint, []).append(outcome)
    done = len(outcomes) - sum(map(len, alike.values()))
    on_progress(done)
    if not alike:
        return
    runner = (
        ClusterRunner(launch.cluster, launch.jobs)
        if launch.cluster is not None
        else LocalRunner(launch.jobs or usable_cores())
    )

    def run(case: Case) -> str | None:
        job = Job(
            case.files, case.fingerprint, code_version(case.files), launch.mode, launch.timeout_s
        )
        try:
            folder.clear(case)
            return runner.run(job, folder.of(case))
        except (OSError, InputError) as error:
            return str(error)

    threads = ThreadPoolExecutor(runner.slots)
    try:
        futures = {threads.submit(run, same[0].case): same for same in alike.values()}
        for future in as_completed(futures):
            for outcome in futures[future]:
                outcome.record = folder.record(outcome.case) or {}
                outcome.failure = future.result() or "it left no record"
            done += len(futures[future])
            on_progress(done)
    finally:
        threads.shutdown(wait=False, cancel_futures=True)
        runner.stop()
        threads.shutdown()
