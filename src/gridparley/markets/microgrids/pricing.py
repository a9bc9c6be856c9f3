"""A utility's linear model of the microgrids' response, and the prices that it implies.

Any units will do, as long as prices and exchanges keep theirs.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from gridparley.arrays import Floats
from gridparley.solver import QuadraticProgram

_LEAST_CURVATURE = 1e-6
_BISECTIONS = 30


@dataclass(frozen=True)
class Response:
    """The import in each slot is `slopes @ price + intercept`."""

    slopes: Floats
    intercept: Floats

    def __call__(self, price: Floats) -> Floats:
        return price @ self.slopes.T + self.intercept

    def through(self, price: Floats, exchange: Floats) -> "Response":
        return Response(self.slopes, exchange - self.slopes @ price)


def fit(prices: Floats, exchanges: Floats) -> Response:
    """By least squares on samples [sample, slot]."""
    centre, mean = prices.mean(axis=0), exchanges.mean(axis=0)
    slopes = np.linalg.lstsq(prices - centre, exchanges - mean)[0].T
    return Response(slopes, mean - slopes @ centre)


def held_out_error(prices: Floats, exchanges: Floats) -> float:
    """The mean error on a sixth of the samples, as a share of the mean exchange."""
    held = max(len(prices) // 6, 1)
    predicted = fit(prices[held:], exchanges[held:])(prices[:held])
    return share_of(predicted - exchanges[:held], exchanges[:held])


def share_of(error: Floats, exchange: Floats) -> float:
    return float(np.abs(error).sum() / max(np.abs(exchange).sum(), 1e-12))


def most_profitable(
    response: Response, wholesale: Floats, lowest: Floats, highest: Floats
) -> Floats:
    """A fit need not give a concave profit, so its curvature is made so around the box's centre."""
    slopes, centre, width = response.slopes, (lowest + highest) / 2, np.max(highest - lowest)
    if not slopes.any() and not response.intercept.any():
        return centre
    rise = (slopes + slopes.T) @ centre + response.intercept - slopes.T @ wholesale
    scale = np.abs(rise).max() + np.abs(slopes).max() * width
    values, vectors = np.linalg.eigh(-(slopes + slopes.T) * width / scale)
    program = QuadraticProgram("day-ahead prices")
    columns = program.variables(
        -rise / scale, lower=(lowest - centre) / width, upper=(highest - centre) / width
    )
    program.add_curvature(columns, vectors * np.maximum(values, _LEAST_CURVATURE) @ vectors.T)
    return np.clip(centre + width * program.minimise()[0], lowest, highest)


def within_cap(
    price: Floats, neutral: Floats, profit: Callable[[Floats], float], cap: float
) -> Floats:
    """A cap on a concave profit is not convex. So prices move toward `neutral` until it holds."""
    if profit(price) <= cap:
        return price
    if profit(neutral) > cap:
        raise ValueError(
            "the utility's profit is above pricing.max_daily_profit even at the allowed prices "
            "nearest to its own. Widen pricing.min_per_kwh and max_per_kwh, or raise the cap"
        )
    for _ in range(_BISECTIONS):
        middle = (price + neutral) / 2
        price, neutral = (middle, neutral) if profit(middle) > cap else (price, middle)
    return neutral


def holding(
    response: Response,
    schedule: Floats,
    penalty: Floats,
    lowest: Floats,
    highest: Floats,
    least_squares: bool,
) -> Floats:
    """The prices with the least weighted deviation from the schedule, squared or as it is."""
    centre, width, ones = (lowest + highest) / 2, np.max(highest - lowest), np.ones(len(schedule))
    slopes, off = (
        penalty[:, None] * response.slopes * width,
        penalty * (response(centre) - schedule),
    )
    scale = max(np.abs(slopes).max(), np.abs(off).max(), 1e-300)
    program = QuadraticProgram("real-time prices")
    # The slight curvature leaves a price alone that moves nothing.
    change = program.variables(
        0 * ones, 1e-9 * ones, (highest - centre) / width, (lowest - centre) / width
    )
    rows = program.rows(-off / scale, equal=True)
    program.add(rows, change, slopes / scale)
    for sign in (-1.0, 1.0):
        deviation = program.variables(
            ones * (not least_squares), ones * least_squares, np.inf * ones
        )
        program.add(rows, deviation, sign * ones)
    return np.clip(centre + width * program.minimise()[0][change], lowest, highest)
