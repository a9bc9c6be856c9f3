"""Finds, reads and writes scenario files."""

import tomllib
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import tomli_w

from gridparley import shipped
from gridparley.errors import bad_input, choices
from gridparley.scenario.overrides import Overrides, flatten, set_key
from gridparley.scenario.parsing import parse_section
from gridparley.scenario.profiles import Profiles, read_profiles
from gridparley.scenario.schema import FORMAT_VERSION, Scenario
from gridparley.textfiles import read_text

SCENARIO_FILE = "scenario.toml"


@dataclass(frozen=True)
class Study:
    """A scenario with the data that it refers to. Its paths are relative to `folder`."""

    scenario: Scenario
    profiles: Profiles
    folder: Path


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


def read_table(path: Path, overrides: Overrides) -> tuple[dict[str, Any], dict[str, str]]:
    """The file's raw table with overrides applied, and the option behind each changed key."""
    try:
        table = tomllib.loads(read_text(path))
    except tomllib.TOMLDecodeError as error:
        raise bad_input(path, "", f"is not valid TOML: {error}. Correct that line.") from None
    version = table.get("format_version", FORMAT_VERSION)
    if version != FORMAT_VERSION:
        message = f"is {version!r}, but this release reads {FORMAT_VERSION}. Upgrade gridparley."
        raise bad_input(path, "format_version", message)
    table.setdefault(
        "name", path.resolve().parent.name if path.name == SCENARIO_FILE else path.stem
    )

    changes = list(overrides.by_key())
    if overrides.variant is not None:
        changes[:0] = _variant_changes(path, table, overrides.variant)
    for key, value, source in changes:
        set_key(table, key, value, source)
    return table, {key: source for key, _, source in changes}


def _variant_changes(path: Path, table: dict[str, Any], name: str) -> list[tuple[str, Any, str]]:
    variants = table.get("variants")
    known = variants if isinstance(variants, dict) else {}
    if not isinstance(known.get(name), dict):
        raise bad_input("--variant", "", f"{path} has no variant '{name}'. {choices(name, known)}")
    return [(key, value, f"{path}, variant '{name}'") for key, value in flatten(known[name])]


def study_of(scenario: Scenario, folder: Path) -> Study:
    profiles_file = folder / scenario.profiles if scenario.profiles else None
    return Study(scenario, read_profiles(profiles_file, scenario.time.interval_minutes), folder)


def read_checked_scenario(folder: Path) -> Scenario:
    """Read back a scenario that was checked and then written by this program."""
    path = folder / SCENARIO_FILE
    table, _ = read_table(path, Overrides())
    return parse_section(Scenario, table, str(path))


def scenario_text(scenario: Scenario) -> str:
    """Every setting is spelt out, so the file does not depend on a later release's defaults."""
    return tomli_w.dumps(scenario.model_dump(exclude_none=True, exclude={"variants"}))
