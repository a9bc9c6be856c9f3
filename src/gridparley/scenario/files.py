"""Finds, reads and writes scenario files."""

import re
import tomllib
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any, cast

import tomli_w

from gridparley import shipped
from gridparley.arrays import Floats
from gridparley.errors import InputError, Problem, bad_input, choices
from gridparley.scenario.homes_table import read_homes
from gridparley.scenario.nesting import parse_toml
from gridparley.scenario.overrides import Overrides, flatten, set_key
from gridparley.scenario.own_files import Rename, class_names, looking_in, renamed, renamed_key
from gridparley.scenario.parsing import parse_section
from gridparley.scenario.placement import Outline
from gridparley.scenario.profiles import Profiles, read_profiles
from gridparley.scenario.schema import FORMAT_VERSION, Scenario, TableSource
from gridparley.scenario.sources import network_name
from gridparley.scenario.system import AnyScenario, System, model_of
from gridparley.textfiles import read_text

SCENARIO_FILE = "scenario.toml"

_Change = tuple[str, Any, str]
"""A dotted key, its value, and where it was given."""
_MOST_MB = 50
_TOML_HINTS = {
    r"[\u2018-\u201f]": "Use straight quotes.",
    r"= *-?[0-9]+,[0-9]": "Write decimals with a point.",
    r'"[^"]*\\': "Write paths with / or in single quotes.",
    r"= *[0-9]+:[0-9]": 'Put times in quotes, as in "07:30".',
    r"= *[0-9.]+ *[a-zA-Z%]": "Write a plain number; its unit is in the key's name.",
    "": "Correct it; text needs quotes.",
}


@dataclass(frozen=True)
class Study:
    """A scenario with the data that it refers to. Its paths are relative to `folder`."""

    scenario: Scenario
    profiles: Profiles
    folder: Path
    outline: Outline | None = None
    """Present when the study has just been checked."""
    notes: tuple[str, ...] = ()
    """Sentences on how data files were read, and on keys that have no effect; likewise."""

    @property
    def load_scales(self) -> Floats:
        network = self.scenario.network
        return network.load_scale * self.profiles.shape(network.load_profile)

    def heaviest_step(self, steps: range) -> int:
        """The first with the most of the network's own load. A plan's slot is checked there."""
        return steps[int(self.load_scales.take(steps, mode="wrap").argmax())]


@dataclass(frozen=True)
class SystemStudy:
    """The same for a transmission system, with a study for each feeder that is ours."""

    scenario: System
    profiles: Profiles
    folder: Path
    feeders: dict[str, Study]
    outline: Outline | None = None
    notes: tuple[str, ...] = ()

    @property
    def network_name(self) -> str:
        return network_name(self.scenario.transmission.source)

    @property
    def load_scales(self) -> Floats:
        network = self.scenario.transmission
        return network.load_scale * self.profiles.shape(network.load_profile)


AnyStudy = Study | SystemStudy


def feeder_studies(study: AnyStudy) -> dict[str, Study]:
    """By the name that each network has in the results."""
    if isinstance(study, SystemStudy):
        return study.feeders
    return {network_name(study.scenario.network.source): study}


@dataclass(frozen=True)
class Origins:
    """Where the keys came from that are not in the scenario file itself."""

    options: dict[str, str]
    homes_file: Path | None
    home_rows: dict[str, int]

    def credit(self, problem: Problem) -> Problem:
        if problem.place in self.options:
            return replace(problem, source=self.options[problem.place])
        section, position, key = [*problem.place.split(".", 2), "", ""][:3]
        if section == "homes" and position in self.home_rows:
            place = f"row {self.home_rows[position]}" + (f", column {key}" if key else "")
            return Problem(str(self.homes_file), place, problem.message)
        return problem


def find_scenario(name_or_path: str | Path) -> Path:
    path = Path(name_or_path)
    for candidate in (path, path / SCENARIO_FILE):
        if candidate.is_file():
            return candidate
    known = shipped.scenario_files()
    if str(name_or_path) in known:
        return known[str(name_or_path)]
    message = f"is not a TOML file, a folder with {SCENARIO_FILE} or a shipped scenario."
    raise bad_input(name_or_path, "", f"{message} {choices(name_or_path, known)}")


def _parse_toml(path: Path) -> dict[str, Any]:
    # Text pasted from a web page or a word processor brings no-break spaces along.
    text = read_text(path, _MOST_MB).replace("\u00a0", " ")
    try:
        return parse_toml(text, path)
    except tomllib.TOMLDecodeError as error:
        fault, _, position = str(error).partition(" (at ")
        lines = text.split("\n")
        number = int(found[1]) if (found := re.match("line ([0-9]+)", position)) else len(lines)
        line = lines[number - 1].strip()
        hint = next(hint for pattern, hint in _TOML_HINTS.items() if re.search(pattern, line))
        message = f"`{line[:100]}` is not valid TOML ({fault}). {hint}"
        raise bad_input(path, f"line {number}", message) from None


def read_table(
    path: Path, overrides: Overrides, as_feeder: bool = False
) -> tuple[dict[str, Any], Origins]:
    """The file's raw table, with its table of homes merged in and the overrides applied."""
    table = _parse_toml(path)
    if as_feeder and model_of(table) is System:
        raise bad_input(path, "", "has a transmission system. Give a scenario of one feeder.")
    version = table.get("format_version", FORMAT_VERSION)
    if version != FORMAT_VERSION:
        message = f"is {version!r}, but this release reads {FORMAT_VERSION}. Upgrade gridparley."
        raise bad_input(path, "format_version", message)
    table.setdefault(
        "name", path.resolve().parent.name if path.name == SCENARIO_FILE else path.stem
    )

    table = renamed(table, looking_in(path.parent))
    changes = _with_files_found(list(overrides.by_key()), path.parent)
    if model_of(table) is System:
        # Under a transmission system, --mechanism is for the feeders.
        changes = [change for change in changes if change[2] != "--mechanism"]
    if overrides.variant is not None:
        changes[:0] = _variant_changes(path, table, overrides.variant)
    for of_homes in (False, True):
        if of_homes:
            homes_file, home_rows = _merge_homes_table(path, table)
        for key, value, source in changes:
            if key.startswith("homes.") == of_homes:
                set_key(table, key, value, source)
    return table, Origins({key: source for key, _, source in changes}, homes_file, home_rows)


def _with_files_found(changes: list[_Change], folder: Path) -> list[_Change]:
    """Users' classes are looked for in the working directory, then beside the scenario."""
    chosen: dict[str, str] = {}

    def choose(name: str) -> str:
        return chosen.setdefault(name, looking_in(Path(), folder)(name))

    # Options are for a class that the changes choose, or else for the scenario's own.
    def of_options(name: str) -> str:
        return chosen.get(name) or looking_in(folder, Path())(name)

    values = [renamed(value, choose, key) for key, value, _ in changes]
    return [
        (renamed_key(key, of_options), value, source)
        for (key, _, source), value in zip(changes, values, strict=True)
    ]


def _merge_homes_table(path: Path, table: dict[str, Any]) -> tuple[Path | None, dict[str, int]]:
    given = table.pop("homes_table", None)
    if given is None or not isinstance(homes := table.setdefault("homes", []), list):
        return None, {}
    keys = given if isinstance(given, dict) else {"file": given}
    source = parse_section(TableSource, keys, str(path), ("homes_table",))
    rows = {}
    for row, home in read_homes(source, path.parent):
        rows[str(len(homes))] = row
        homes.append(home)
    return path.parent / source.file, rows


def _variant_changes(path: Path, table: dict[str, Any], name: str) -> list[_Change]:
    variants = table.get("variants")
    known = variants if isinstance(variants, dict) else {}
    if not isinstance(known.get(name), dict):
        raise bad_input("--variant", "", f"{path} has no variant '{name}'. {choices(name, known)}")
    return [(key, value, f"{path}, variant '{name}'") for key, value in flatten(known[name])]


def read_checked_scenario(folder: Path) -> AnyScenario:
    """Read back a scenario that was checked and then written by this program."""
    path = folder / SCENARIO_FILE
    table, _ = read_table(path, Overrides())
    if model_of(table) is System:
        return parse_section(System, table, str(path))
    return parse_section(Scenario, table, str(path))


def read_checked_study(folder: Path) -> AnyStudy:
    scenario = read_checked_scenario(folder)
    try:
        profiles = read_profiles(scenario, folder)
    except InputError:
        # The release that checked it may have passed over a unit or a zone that is refused now.
        profiles = read_profiles(scenario, folder, heeds_labels=False)
    if isinstance(scenario, Scenario):
        return Study(scenario, profiles, folder)
    feeders = {
        each.name: read_checked_study(folder / each.scenario)
        for each in scenario.feeders
        if each.scenario
    }
    return SystemStudy(scenario, profiles, folder, cast(dict[str, Study], feeders))


def scenario_text(scenario: AnyScenario, rename: Rename = str) -> str:
    """Every setting is spelt out, so the file does not depend on a later release's defaults."""
    table = scenario.model_dump(exclude_none=True, exclude={"variants"})
    return tomli_w.dumps(renamed(table, rename))


def classes_of(study: AnyStudy) -> list[str]:
    """The names of all its mechanisms, strategies and devices, those of its feeders included."""
    scenarios = [study.scenario, *(each.scenario for each in feeder_studies(study).values())]
    tables = [each.model_dump(exclude_none=True, exclude={"variants"}) for each in scenarios]
    return class_names({"all": tables})
