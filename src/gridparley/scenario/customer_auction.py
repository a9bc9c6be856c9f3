"""The keys of the hourly double auction among learning customers and suppliers."""

from typing import Annotated

from pydantic import BeforeValidator, Field

from gridparley.scenario.fields import Bus, Fraction, Name, Positive, Section
from gridparley.scenario.schema import ProfileSource, as_sources

Level = Annotated[int, Field(ge=1, le=10)]
SmallShare = Annotated[float, Field(ge=0, le=0.5)]
Blocks = Annotated[list[Positive], Field(min_length=3, max_length=3)]


class HistorySource(ProfileSource):
    price_column: str = "price"
    load_column: str = "load"


class Customer(Section):
    """It buys for the network's own load at its buses, and for its feeders."""

    name: Name
    buses: list[Bus] = Field(default_factory=list)
    feeders: list[str] = Field(default_factory=list)
    level: Level | None = None


class Supplier(Section):
    """It bids for its units together, by the strategy that they name."""

    name: Name
    units: list[str] = Field(min_length=1)


class CustomerAuction(Section):
    customers: list[Customer] = Field(min_length=1)
    suppliers: list[Supplier] = Field(min_length=1)
    history: Annotated[list[HistorySource], BeforeValidator(as_sources)] = Field(
        default_factory=list
    )

    customer_level: Level = 10
    recent_days: int = Field(default=60, ge=1, le=3650)
    season_days: int = Field(default=30, ge=1, le=365)
    season_years: int = Field(default=2, ge=0, le=10)
    draws: int = Field(default=200, ge=1, le=100_000)

    margin_share: SmallShare = 0.03
    fallback_share: Fraction = 0.1
    fallback_days: int = Field(default=3, ge=1, le=365)
    customer_blocks: Blocks = Field(default=[0.8, 0.1, 0.1])
    supplier_blocks: Blocks = Field(default=[0.6, 0.2, 0.2])
    capacity_factor: Positive = 1.1
    need_noise_share: float = Field(default=0.03, ge=0, le=0.2)

    passive_customers: bool = False
    passive_bid_per_mwh: Positive = 1000.0
    vagueness_share: SmallShare = 0.0
    quantity_walk_share: SmallShare = 0.0
