"""Which groups of homes follow one plan."""

from collections import Counter
from dataclasses import dataclass

from gridparley.scenario.schema import Home


@dataclass(frozen=True)
class Kind:
    name: str
    groups: list[int]
    """Positions among the scenario's homes."""


def kinds_of(homes: list[Home]) -> list[Kind]:
    """The parts of a group that was dealt over several buses, named `name@bus`, stay together."""
    found: dict[tuple[str, str], list[int]] = {}
    for at, home in enumerate(homes):
        devices = home.model_dump_json(exclude={"name", "bus", "phase", "count", "dither_rad_s"})
        found.setdefault((home.name.rpartition("@")[0] or home.name, devices), []).append(at)
    uses = Counter(name for name, _ in found)
    return [
        Kind(name if uses[name] == 1 else homes[groups[0]].name, groups)
        for (name, _), groups in found.items()
    ]
