"""Marginal-cost curves, one row for each home. Arguments may carry extra leading axes."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from gridparley.arrays import Floats, Ints

_POLYNOMIAL_KNOTS = 16
_NEWTON_STEPS = 4


def _locate(x: Floats, knots: Floats) -> tuple[Ints, Floats]:
    """The flat index of the knot before `x` in each row, and how far `x` is toward the next."""
    homes, count = knots.shape
    # With homes along the last axis, the comparison and the sum run over contiguous memory.
    passed = knots.T[1:-1].copy() <= x[..., None, :]
    before = np.add.reduce(passed, axis=-2, dtype=np.int16) + np.arange(0, homes * count, count)
    start = knots.take(before)
    width = knots.take(before + 1) - start
    share = np.divide(x - start, width, out=(x >= start).astype(float), where=width > 0)
    return before, np.minimum(np.maximum(share, 0.0), 1.0)


def _between(values: Floats, before: Ints, share: Floats) -> Floats:
    start = values.take(before)
    return start + share * (values.take(before + 1) - start)


@dataclass(frozen=True)
class Curves:
    """Piecewise-linear curves through knots (kw, price) that never fall. Steps are allowed."""

    kw: Floats
    price: Floats

    def kw_at(self, price: Floats) -> Floats:
        return _between(self.kw, *_locate(price, self.price))

    def kw_and_slope_at(self, price: Floats) -> tuple[Floats, Floats]:
        """The slope is in kW for each unit of price."""
        before, share = _locate(price, self.price)
        start, size = self.kw.take(before), self.kw.take(before + 1) - self.kw.take(before)
        rise = self.price.take(before + 1) - self.price.take(before)
        inside = (rise > 0) & (share > 0) & (share < 1)
        return start + share * size, np.divide(size, rise, out=np.zeros_like(size), where=inside)

    def price_at(self, kw: Floats) -> Floats:
        return _between(self.price, *_locate(kw, self.kw))

    @cached_property
    def _areas(self) -> Floats:
        pieces = np.diff(self.kw) * (self.price[:, 1:] + self.price[:, :-1]) / 2
        return np.concatenate([np.zeros((len(pieces), 1)), pieces.cumsum(axis=1)], axis=1)

    def area(self, kw: Floats) -> Floats:
        """Cost per hour of moving from the first knot to `kw`."""
        before, share = _locate(kw, self.kw)
        width = _between(self.kw, before, share) - self.kw.take(before)
        return self._areas.take(before) + width * _between(self.price, before, share / 2)

    def with_knots(self, kw: Floats) -> "Curves":
        """The same curves with more knots, given as [knot, home]."""
        kw = np.clip(kw, self.kw[:, 0], self.kw[:, -1])
        return Curves(
            np.sort(np.hstack([self.kw, kw.T])),
            np.sort(np.hstack([self.price, self.price_at(kw).T])),
        )

    def split_at_zero(self) -> tuple["Curves", "Curves"]:
        """The parts for importing and for exporting."""
        at_zero = self.price_at(np.zeros(len(self.kw)))[:, None]
        return (
            Curves(np.minimum(self.kw, 0), np.minimum(self.price, at_zero)),
            Curves(np.maximum(self.kw, 0), np.maximum(self.price, at_zero)),
        )


def evaluate(coefficients: Floats, kw: Floats) -> Floats:
    """One polynomial for each home, given as [power, home], at `kw[..., home]`."""
    value = coefficients[-1] + 0 * kw
    for coefficient in coefficients[-2::-1]:
        value = value * kw + coefficient
    return value


def derivative(coefficients: Floats) -> Floats:
    return coefficients[1:] * np.arange(1, len(coefficients))[:, None]


def coefficient_table(polynomials: list[list[float]]) -> Floats:
    """Polynomials of any degree as [power, home], at least quadratic."""
    table = np.zeros((max(3, *map(len, polynomials)), len(polynomials)))
    for home, coefficients in enumerate(polynomials):
        table[: len(coefficients), home] = coefficients
    return table


class Supply:
    """The cost of exporting: the devices' merit order plus a convex polynomial in the export."""

    def __init__(self, devices: Curves, sale_cost: Floats) -> None:
        self._given = devices
        self.cap_kw = devices.kw[:, -1]
        self._curved = bool(sale_cost[3:].any())
        if self._curved:
            devices = devices.with_knots(np.linspace(0, self.cap_kw, _POLYNOMIAL_KNOTS)[1:-1])
        self._devices = devices
        self._sale_cost = sale_cost
        self._sale_marginal = derivative(sale_cost)
        self.marginal = Curves(
            devices.kw, devices.price + evaluate(self._sale_marginal, devices.kw.T).T
        )
        """Exact at its knots, and between them too if the polynomial is quadratic."""

    def of(self, homes: Ints) -> "Supply":
        return Supply(
            Curves(self._given.kw[homes], self._given.price[homes]), self._sale_cost[:, homes]
        )

    def cost(self, kw: Floats) -> Floats:
        """Per hour, without the fixed part."""
        return self._devices.area(kw) + evaluate(self._sale_cost[1:], kw) * kw

    def curvature(self, kw: Floats) -> Floats:
        before, _ = _locate(kw, self._devices.kw)
        return self._device_slope(before) + evaluate(derivative(self._sale_marginal), kw)

    def _device_slope(self, before: Ints) -> Floats:
        kw, price = self._devices.kw, self._devices.price
        width = kw.take(before + 1) - kw.take(before)
        rise = price.take(before + 1) - price.take(before)
        return np.divide(rise, width, out=np.zeros_like(rise), where=width > 0)

    def kw_at(self, price: Floats, markup_per_kw: Floats | None = None) -> Floats:
        """The export at which marginal cost, plus a markup that grows with it, reaches `price`."""
        markup = 0 * self.cap_kw if markup_per_kw is None else markup_per_kw
        knots = self.marginal.kw
        before, share = _locate(price, self.marginal.price + markup[:, None] * knots)
        kw = _between(knots, before, share)
        if self._curved:
            low, high = knots.take(before), knots.take(before + 1)
            slope, bend = self._device_slope(before), derivative(self._sale_marginal)
            for _ in range(_NEWTON_STEPS):
                marginal = self._devices.price.take(before) + slope * (kw - low)
                gap = marginal + evaluate(self._sale_marginal, kw) + markup * kw - price
                steepness = np.maximum(slope + evaluate(bend, kw) + markup, 1e-12)
                kw = np.clip(kw - gap / steepness, low, high)
        return kw
