"""Words a note for each key that is set, but has no effect in its scenario.

A key counts as set if it differs from its default, since stored scenarios spell all defaults out.
"""

from collections import defaultdict
from collections.abc import Iterable, Iterator
from contextlib import suppress
from functools import cache
from typing import Any

from gridparley.errors import InputError
from gridparley.markets.registry import find_mechanism
from gridparley.markets.strategies.registry import find_strategy
from gridparley.own_code import short_name
from gridparley.prepare.unused_rules import FEEDER_RULES, SYSTEM_RULES, Case, Rule
from gridparley.scenario.fields import Section
from gridparley.scenario.files import AnyStudy, SystemStudy
from gridparley.scenario.own_files import key_parts
from gridparley.scenario.system import AnyScenario, System

_FORMER_DEFAULTS = {"sale_cost": [0.0, 0.01, 0.0002]}
_SET_BY_THE_SYSTEM = ("time", "seed", "utilities", "federation", "regression")


def notes_on_unused_keys(
    given: AnyScenario, variants: Iterable[AnyScenario], study: AnyStudy, as_feeder: bool
) -> tuple[str, ...]:
    """`given` is the scenario as it was written, and `study` what was made of it.

    A key that takes effect in one of the file's other `variants` is there for a reason.
    """

    def unused_in(scenario: AnyScenario) -> list[tuple[str, str]]:
        assert study.outline
        has_dates = study.profiles.starts_at is not None
        case = Case(_with_options_parsed(scenario), study.outline, has_dates, as_feeder)
        return list(_unused(case))

    unused = unused_in(given)
    for variant in variants if unused else ():
        # A variant's faults are reported when it is chosen.
        with suppress(ValueError, InputError):
            there = dict(unused_in(variant))
            unused = [
                (place, reason)
                for place, reason in unused
                if place in there or not _is_written(variant, place)
            ]
    by_reason: dict[str, list[str]] = defaultdict(list)
    noted: list[str] = []
    for place, reason in unused:
        if not any(f"{place}.".startswith(f"{earlier}.") for earlier in noted):
            by_reason[reason].append(place)
            noted.append(place)
    notes = [
        f"{', '.join(places)} {'has' if len(places) == 1 else 'have'} no effect: {reason}."
        for reason, places in by_reason.items()
    ]
    return (*notes, *(_feeders_notes(study) if isinstance(study, SystemStudy) else ()))


def _is_written(scenario: AnyScenario, place: str) -> bool:
    """Whether a variant has the key at all: it may be another variant that sets it."""
    *path, key = key_parts(place.split(" ")[0])
    path = ["*" if part.isdecimal() else part for part in path]
    return any(
        key in (table if isinstance(table, dict) else table.model_fields_set)
        for _, table in _tables(scenario, path, "")
    )


def _with_options_parsed(given: AnyScenario) -> AnyScenario:
    """Options become tables like all others, whose defaults are known."""
    key = "strategies" if isinstance(given, System) else "mechanisms"
    find: Any = find_strategy if isinstance(given, System) else find_mechanism
    tables = getattr(given, key).items()
    return given.model_copy(
        update={key: {name: find(name).Options.model_validate(own) for name, own in tables}}
    )


def _unused(case: Case) -> Iterator[tuple[str, str]]:
    given = case.scenario
    if isinstance(given, System):
        key, chosen = "strategies", {given.wholesale.strategy, *map(given.strategy_of, given.units)}
        reason = "no unit bids that way"
        for at, feeder in enumerate(given.feeders):
            for name in dict.fromkeys(each.split(".")[0] for each in feeder.settings):
                if name in _SET_BY_THE_SYSTEM:
                    yield f"feeders.{at}.settings.{name}", "the system sets it for all feeders"
    else:
        key, chosen = "mechanisms", {case.mechanism}
        reason = f"the mechanism is '{short_name(case.mechanism)}'"
    for name, options in getattr(given, key).items():
        if name not in chosen and _has_changes(options):
            yield f"{key}.{short_name(name)}", reason
    for rule in SYSTEM_RULES if isinstance(given, System) else FEEDER_RULES:
        for place in _places(rule, case):
            yield place, rule.reason.format(mechanism=case.mechanism)


def _places(rule: Rule, case: Case) -> Iterator[str]:
    """Where the rule finds a key. Many entries of a list are named as one."""
    tables = list(_tables(case.scenario, rule.table.split(".") if rule.table else [], ""))
    for key in rule.keys.split():
        found = [
            place for place, table in tables if _is_set(table, key) and rule.applies(case, table)
        ]
        if len(found) > 1 and len(found) == len(tables):
            yield f"{rule.table}.{key}"
        elif found:
            yield f"{found[0]}{key}" + f" (and {len(found) - 1:,} more)" * (len(found) > 1)


def _tables(value: Any, path: list[str], place: str) -> Iterator[tuple[str, Any]]:
    if value is None:
        return
    if not path:
        yield place, value
    elif path[0] == "*":
        for at, each in enumerate(value):
            yield from _tables(each, path[1:], f"{place}{at}.")
    else:
        inner = value.get(path[0]) if isinstance(value, dict) else getattr(value, path[0])
        yield from _tables(inner, path[1:], f"{place}{path[0]}.")


@cache
def _default(kind: type[Section], key: str) -> object:
    return kind.model_fields[key].get_default(call_default_factory=True)


def _is_set(table: Section, key: str) -> bool:
    value, default = getattr(table, key), _default(type(table), key)
    if isinstance(value, Section) and isinstance(default, Section):
        return value.model_dump() != default.model_dump()
    return bool(value != default and value != _FORMER_DEFAULTS.get(key, default))


def _has_changes(table: Section) -> bool:
    return any(_is_set(table, key) for key in type(table).model_fields)


def _feeders_notes(study: SystemStudy) -> Iterator[str]:
    by_note = defaultdict(list)
    for name, feeder in study.feeders.items():
        for note in feeder.notes:
            by_note[note].append(name)
    for note, (first, *others) in by_note.items():
        yield f"Feeder {first}{f' and {len(others)} more' * bool(others)}: {note}"
