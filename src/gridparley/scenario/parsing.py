"""Turns raw tables into validated sections, and pydantic's findings into plain messages."""

import copy
from collections.abc import Mapping, Sequence
from typing import Annotated, Any, TypeVar, get_args, get_origin

from pydantic import BaseModel, ValidationError

from gridparley.errors import InputError, Problem, choices
from gridparley.scenario.system import AnyScenario, model_of

SectionT = TypeVar("SectionT", bound=BaseModel)
KeyPath = tuple[str | int, ...]


def parse_section(
    model: type[SectionT], table: Mapping[str, Any], source: str, within: KeyPath = ()
) -> SectionT:
    try:
        return model.model_validate(table)
    except ValidationError as error:
        raise InputError(*_problems(model, error, source, within)) from None


def parse_what_is_sound(
    table: dict[str, Any], source: str
) -> tuple[AnyScenario | None, list[Problem]]:
    """The faults of a scenario, and what is left without the faulty parts, for further checks."""
    problems: list[Problem] = []
    model, table = model_of(table), copy.deepcopy(table)
    while True:
        try:
            return model.model_validate(table), problems
        except ValidationError as error:
            problems = problems or _problems(model, error, source, ())
            if not _drop(table, error.errors()[0]["loc"]):
                return None, problems


def _drop(table: dict[str, Any], path: KeyPath) -> bool:
    """Remove the innermost key on the path. List entries stay, to keep their numbers."""
    nodes: list[Any] = [table]
    part: Any
    for part in path:
        if not isinstance(nodes[-1], list) and not (
            isinstance(nodes[-1], dict) and part in nodes[-1]
        ):
            break
        nodes.append(nodes[-1][part])
    if len(nodes) < 2 or not isinstance(nodes[-2], dict):
        return False
    del nodes[-2][path[len(nodes) - 2]]
    return True


def _problems(
    model: type[BaseModel], error: ValidationError, source: str, within: KeyPath
) -> list[Problem]:
    return [
        Problem(source, dotted((*within, *finding["loc"])), _explain(model, finding))
        for finding in error.errors()
    ]


def dotted(path: Sequence[str | int]) -> str:
    """A place in a scenario, spelt as `--set` takes it."""
    return ".".join(map(str, path))


def _explain(model: type[BaseModel], finding: Mapping[str, Any]) -> str:
    kind, value = finding["type"], finding["input"]
    if kind == "extra_forbidden":
        *parents, key = finding["loc"]
        return f"unknown key. {choices(key, _keys_at(model, parents))}"
    if kind == "missing":
        return "this key is required; add it."
    if kind == "value_error":
        return f"{finding['ctx']['error']}."
    if kind in ("model_type", "dict_type"):
        keys = ", ".join(_keys_at(model, finding["loc"]))
        return f"must be a table, not {value!r}." + (f" Its keys: {keys}." if keys else "")
    if kind in ("float_type", "int_type") and isinstance(value, str):
        return f"'{value}' is text. Write a plain number; its unit is the one in the key's name."
    if kind == "string_type":
        return f"must be text; put {value} in quotes."
    if kind == "string_pattern_mismatch":
        return "use letters, digits, - and _ only."
    if kind == "too_short":
        return "needs at least one entry."
    return f"{finding['msg'].replace('Input should', 'must')}, not {value!r}."


def _keys_at(model: type[BaseModel], path: Sequence[str | int]) -> list[str]:
    annotation: Any = model
    for part in path:
        if get_origin(annotation) in (list, dict):
            annotation = get_args(annotation)[-1]
        else:
            annotation = annotation.model_fields[part].annotation
        if type(None) in get_args(annotation):
            annotation = get_args(annotation)[0]
        if get_origin(annotation) is Annotated:
            annotation = get_args(annotation)[0]
    return list(getattr(annotation, "model_fields", ()))
