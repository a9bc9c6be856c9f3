"""Numbers as they are shown."""

import math
from collections.abc import Iterable

_SIGNIFICANT = 5
_MOST_DECIMALS = 4


def figures(values: Iterable[float | None], signed: bool = False) -> list[str]:
    """All with the same number of decimals, which suits the largest."""
    listed = [value if value is not None and math.isfinite(value) else None for value in values]
    known = [value for value in listed if value is not None]
    decimals = 0
    if any(abs(value - round(value)) > 0.5 * 10**-_MOST_DECIMALS for value in known):
        digits = math.floor(math.log10(max(map(abs, known)))) + 1
        decimals = min(max(_SIGNIFICANT - digits, 0), _MOST_DECIMALS)

    def shown(value: float) -> str:
        return f"{value:{'+' if signed and round(value, decimals) else ''}z,.{decimals}f}"

    return ["n/a" if value is None else shown(value) for value in listed]
