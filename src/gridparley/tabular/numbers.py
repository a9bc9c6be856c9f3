"""Numbers with a decimal point or a decimal comma. The mark is settled once for a whole file."""

import math
import re
from collections.abc import Iterable

_DECORATION = str.maketrans({"\u2212": "-"} | dict.fromkeys("$\u20ac\u00a3\u00a5"))
_GROUPING = r"[ '\u00a0\u202f\u2019]"


def _pattern(mark: str) -> re.Pattern[str]:
    group = rf"(?:{_GROUPING}|[{',' if mark == '.' else '.'}])"
    whole = rf"[1-9][0-9]{{0,2}}(?:{group}[0-9]{{3}})+|[0-9]*"
    return re.compile(rf"([+-]?)({whole})(?:[{mark}]([0-9]*))?([eE][+-]?[0-9]+)?\s*(%?)")


_PATTERNS = {mark: _pattern(mark) for mark in ".,"}


def parse_number(text: str, mark: str) -> float | None:
    """None if it is not a number under this decimal mark. 45 % is 0.45."""
    match = _PATTERNS[mark].fullmatch(text.translate(_DECORATION).strip())
    if not match or not (match[2] or match[3]):
        return None
    sign, whole, fraction, exponent, percent = match.groups("")
    whole = whole if whole.isdigit() else re.sub("[^0-9]", "", whole)
    value = float(f"{sign}{whole}.{fraction}0{exponent}")
    return (value / 100 if percent else value) if math.isfinite(value) else None


def find_decimal_mark(cells: Iterable[str], points_are_decimal: bool) -> str:
    """Raises ValueError with a cell that could be read both ways, if no other cell decides."""
    doubtful = None
    for cell in cells:
        by_point, by_comma = parse_number(cell, "."), parse_number(cell, ",")
        if (by_point is None) != (by_comma is None):
            return "," if by_point is None else "."
        if by_point != by_comma:
            if points_are_decimal and "," not in cell:
                return "."
            doubtful = doubtful or cell
    if doubtful:
        raise ValueError(doubtful)
    return "."
