"""A stand-in for the paper's price history, made from the figures that it prints."""

import numpy as np

from gridparley.arrays import Floats
from gridparley.markets.customer_auction.estimate import DAYS_PER_YEAR

SLOPE_PER_MWH, INTERCEPT_PER_MWH = 109.63, -50.366
_LOAD_NOISE_SHARE, _PRICE_NOISE_PER_MWH, _YEARLY_INFLATION = 0.03, 3.0, 1.03


def synthetic_history(
    shape: Floats, customers_mw: Floats, days: int, random: np.random.Generator
) -> Floats:
    """Prices as [day, hour]. `shape` is each hour's load over the day's mean."""
    size = (len(customers_mw), days, len(shape))
    load = shape * (1 + _LOAD_NOISE_SHARE * random.standard_normal(size))
    prices = SLOPE_PER_MWH * load + INTERCEPT_PER_MWH
    prices += _PRICE_NOISE_PER_MWH * random.standard_normal(size)
    prices *= _YEARLY_INFLATION ** (np.arange(-days, 0)[:, None] / DAYS_PER_YEAR)
    return weighted_by_load(np.maximum(prices, 0), load * customers_mw[:, None, None])


def weighted_by_load(prices: Floats, loads: Floats) -> Floats:
    """The mean over the first axis. Where there is no load, all count alike."""
    weights = np.where(loads.sum(axis=0) > 0, loads, 1.0)
    return np.asarray(np.average(prices, axis=0, weights=weights))
