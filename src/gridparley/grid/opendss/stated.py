"""Finds which properties a script sets, however it spells them, and which of those go unused."""

import re
from collections import defaultdict
from contextlib import suppress
from pathlib import Path

from gridparley.grid.opendss import properties
from gridparley.grid.opendss import vocabulary as words
from gridparley.grid.opendss.library import new_context
from gridparley.grid.opendss.script import Statement
from gridparley.grid.opendss.syntax import LEFT_OUT

_names_by_class: dict[str, tuple[str, ...]] = {}


class Stated:
    """The last value that the script gives to each option and property, as written."""

    def __init__(self, path: Path, statements: list[Statement]) -> None:
        self.options: dict[str, str] = {}
        self.left_out: list[str] = []
        self._classes: dict[str, dict[str, dict[str, str]]] = defaultdict(dict)
        for statement in statements:
            if statement.command == "clear":
                self.options.clear()
                self._classes.clear()
            elif statement.command == "set":
                self.options |= {each.name: each.value for each in statement.parameters}
            elif statement.command == LEFT_OUT:
                self.left_out.append(statement.parameters[0].text)
            elif statement.command in ("new", "edit", "batchedit"):
                self._take(path, statement)

    def value(self, element: str, name: str) -> str | None:
        kind, _, own = element.partition(".")
        return self._classes[kind].get(own, {}).get(name)

    def is_in_force(self, element: str, name: str, actual: float) -> bool:
        """Whether the script sets it to what OpenDSS holds. A formula is taken on trust."""
        if (written := self.value(element, name)) is None:
            return False
        try:
            return abs(float(written) - actual) <= 1e-5 * abs(actual)
        except ValueError:
            return True

    def properties(self) -> list[tuple[str, str]]:
        """Each class and property that is set on some element."""
        return sorted(
            {
                (kind, name)
                for kind, elements in self._classes.items()
                for values in elements.values()
                for name in values
            }
        )

    def unused(self) -> list[str]:
        return self.left_out + [
            f"{kind}.{name}"
            for kind, name in self.properties()
            if kind in properties.HONOURED
            and name not in (*properties.HONOURED[kind], *properties.WITHOUT_EFFECT)
        ]

    def _take(self, path: Path, statement: Statement) -> None:
        kind, _, name = statement.target.partition(".")
        if kind == "circuit":
            kind, name = "vsource", "source"
        if kind in words.STAND_INS:
            return
        names, elements, at = _property_names(path, kind), self._classes[kind], -1
        given: dict[str, str] = {}
        for parameter in statement.parameters:
            # A value without a name belongs to the property after the last one.
            meant = words.spelled_out(parameter.name, names)
            at = names.index(meant) if meant else at + 1
            if (parameter.name and not meant) or at >= len(names):
                raise statement.place.fault(
                    f"a {kind} has no property for '{str(parameter)[:40]}'. Correct or remove it."
                )
            _check_count(statement, names[at], parameter.value)
            if names[at] == "like":
                given |= elements.get(parameter.value.lower(), {})
            given[names[at]] = parameter.value
        chosen = [name]
        if statement.command == "batchedit":
            chosen = list(filter(re.compile(name, re.IGNORECASE).search, elements))
        for each in chosen:
            elements.setdefault(each, {}).update(given)


def _check_count(statement: Statement, name: str, written: str) -> None:
    if most := properties.MOST_COUNTS.get(name):
        with suppress(ValueError):
            if 0 <= float(written) <= most:
                return
        raise statement.place.fault(
            f"'{name}={written[:40]}' is past the limit. Write a plain number, up to {most:,}."
        )


def _property_names(path: Path, kind: str) -> tuple[str, ...]:
    """In OpenDSS's own order, which decides what abbreviations and positions mean."""
    if not _names_by_class:
        dss, found = new_context(path), {}
        dss.Text.Command("new circuit.sample")
        for each in set(words.KEPT_CLASSES) - {"circuit"}:
            # A control without its element is an error, but is made all the same.
            with suppress(dss.DSSException):
                dss.Text.Command(f"new {each}.sample")
            found[each] = tuple(map(str.lower, dss.Element.AllPropertyNames()))
        _names_by_class.update(found)
    return _names_by_class[kind]
