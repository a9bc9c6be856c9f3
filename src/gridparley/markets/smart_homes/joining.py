"""Several homes' compiled models as one, under the grid's limits."""

import numpy as np

from gridparley.arrays import Ints
from gridparley.markets.program import Program, numbered
from gridparley.solver import Compiled


def joined(homes: list[Compiled], per_slot: int) -> Compiled:
    """Their names start with `home0.`, `home1.` and so on.

    Each slot gets `per_slot` rows `limit`, which read
    `sum of mean_kw - reserve_kw - excess_kw <= 0` until coefficients and right sides are set.
    """
    columns: dict[str, Ints] = {}
    rows: dict[str, Ints] = {}
    entries, width, height = [], 0, 0
    for at, home in enumerate(homes):
        columns |= {f"home{at}.{name}": own + width for name, own in home.columns.items()}
        rows |= {f"home{at}.{name}": own + height for name, own in home.rows.items()}
        entries.append((home.entries[0] + height, home.entries[1] + width, home.entries[2]))
        width, height = width + len(home.vector({}, 0)), height + len(home.right)

    at_row, at_column, values = map(np.concatenate, zip(*entries, strict=True))
    right, equal = map(
        np.concatenate, zip(*((home.right, home.equal) for home in homes), strict=True)
    )
    program = Program(
        Compiled(homes[0].name, columns, rows, (at_row, at_column, values), right, equal)
    )

    limits = numbered(zeros := np.zeros((len(homes[0].columns["mean_kw"]), per_slot)))
    program = program.with_columns(reserve_kw=zeros.shape, excess_kw=zeros.shape)
    return program.with_rows(
        zeros,
        *((limits, program[name], -1.0) for name in ("reserve_kw", "excess_kw")),
        *((limits, program[f"home{at}.mean_kw"][:, None], 1.0) for at in range(len(homes))),
        name="limit",
    ).model
