"""The keys of `[mechanisms.game]`."""

from typing import Literal

from pydantic import Field

from gridparley.scenario.fields import Fraction, NonNegative, Positive, Section


class GameOptions(Section):
    solver: Literal["exact", "seeking"] = "exact"
    """Solve for the equilibrium, or let sellers find it by extremum seeking."""
    price_scale_per_kwh_per_kw: Positive = 0.02
    """`r`. Lower it for sellers much larger than a home."""
    award_lag_s: NonNegative = 0.0
    """The time constant with which awards follow prices."""
    max_dither_periods: int = Field(default=5000, ge=1)
    """Extremum seeking that has not settled by then has not converged."""
    reputation_weight: Fraction = 1.0
    """How much reputation counts. At 0, all sellers get the mean weight."""
    reputation_tolerance: Fraction = 0.05
    """The relative miss that still counts as delivery."""
    reputation_gain_points: NonNegative = 2.0
    """Within it, reputation rises by this times the share of 100 that it lacks."""
    reputation_loss_points: NonNegative = 20.0
    """Outside it, reputation falls by this times the miss, which counts up to 1."""
