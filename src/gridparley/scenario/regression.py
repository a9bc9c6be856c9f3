"""The keys that say how a scenario is compared with its stored results."""

from typing import Annotated

from pydantic import BeforeValidator, Field

from gridparley.scenario.fields import Clock, NonNegative, Section


class Tolerance(Section):
    """A plain number in its place is `absolute`. The two parts add up."""

    absolute: NonNegative = 0.0
    """How far a value may differ, in the column's unit."""
    relative: NonNegative = 0.0
    """The same, as a share of the stored value."""


def _as_tolerance(value: object) -> object:
    return value if isinstance(value, dict | Tolerance) else {"absolute": value}


class Regression(Section):
    start: Clock | None = None
    """Replaces `time.start` under `regress`."""
    intervals: int | None = Field(default=None, ge=1)
    """Replaces `time.intervals`, to shorten the run."""
    tolerances: dict[str, dict[str, Annotated[Tolerance, BeforeValidator(_as_tolerance)]]] = Field(
        default_factory=dict
    )
    """By table, then by column. A column that has one is stored too."""
    ignore: list[str] = Field(default_factory=list)
    """What is not compared. Each is `table` or `table.column`."""
