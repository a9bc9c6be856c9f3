"""The keys that say how a scenario is compared with its stored results."""

from typing import Annotated

from pydantic import BeforeValidator, Field

from gridparley.scenario.fields import Clock, NonNegative, Section


class Tolerance(Section):
    absolute: NonNegative = 0.0
    relative: NonNegative = 0.0


def _as_tolerance(value: object) -> object:
    return value if isinstance(value, dict | Tolerance) else {"absolute": value}


class Regression(Section):
    start: Clock | None = None
    intervals: int | None = Field(default=None, ge=1)
    tolerances: dict[str, dict[str, Annotated[Tolerance, BeforeValidator(_as_tolerance)]]] = Field(
        default_factory=dict
    )
    """By table, then by column."""
    ignore: list[str] = Field(default_factory=list)
    """Each is `table` or `table.column`."""
