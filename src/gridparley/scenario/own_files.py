"""Where a scenario names users' own classes. Nothing here runs their code.

Once a scenario has been read, each `file.py:Class` in it has an absolute path.
"""

import os
import re
from collections.abc import Callable
from pathlib import Path
from typing import Any

from gridparley.own_code import MOST_CODE_MB, in_file
from gridparley.textfiles import read_bytes

Rename = Callable[[str], str]
_NAMING = ("mechanism", "strategy", "kind")
_OPTION_TABLES = ("mechanisms", "strategies")
_KEY_WITH_FILE = re.compile(
    rf"((?:.*?\.)??(?:{'|'.join(_OPTION_TABLES)}))\."
    r"""["']?([^"'].*?\.py:\w+|[^"'].*?:[\w#]+)["']?(?:\.(.+))?"""
)


def key_parts(key: str) -> list[str]:
    """A dotted key, split everywhere but within `file.py:Class` or `package.module:Class`."""
    if ":" not in key or not (found := _KEY_WITH_FILE.fullmatch(key)):
        return key.split(".")
    return [*found[1].split("."), found[2], *(found[3].split(".") if found[3] else ())]


def renamed_key(key: str, rename: Rename) -> str:
    parts = key_parts(key)
    return ".".join(
        rename(part) if before in _OPTION_TABLES else part
        for before, part in zip(["", *parts], parts, strict=False)
    )


def renamed(value: Any, rename: Rename, key: str = "") -> Any:
    """A raw table, or the value of a dotted key, with the name of each class in it changed."""
    parts = key_parts(key)
    # A class's own options are none of our business.
    if parts[-1] == "options" or (len(parts) > 1 and parts[-2] in _OPTION_TABLES):
        return value
    if isinstance(value, str):
        return rename(value) if parts[-1] in _NAMING else value
    if isinstance(value, list):
        return [renamed(each, rename, key) for each in value]
    if not isinstance(value, dict) or (key == "homes" and "devices" not in value):
        return value
    if parts[-1] in _OPTION_TABLES:
        tables: dict[str, Any] = {}
        for name, options in value.items():
            # One file may be spelt in two ways.
            before = tables.get(name := rename(name))
            both = isinstance(before, dict) and isinstance(options, dict)
            tables[name] = before | options if both else options
        return tables
    return {
        renamed_key(name, rename) if "." in name else name: (
            renamed(each, rename, name) if isinstance(each, dict | list) or _names(name) else each
        )
        for name, each in value.items()
    }


def _names(key: str) -> bool:
    return key.endswith(_NAMING)


def looking_in(*folders: Path) -> Rename:
    """Takes a file from the first folder that has it; failing that, from the first."""

    def rename(name: str) -> str:
        if not (found := in_file(name)):
            return name
        paths = [folder / os.path.expanduser(found[0]) for folder in folders]  # noqa: PTH111
        path = next(filter(os.path.isfile, paths), paths[0])
        # The file keeps its own name, even if it is a link.
        folder = path.parent if "\0" in name else os.path.realpath(path.parent)
        return f"{Path(folder, path.name)}:{found[1]}"

    return rename


def copying_to(files: dict[Path, bytes], folder: Path) -> Rename:
    """Adds each file to `files`, under its own name, and renames the class for that place."""
    copies: dict[Path, Path] = {}

    def rename(name: str) -> str:
        if not (found := in_file(name)):
            return name
        path, kind = found
        if path not in copies:
            copy, number = folder / path.name, 1
            while copy in files:
                copy = folder / f"code.{(number := number + 1)}" / path.name
            copies[path], files[copy] = copy, read_bytes(path, MOST_CODE_MB)
        return f"{copies[path].as_posix()}:{kind}"

    return rename


def class_names(table: dict[str, Any]) -> list[str]:
    """All that a raw table has, ours included."""
    found: list[str] = []

    def note(name: str) -> str:
        found.append(name)
        return name

    renamed(table, note)
    return list(dict.fromkeys(found))
