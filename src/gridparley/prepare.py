"""From what the user typed to a scenario that is known to run. Every fault is reported at once."""

from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path
from typing import Any

from gridparley.errors import InputError, Problem, choices
from gridparley.grid.sources import is_file_source, load_outline, locate
from gridparley.markets.registry import find_mechanism
from gridparley.scenario.checks import Findings, check_scenario
from gridparley.scenario.files import Study, find_scenario, read_table, study_of
from gridparley.scenario.overrides import Overrides
from gridparley.scenario.parsing import parse_section, parse_what_is_sound
from gridparley.scenario.placement import Outline, place_homes, resize_groups
from gridparley.scenario.schema import Scenario


def prepare(name_or_path: str | Path, overrides: Overrides) -> Study:
    """The result has every home on a bus index, and every option of its mechanism spelt out."""
    path = find_scenario(name_or_path)
    table, changed_by = read_table(path, overrides)
    scenario, problems = parse_what_is_sound(table, str(path))
    study = None
    if scenario:
        preparation = _Preparation(scenario, path)
        study = preparation.complete(overrides.network)
        problems += preparation.problems
    if problems or study is None:
        raise InputError(*(_credit(problem, changed_by) for problem in problems))
    return study


def _credit(problem: Problem, changed_by: dict[str, str]) -> Problem:
    return replace(problem, source=changed_by.get(problem.place, problem.source))


class _Preparation:
    def __init__(self, scenario: Scenario, path: Path) -> None:
        self._scenario, self._path = scenario, path
        self.problems: list[Problem] = []

    def _note(self, findings: Findings) -> None:
        self.problems += [Problem(str(self._path), place, message) for place, message in findings]

    def _update(self, **sections: Any) -> None:
        self._scenario = self._scenario.model_copy(update=sections)

    def complete(self, other_network: str | None) -> Study | None:
        study = None
        try:
            study = study_of(self._scenario, self._path.parent)
        except InputError as error:
            self.problems += error.problems
        self._note(check_scenario(self._scenario, study.profiles if study else None))
        self._note(self._complete_mechanisms())
        source = locate(self._scenario.network.source, self._path.parent)
        outline = self._outline(source, str(self._path), "network.source")
        if outline and other_network not in (None, source):
            outline = self._swap_network(outline, str(other_network))
        if outline:
            self._note(self._place(outline))
        return replace(study, scenario=self._scenario) if study else None

    def _outline(self, source: str, given_in: str, place: str) -> Outline | None:
        try:
            return load_outline(source)
        except InputError as error:
            self.problems += [
                problem if problem.source else Problem(given_in, place, problem.message)
                for problem in error.problems
            ]
            return None

    def _swap_network(self, old: Outline, source: str) -> Outline | None:
        """Whatever names a part of the old network is dropped, and groups are sized to the new."""
        new, scenario = self._outline(source, "--network", ""), self._scenario
        if new is None:
            return None
        old_kw, new_kw = sum(old.load_kw.values()), sum(new.load_kw.values())
        source = str(Path(source).resolve()) if is_file_source(source) else source
        regulators = {
            name: changes
            for name, changes in scenario.network.regulators.items()
            if name in new.regulators
        }
        network = scenario.network.model_copy(update={"source": source, "regulators": regulators})
        self._update(network=network)
        if new.bus_names != old.bus_names or abs(new_kw - old_kw) > 1e-6:
            self._update(
                limits=scenario.limits.model_copy(update={"exempt_buses": []}),
                homes=resize_groups(scenario.homes, new_kw / old_kw if old_kw else 1.0),
            )
        return new

    def _complete_mechanisms(self) -> Findings:
        scenario, chosen = self._scenario, self._scenario.market.mechanism
        completed = {}
        for name in dict.fromkeys([chosen, *scenario.mechanisms]):
            table = scenario.mechanisms.get(name, {})
            try:
                kind = find_mechanism(name)
                options = parse_section(kind.Options, table, str(self._path), ("mechanisms", name))
            except ValueError as error:
                yield "market.mechanism" if name == chosen else f"mechanisms.{name}", str(error)
            except InputError as error:
                self.problems += error.problems
            else:
                completed[name] = options.model_dump(exclude_none=True)
                if name == chosen:
                    yield from kind.check(scenario.homes, options)
        self._update(mechanisms=completed)

    def _place(self, outline: Outline) -> Findings:
        scenario, faults = self._scenario, []

        def index_of(bus: int | str, place: str) -> int:
            try:
                return outline.find_bus(bus)
            except ValueError as error:
                faults.append((place, str(error)))
                return -1

        homes = [
            home
            if home.bus is None
            else home.model_copy(update={"bus": index_of(home.bus, f"homes.{at}.bus")})
            for at, home in enumerate(scenario.homes)
        ]
        exempt = [index_of(bus, "limits.exempt_buses") for bus in scenario.limits.exempt_buses]
        yield from faults
        yield from _unknown_regulators(scenario, outline)
        if not outline.load_kw and any(home.bus is None for home in homes):
            yield "homes.*.bus", "the network has no load bus to place homes on. Give each a bus."
            return
        self._update(
            homes=place_homes(homes, outline),
            limits=scenario.limits.model_copy(update={"exempt_buses": exempt}),
        )


def _unknown_regulators(scenario: Scenario, outline: Outline) -> Iterator[tuple[str, str]]:
    for name in scenario.network.regulators:
        if name not in outline.regulators:
            yield (
                f"network.regulators.{name}",
                f"no such regulator. {choices(name, outline.regulators)}",
            )
