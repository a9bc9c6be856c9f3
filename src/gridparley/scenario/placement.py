"""Puts homes on the buses of a network."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np

from gridparley.errors import choices
from gridparley.scenario.schema import Home


@dataclass(frozen=True)
class Outline:
    """What a scenario needs to know of a network, without the weight of pandapower."""

    bus_names: dict[int, str]
    """The energised buses by index. A bus without a name has the empty string."""
    load_kw: dict[int, float]
    regulators: list[str]
    phases: dict[int, str] = field(default_factory=dict)
    """The phases of each bus, as in "AC". Empty for a balanced model."""
    notes: list[str] = field(default_factory=list)
    stored: tuple[str, str] | None = None
    """For an imported network: the name and text of one file that holds all of it."""
    net: Any = None
    """The pandapower net, where it was asked for."""
    has_controllers: bool = False
    """Whether pandapower controllers, which may move taps, are in service."""

    def is_like(self, other: "Outline") -> bool:
        """Whether it is the same network, perhaps from another file."""
        names = [
            {at: name.lower() for at, name in each.bus_names.items()} for each in (self, other)
        ]
        load_kw = [sum(each.load_kw.values()) for each in (self, other)]
        return names[0] == names[1] and abs(load_kw[0] - load_kw[1]) <= 0.01 * load_kw[0]

    def phase_fault(self, bus: int | None, phase: str | None) -> str | None:
        if phase is None:
            return None
        if not self.phases:
            return (
                'a balanced network has no phases. Remove it, or set network.model = "per-phase".'
            )
        if bus is None:
            return "a phase needs a bus. Give one."
        if phase not in self.phases[bus]:
            return (
                f"bus {self.bus_names[bus]} has no phase {phase}. "
                f"{choices(phase, self.phases[bus])}"
            )
        return None

    def find_bus(self, bus: int | str) -> int:
        """A whole number is an index and text is a name. Raises ValueError with the remedy."""
        named = [index for index, name in self.bus_names.items() if name and name == str(bus)]
        named = named or [
            index
            for index, name in self.bus_names.items()
            if name and name.lower() == str(bus).lower()
        ]
        if isinstance(bus, int) and bus in self.bus_names:
            return bus
        if isinstance(bus, int) and named:
            raise ValueError(
                f'no bus has the index {bus}. For the bus of that name, write "{bus}".'
            )
        if len(named) > 1:
            raise ValueError(f"several buses are named '{bus}'. Give an index: {named}.")
        if named:
            return named[0]
        names = [name for name in self.bus_names.values() if name]
        indices = f"An index from {min(self.bus_names)} to {max(self.bus_names)} works too."
        raise ValueError(f"no energised bus {bus!r}. {choices(bus, names)} {indices}")


def resize_groups(homes: list[Home], factor: float) -> list[Home]:
    """Homes for a network with `factor` times the load, not yet placed. Single homes stay so."""
    return [
        home.model_copy(
            update={
                "bus": None,
                "phase": None,
                "count": max(1, round(home.count * factor)) if home.count > 1 else 1,
            }
        )
        for home in homes
    ]


def place_homes(homes: list[Home], outline: Outline) -> list[Home]:
    """Deal the homes that have no bus along the load buses, in proportion to the load there.

    A group that spans several buses is split, and its parts are named `name@bus`.
    """
    total = sum(home.count for home in homes if home.bus is None)
    if not total:
        return homes
    buses = sorted(outline.load_kw)
    load_kw = np.cumsum([outline.load_kw[bus] for bus in buses])
    edges = np.concatenate([[0], np.round(load_kw / load_kw[-1] * total)])
    placed, dealt = [], 0
    for home in homes:
        if home.bus is not None:
            placed.append(home)
            continue
        counts = np.diff(np.clip(edges, dealt, dealt + home.count)).astype(int)
        dealt += home.count
        parts = [(bus, int(count)) for bus, count in zip(buses, counts, strict=True) if count]
        for bus, count in parts:
            update: dict[str, object] = {"bus": bus, "count": count}
            if len(parts) > 1:
                update |= {"name": f"{home.name}@{bus}", "dither_rad_s": None}
            placed.append(home.model_copy(update=update))
    return placed
