"""Finds a class by its name, by `file.py:Class` or `module:Class`, or through an entry point."""

from dataclasses import dataclass
from importlib import metadata

from gridparley.errors import choices
from gridparley.own_code import load_class


@dataclass(frozen=True)
class Catalogue:
    noun: str
    entry_point_group: str
    built_in: dict[str, str]

    def registered(self) -> dict[str, str]:
        entries = metadata.entry_points(group=self.entry_point_group)
        return self.built_in | {
            entry.name: entry.value for entry in entries if entry.name not in self.built_in
        }

    def load(self, name: str) -> object:
        """Raises ValueError with the remedy."""
        target = name if ":" in name else self.built_in.get(name) or self.registered().get(name)
        if target is None:
            own = "For your own class, write file.py:Class."
            raise ValueError(f"no {self.noun} '{name}'. {choices(name, self.registered())} {own}")
        return load_class(target)
