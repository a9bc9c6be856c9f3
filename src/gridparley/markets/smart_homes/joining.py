"""Several homes' compiled models as one, under the grid's limits."""

import numpy as np

from gridparley.arrays import Ints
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

    slots = len(homes[0].columns["mean_kw"])
    limits, ones = np.arange(slots * per_slot), np.ones(slots * per_slot)
    rows["limit"] = height + limits
    for name, first in (("reserve_kw", width), ("excess_kw", width + len(limits))):
        columns[name] = first + limits.reshape(slots, per_slot)
        entries.append((rows["limit"], first + limits, -ones))
    entries += [
        (rows["limit"], np.repeat(columns[f"home{at}.mean_kw"], per_slot), ones)
        for at in range(len(homes))
    ]
    at_row, at_column, values = map(np.concatenate, zip(*entries, strict=True))
    right = np.concatenate([*(home.right for home in homes), 0 * ones])
    equal = np.concatenate([*(home.equal for home in homes), ones == 0])
    return Compiled(homes[0].name, columns, rows, (at_row, at_column, values), right, equal)
