"""Finds a class by its name, by `module:Class`, or through an entry point."""

import pkgutil
from dataclasses import dataclass
from importlib import metadata

from gridparley.errors import choices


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
            own = "For your own class, write module:Class."
            raise ValueError(f"no {self.noun} '{name}'. {choices(name, self.registered())} {own}")
        try:
            return pkgutil.resolve_name(target)
        except Exception as error:  # Importing a user's module can raise anything.
            remedy = "Install its module, or put its folder on PYTHONPATH."
            raise ValueError(
                f"cannot load '{target}' ({type(error).__name__}: {error}). {remedy}"
            ) from error
