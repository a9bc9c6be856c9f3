"""Changes to a scenario from the command line, from Python, or from one of its variants."""

import tomllib
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from typing import Any

from gridparley.errors import bad_input, choices
from gridparley.scenario.nesting import MOST_LEVELS, parse_toml, too_deep
from gridparley.scenario.own_files import key_parts


@dataclass(frozen=True)
class Overrides:
    network: str | None = None
    mechanism: str | None = None
    start: str | None = None
    intervals: int | None = None
    seed: int | None = None
    variant: str | None = None
    settings: Mapping[str, Any] = field(default_factory=dict)

    def by_key(self) -> Iterator[tuple[str, Any, str]]:
        """(key, value, the option that gave it). The network is swapped after validation."""
        for key, value in self.settings.items():
            yield key, value, "--set"
        for key, value, option in (
            ("market.mechanism", self.mechanism, "--mechanism"),
            ("time.start", self.start, "--start"),
            ("time.intervals", self.intervals, "--intervals"),
            ("seed", self.seed, "--seed"),
        ):
            if value is not None:
                yield key, value, option


def parse_setting(text: str) -> tuple[str, Any]:
    """Split `key=value`. The value is read as TOML, and as plain text if it is not TOML."""
    key, equals, value = text.partition("=")
    if not equals or not key.strip():
        raise bad_input("--set", text, "write key=value, as in limits.vm_max_pu=1.04.")
    try:
        return key.strip(), parse_toml(f"value = {value}", "--set")["value"]
    except tomllib.TOMLDecodeError:
        return key.strip(), value.strip()


def flatten(table: Mapping[str, Any], prefix: str = "") -> Iterator[tuple[str, Any]]:
    for key, value in table.items():
        if isinstance(value, dict):
            yield from flatten(value, f"{prefix}{key}.")
        else:
            yield f"{prefix}{key}", value


def set_key(table: dict[str, Any], key: str, value: Any, source: str) -> None:
    """Set a dotted key, or remove it if the value is empty.

    A list's entry is picked by position or by name, and all by `*`.
    """

    def descend(node: Any, parts: list[str]) -> None:
        if not isinstance(node, dict | list):
            raise bad_input(source, key, f"'{parts[0]}' is set on a value that has no keys.")
        slots: list[Any] = [parts[0]] if isinstance(node, dict) else pick(node, parts[0])
        for slot in slots:
            if len(parts) == 1 and value in (None, "") and isinstance(node, dict):
                node.pop(slot, None)
            elif len(parts) == 1:
                node[slot] = value
            else:
                inner = node.setdefault(slot, {}) if isinstance(node, dict) else node[slot]
                descend(inner, parts[1:])

    def pick(entries: list[Any], part: str) -> list[int]:
        names = [str(entry.get("name")) for entry in entries if isinstance(entry, dict)]
        if part == "*":
            return list(range(len(entries)))
        if part in names:
            return [names.index(part)]
        if part.isdecimal() and int(part) < len(entries):
            return [int(part)]
        valid = [*names, f"0 to {len(entries) - 1}", "*"]
        raise bad_input(source, key, f"no entry '{part}'. {choices(part, valid)}")

    if len(parts := key_parts(key)) > MOST_LEVELS:
        raise too_deep(source)
    descend(table, parts)
