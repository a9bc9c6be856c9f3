"""Splits a .dss file into commands and their parameters, and finds the files it names."""

import codecs
import re
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path

from gridparley.errors import InputError, bad_input
from gridparley.textfiles import read_bytes, read_text

MOST_MB = 100
LEFT_OUT = "! Left out:"
"""Begins a comment in which a flattened script names what its original stated beside it."""
_MOST_LINES = 2_000_000
_MOST_VALUES_IN_LINE = 10_000
_CLOSERS = {'"': '"', "'": "'", "(": ")", "[": "]", "{": "}"}
_WORD = r"(?:[^\s,=!/]++|/(?!/))++"
_QUOTED = r""""[^"]*"?|'[^']*'?|\([^)]*\)?|\[[^\]]*\]?|\{[^}]*\}?"""
_PARAMETER = re.compile(rf"""[\s,]*(?:(?!["'(\[{{])({_WORD})\s*=\s*)?({_QUOTED}|{_WORD})""")
_REST = re.compile(r"[\s,]*(?:$|!|//)")
_DECIMAL_COMMA = re.compile(r"[-+]?\d+,\d+(?:[eE][-+]?\d+)?(?:\s|$)")


@dataclass(frozen=True)
class Parameter:
    name: str
    """In lower case. Empty where the parameter is known by its position."""
    text: str
    """The value as written, with its quotes or brackets."""

    @property
    def value(self) -> str:
        return self.text[1:-1].strip() if self.text[0] in _CLOSERS else self.text

    @property
    def is_yes(self) -> bool:
        return self.value.lower().startswith(("y", "t"))

    def __str__(self) -> str:
        return f"{self.name}={self.text}" if self.name else self.text


@dataclass(frozen=True)
class Place:
    file: Path
    line: int

    def fault(self, message: str) -> InputError:
        return bad_input(self.file, f"line {self.line}", message)


def read_lines(path: Path) -> list[str]:
    """OpenDSS is a Windows program, so a file that is not Unicode is taken as Windows-1252."""
    raw = read_bytes(path, MOST_MB)
    if raw.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)) or 0 in raw[:2]:
        text = read_text(path, MOST_MB)
    else:
        try:
            text = raw.decode()
        except UnicodeDecodeError:
            text = raw.removeprefix(codecs.BOM_UTF8).decode("cp1252", errors="replace")
    if max(text.count("\n"), text.count("\r")) > _MOST_LINES:
        raise bad_input(path, "", f"has over {_MOST_LINES:,} lines. Cut it down to one circuit.")
    # Joined files carry byte-order marks inside, and DOS editors end a file with Ctrl-Z.
    lines = re.split(r"\r\n|\r|\n", re.sub("[\ufeff\u200b\x1a]", "", text))
    # Programs that export circuits leave a NUL after some lines.
    return [line.strip("\0 \t") for line in lines]


def commands(path: Path) -> Iterator[tuple[Place, list[Parameter]]]:
    comment_start = None
    for number, line in enumerate(read_lines(path), start=1):
        place, line = Place(path, number), line.strip()
        if line.startswith("/*"):
            comment_start = comment_start or place
        if comment_start:
            # OpenDSS skips the whole of the line on which a block comment ends.
            comment_start = None if "*/" in line else comment_start
        elif line.startswith(f"{LEFT_OUT} "):
            yield place, [Parameter("", LEFT_OUT), Parameter("", line[len(LEFT_OUT) :].strip())]
        elif parameters := _split(re.sub("^~", "~ ", line), place):
            yield place, parameters
    if comment_start:
        raise comment_start.fault("this comment never ends. Close it with */.")


def _split(line: str, place: Place) -> list[Parameter]:
    parameters: list[Parameter] = []
    at = 0
    while not _REST.match(line, at):
        match = _PARAMETER.match(line, at)
        if not match:
            raise place.fault(f"cannot read '{line[at:].strip()[:40]}'. Write name=value.")
        if len(parameters) == _MOST_VALUES_IN_LINE:
            raise place.fault(f"has over {_MOST_VALUES_IN_LINE:,} values. Put lists in brackets.")
        if "\0" in match[0]:
            raise place.fault("has a NUL character inside a command. Save the file as plain text.")
        name, text = match[1] or "", match[2]
        if name and (number := _DECIMAL_COMMA.match(line, match.start(2))):
            raise place.fault(f"'{name}={number[0].strip()}' has a comma. Use a decimal point.")
        if text[0] in _CLOSERS and (len(text) == 1 or text[-1] != _CLOSERS[text[0]]):
            text += _CLOSERS[text[0]]
        parameters.append(Parameter(name.lower(), text))
        at = match.end()
    return parameters


def find_path(folder: Path, written: str) -> Path | None:
    """The path as Windows would find it: with either slash, and in any letter case."""
    path = folder
    try:
        for part in Path(written.replace("\\", "/")).parts:
            if (path / part).exists():
                path /= part
                continue
            alike = [entry for entry in path.iterdir() if entry.name.lower() == part.lower()]
            if len(alike) != 1:
                return None
            path = alike[0]
    except OSError:
        return None
    return path
