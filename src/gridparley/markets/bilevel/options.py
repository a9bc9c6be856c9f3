"""The keys of `[mechanisms.bilevel-pricing]`."""

from typing import Literal

from pydantic import Field

from gridparley.scenario.fields import Positive, Section


class BilevelOptions(Section):
    prices: Literal["common", "per-aggregator", "flat"] = "common"
    solver: Literal["auto", "search", "exact"] = "auto"
    max_nodes: int = Field(default=200, ge=1, le=2**31 - 1)
    time_limit_s: Positive = 20.0
