"""How an agent turns the pool of past prices, as [day, hour], into a range of prices."""

import numpy as np

from gridparley.arrays import Floats
from gridparley.scenario.customer_auction import CustomerAuction

DAYS_PER_YEAR = 365
_LEAST_COVERAGE, _MOST_COVERAGE = 0.7, 0.8


def days_needed(rules: CustomerAuction) -> int:
    return max(rules.recent_days, DAYS_PER_YEAR * rules.season_years)


def windows(pool: Floats, rules: CustomerAuction) -> list[Floats]:
    """The last days, newest first; then the days from today's date on in earlier years."""
    seasons = [
        pool[-DAYS_PER_YEAR * years :][: rules.season_days]
        for years in range(1, rules.season_years + 1)
    ]
    return [pool[::-1][: rules.recent_days], *([np.concatenate(seasons)] if seasons else [])]


def thin(window: Floats, level: int) -> Floats:
    """What an agent of this intelligence remembers: `level` days of every ten."""
    return window[np.arange(len(window)) % 10 < level]


def price_range(prices: Floats, coverage: Floats) -> Floats:
    """The low end, median and high end of each hour's prices, as [3, hour]."""
    # numpy's quantile cannot take other levels for each column.
    places = (0.5 + np.outer([-0.5, 0, 0.5], coverage)) * (len(prices) - 1)
    ordered = np.sort(prices, axis=0)
    below, above = (
        np.take_along_axis(ordered, rounded(places).astype(int), 0)
        for rounded in (np.floor, np.ceil)
    )
    return np.asarray(below + places % 1 * (above - below))


def estimate(
    pool: Floats, level: int, rules: CustomerAuction, random: np.random.Generator
) -> Floats:
    """A Monte Carlo range from each window, as [window, 3, hour]."""
    hours, ranges = len(pool.T), []
    coverage = random.uniform(_LEAST_COVERAGE, _MOST_COVERAGE, hours)
    for window in windows(pool, rules):
        kept = thin(window, level)
        drawn = random.integers(len(kept), size=(rules.draws, hours))
        ranges.append(price_range(np.take_along_axis(kept, drawn, 0), coverage))
    return np.array(ranges)
