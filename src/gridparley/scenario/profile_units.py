"""Settles a profile's unit from all that its file says, and converts it."""

import re
from collections.abc import Iterator
from functools import cached_property
from pathlib import Path

from gridparley.errors import InputError, bad_input
from gridparley.scenario.fields import Use
from gridparley.scenario.profile_header import UNIT_AT_END, UNIT_IN_BRACKETS, Column, Header
from gridparley.tabular.columns import Columns
from gridparley.tabular.rows import Row, fold
from gridparley.tabular.units import Remark, as_unit, plain, units_in, units_in_prose

_PER_KILO = {"": 1e-3, "k": 1.0, "m": 1e3, "g": 1e6}
_NO_UNIT = ("", "-", "pu", "p.u.")
_SCALES = {"c": "C", "celsius": "C", "f": "F", "fahrenheit": "F", "k": "K", "kelvin": "K"}
_UNIT_TITLE = re.compile(
    r"(?:^|_)(?:units?(?:_?of_?measure(?:ment)?)?|uom|(?:ma\w{2})?einheit|unit[e\u00e9]s?|unidad)$"
)
# A unit with a number is a generator or a flat.
_NUMBERED = re.compile(r"[\w #.-]*(?<!m)[0-9]+[a-zA-Z]?")
_REMEDIES = {
    Use.IRRADIANCE: "Use W/m2 or kW/m2.",
    Use.SHAPE: "For a profile in W, kW, MW or kWh, leave peak_kw out.",
    Use.POWER: "Use W, kW or MW, or Wh, kWh or MWh per row; for a shape, give peak_kw.",
    Use.PRICE: "Use a unit such as EUR/kWh, ct/kWh or $/MWh.",
    Use.TEMPERATURE: "Use C, F or K.",
}


def _meaning(unit: str, use: Use) -> tuple[float, str] | None:
    """A factor, and "h" for an energy, "%", or a scale of temperature. None for a wrong unit."""
    unit = unit.casefold().replace("_", " ").strip()
    if use == Use.TEMPERATURE:
        scale = _SCALES.get(re.sub(r"deg(rees?)?|[\u00b0\u00ba ]", "", unit) or "c")
        return (1.0, scale) if scale else None
    if unit in _NO_UNIT:
        return 1.0, ""
    if use == Use.SHAPE and unit == "%":
        return 1.0, "%"
    if use == Use.POWER and (power := re.fullmatch(r"([kmg]?)w(h?)", unit)):
        return _PER_KILO[power[1]], power[2]
    if use == Use.PRICE and (price := re.fullmatch(r"(.*?) *(?:/|per) *([km])wh", unit)):
        in_cents = re.search(r"(?<![a-z])(ct|cents?|pence|p|c(?!\$))(?![a-z])|\u00a2", price[1])
        return (0.01 if in_cents else 1) / _PER_KILO[price[2]], ""
    if use == Use.IRRADIANCE and (sun := re.fullmatch(r"(k?)w *(?:/|per) *m\^?[2\u00b2]", unit)):
        return _PER_KILO[sun[1]], ""
    return None


def _has_a_use(unit: str) -> bool:
    return any(_meaning(unit, use) for use in Use)


def _required_meaning(column: Column, use: Use) -> tuple[float, str]:
    if meaning := _meaning(column.unit, use):
        return meaning
    fault = f"profile '{column.name}' is in {column.unit}, but is used as {use}"
    raise ValueError(f"{fault}. {_REMEDIES[use]}")


def unit_factor(column: Column, use: Use, step_s: float) -> float:
    """To kW, to a price per kWh, or to a fraction. A column without a unit is taken as it is."""
    factor, kind = _required_meaning(column, use)
    return factor * (3600 / step_s if kind == "h" else 1)


def temperature_scale(column: Column) -> str:
    """C, F or K."""
    return _required_meaning(column, Use.TEMPERATURE)[1]


class UnitFinder:
    """What stands with the column counts first, then a column of units, then the remarks."""

    def __init__(self, path: Path, header: Header, table: Columns) -> None:
        self._path, self._header, self._table = path, header, table

    def unit_of(self, column: Column, use: Use) -> str:
        stated = [*self._in_title(column, use), *self._in_rows(column, use)]
        own = [unit for unit in stated if unit not in ("", "-")]
        beside = [self._unit_in(units) for units, owner in self._owners.items() if owner == column]
        own += [unit for unit in beside if unit and _meaning(unit, use)]
        units = own or self._in_shared_columns(column, use) or self._in_remarks(column, use)
        by_meaning = {_meaning(unit, use): unit for unit in units}
        if len(by_meaning) > 1 and None not in by_meaning:
            raise self._unclear(column, f"could be in {' or in '.join(by_meaning.values())}")
        return by_meaning.get(None) or next(iter(units), "")

    def _unclear(self, column: Column, fault: str) -> InputError:
        remedy = "Give it one unit, in brackets after its name, as in 'load (kW)'."
        return bad_input(self._path, f"column '{column.title}'", f"{fault}. {remedy}")

    def _in_title(self, column: Column, use: Use) -> Iterator[str]:
        title = column.title
        if (alone := as_unit(title)) and (len(title) > 1 or _meaning(alone, use)):
            yield alone
            return
        if bracketed := UNIT_IN_BRACKETS.fullmatch(title):
            yield as_unit(bracketed[2]) or bracketed[2].strip()
            title = f"{bracketed[1]} {bracketed[3]}"
        text = plain(title)
        if use == Use.TEMPERATURE and not bracketed:
            yield from map(str.upper, re.findall(r"(?:^|[ /,-]|(?<=temp))([fk])$", text, re.I))
        for mention in units_in(text):
            fits = _meaning(mention.unit, use)
            is_last = mention.end == len(text) and UNIT_AT_END.fullmatch(title)
            # As in "pv 5kW south" or "house w pool", it may be part of the name.
            is_rating = re.search(r"(?<![a-zA-Z0-9])[0-9.]+ ?$", text[: mention.start])
            is_letter = re.search(r"(^|[^a-zA-Z/])[wW]$", text[: mention.end])
            if bracketed:
                yield from [mention.unit] if fits and not (is_rating or is_letter) else ()
            elif is_last or not (is_rating or is_letter):
                yield mention.unit
            elif fits and mention.unit != "kW":
                raise self._unclear(column, f"may or may not be in {mention.unit}")

    def _in_rows(self, column: Column, use: Use) -> Iterator[str]:
        """A row of units may stand under the names, or above them."""
        below = self._header.units.cell(column.position).strip("()[]")
        unit = as_unit(below)
        if unit or not UNIT_IN_BRACKETS.fullmatch(column.title):
            yield unit or ("" if UNIT_AT_END.fullmatch(column.title) else below)
        for row in filter(self._is_aligned, self._header.remarks):
            yield as_unit(row.cell(column.position)) or ""

    def _is_aligned(self, row: Row) -> bool:
        """Unlike `Unit,kWh`, which is a remark on the whole file."""
        units = sum(as_unit(cell) is not None for cell in row.cells)
        has_numbers = any(re.fullmatch(r"[-+.,0-9]*[0-9]", cell) for cell in row.cells)
        is_full = len(row.cells) == len(self._header.names.cells) > 2
        return bool(units and not has_numbers and (units > 1 or is_full or not row.cells[0]))

    @cached_property
    def _unit_columns(self) -> list[Column]:
        header = self._header
        return [
            column
            for column in header.columns
            if len(as_unit(cell := header.first_data.cell(column.position)) or "") > 1
            or (_UNIT_TITLE.search(fold(column.title)) and not _NUMBERED.fullmatch(cell))
        ]

    def _unit_in(self, units: Column) -> str:
        cells = self._table.cells(units.position)
        by_unit = {as_unit(cell) or cell: cell for cell in dict.fromkeys(cells) if cell}
        if len(by_unit) > 1:
            first, other, *_ = by_unit.values()
            place = f"row {self._table.row_numbers[cells.index(other)]}, column '{units.title}'"
            fault = f"the unit changes from {first} to {other}"
            raise bad_input(self._path, place, f"{fault}. Give each column one unit.")
        return next(iter(by_unit), "")

    def _owner(self, units: Column) -> Column | None:
        """The column that it names, or else the neighbour on the side where all such have one."""
        header = self._header
        values = {
            each.position: each for each in header.columns if header.holds_numbers(each.position)
        }
        named = _UNIT_TITLE.sub("", fold(units.title))
        if found := [each for each in values.values() if fold(each.name) == named]:
            return found[0]
        for side in (-1, 1):
            if all(each.position + side in values for each in self._unit_columns):
                return values[units.position + side]
        return next(iter(values.values())) if len(values) == 1 else None

    @cached_property
    def _owners(self) -> dict[Column, Column | None]:
        return {units: self._owner(units) for units in self._unit_columns}

    def _in_shared_columns(self, column: Column, use: Use) -> list[str]:
        """As in `import,export,units`. A unit for another use may be another column's."""
        is_alone = sum(self._header.holds_numbers(at.position) for at in self._header.columns) == 1
        found = []
        for units, owner in self._owners.items():
            is_named = owner and fold(owner.name) == _UNIT_TITLE.sub("", fold(units.title))
            is_others = owner not in (column, None) and (is_named or len(self._owners) > 1)
            if not is_others and (unit := self._unit_in(units)):
                is_for_another_use = not _meaning(unit, use) and _has_a_use(unit)
                if is_alone or is_named or len(self._owners) > 1 or not is_for_another_use:
                    found.append(unit)
        return found

    def _in_remarks(self, column: Column, use: Use) -> list[str]:
        """A remark that names columns is about those. A shape's size is checked by itself."""
        named, general = [], []
        for remark in self._remarks:
            words = f" {_words(remark.before)} "
            if not _meaning(remark.unit, use):
                is_declared = re.fullmatch(r" (units?|uom) (in )?", words) and use == Use.POWER
                if is_declared and not _has_a_use(remark.unit):
                    general.append(remark)
                continue
            about = [each for each in self._header.columns if f" {_words(each.name)} " in words]
            if column in about:
                named.append(remark)
            elif use != Use.SHAPE and (not about or " all " in words):
                general.append(remark)
        units = [each.unit for each in named or general if each.is_plain]
        if not units and (vague := named or general):
            raise self._unclear(column, f"a remark above may mean that it is in {vague[0].unit}")
        return units

    @cached_property
    def _remarks(self) -> list[Remark]:
        rows = [row for row in self._header.remarks if not self._is_aligned(row)]
        return [remark for row in rows for remark in units_in_prose(", ".join(row.cells))]


def _words(text: str) -> str:
    return " ".join(re.findall(r"[^\W_]+", text.casefold()))
