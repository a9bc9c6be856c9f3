"""The keys of `[strategies.price-range]`."""

from gridparley.scenario.customer_auction import Level, SmallShare
from gridparley.scenario.fields import Fraction, NonNegative, Section


class PriceRangeOptions(Section):
    level: Level = 10
    """It remembers so many days of every ten."""
    margin_share: SmallShare = 0.03
    """How far it asks above its estimate."""
    discount_share: SmallShare = 0.03
    """How much less it asks after selling little."""
    sales_threshold_share: Fraction = 0.8
    """Selling under this share of its offer is little."""
    daily_increase_per_mwh: NonNegative = 0.0
    """Added to its prices for each day gone by."""
    constant: bool = False
    """Always ask 0.95, 1 and 1.05 times the hour's mean in the history."""
