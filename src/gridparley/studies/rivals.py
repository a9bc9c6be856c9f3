"""The runs of a comparison: those that are stored, and the cases that it must run first."""

from contextlib import suppress
from dataclasses import replace
from pathlib import Path

from gridparley.errors import InputError, Problem, bad_input
from gridparley.results.names import SUMMARY
from gridparley.scenario.files import find_scenario
from gridparley.scenario.overrides import Overrides
from gridparley.studies.axes import of_names
from gridparley.studies.cases import Case, Checker
from gridparley.studies.comparison import YARDSTICK
from gridparley.studies.run import Run

_OBSERVE = {"negotiation.grid": "observe"}


def stored_runs(given: list[str]) -> list[Run]:
    """Each is named by as much of the end of its path as tells them apart."""
    paths = [Path(each).resolve() for each in given]
    runs, problems = [], list[Problem]()
    for at, (text, path) in enumerate(zip(given, paths, strict=True)):
        try:
            if path in paths[:at]:
                raise bad_input(text, "", "is given twice. Drop one.")
            _refuse_scenario(text)
            depth = next(
                depth
                for depth in range(1, len(path.parts) + 1)
                if all(
                    other == path or other.parts[-depth:] != path.parts[-depth:] for other in paths
                )
            )
            runs.append(Run(Path(text), Path(*path.parts[-depth:]).as_posix()))
        except InputError as error:
            problems += error.problems
    if problems:
        raise InputError(*problems)
    return runs


def _refuse_scenario(text: str) -> None:
    if (Path(text) / SUMMARY).exists():
        return
    try:
        find_scenario(text)
    except InputError:
        return
    raise bad_input(text, "", "is a scenario, not results. Add --mechanisms, as in tariff,game.")


def mechanism_cases(
    scenario: str, mechanisms: str, fixed: Overrides, ignored: str, mode: str
) -> list[Case]:
    """The yardstick joins them where the scenario can run it."""
    checker, axis = Checker(scenario, mode), of_names("mechanism", mechanisms)
    cases = checker.grid(fixed, [axis])
    if len({case.fingerprint for case in cases}) < len(cases):
        message = "make no difference to this scenario. Run its variants, and compare the folders."
        raise bad_input("--mechanisms", "", message)
    if YARDSTICK not in axis.values:
        with suppress(InputError):
            added = checker.case({axis.name: YARDSTICK}, replace(fixed, mechanism=YARDSTICK))
            cases += [added] if added.fingerprint != cases[0].fingerprint else []
    for name in _chosen(axis.values, ignored):
        changes = replace(fixed, mechanism=name, settings={**fixed.settings, **_OBSERVE})
        twin = checker.case({axis.name: _ignoring(name)}, changes)
        cases += [twin] if all(twin.fingerprint != case.fingerprint for case in cases) else []
    return cases


def twin_cases(runs: list[Run], ignored: str, mode: str) -> list[Case]:
    """The stored runs again, with the grid's feedback switched off."""
    heeding = {run.name: run.results.folder for run in runs if not run.ignores_grid}
    return [
        Checker(heeding[name], mode).case({"run": _ignoring(name)}, Overrides(settings=_OBSERVE))
        for name in _chosen(list(heeding), ignored)
    ]


def name_of(case: Case) -> str:
    (name,) = case.labels.values()
    return name


def _chosen(names: list[str], ignored: str) -> list[str]:
    return {"none": [], "first": names[:1], "all": names}[ignored]


def _ignoring(name: str) -> str:
    return f"{name}, grid ignored"
