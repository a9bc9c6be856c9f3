"""Renewable power that went unused, by its cause.

A limit is blamed only for what the same participant would have used without it. The measure of
that is its answer in a round in which it had heard of no limit.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np

from gridparley.arrays import Floats

_NOISE_KW = 1e-6


@dataclass(frozen=True)
class Curtailment:
    """Of one participant, or as arrays of several."""

    by_limit_kw: Floats | float = 0.0
    """A voltage or a loading that the feeder reported."""
    by_price_kw: Floats | float = 0.0
    """Exporting would have cost more than it earned."""
    by_forecast_kw: Floats | float = 0.0
    """There was more than had been forecast and agreed."""
    by_connection_kw: Floats | float = 0.0
    """A bound that is the participant's own: its link's rating, its contract, or an island."""

    def columns(self) -> dict[str, Any]:
        """The total and its parts, for `agents.csv` and `intervals.csv`."""
        parts = {f"curtailed_{name}": kw for name, kw in vars(self).items()}
        return {"curtailed_kw": sum(parts.values())} | parts


COLUMNS = (*Curtailment().columns(), "load_curtailed_kw")


def split_at_limit(curtailed_kw: Any, agreed_kw: Any, without_limits_kw: Any) -> tuple[Any, Any]:
    """The part of `curtailed_kw` that is due to the grid's limits, and the rest.

    The other two are what was agreed to be curtailed, and what would have been without limits.
    """
    added_kw = np.maximum(agreed_kw - without_limits_kw, 0)
    by_limit_kw = np.where(
        without_limits_kw > _NOISE_KW, np.minimum(curtailed_kw, added_kw), curtailed_kw
    ) * (added_kw > _NOISE_KW)
    return by_limit_kw, curtailed_kw - by_limit_kw
