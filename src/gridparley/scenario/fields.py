"""The kinds of value that the keys of a scenario take."""

import datetime
import unicodedata
import zoneinfo
from enum import StrEnum
from typing import Annotated, Any, Self

from pydantic import (
    AfterValidator,
    BaseModel,
    BeforeValidator,
    ConfigDict,
    Field,
    PlainValidator,
    model_validator,
)

from gridparley.scenario.clock import MINUTES_PER_DAY, format_clock, parse_clock


class Section(BaseModel):
    """A table of a scenario file. Unknown keys and loosely typed values are refused."""

    model_config = ConfigDict(
        extra="forbid", strict=True, allow_inf_nan=False, frozen=True, defer_build=True
    )


def _has_control_characters(text: str) -> bool:
    return any(unicodedata.category(letter) in ("Cc", "Cs", "Zl", "Zp") for letter in text)


def _check_name(name: str) -> str:
    # A leading sign would make the name a formula when a results table opens in a spreadsheet.
    if (
        not name.strip()
        or name != name.strip()
        or name[0] in "=+-@"
        or _has_control_characters(name)
    ):
        raise ValueError("use printable text that starts with none of = + - @ or a space")
    return name


def _check_bus(bus: object) -> int | str:
    if isinstance(bus, bool) or not isinstance(bus, int | str):
        raise ValueError("give a bus name in quotes, or a bus index as a whole number")
    return bus


def _check_price(price: object) -> float | str:
    if isinstance(price, str):
        return price
    if isinstance(price, bool) or not isinstance(price, int | float) or not 0 <= price < 1e12:
        raise ValueError("give a price of zero or more, or the name of a profile")
    return float(price)


def _check_reading(value: object) -> float | str:
    if isinstance(value, str):
        return value
    if isinstance(value, bool) or not isinstance(value, int | float) or not abs(value) < 1e12:
        raise ValueError("give a number, or the name of a profile")
    return float(value)


def _check_zone(name: str) -> str:
    try:
        zoneinfo.ZoneInfo(name)
    except (KeyError, ValueError, OSError):
        raise ValueError(
            f"no time zone '{name}'; use a name such as Europe/Berlin or UTC"
        ) from None
    return name


def _check_date(text: str) -> str:
    try:
        return datetime.date.fromisoformat(text).isoformat()
    except ValueError:
        raise ValueError(f"'{text}' is not a date; write YYYY-MM-DD") from None


def _as_text(value: object) -> object:
    """TOML has dates and times of its own, written without quotes."""
    return str(value) if isinstance(value, datetime.date | datetime.time) else value


class Use(StrEnum):
    """Marks a key that may name a profile."""

    SHAPE = "a fraction of the peak"
    POWER = "a power"
    PRICE = "a price"
    TEMPERATURE = "a temperature"
    IRRADIANCE = "an irradiance"


Shape = Annotated[str, Use.SHAPE]
Temperature = Annotated[Any, PlainValidator(_check_reading), Use.TEMPERATURE]
Irradiance = Annotated[Any, PlainValidator(_check_reading), Use.IRRADIANCE]
Zone = Annotated[str, AfterValidator(_check_zone)]
Date = Annotated[str, BeforeValidator(_as_text), AfterValidator(_check_date)]
Name = Annotated[str, AfterValidator(_check_name)]
Bus = Annotated[Any, PlainValidator(_check_bus)]
Price = Annotated[Any, PlainValidator(_check_price), Use.PRICE]
Clock = Annotated[
    str, BeforeValidator(_as_text), AfterValidator(lambda text: format_clock(parse_clock(text)))
]
Positive = Annotated[float, Field(gt=0)]
NonNegative = Annotated[float, Field(ge=0)]
Fraction = Annotated[float, Field(ge=0, le=1)]


class Renewable(Section):
    peak_kw: NonNegative | None = None
    """Its power where its shape is 1, or at all times if it has none."""
    profile: str | None = None
    """With `peak_kw`, a shape that multiplies it. Without, the power itself."""

    @model_validator(mode="after")
    def _has_a_size(self) -> Self:
        if self.peak_kw is None and not self.profile:
            raise ValueError("give peak_kw, a profile in kW, or peak_kw and a shape")
        return self


class Period(Section):
    """A stretch of the run. Without `minutes`, it lasts to the end."""

    day: int = Field(default=0, ge=0)
    """The day on which it starts; the run's first is 0."""
    start: Clock
    """When it starts."""
    minutes: int | None = Field(default=None, ge=1)
    """How long it lasts. Default: to the end."""

    def covers(self, minutes: Any) -> Any:
        """Whether it is in force so many minutes after the first midnight. Takes arrays too."""
        elapsed = minutes - self.day * MINUTES_PER_DAY - parse_clock(self.start)
        return (elapsed >= 0) & (elapsed < (self.minutes or float("inf")))
