"""A scenario built in Python, written out as the files that every launch mode reads."""

import hashlib
import os
import re
import tempfile
from collections.abc import Mapping
from dataclasses import replace
from functools import cache
from pathlib import Path
from typing import Any

import numpy as np
import tomli_w

from gridparley.errors import InputError, bad_input
from gridparley.own_code import name_of_class
from gridparley.scenario.nesting import MOST_LEVELS, too_deep
from gridparley.scenario.own_files import looking_in, renamed
from gridparley.scenario.sources import is_file_source

_PATH_KEYS = ("file", "history", "homes_table", "network", "profiles", "scenario", "source")
_SOURCE = "scenario"


@cache
def _scratch() -> tempfile.TemporaryDirectory[str]:
    """It lasts as long as this process, since a loaded scenario may be run at any time."""
    return tempfile.TemporaryDirectory(prefix="gridparley-objects-")


def _saved(name: str, text: str) -> str:
    folder = Path(_scratch().name, hashlib.sha256(text.encode()).hexdigest()[:16])
    folder.mkdir(exist_ok=True)
    (folder / name).write_text(text, encoding="utf-8")
    return str(folder / name)


def scenario_file(table: Mapping[str, Any]) -> Path:
    own = {"name": "study"} | {key: value for key, value in table.items() if value is not None}
    plain = renamed(as_plain(own, ""), looking_in(Path()))
    return Path(_saved("scenario.toml", tomli_w.dumps(plain)))


def _key_of(name: object) -> str:
    return name_of_class(name) if isinstance(name, type) else str(name)


def as_plain(value: Any, place: str) -> Any:
    """What a TOML file would hold at `place`. Nets and data frames become files."""
    if place.count(".") > MOST_LEVELS:
        raise too_deep(_SOURCE)
    key = next((part for part in reversed(place.split(".")) if not part.isdecimal()), "")
    classes = {each.__name__ for each in type(value).__mro__}
    if "pandapowerNet" in classes:
        import pandapower

        name = re.sub(r"[^\w-]+", "-", str(value.get("name") or "")).strip("-")[:60]
        return _saved(f"{name or 'network'}.json", pandapower.to_json(value))
    if "DataFrame" in classes:
        is_numbered = value.index.dtype.kind in "iu" and value.index.name is None
        label = (
            None
            if is_numbered
            else value.index.name or ("name" if key == "homes_table" else "time")
        )
        return _saved(f"{key}.csv", value.to_csv(index=not is_numbered, index_label=label))
    if isinstance(value, Mapping):
        if key == "scenario":
            return str(scenario_file(value))
        return {
            _key_of(name): as_plain(each, f"{place}.{name}".lstrip("."))
            for name, each in value.items()
            if each is not None
        }
    if isinstance(value, list | tuple | np.ndarray):
        return [as_plain(each, f"{place}.{at}") for at, each in enumerate(value)]
    if isinstance(value, type):
        return name_of_class(value)
    if isinstance(value, os.PathLike) or (
        isinstance(value, str)
        and key in _PATH_KEYS
        and (is_file_source(value) or (key == "scenario" and Path(value).exists()))
    ):
        return str(Path(value).absolute())
    value = value.item() if isinstance(value, np.generic) else value
    if isinstance(value, str | int | float) or hasattr(value, "isoformat"):
        return value
    remedy = "Give a number, text, a list, a dict, a data frame or a pandapower net."
    raise bad_input(_SOURCE, place, f"cannot be a {type(value).__name__}. {remedy}")


def without_scratch(error: InputError) -> InputError:
    """The same faults, put down to the objects and not to the files made of them."""
    folder = re.compile(re.escape(_scratch().name) + r".\w+.([\w-]+)\.\w+")
    return InputError(
        *(
            replace(
                each, source=folder.sub(r"\1", each.source), message=folder.sub(r"\1", each.message)
            )
            for each in error.problems
        )
    )
