"""From what the user typed to a scenario that is known to run. Every fault is reported at once."""

from pathlib import Path
from typing import Any

from gridparley.errors import InputError, Problem, choices
from gridparley.grid.sources import dss_file, is_file_source, locate
from gridparley.grid.survey import survey
from gridparley.markets.registry import find_mechanism
from gridparley.scenario.checks import Findings, check_scenario
from gridparley.scenario.files import Study, find_scenario, read_table
from gridparley.scenario.overrides import Overrides
from gridparley.scenario.parsing import parse_section, parse_what_is_sound
from gridparley.scenario.placement import Outline, place_homes, resize_groups
from gridparley.scenario.profiles import read_profiles
from gridparley.scenario.schema import Network, Scenario


def prepare(name_or_path: str | Path, overrides: Overrides) -> Study:
    """The result has every home on a bus index, and every option of its mechanism spelt out."""
    path = find_scenario(name_or_path)
    table, origins = read_table(path, overrides)
    scenario, problems = parse_what_is_sound(table, str(path))
    study = None
    if scenario:
        preparation = _Preparation(scenario, path)
        study = preparation.complete(overrides.network)
        problems += preparation.problems
    if problems or study is None:
        raise InputError(*map(origins.credit, problems))
    return study


class _Preparation:
    def __init__(self, scenario: Scenario, path: Path) -> None:
        self._scenario, self._path = scenario, path
        self.problems: list[Problem] = []

    def _note(self, findings: Findings) -> None:
        self.problems += [Problem(str(self._path), place, message) for place, message in findings]

    def _note_error(self, error: InputError, source: object, place: str) -> None:
        """A problem without a source of its own is put down to the given one."""
        self.problems += [
            problem
            if problem.source
            else Problem(str(source), problem.place or place, problem.message)
            for problem in error.problems
        ]

    def _update(self, **sections: Any) -> None:
        self._scenario = self._scenario.model_copy(update=sections)

    def complete(self, other_network: str | None) -> Study | None:
        folder, profiles = self._path.parent, None
        try:
            profiles = read_profiles(self._scenario, folder)
        except InputError as error:
            self._note_error(error, self._path, "")
        self._note(check_scenario(self._scenario, profiles))
        self._note(self._complete_mechanisms())
        network = self._scenario.network
        located = network.model_copy(update={"source": locate(network.source, folder)})
        outline = self._survey(located, self._path, "network.source")
        if outline and other_network is not None and other_network != located.source:
            outline = self._swap_network(outline, other_network)
        if outline is None:
            return None
        self._note(self._place(outline))
        return Study(self._scenario, profiles, folder, outline) if profiles else None

    def _survey(self, network: Network, given_in: object, place: str) -> Outline | None:
        try:
            return survey(network)
        except InputError as error:
            self._note_error(error, given_in, place)
            return None

    def _swap_network(self, old: Outline, source: str) -> Outline | None:
        """Whatever names a part of the old network is dropped, and groups are sized to the new."""
        scenario = self._scenario
        model = (
            ("per-phase" if old.phases else scenario.network.model) if dss_file(source) else None
        )
        network = scenario.network.model_copy(update={"source": source, "model": model})
        if (new := self._survey(network, "--network", "")) is None:
            return None
        kept = {name: each for name, each in network.regulators.items() if name in new.regulators}
        source = str(Path(source).resolve()) if is_file_source(source) else source
        self._update(network=network.model_copy(update={"source": source, "regulators": kept}))
        old_kw, new_kw = sum(old.load_kw.values()), sum(new.load_kw.values())
        if not new.is_like(old):
            self._update(
                limits=scenario.limits.model_copy(update={"exempt_buses": []}),
                homes=resize_groups(scenario.homes, new_kw / old_kw if old_kw else 1.0),
            )
        elif not new.phases:
            self._update(homes=[home.model_copy(update={"phase": None}) for home in scenario.homes])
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
        scenario, homes, exempt = self._scenario, [], []
        for at, home in enumerate(scenario.homes):
            try:
                bus = None if home.bus is None else outline.find_bus(home.bus)
            except ValueError as error:
                yield f"homes.{at}.bus", str(error)
                continue
            if fault := outline.phase_fault(bus, home.phase):
                yield f"homes.{at}.phase", fault
            homes.append(home.model_copy(update={"bus": bus}))
        for bus in scenario.limits.exempt_buses:
            try:
                exempt.append(outline.find_bus(bus))
            except ValueError as error:
                yield "limits.exempt_buses", str(error)
        for name in scenario.network.regulators.keys() - outline.regulators:
            yield (
                f"network.regulators.{name}",
                f"no such regulator. {choices(name, outline.regulators)}",
            )
        if not outline.load_kw and any(home.bus is None for home in homes):
            yield "homes.*.bus", "the network has no load bus to place homes on. Give each a bus."
            return
        limits = scenario.limits.model_copy(update={"exempt_buses": exempt})
        self._update(homes=place_homes(homes, outline), limits=limits)
