"""Values as the text of CSV cells. Numbers keep 12 digits, and text is safe in a spreadsheet."""

import re
from functools import lru_cache
from typing import Any

import numpy as np

from gridparley.tables import Column, Rows

# Fewer numbers than this are not worth an array.
_MANY = 8
# A spreadsheet that splits on semicolons or tabs does so within our quotes too, since to it they
# stand in the middle of a cell. What follows must therefore be marked as text, like a cell's start.
_FORMULA_AHEAD = r"""(?=[ "']*[=+@-])"""
_INNER_FORMULA = re.compile(rf"(?<=[;\t]){_FORMULA_AHEAD}")
_INNER_MARK = re.compile(rf"(?<=[;\t])'{_FORMULA_AHEAD}")
_NEEDS_QUOTES = re.compile('[,;\t"]')


def csv_lines(rows: Rows, prefix: str = "") -> str:
    """Each line starts with `prefix`."""
    columns = list(rows.values())
    if len(sizes := set(map(len, columns))) > 1:
        raise ValueError(f"the columns {', '.join(rows)} differ in length")
    if not (size := sizes.pop()):
        return ""
    numeric = [at for at, column in enumerate(columns) if size >= _MANY and _is_numeric(column)]
    cells: list[Any] = [
        None if at in numeric else csv_cells(column) for at, column in enumerate(columns)
    ]
    if numeric:
        for at, text in zip(numeric, _numbers([columns[at] for at in numeric]), strict=True):
            cells[at] = text
    return prefix + f"\n{prefix}".join(map(",".join, zip(*cells, strict=True))) + "\n"


def csv_cells(column: Column) -> list[str]:
    values = column.tolist() if isinstance(column, np.ndarray) else column
    if len(values) >= _MANY and not any(issubclass(kind, float) for kind in set(map(type, values))):
        return list(map(_text, values))
    return [
        # Adding zero turns -0 into 0; NaN is not equal to itself.
        (f"{value + 0.0:.12g}" if value == value else "")
        if isinstance(value, float)
        else _text(value)
        for value in values
    ]


def _is_numeric(column: Column) -> bool:
    if isinstance(column, np.ndarray):
        return column.dtype == np.float64
    return isinstance(column[0], float) and set(map(type, column)) == {float}


def _numbers(columns: list[Column]) -> list[list[str]]:
    """Most of a table's numbers repeat, so each distinct one is formatted once."""
    block = np.array(columns, dtype=float) + 0.0
    distinct, position = np.unique(block, return_inverse=True)
    text = (("%.12g " * len(distinct)) % tuple(distinct.tolist())).split()
    if np.isnan(distinct[-1]):
        text[-1] = ""
    return np.array(text, dtype=object)[position.reshape(block.shape)].tolist()


@lru_cache(maxsize=1 << 16, typed=True)
def _text(value: Any) -> str:
    if not isinstance(value, str):
        return "" if value is None else str(value)
    text = " ".join(value.splitlines())
    # A spreadsheet would run these as formulas.
    if text.lstrip().startswith(("=", "+", "-", "@")):
        text = f"'{text}"
    text = _INNER_FORMULA.sub("'", text)
    return '"' + text.replace('"', '""') + '"' if _NEEDS_QUOTES.search(text) else text


def without_inner_marks(text: str) -> str:
    """Text as the user gave it, without the marks that follow a semicolon or tab in a file."""
    return _INNER_MARK.sub("", text) if "'" in text else text
