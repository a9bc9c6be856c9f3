"""`gridparley regress`."""

import os
import tempfile
import time
import tomllib
from dataclasses import dataclass, replace
from importlib.util import find_spec
from pathlib import Path
from typing import Any

from gridparley import shipped
from gridparley.cli.progress import progress_bar
from gridparley.errors import ExitCode, RunError, bad_input
from gridparley.grid.sources import dss_file
from gridparley.launch.federation import Mode, run_study
from gridparley.prepare import prepare
from gridparley.results import regression
from gridparley.results.folder import create_results, tables_of
from gridparley.results.junit import Check, junit_xml
from gridparley.results.ownership import begins_as
from gridparley.results.reader import Results, load_results
from gridparley.scenario.files import AnyStudy, find_scenario
from gridparley.scenario.overrides import Overrides
from gridparley.scenario.regression import Regression
from gridparley.textfiles import replace_text

_MOST_DIFFERENCES_SHOWN = 12
_SUITE = "gridparley regress"


@dataclass(frozen=True)
class _Case:
    title: str
    path: Path
    study: AnyStudy
    variant: str | None
    settings: Regression
    reference: dict[str, Any] | None = None
    """None when new results are to be stored."""

    @property
    def folder(self) -> Path:
        return regression.reference_folder(self.path, self.variant)


def regress_all(
    scenarios: list[str], update: bool, mode: str, junit: Path | None = None
) -> ExitCode:
    if junit:
        _check_junit_path(junit)
    skipped = [] if scenarios else list(filter(_lacks_its_extra, shipped.scenario_files()))
    names = scenarios or [name for name in shipped.scenario_files() if name not in skipped]
    cases = [case for name in names for case in _cases(find_scenario(name), update)]
    checks = []
    for case in cases:
        started = time.monotonic()
        checks.append(replace(_run(case, Mode(mode)), seconds=time.monotonic() - started))
    passed = sum(check.fault is None for check in checks)
    for name in skipped:
        checks.append(Check(name, fault="skipped", details=("it needs the extra opendss",)))
        print(f"skipped {name}: {checks[-1].details[0]}")
    if not update:
        print(f"{passed} of {len(cases)} match their stored results.")
    if junit:
        replace_text(junit, junit_xml(_SUITE, checks))
    return ExitCode.OK if passed == len(cases) else ExitCode.FAILED


def _check_junit_path(path: Path) -> None:
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        if os.path.lexists(path) and not begins_as(_is_own_junit, path):
            raise bad_input(path, "", "exists, and is no JUnit file of ours. Give another name.")
    except OSError as error:
        raise bad_input(path, "", f"cannot be written ({error.strerror}). Give another.") from None


def _is_own_junit(head: bytes) -> bool:
    return b"<testsuite" in head[:1000] and f'name="{_SUITE}"'.encode() in head[:1000]


def _lacks_its_extra(name: str) -> bool:
    table = tomllib.loads(shipped.scenario_files()[name].read_text(encoding="utf-8"))
    source = table.get("network", {}).get("source", "")
    return bool(dss_file(source)) and not find_spec("opendssdirect")


def _cases(path: Path, update: bool) -> list[_Case]:
    main, cases = prepare(path, Overrides()), []
    for variant in (None, *main.scenario.variants):
        study = prepare(path, Overrides(variant=variant)) if variant else main
        settings = study.scenario.regression or Regression()
        if settings.start or settings.intervals:
            shorter = Overrides(start=settings.start, intervals=settings.intervals, variant=variant)
            study = prepare(path, shorter)
        title = main.scenario.name + (f" ({variant})" if variant else "")
        case = _Case(title, path, study, variant, settings)
        if update:
            tables = regression.storable_tables(tables_of(study), variant is not None, settings)
            regression.refuse_files_in_the_way(case.folder, tables)
        else:
            case = replace(case, reference=regression.load_reference(case.folder))
        cases.append(case)
    return cases


def _run(case: _Case, mode: Mode) -> Check:
    scenario = case.study.scenario
    with tempfile.TemporaryDirectory(prefix="gridparley-regress-") as scratch:
        folder = create_results(case.study, Path(scratch), overwrite=False)
        try:
            with progress_bar(case.title, scenario.time.intervals) as on_progress:
                run_study(scenario, folder, mode, on_progress)
        except RunError as error:
            cause = f"{error.federate}, interval {error.interval}: {error.cause}"
            print(f"FAILED  {case.title}: {cause}", flush=True)
            return Check(case.title, fault="error", details=(cause,))
        return _judge(case, load_results(folder))


def _judge(case: _Case, results: Results) -> Check:
    regression.check_names(case.path, case.settings, results, case.reference)
    unconverged = "" if results.converged else " (some intervals do not converge)"
    if case.reference is None:
        regression.store(results, case.folder, case.variant is not None, case.settings)
        print(f"stored  {case.title} in {case.folder}{unconverged}", flush=True)
        return Check(case.title)
    differences = tuple(map(str, regression.compare(results, case.reference, case.settings)))
    print(
        f"DIFFERS {case.title}" if differences else f"ok      {case.title}{unconverged}", flush=True
    )
    for difference in differences[:_MOST_DIFFERENCES_SHOWN]:
        print(f"  {difference}")
    if len(differences) > _MOST_DIFFERENCES_SHOWN:
        print(f"  and {len(differences) - _MOST_DIFFERENCES_SHOWN} more columns")
    return Check(case.title, fault="failure" if differences else None, details=differences)
