"""The errors a user can meet, and the exit codes they map to."""

import difflib
from collections.abc import Iterable
from dataclasses import dataclass
from enum import IntEnum
from pathlib import Path

_MOST_CHOICES_SHOWN = 40


class ExitCode(IntEnum):
    OK = 0
    FAILED = 1
    BAD_INPUT = 2
    NOT_CONVERGED = 3


@dataclass(frozen=True)
class Problem:
    """One fault in the input: the file or option, the place in it, and what to do."""

    source: str
    place: str
    message: str

    def __str__(self) -> str:
        return ": ".join(part for part in (self.source, self.place, self.message) if part)


class InputError(Exception):
    """The input cannot be run. `problems` lists every fault that was found."""

    def __init__(self, *problems: Problem) -> None:
        super().__init__(*problems)
        self.problems = problems

    def __str__(self) -> str:
        return "\n".join(map(str, self.problems))


class RunError(Exception):
    """A run ended early. The intervals committed before then are in `folder`."""

    def __init__(
        self, message: str, federate: str, interval: int | None, cause: str, folder: Path
    ) -> None:
        super().__init__(message, federate, interval, cause, folder)
        self.federate = federate
        self.interval = interval
        self.cause = cause
        self.folder = folder

    def __str__(self) -> str:
        return str(self.args[0])


class SolverError(Exception):
    """An optimisation ended without a proven optimum."""


def bad_input(source: object, place: str, message: str) -> InputError:
    return InputError(Problem(str(source), place, message))


def choices(wrong: object, valid: Iterable[object]) -> str:
    """The remedy for a wrong name: the nearest valid one, then all of them."""
    names = [str(name) for name in valid]
    by_lower_case = {name.lower(): name for name in names}
    nearest = difflib.get_close_matches(str(wrong).lower(), by_lower_case, n=1)
    shown = ", ".join(names[:_MOST_CHOICES_SHOWN]) or "none"
    if len(names) > _MOST_CHOICES_SHOWN:
        shown += f" and {len(names) - _MOST_CHOICES_SHOWN} more"
    return (
        f"Did you mean '{by_lower_case[nearest[0]]}'? " if nearest else ""
    ) + f"Valid choices: {shown}."
