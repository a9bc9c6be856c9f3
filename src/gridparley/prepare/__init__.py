"""From what the user typed to a scenario that is known to run. Every fault is reported at once."""

from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path

from gridparley.errors import InputError, Problem
from gridparley.own_code import explained, own_place, short_name
from gridparley.prepare.feeder import FeederPreparation
from gridparley.prepare.magnitudes import check_band, check_magnitudes
from gridparley.prepare.size import check_size
from gridparley.prepare.system import SystemPreparation
from gridparley.prepare.unused import notes_on_unused_keys
from gridparley.scenario.files import AnyStudy, SystemStudy, find_scenario, read_table
from gridparley.scenario.overrides import Overrides
from gridparley.scenario.own_files import class_names
from gridparley.scenario.parsing import parse_section, parse_what_is_sound
from gridparley.scenario.profiles import notes_on_shared_clock
from gridparley.scenario.roster import check_roster
from gridparley.scenario.system import AnyScenario, System


def prepare(name_or_path: str | Path, overrides: Overrides, as_feeder: bool = False) -> AnyStudy:
    """The result names buses by index, and has every default spelt out."""
    path = find_scenario(name_or_path)
    table, origins = read_table(path, overrides, as_feeder)
    scenario, problems = parse_what_is_sound(table, str(path))
    study: AnyStudy | None = None
    notes: list[str] = []
    try:
        if scenario and (absurd := list(check_magnitudes(scenario))):
            # The other checks would compute with these values.
            problems += [Problem(str(path), *each) for each in absurd]
        elif isinstance(scenario, System):
            system = SystemPreparation(
                scenario, path, lambda path, changes: prepare(path, changes, True)
            )
            study, problems = system.complete(overrides), problems + system.problems
            notes = system.notes
        elif scenario:
            feeder = FeederPreparation(scenario, path)
            study, problems = feeder.complete(overrides.network), problems + feeder.problems
    except Exception as error:  # A user's class has checks of its own.
        if not own_place(error):
            raise
        problems.append(Problem(str(path), "", f"a check raised {explained(error)}. Correct it."))
    if study and not as_feeder:
        problems += [Problem(str(path), *each) for each in check_roster(study.scenario)]
    if study and not problems:
        problems += [Problem(str(path), *each) for each in (*check_band(study), *check_size(study))]
    if problems or study is None or scenario is None:
        names = class_names(table)
        raise InputError(*dict.fromkeys(_shortened(origins.credit(p), names) for p in problems))
    variants = _other_variants(path, overrides, scenario)
    unused = notes_on_unused_keys(scenario, variants, study, as_feeder)
    if isinstance(study, SystemStudy):
        notes += notes_on_shared_clock(
            [study.profiles, *(each.profiles for each in study.feeders.values())]
        )
    return replace(study, notes=(*study.profiles.notes, *notes, *unused))


def _other_variants(path: Path, overrides: Overrides, chosen: AnyScenario) -> Iterator[AnyScenario]:
    """Those that can be read, the plain scenario among them, with the same overrides."""
    for name in {None, *chosen.variants} - {overrides.variant}:
        try:
            table, _ = read_table(path, replace(overrides, variant=name))
            yield parse_section(type(chosen), table, str(path))
        except InputError:
            continue


def _shortened(problem: Problem, names: list[str]) -> Problem:
    place, message = problem.place, problem.message
    for name in names:
        place, message = (text.replace(name, short_name(name)) for text in (place, message))
    return Problem(problem.source, place, message)
