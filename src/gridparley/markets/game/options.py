"""The keys of `[mechanisms.game]`."""

from typing import Literal

from pydantic import Field

from gridparley.scenario.fields import Fraction, NonNegative, Positive, Section


class GameOptions(Section):
    solver: Literal["exact", "seeking"] = "exact"
    price_scale_per_kwh_per_kw: Positive = 0.02
    award_lag_s: NonNegative = 0.0
    max_dither_periods: int = Field(default=5000, ge=1)
    reputation_weight: Fraction = 1.0
    reputation_tolerance: Fraction = 0.05
    reputation_gain_points: NonNegative = 2.0
    reputation_loss_points: NonNegative = 20.0
