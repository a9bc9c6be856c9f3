"""The keys of `[mechanisms.bilevel-pricing]`."""

from typing import Literal

from pydantic import Field

from gridparley.scenario.fields import Positive, Section


class BilevelOptions(Section):
    prices: Literal["common", "per-aggregator", "flat"] = "common"
    """One price for all aggregators, one for each, or no discounts."""
    solver: Literal["auto", "search", "exact"] = "auto"
    """`auto` is `exact` up to 48 blocks times hours, and `search` beyond."""
    max_nodes: int = Field(default=200, ge=1, le=2**31 - 1)
    """The most nodes of each mixed-integer solve."""
    time_limit_s: Positive = 20.0
    """The longest time for each. A run that reaches it may not repeat exactly."""
