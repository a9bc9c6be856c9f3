"""What a study varies, as typed on the command line."""

import math
import re
import tomllib
from collections import Counter
from dataclasses import dataclass, replace
from typing import Any

from gridparley.errors import bad_input
from gridparley.scenario.nesting import parse_toml
from gridparley.scenario.overrides import Overrides, parse_setting

MOST_CASES = 100_000
SEED = "seed"
NO_VARIANT = "base"
# The keys that have an option of their own.
_FIELDS = {
    "seed": "seed",
    "market.mechanism": "mechanism",
    "time.start": "start",
    "time.intervals": "intervals",
}


@dataclass(frozen=True)
class Axis:
    name: str
    """A field of `Overrides`, or with `is_key` a dotted key of the scenario."""
    values: list[Any]
    option: str
    is_key: bool = False

    def __post_init__(self) -> None:
        if not self.values:
            raise bad_input(self.option, self.name, "has no values. Separate them with commas.")
        for text, times in Counter(map(label, self.values)).items():
            if times > 1:
                raise bad_input(self.option, self.name, f"lists '{text}' twice. Drop one.")

    def applied(self, value: Any, overrides: Overrides) -> Overrides:
        field = _FIELDS.get(self.name, "") if self.is_key else self.name
        keys = {self.name} if self.is_key else {key for key in _FIELDS if _FIELDS[key] == field}
        if getattr(overrides, field, None) is not None or keys & overrides.settings.keys():
            raise bad_input(self.option, self.name, "is also set by another option. Drop one.")
        if self.is_key:
            return replace(overrides, settings={**overrides.settings, self.name: value})
        return replace(overrides, **{field: value})


def label(value: Any) -> str:
    return str(value).lower() if isinstance(value, bool) else str(value)


def count_cases(axes: list[Axis]) -> int:
    if (count := math.prod(len(axis.values) for axis in axes)) > MOST_CASES:
        raise bad_input("", "", f"the grid has {count:,} cases, over {MOST_CASES:,}. Split it up.")
    return count


def of_names(name: str, text: str) -> Axis:
    return Axis(name, [each.strip() for each in text.split(",") if each.strip()], f"--{name}s")


def of_seeds(text: str) -> Axis:
    seeds: list[int] = []
    for part in text.split(","):
        found = re.fullmatch(r"\s*([0-9]{1,19})\s*(?:-\s*([0-9]{1,19})\s*)?", part)
        first, last = (int(found[1]), int(found[2] or found[1])) if found else (1, 0)
        if first > last:
            raise bad_input("--seeds", part, "write seeds and rising ranges, as in 1-10,15.")
        if len(seeds) + last - first >= MOST_CASES:
            raise bad_input("--seeds", part, f"makes over {MOST_CASES:,} cases. Take fewer.")
        seeds += range(first, last + 1)
    return Axis(SEED, seeds, "--seeds")


def of_setting(text: str) -> Axis:
    """`key=a,b,c`. Values are read as for `--set`; a list or table is one value."""
    key, equals, listed = (part.strip() for part in text.partition("="))
    if not key or not equals:
        raise bad_input("--vary", text, "write key=a,b, as in limits.vm_max_pu=1.04,1.05.")
    if key == SEED:
        raise bad_input("--vary", key, "give seeds with --seeds, so that they are averaged.")
    try:
        values = parse_toml(f"values = [{listed}]", "--vary")["values"]
    except tomllib.TOMLDecodeError:
        values = [parse_setting(f"{key}={each}")[1] for each in listed.split(",")]
    if key == "market.mechanism":
        return Axis("mechanism", list(map(label, values)), "--vary")
    return Axis(key, values, "--vary", is_key=True)
