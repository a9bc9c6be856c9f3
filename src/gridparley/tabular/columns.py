"""Holds a long table by columns, in about as much memory as its file takes."""

import itertools
from collections.abc import Iterable

from gridparley.tabular.rows import Row

_CELLS_IN_A_BLOCK = 500_000
_SEPARATOR = "\0"  # Neither text files nor workbooks can hold it.


class Columns:
    def __init__(self, rows: Iterable[Row], width: int) -> None:
        """No row may have more than `width` cells."""
        self.row_numbers: list[int] = []
        self._blocks: list[tuple[int, list[str]]] = []
        rows = iter(rows)
        while block := list(itertools.islice(rows, max(_CELLS_IN_A_BLOCK // width, 1))):
            self.row_numbers += [row.number for row in block]
            columns = itertools.zip_longest(*(row.cells for row in block), fillvalue="")
            self._blocks.append((len(block), list(map(_SEPARATOR.join, columns))))

    def cells(self, position: int) -> list[str]:
        cells: list[str] = []
        for count, joined in self._blocks:
            cells += joined[position].split(_SEPARATOR) if position < len(joined) else [""] * count
        return cells
