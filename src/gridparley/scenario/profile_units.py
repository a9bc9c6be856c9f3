"""Settles a profile's unit from all that its file says, and converts it."""

import re
from collections.abc import Iterator
from functools import cached_property
from pathlib import Path

from gridparley.errors import bad_input
from gridparley.scenario.fields import Use
from gridparley.scenario.profile_header import UNIT_AT_END, UNIT_IN_BRACKETS, Column, Header
from gridparley.tabular.columns import Columns
from gridparley.tabular.rows import Row, fold
from gridparley.tabular.units import (
    Mention,
    Remark,
    as_unit,
    may_be_a_name,
    plain,
    units_in,
    units_in_prose,
)

_PER_KILO = {"": 1e-3, "k": 1.0, "m": 1e3, "g": 1e6}
_NO_UNIT = ("", "-", "pu", "p.u.")
_SCALES = {"c": "C", "celsius": "C", "f": "F", "fahrenheit": "F", "k": "K", "kelvin": "K"}
_UNIT_TITLE = re.compile(
    r"(?:^|_)(?:units?(?:_?of_?measure(?:ment)?)?|uom|(?:ma\w{2})?einheit|unit[e\u00e9]s?|unidad)$"
)
# A unit with a number is a generator or a flat.
_NUMBERED = re.compile(r"[\w #.-]*(?<!m)[0-9]+[a-zA-Z]?")
# Words that show a text to be about a quantity, and so a unit beside them to be one.
_POWER_WORDS = (
    "load|power|demand|pv|solar|energy|usage|consum|generat|produc|import|export|output|deliver"
    r"|electricity|leistung|verbrauch|energie|puissance|^p\b"
)
_QUANTITY_WORDS = {
    Use.POWER: _POWER_WORDS,
    Use.SHAPE: _POWER_WORDS,
    Use.PRICE: r"price|tariff|cost|rate|preis|prix",
    Use.TEMPERATURE: r"temp|\bair|outdoor|outside|ambient|bulb|^(t|oat)\b",
    Use.IRRADIANCE: r"sun|solar|radia|\b[gd][hn]i\b",
}
_WORDS_FOR_ROWS = r"\b(units?|uom|measure|all|values?|data|readings?|interval)\b|einheit|werte"
_ADVICE = "Give it one unit, in brackets after its name, as in 'load (kW)'."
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


def _in_words(unit: str) -> str:
    if unit in _NO_UNIT:
        return "without a unit"
    return f"per {unit[1:]}" if unit[0] == "/" else f"in {unit}"


class UnitFinder:
    """What stands with the column counts first, then a column of units, then the remarks.

    Text that may or may not be a unit changes nothing, and gets a note.
    """

    def __init__(self, path: Path, header: Header, table: Columns) -> None:
        self._path, self._header, self._table = path, header, table
        self._doubts: list[str] = []

    def unit_of(self, column: Column, use: Use) -> tuple[str, str]:
        """The unit, and a note if it is in doubt or comes from an unusual place."""
        self._doubts = []
        stated = [*self._in_title(column, use), *self._in_rows(column, use)]
        own = [unit for unit in stated if unit not in ("", "-")]
        beside = [self._unit_in(units) for units, owner in self._owners.items() if owner == column]
        own += [unit for unit in beside if unit and _meaning(unit, use)]
        units = own or self._in_shared_columns(column, use) or self._in_remarks(column, use)
        by_meaning = {_meaning(unit, use): unit for unit in units}
        usual = _meaning(column.unit, use)
        if usual and None in by_meaning and (column.unit or not _rules_out(by_meaning[None], use)):
            self._doubts.append(by_meaning.pop(None))
        if len(by_meaning) > 1 and None not in by_meaning:
            if usual not in by_meaning:
                fault = f"could be in {' or in '.join(by_meaning.values())}"
                raise bad_input(self._path, f"column '{column.title}'", f"{fault}. {_ADVICE}")
            self._doubts += [unit for meaning, unit in by_meaning.items() if meaning != usual]
            by_meaning = {usual: column.unit}
        unit = by_meaning.get(None) or next(iter(by_meaning.values()), "")
        read = f"{self._path.name}: column '{column.title}' is read {_in_words(unit)}"
        if doubts := [each for each in self._doubts if _meaning(each, use) != _meaning(unit, use)]:
            advice = "If that is its unit, put it in brackets after the name."
            return unit, f"{read}, though the file also says '{doubts[0]}'. {advice}"
        return unit, f"{read}, as the file says." if usual and usual != _meaning(unit, use) else ""

    def _in_title(self, column: Column, use: Use) -> Iterator[str]:
        title = column.title
        if bracketed := UNIT_IN_BRACKETS.fullmatch(title):
            yield as_unit(bracketed[2]) or bracketed[2].strip()
            title = f"{bracketed[1]} {bracketed[3]}"
        text = plain(title)
        mentions = list(units_in(text))
        scale = re.search(r"(?:^|[ /,-]|(?<=temp))([fk])$", text, re.IGNORECASE)
        if use == Use.TEMPERATURE and scale and not mentions:
            mentions.append(Mention(scale[1].upper(), scale.start(1), scale.end()))
        for mention in mentions:
            unit = mention.unit
            # Any currency may stand before the stroke.
            if use == Use.PRICE and text[mention.start] == "/" and unit.endswith("Wh"):
                unit = f"/{unit}"
            is_usual = mention.end == len(text) and UNIT_AT_END.fullmatch(title) and not bracketed
            if is_usual or not self._may_be_part_of_name(text, mention, column, use):
                yield from [unit] if _meaning(unit, use) or not bracketed else ()
            elif _meaning(unit, use) and not column.unit:
                self._doubts.append(unit)

    def _may_be_part_of_name(self, text: str, mention: Mention, column: Column, use: Use) -> bool:
        """As in "pv 5kW south", "house w pool", "MW1", or "roofW" beside "roofE"."""
        before, after = text[: mention.start], text[mention.end :]
        spelling = text[mention.start : mention.end].lstrip("/ ")
        is_energy = spelling.lower().endswith("wh")
        rating = r"(?<![a-zA-Z0-9])[0-9.]+ ?$" if is_energy else r"(?<![a-zA-Z0-9])[0-9.]+ $|[0-9]$"
        if re.search(rating, before) or (after[:1].isdigit() and not is_energy):
            return True
        is_word_ending = before[-1:].isalpha() and spelling in ("mw", "gw")
        if not (may_be_a_name(spelling) or is_word_ending):
            return False
        if len(spelling) == 1 and not after:
            lettered = re.compile(re.escape(before) + "[^vacwfk]", re.IGNORECASE)
            if any(lettered.fullmatch(plain(each.title)) for each in self._header.columns):
                return True
        if not (before or after):
            return spelling.lower() in ("wh", "kj")
        is_leading = not before or (len(spelling) == 1 and bool(after))
        return is_leading or not re.search(_QUANTITY_WORDS[use], before, re.IGNORECASE)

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
            if _is_surely_a_unit(cell := header.first_data.cell(column.position))
            or (_UNIT_TITLE.search(fold(column.title)) and not _NUMBERED.fullmatch(cell))
        ]

    def _unit_in(self, units: Column) -> str:
        cells = self._table.cells(units.position)
        by_unit = {as_unit(cell) or cell: cell for cell in dict.fromkeys(cells) if cell}
        if len(by_unit) > 1 and any(map(_is_surely_a_unit, by_unit.values())):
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
        subject = re.compile(rf"{_QUANTITY_WORDS[use]}|{_WORDS_FOR_ROWS}|^\W*$", re.IGNORECASE)
        units = [
            each.unit
            for each in named or general
            if each.is_plain and (named or subject.search(each.clause))
        ]
        self._doubts += [] if units else [each.unit for each in named or general]
        return units

    @cached_property
    def _remarks(self) -> list[Remark]:
        rows = [row for row in self._header.remarks if not self._is_aligned(row)]
        return [remark for row in rows for remark in units_in_prose(", ".join(row.cells))]


def _is_surely_a_unit(cell: str) -> bool:
    return len(as_unit(cell) or "") > 1 and not may_be_a_name(cell)


def _rules_out(unit: str, use: Use) -> bool:
    """Whether values in this unit, which does not fit the use, cannot be taken as they are."""
    if use == Use.POWER:
        return bool(as_unit(unit) and not _has_a_use(unit)) or bool(
            re.fullmatch(r"m3|[0-9]+ ?[kmg]?wh?", plain(unit), re.IGNORECASE)
        )
    return use == Use.PRICE and unit in ("MW", "MWh")


def _words(text: str) -> str:
    return " ".join(re.findall(r"[^\W_]+", text.casefold()))
