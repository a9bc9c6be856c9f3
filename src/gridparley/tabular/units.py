"""Finds units in titles and remarks, however they are spelt, and gives each one spelling."""

import re
import unicodedata
from collections.abc import Iterator
from dataclasses import dataclass

_START = r"(?<![^\W\d_])"
# A capital may start the next word, as in kWhDelivered.
_END = r"(?:(?![^\W\d_])|(?=(?-i:[A-Z][a-z]{2})))"
_PER = rf"(?:\s*/\s*|\s*{_START}per\s*)"
_CENTS = r"cents?|(?-i:[cC]t)s?\.?|pence|\u00a2|c\u20ac|[\u00f6\u00f8]re|rappen|paise"
_MONEY = (
    rf"(?:{_START}(?:{_CENTS}|[pc](?={_PER})|euros?|dollars?|eur|usd|gbp|chf|[ds]ek|[dn][ko]k"
    r"|[ac][ua]d|price|tariff|cost|rate|lmp)|[$\u20ac\u00a3\u00a5])"
)
_POWER = (
    rf"(?:{_START}(?:(?P<word>kilo|mega|giga|)[ -]?watts?(?P<hours>[ -]?(?:hours?|hrs?))?"
    r"|(?!w/(?:o| (?!m\^?2)))(?P<short>[kmg]?w)(?P<h>[ .\u00b7-]?h(?:rs?)?)?)"
    r"|(?<=[a-z]{3})(?P<joined>[kmg]wh?)|(?P<joined_energy>[kmg]wh)"
    r"|(?-i:(?<=[a-z])(?P<capital>kW|MW|Wh?)))"
)
_UNITS = re.compile(
    rf"(?P<money>(?:{_MONEY}\s*){{1,3}}?)?(?P<per>{_PER})?{_POWER}{_END}"
    rf"(?:(?:{_PER}|\s?(?=m\^?-?2))(?P<divisor>m\^?-?2|\w+)|\s+(?P<priced>price|tariff|cost)\b)?"
    rf"|(?:\u00b0\s?|{_START}deg(?:rees?)?\s?)(?P<degrees>[cfk]){_END}"
    rf"|{_START}(?P<scale>celsius|fahrenheit|kelvin){_END}"
    rf"|{_START}(?P<cents>cents?|(?-i:ct)|pence|\u00a2){_END}"
    rf"|(?P<percent>%|{_START}(?:percent|pct){_END})"
    rf"|{_START}(?P<other>[km]va(?:r?h|r)?|amps|amperes?|(?:k|mm)?btu|therms|ccf|[kmg]j){_END}",
    re.IGNORECASE,
)
_NUMBER_BEFORE = re.compile(r"(?<![\w:/-])(?!(19|20)[0-9]{2}\b)[0-9][0-9.,]* *$")
_NUMBER_AFTER = re.compile(r"[)\]]?(?: *[:,=][ ,]*| (?![12][0-9]{3}\b))-?[0-9][0-9.,]* *(,|$)")
_DECLARES = re.compile(r"(\b(in|en|units?|uom|einheit|measure)\W*|[(\[] *)$", re.IGNORECASE)
# West, a water heater, a gateway, Connecticut, or somebody's name.
_ALSO_A_NAME = re.compile(r"(?!Wh$)(?i:[wfk]|wh|gw|watt|kelvin|cent|ct|[kmg]j)")
_NOT_OF_THE_ROWS = re.compile(
    r"\b(convert|original|divided|scaled|normali[sz]|capacit|annual|yearly|rat(ed|ing)|size|not\b)",
    re.IGNORECASE,
)
_SPAN_OF_TIME = r"d|day|week|month|a|yr|year|hh|half|quarter|min\w*|[0-9]\w*"


@dataclass(frozen=True)
class Mention:
    unit: str
    """As in kW, MWh, ct/kWh, /MWh, W/m2, F or %."""
    start: int
    end: int


@dataclass(frozen=True)
class Remark:
    unit: str
    before: str
    """The text since the unit before it."""
    clause: str
    """The words around it."""
    is_plain: bool
    """False if it may be a name, as in "Watt Street", or tell where the values came from."""


def plain(text: str) -> str:
    """The form of a text to which the positions of its mentions refer."""
    return unicodedata.normalize("NFKC", text.replace("\u00ba", "\u00b0")).replace("_", " ").strip()


def units_in(text: str) -> Iterator[Mention]:
    for found in _UNITS.finditer(plain(text)):
        yield Mention(_spelling(found), found.start(), found.end())


def units_in_prose(text: str) -> Iterator[Remark]:
    """Without those of single quantities, as in "size: 5 MW" or "total (kWh): 1234"."""
    text, start = plain(text), 0
    for mention in units_in(text):
        before, after, start = text[start : mention.start], text[mention.end :], mention.end
        if _NUMBER_BEFORE.search(before) or _NUMBER_AFTER.match(after):
            continue
        clause = before.rpartition(";")[2] + " " + after.partition(";")[0]
        fills_cell = re.search(r"(^|[:,=#])\s*$", before) and re.match(r"\s*($|[,;])", after)
        is_declared = _DECLARES.search(before)
        is_name = not is_declared and may_be_a_name(text[mention.start : mention.end])
        if is_declared or fills_cell or mention.end - mention.start > 1:
            is_plain = not (is_name or _NOT_OF_THE_ROWS.search(clause))
            yield Remark(mention.unit, before, clause, is_plain)
    if scale := re.search(r"(?i:\bin|\bunits?\W)\W*([FK])\b", text):
        yield Remark(scale[1], text[: scale.start(1)], text, is_plain=True)


def may_be_a_name(spelling: str) -> bool:
    return bool(_ALSO_A_NAME.fullmatch(spelling))


def as_unit(text: str) -> str | None:
    """The unit, if the text is one and nothing else."""
    text = plain(text).strip("()[] ")
    if text in ("C", "F", "K"):
        return text
    found = _UNITS.fullmatch(text)
    return _spelling(found) if found else None


def _spelling(found: re.Match[str]) -> str:
    if scale := found["degrees"] or found["scale"]:
        return scale[0].upper()
    if found["cents"] or found["percent"] or found["other"]:
        return "ct/kWh" if found["cents"] else found["other"] or "%"
    letters = next(
        filter(None, found.group("short", "joined", "joined_energy", "capital", "word")), "w"
    ).lower()
    is_energy = bool(found["h"] or found["hours"]) or letters.endswith("wh")
    power = {"k": "kW", "m": "MW", "g": "GW", "w": "W"}[letters[0]]
    unit, divisor = power + "h" * is_energy, (found["divisor"] or "").lower()
    if is_energy and (found["money"] or found["priced"] or "per" in (found["per"] or "").lower()):
        in_cents = re.search(rf"{_START}(?:{_CENTS}|[pc](?!\S))", found["money"] or "", re.I)
        return f"{'ct' * bool(in_cents)}/{unit}"
    if re.fullmatch(r"m\^?-?2", divisor):
        return f"{unit}/m2"
    if is_energy and divisor in ("h", "hr", "hour"):
        return power
    if not is_energy and divisor in (power.lower(), f"{power.lower()}p"):
        return "pu"
    if re.fullmatch(r"[kmg]?wp?", divisor) or (is_energy and re.fullmatch(_SPAN_OF_TIME, divisor)):
        return f"{unit}/{divisor}"
    return unit
