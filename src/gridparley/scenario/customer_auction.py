"""The keys of the hourly double auction among learning customers and suppliers."""

from typing import Annotated

from pydantic import BeforeValidator, Field

from gridparley.scenario.fields import Bus, Fraction, Name, Positive, Section
from gridparley.scenario.schema import ProfileSource, as_sources

Level = Annotated[int, Field(ge=1, le=10)]
SmallShare = Annotated[float, Field(ge=0, le=0.5)]
Blocks = Annotated[list[Positive], Field(min_length=3, max_length=3)]


class HistorySource(ProfileSource):
    """A file of past prices. Units are per MWh and MW, unless a column's title gives others."""

    price_column: str = "price"
    """The title of the column of prices."""
    load_column: str = "load"
    """That of the loads, by which several files are weighted. One file needs none."""


class Customer(Section):
    """It buys for the network's own load at its buses, and for its feeders. One with neither takes
    all that is left. Every load needs a customer.
    """

    name: Name
    """Its name in the results."""
    buses: list[Bus] = Field(default_factory=list)
    """The buses that it buys for."""
    feeders: list[str] = Field(default_factory=list)
    """The feeders that it buys for."""
    level: Level | None = None
    """Its own intelligence level. Default: `customer_level`."""


class Supplier(Section):
    """It bids for its units together, by the strategy that they name."""

    name: Name
    """Its name in the results."""
    units: list[str] = Field(min_length=1)
    """The names of its units."""


class CustomerAuction(Section):
    customers: list[Customer] = Field(min_length=1)
    """Who buys."""
    suppliers: list[Supplier] = Field(min_length=1)
    """Who sells."""
    history: Annotated[list[HistorySource], BeforeValidator(as_sources)] = Field(
        default_factory=list
    )
    """Past prices: a file, or a list. Default: synthetic."""

    customer_level: Level = 10
    """Customers remember so many days of every ten."""
    recent_days: int = Field(default=60, ge=1, le=3650)
    """The length of every agent's window on the latest prices."""
    season_days: int = Field(default=30, ge=1, le=365)
    """The length of its window on the same season of a past year."""
    season_years: int = Field(default=2, ge=0, le=10)
    """How many past years it looks at."""
    draws: int = Field(default=200, ge=1, le=100_000)
    """Resampled prices for each window."""

    margin_share: SmallShare = 0.03
    """How far customers bid below their estimate."""
    fallback_share: Fraction = 0.1
    """How much more a customer bids after it lost."""
    fallback_days: int = Field(default=3, ge=1, le=365)
    """For how many days it does."""
    customer_blocks: Blocks = Field(default=[0.8, 0.1, 0.1])
    """A customer's blocks as shares of its need, dearest first. They add up to 1."""
    supplier_blocks: Blocks = Field(default=[0.6, 0.2, 0.2])
    """A supplier's blocks as shares of its capacity, cheapest first. They add up to 1."""
    capacity_factor: Positive = 1.1
    """Capacity offered over the hour's need. Suppliers share it equally, up to their size."""
    need_noise_share: float = Field(default=0.03, ge=0, le=0.2)
    """The standard deviation of a customer's hourly need. The grid's load follows it."""

    passive_customers: bool = False
    """Customers bid one price for everything."""
    passive_bid_per_mwh: Positive = 1000.0
    """That price."""
    vagueness_share: SmallShare = 0.0
    """Suppliers read each price with a uniform error of up to this share."""
    quantity_walk_share: SmallShare = 0.0
    """The quantity bid leaves the need, and moves by up to this share a day. Try 0.02."""
