"""Puts homes on the buses of a network."""

from dataclasses import dataclass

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

    def find_bus(self, bus: int | str) -> int:
        """A whole number is an index and text is a name. Raises ValueError with the remedy."""
        named = [index for index, name in self.bus_names.items() if name and name == str(bus)]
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
