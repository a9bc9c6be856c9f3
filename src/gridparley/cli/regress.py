"""`gridparley regress`."""

import tempfile
import tomllib
from dataclasses import dataclass
from importlib.util import find_spec
from pathlib import Path
from typing import Any

from gridparley import shipped
from gridparley.cli.progress import progress_bar
from gridparley.errors import ExitCode, RunError
from gridparley.grid.sources import dss_file
from gridparley.launch.federation import Mode, run_study
from gridparley.prepare import prepare
from gridparley.results import regression
from gridparley.results.folder import create_results
from gridparley.results.reader import load_results
from gridparley.scenario.files import AnyStudy, find_scenario
from gridparley.scenario.overrides import Overrides

_MOST_DIFFERENCES_SHOWN = 12


@dataclass(frozen=True)
class _Case:
    title: str
    study: AnyStudy
    variant: str | None
    folder: Path
    reference: dict[str, Any] | None
    """None when new results are to be stored."""


def regress_all(scenarios: list[str], update: bool, mode: str) -> ExitCode:
    names = scenarios or [
        name for name, path in shipped.scenario_files().items() if _is_installed(name, path)
    ]
    cases = [case for name in names for case in _cases(name, update)]
    passed = [_run(case, Mode(mode)) for case in cases]
    if not update:
        print(f"{sum(passed)} of {len(cases)} match their stored results.")
    return ExitCode.OK if all(passed) else ExitCode.FAILED


def _is_installed(name: str, path: Path) -> bool:
    network = tomllib.loads(path.read_text(encoding="utf-8")).get("network", {})
    if dss_file(network.get("source", "")) and not find_spec("opendssdirect"):
        print(f"skipped {name}: it needs the extra opendss")
        return False
    return True


def _cases(name: str, update: bool) -> list[_Case]:
    main, cases = prepare(name, Overrides()), []
    for variant in (None, *main.scenario.variants):
        folder = regression.reference_folder(find_scenario(name), variant)
        cases.append(
            _Case(
                title=main.scenario.name + (f" ({variant})" if variant else ""),
                study=prepare(name, Overrides(variant=variant)) if variant else main,
                variant=variant,
                folder=folder,
                reference=None if update else regression.load_reference(folder),
            )
        )
    return cases


def _run(case: _Case, mode: Mode) -> bool:
    scenario = case.study.scenario
    with tempfile.TemporaryDirectory(prefix="gridparley-regress-") as scratch:
        folder = create_results(case.study, Path(scratch), overwrite=False)
        try:
            with progress_bar(case.title, scenario.time.intervals) as on_progress:
                run_study(scenario, folder, mode, on_progress)
        except RunError as error:
            print(
                f"FAILED  {case.title}: {error.federate}, interval {error.interval}: {error.cause}"
            )
            return False
        results = load_results(folder)
    unconverged = "" if results.converged else " (some intervals do not converge)"
    if case.reference is None:
        regression.store(results, case.folder, is_variant=case.variant is not None)
        print(f"stored  {case.title} in {case.folder}{unconverged}")
        return True
    differences = regression.compare(results, case.reference)
    print(f"DIFFERS {case.title}" if differences else f"ok      {case.title}{unconverged}")
    for difference in differences[:_MOST_DIFFERENCES_SHOWN]:
        print(f"  {difference}")
    if len(differences) > _MOST_DIFFERENCES_SHOWN:
        print(f"  and {len(differences) - _MOST_DIFFERENCES_SHOWN} more columns")
    return not differences
