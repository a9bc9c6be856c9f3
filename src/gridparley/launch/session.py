"""A run from its scenario to its results, whether it is new or resumed."""

from pathlib import Path
from typing import Any

from gridparley.errors import RunError
from gridparley.launch.federation import Mode, OnProgress, run_study
from gridparley.launch.members import Members
from gridparley.launch.opening import is_finished, reopen
from gridparley.results.folder import holds_results
from gridparley.results.names import REPORT, SUMMARY
from gridparley.results.reader import read_versioned_json
from gridparley.results.survival import CheckpointRejected, full_disk_explained
from gridparley.scenario.files import AnyStudy


def folder_for(scenario: object, out: str | Path | None, resume: bool) -> Path | None:
    """A results folder that is given as the scenario is resumed in place."""
    if (
        out is None
        and resume
        and isinstance(scenario, str | Path)
        and holds_results(Path(scenario))
    ):
        return Path(scenario)
    return None if out is None else Path(out)


def run_to_end(
    study: AnyStudy,
    results: Path,
    mode: Mode,
    on_progress: OnProgress = lambda done: None,
    members: Members | None = None,
) -> dict[str, Any]:
    """`results` comes from `open_results`. Returns the summary."""
    with full_disk_explained(results):
        if is_finished(results):
            if not (results / REPORT).exists():
                from gridparley.results.report import write_report

                write_report(results)
            return read_versioned_json(results / SUMMARY)
        try:
            return run_study(study.scenario, results, mode, on_progress, members=members)
        except RunError as error:
            if not error.cause.startswith(CheckpointRejected.__name__):
                raise
        reopen(study, results)
        return run_study(study.scenario, results, mode, on_progress)
