"""What checking any scenario involves: gathering its faults while completing it."""

from pathlib import Path
from typing import Any, Generic, TypeVar

from gridparley.errors import InputError, Problem
from gridparley.grid.survey import survey
from gridparley.scenario.checks import Findings
from gridparley.scenario.placement import Outline
from gridparley.scenario.profiles import Profiles, read_profiles
from gridparley.scenario.schema import Network, Scenario
from gridparley.scenario.system import System

ScenarioT = TypeVar("ScenarioT", Scenario, System)


class Preparation(Generic[ScenarioT]):
    def __init__(self, scenario: ScenarioT, path: Path) -> None:
        self.scenario: ScenarioT = scenario
        self.path = path
        self.problems: list[Problem] = []
        self.notes: list[str] = []
        """What the user should know, but that stops nothing."""

    def note(self, findings: Findings) -> None:
        self.problems += [Problem(str(self.path), place, message) for place, message in findings]

    def note_error(self, error: InputError, source: object, place: str) -> None:
        """A problem without a source of its own is put down to the given one."""
        self.problems += [
            problem
            if problem.source
            else Problem(str(source), problem.place or place, problem.message)
            for problem in error.problems
        ]

    def update(self, **sections: Any) -> None:
        self.scenario = self.scenario.model_copy(update=sections)

    def read_profiles(self) -> Profiles | None:
        try:
            return read_profiles(self.scenario, self.path.parent)
        except InputError as error:
            self.note_error(error, self.path, "")
            return None

    def survey(
        self, network: Network, given_in: object, place: str, keep_net: bool = False
    ) -> Outline | None:
        try:
            return survey(network, keep_net)
        except InputError as error:
            self.note_error(error, given_in, place)
            return None

    def find_exempt_buses(self, outline: Outline) -> Findings:
        exempt = []
        for bus in self.scenario.limits.exempt_buses:
            try:
                exempt.append(outline.find_bus(bus))
            except ValueError as error:
                yield "limits.exempt_buses", str(error)
        self.update(limits=self.scenario.limits.model_copy(update={"exempt_buses": exempt}))
