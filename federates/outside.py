"""Reads a number that an outside federate publishes, with its type and unit checked.

HELICS's own conversions cannot be relied on. It takes the magnitude of a complex value, converts
units for some types only, and passes on a unit that it does not know, such as EUR/MWh, as ours.
"""

import re
from contextlib import suppress

import helics

from gridparley.scenario.fields import Use
from gridparley.scenario.profile_header import Column
from gridparley.scenario.profile_units import unit_factor

_NUMBER_TYPES = {
    *("double", "int64", "complex", "double_vector", "complex_vector", "string", "json", "any"),
}
_NO_UNIT = ("", "def", "any")
_PER_MEGA = {"": 1e-6, "k": 1e-3, "kilo": 1e-3, "m": 1.0, "mega": 1.0, "g": 1e3, "giga": 1e3}
# Simulators that work in complex power label both of its parts VA.
_POWERS = {"MW": "w|watts?|va", "Mvar": "vars?|va"}
_EXAMPLES = {"MW": "W, kW or MW", "Mvar": "var, kvar or Mvar", "$/kWh": "$/kWh, ct/kWh or EUR/MWh"}
# HELICS sends text after a header that begins with this byte.
_TEXT_MARK, _HEADER_BYTES = b"\x0e", 8


class OutsideNumber:
    def __init__(self, federate: helics.HelicsFederate, key: str, unit: str) -> None:
        self._key, self._unit = key, unit
        # Without a unit of its own, an input is given the value as it was published.
        self._input = helics.helicsFederateRegisterSubscription(federate, key, "")

    def read(self, held: bool) -> float:
        """In our unit. `held` accepts the last value again; otherwise there must be a new one."""
        if not held and not helics.helicsInputIsUpdated(self._input):
            raise ValueError(f"the outside federate did not publish {self._key} in this round")
        return self._number() * self._factor()

    def _number(self) -> float:
        kind = helics.helicsInputGetPublicationType(self._input)
        # First, because reading the bytes marks the value as taken without storing it.
        values = helics.helicsInputGetVector(self._input)
        if not (raw := helics.helicsInputGetBytes(self._input)):
            raise ValueError(f"no outside federate has published a number on {self._key}")
        if kind not in _NUMBER_TYPES:
            raise self._refusal(f"has the type '{kind[:40]}'")
        if raw.startswith(_TEXT_MARK):
            text = raw[_HEADER_BYTES:].decode(errors="replace")
            try:
                values = [float(text)]
            except ValueError:
                raise self._refusal(f"is the text {text[:40]!r}") from None
        if kind.startswith("complex") and values[1:] == [0]:
            values = values[:1]
        if len(values) != 1:
            raise self._refusal(f"is a complex number or a vector, {values[:4]}")
        # What HELICS could not turn into a number reads about -1e49.
        if not abs(values[0]) < 1e30:
            raise self._refusal("is not a finite number")
        return float(values[0])

    def _refusal(self, fault: str) -> ValueError:
        remedy = f"Publish one real number, as a double in {self._unit}"
        return ValueError(f"{self._key}, from an outside federate, {fault}. {remedy}")

    def _factor(self) -> float:
        unit = helics.helicsInputGetInjectionUnits(self._input).strip()
        if unit in _NO_UNIT:
            return 1.0
        if self._unit in _POWERS:
            found = re.fullmatch(f"(.*?)(?:{_POWERS[self._unit]})", unit.casefold())
            if found and found[1] in _PER_MEGA and not unit.startswith("mW"):
                return _PER_MEGA[found[1]]
        elif unit.casefold().endswith("wh"):
            with suppress(ValueError):
                return unit_factor(Column(self._key, unit, 0, self._key), Use.PRICE, step_s=0.0)
        raise ValueError(
            f"{self._key}, from an outside federate, is in '{unit[:40]}'. "
            f"Publish it in {_EXAMPLES[self._unit]}"
        )
