"""Turns a .dss file, which is a command script, into one that only builds a circuit.

Each command is written out afresh from its parsed parts, so OpenDSS sees only what was checked.
"""

import re
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path

from gridparley.errors import InputError, bad_input
from gridparley.grid.opendss import vocabulary as words
from gridparley.grid.opendss.allowance import DEEPEST_NESTING, Allowance, check_pattern
from gridparley.grid.opendss.syntax import (
    LEFT_OUT,
    Parameter,
    Place,
    commands,
    find_path,
    read_lines,
)

_NUMBER = r"[-+]?(?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d+)?"
_COORDINATES = re.compile(rf"\s*([\w.$#&+-]+)[\s,]+({_NUMBER})[\s,]+({_NUMBER})(?:[\s,!]|$)")
_DATA_FILE = re.compile(r"\s*\w*file\s*=", re.IGNORECASE)
_WHOLE_CIRCUIT = "commands that act on the whole circuit"


@dataclass(frozen=True)
class Statement:
    place: Place
    command: str
    target: str
    """The element as `class.name` in lower case, where the command has one."""
    parameters: tuple[Parameter, ...]

    def __str__(self) -> str:
        return " ".join(filter(None, [self.command, self.target, *map(str, self.parameters)]))


def flatten_script(path: Path) -> str:
    """One script that needs no other file, writes nothing and starts nothing."""
    return "".join(f"{statement}\n" for statement in read_script(path))


def read_script(path: Path) -> list[Statement]:
    reader = _Reader(path.parent)
    reader.read(path)
    if "vsource.source" not in reader.defined:
        raise bad_input(path, "", "defines no circuit. Give the master file, with 'New Circuit'.")
    return reader.statements + reader.coordinates() + list(reader.left_out.values())


class _Reader:
    def __init__(self, folder: Path) -> None:
        self.statements: list[Statement] = []
        self.defined: set[str] = set()
        self.left_out: dict[str, Statement] = {}
        self._allowance = Allowance()
        self._folder = folder
        self._open_files: list[Path] = []
        self._active = ""
        self._variables: dict[str, str] = {}
        self._shapes_in_kw: set[str] = set()
        self._positions: dict[str, tuple[Place, str, str]] = {}

    def read(self, path: Path) -> None:
        self._open_files.append(path.resolve())
        for place, parameters in commands(path):
            self._allowance.spend(place, "values", len(parameters))
            self._take(place, parameters)
        self._open_files.pop()

    def coordinates(self) -> list[Statement]:
        named = {
            word.partition(".")[0]
            for statement in self.statements
            for parameter in statement.parameters
            for word in re.split(r"[\s,]+", parameter.value.lower())
        }
        placed = [
            Statement(place, "setbusxy", "", tuple(map(Parameter, ("bus", "x", "y"), (bus, x, y))))
            for bus, (place, x, y) in self._positions.items()
            if bus in named or bus == "sourcebus"
        ]
        if placed and self.statements[-1].command != "makebuslist":
            placed.insert(0, Statement(placed[0].place, "makebuslist", "", ()))
        return placed

    def _emit(self, place: Place, command: str, target: str, rest: list[Parameter]) -> None:
        for parameter in rest:
            if _DATA_FILE.match(parameter.value):
                raise place.fault(f"'{parameter}' reads a data file. Write its numbers in place.")
        if command not in ("set", "setkvbase") and (not target or target.endswith(".*")):
            self._allowance.spend(place, _WHOLE_CIRCUIT)
        self.statements.append(Statement(place, command, target, tuple(rest)))

    def _leave_out(self, place: Place, what: str) -> None:
        what = what[:60].strip()
        self.left_out.setdefault(what, Statement(place, LEFT_OUT, "", (Parameter("", what),)))

    def _take(self, place: Place, parameters: list[Parameter]) -> None:
        first = parameters[0]
        if first.text == LEFT_OUT:
            self._leave_out(place, parameters[1].text)
            return
        command = "" if first.name else words.spelled_out(first.value, words.COMMANDS)
        if command in words.REPORTING_COMMANDS:
            return
        first, *rest = (self._substituted(place, parameter) for parameter in parameters)
        if first.name:
            element, _, name = first.name.rpartition(".")
            target = self._target(place, element) if element else self._active
            self._element(place, "edit", target, [Parameter(name, first.text), *rest])
        elif command in ("more", "m", "~"):
            self._element(place, "edit", self._active, rest)
        elif command in ("new", "edit", "batchedit", "select"):
            target = self._target(place, self._operand(place, rest), command == "batchedit")
            selects = command == "select"
            self._element(
                place, "edit" if selects else command, target, [] if selects else rest[1:]
            )
        elif command in ("open", "close", "enable", "disable"):
            self._switch(place, command, rest)
        elif command in ("redirect", "compile"):
            self._include(place, command, self._operand(place, rest))
        elif command in ("set", "solve"):
            self._options(place, command, rest)
        elif command in ("clear", "clearall"):
            self.defined, self._shapes_in_kw, self._positions, self._active = set(), set(), {}, ""
            self.left_out = {}
            self._emit(place, "clear", "", [])
        elif command == "reset":
            # Switches and capacitors return to their normal states; the rest concerns meters.
            if not rest or rest[0].value.lower().startswith("c"):
                self._emit(place, "reset", "", [Parameter("", "controls")])
        elif command == "doscmd":
            self._leave_out(place, "DOScmd")
        elif command == "cd":
            self._change_folder(self._operand(place, rest))
        elif command == "var":
            self._variables |= {parameter.name: parameter.text for parameter in rest}
        elif command in ("buscoords", "latlongcoords", "setbusxy"):
            self._note_positions(place, command, rest)
        elif command in words.PLAIN_COMMANDS:
            self._emit(place, command, "", rest)
        else:
            raise place.fault(
                f"the command '{first.value[:40]}' is not supported. Remove it, or run the script "
                "in OpenDSS and give the files that 'Save Circuit' writes."
            )

    def _substituted(self, place: Place, parameter: Parameter) -> Parameter:
        if not parameter.value.startswith("@"):
            return parameter
        name, dot, nodes = parameter.value.lower().partition(".")
        if name not in self._variables:
            raise place.fault(f"'{name}' has no value. Give it one with 'Var {name}=...'.")
        self._allowance.spend(place, "bytes from variables", len(self._variables[name]))
        return Parameter(parameter.name, self._variables[name] + dot + nodes)

    def _operand(self, place: Place, rest: list[Parameter]) -> str:
        if not rest:
            raise place.fault("the command names nothing to act on. Complete it or remove it.")
        return rest[0].value

    def _target(self, place: Place, written: str, is_pattern: bool = False) -> str:
        kind, dot, name = written.partition(".")
        if not dot:
            kind, name = self._active.partition(".")[0], written
        if not (kind and name) or re.search(r"[\s,=!]|//", name):
            raise place.fault(f"'{written}' names no element. Write Class.name, without spaces.")
        kind = kind.lower()
        if kind not in (*words.KEPT_CLASSES, *words.METER_CLASSES, *words.STAND_INS):
            raise place.fault(f"elements of the class '{kind}' are not supported. Remove this one.")
        if is_pattern:
            self._allowance.spend(place, _WHOLE_CIRCUIT)
            check_pattern(place, name)
        return f"{kind}.{name if is_pattern else name.lower()}"

    def _element(self, place: Place, command: str, target: str, rest: list[Parameter]) -> None:
        kind = target.partition(".")[0]
        if kind == "circuit" and command != "new":
            kind, target = "vsource", "vsource.source"
        if not target:
            raise place.fault("this line continues no element. Put it after a 'New' command.")
        if command == "edit" and kind in words.KEPT_CLASSES:
            self._must_exist(place, target)
        is_new = command == "new" and target not in self.defined
        if command != "batchedit":
            self._active = "vsource.source" if kind == "circuit" else target
        if command == "new":
            self.defined.add(self._active)
        if kind not in (*words.KEPT_CLASSES, "spectrum"):
            self._leave_out(place, kind)
        if kind in words.STAND_INS:
            if is_new:
                pairs = (pair.split("=") for pair in words.STAND_INS[kind].split())
                self._emit(place, "new", target, [Parameter(*pair) for pair in pairs])
            if kind == "loadshape":
                self._note_shape(place, command, target, rest)
        elif kind in words.KEPT_CLASSES:
            kept = [parameter for parameter in rest if self._is_kept(place, kind, parameter)]
            if kept or command == "new":
                self._emit(place, command, target, kept)

    def _must_exist(self, place: Place, target: str) -> None:
        if target not in self.defined:
            raise place.fault(f"'{target}' is not defined before this line. Check its name.")

    def _is_kept(self, place: Place, kind: str, parameter: Parameter) -> bool:
        name = parameter.name
        names_shape = any(shape.startswith(name) for shape in ("yearly", "daily", "duty"))
        if names_shape and f"loadshape.{parameter.value.lower()}" in self._shapes_in_kw:
            raise place.fault(
                f"the load shape '{parameter.value}' has UseActual=yes, so it would set this "
                "element's power. Give kW here, and set UseActual=no."
            )
        guarded = words.GUARDED_PROPERTIES.get(kind, ())
        if guarded and not name:
            raise place.fault(f"'{parameter}' has no property name. Write name=value.")
        # A generator's damping is called D.
        meant = None if (kind, name) == ("generator", "d") else words.spelled_out(name, guarded)
        if meant and meant != "debugtrace" and parameter.value.lower() not in ("", "none"):
            raise place.fault(
                f"'{meant}' loads another file, which is not supported. "
                "Use a built-in model, or write the numbers in place."
            )
        return meant is None

    def _note_shape(self, place: Place, command: str, target: str, rest: list[Parameter]) -> None:
        """A shape in kW is the one kind that changes a snapshot: it sets its loads to its peak."""
        shapes = {target}
        if command == "batchedit":
            pattern = re.compile(target.partition(".")[2], re.IGNORECASE)
            shapes = {name for name in self.defined if pattern.search(name.partition(".")[2])}
        for parameter in rest:
            if parameter.name == "like":
                in_kw = f"loadshape.{parameter.value.lower()}" in self._shapes_in_kw
            elif words.spelled_out(parameter.name, ("useactual",)):
                in_kw = parameter.is_yes
            else:
                continue
            known = self._shapes_in_kw
            self._shapes_in_kw = known | shapes if in_kw else known - shapes

    def _switch(self, place: Place, command: str, rest: list[Parameter]) -> None:
        target = self._target(place, self._operand(place, rest))
        if not target.endswith(".*"):
            self._must_exist(place, target)
            self._active = target
        if target.partition(".")[0] in words.KEPT_CLASSES:
            self._emit(place, command, target, rest[1:])

    def _include(self, place: Place, command: str, written: str) -> None:
        path = find_path(self._folder, written) or find_path(self._folder, f"{written}.dss")
        if path is None or not path.is_file():
            raise place.fault(f"cannot find '{written}'. Give its path from {self._folder}.")
        if path.resolve() in self._open_files:
            raise place.fault(f"'{written}' leads back to this file. Remove the loop.")
        if len(self._open_files) > DEEPEST_NESTING:
            raise place.fault(f"files are nested over {DEEPEST_NESTING} deep. Join some of them.")
        self._allowance.spend_on_file(place, path)
        before, self._folder = self._folder, path.parent
        self.read(path)
        # As in OpenDSS, Compile stays in the folder of its file and Redirect comes back.
        self._folder = path.parent if command == "compile" else before

    def _change_folder(self, written: str) -> None:
        """A folder that is not here was its author's place for reports."""
        self._folder = find_path(self._folder, written) or self._folder

    def _options(self, place: Place, command: str, rest: list[Parameter]) -> None:
        kept = []
        for parameter in rest:
            name, value = words.spelled_out(parameter.name, words.OPTIONS), parameter.value.lower()
            usual = words.USUAL_VALUES.get(name or "")
            if usual and re.match(usual, value):
                continue
            if name is None or name in (*words.REFUSED_OPTIONS, *words.REFUSED_UNLESS_USUAL):
                raise place.fault(f"the option '{parameter}' is not supported. Remove it.")
            if name == "datapath":
                self._change_folder(parameter.value)
            elif name in words.KEPT_OPTIONS:
                kept.append(Parameter(name, parameter.text))
            elif name not in words.OPTIONS_WITHOUT_EFFECT:
                self._leave_out(place, f"set {name}={parameter.text}")
        if kept:
            self._emit(place, "set", "", kept)
        # A solve stays, as a snapshot, since it moves the taps that later lines may freeze.
        if command == "solve":
            self._emit(place, "solve", "", [])

    def _note_positions(self, place: Place, command: str, rest: list[Parameter]) -> None:
        """Coordinates change no result, so those that cannot be read are passed over."""
        if command == "setbusxy":
            given = {
                p.name or key: p.value for key, p in zip(("bus", "x", "y"), rest, strict=False)
            }
            lines = [" ".join(given.get(key, "") for key in ("bus", "x", "y"))]
        else:
            path = find_path(self._folder, self._operand(place, rest))
            lines = []
            if path and path.is_file():
                self._allowance.spend_on_file(place, path)
                with suppress(InputError):
                    lines = read_lines(path)
        for match in filter(None, map(_COORDINATES.match, lines)):
            x, y = (match[3], match[2]) if command == "latlongcoords" else (match[2], match[3])
            self._positions[match[1].lower()] = (place, x, y)
