"""The keys of `[strategies.price-range]`."""

from gridparley.scenario.customer_auction import Level, SmallShare
from gridparley.scenario.fields import Fraction, NonNegative, Section


class PriceRangeOptions(Section):
    level: Level = 10
    margin_share: SmallShare = 0.03
    discount_share: SmallShare = 0.03
    sales_threshold_share: Fraction = 0.8
    daily_increase_per_mwh: NonNegative = 0.0
    constant: bool = False
