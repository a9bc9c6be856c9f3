"""The suppliers: the paper's strategy, and what joins any strategy and its units to the auction."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from gridparley.arrays import Floats
from gridparley.devices.curves import Curves
from gridparley.markets.customer_auction.customers import ROUNDING, raised
from gridparley.markets.customer_auction.estimate import estimate
from gridparley.markets.customer_auction.options import PriceRangeOptions
from gridparley.markets.strategies.dbn.pool import energy_offers
from gridparley.markets.strategies.registry import open_strategy, plant_of
from gridparley.markets.strategies.strategy import Call, Offer, Outcome, Plant, Strategy
from gridparley.markets.wholesale.merit_order import marginal_corners
from gridparley.scenario.customer_auction import CustomerAuction, Supplier
from gridparley.scenario.system import System

_CONSTANT_STEPS = np.array([[-0.05], [0.0], [0.05]])
_BLOCKS = 3


@dataclass(frozen=True, kw_only=True)
class AuctionCall(Call):
    pool: Floats
    """Past prices as suppliers see them, as [day, hour], oldest first."""
    capacity_mw: Floats
    """By hour: the supplier's part of the market."""
    rules: CustomerAuction


class PriceRange(Strategy):
    """Asks a little more than the range of past prices, and less after selling little."""

    Options = PriceRangeOptions
    market = "customer_auction"

    def __init__(self, plant: Plant, options: Any, random: np.random.Generator) -> None:
        super().__init__(plant, options, random)
        self._usual_per_mwh = np.zeros(0)
        self._sold_little = np.zeros(0, dtype=bool)

    def offer(self, call: Call) -> list[Offer]:
        assert isinstance(call, AuctionCall)
        options = self.options
        if not self._usual_per_mwh.size:
            self._usual_per_mwh = call.pool.mean(axis=0)
            self._sold_little = np.zeros(call.slots_per_day, dtype=bool)
        if options.constant:
            prices = raised(self._usual_per_mwh, _CONSTANT_STEPS)
        else:
            expected = estimate(call.pool, options.level, call.rules, self.random).max(axis=0)
            prices = raised(expected, options.margin_share)
            prices = raised(prices, -options.discount_share * self._sold_little)
        prices += options.daily_increase_per_mwh * call.day
        blocks_mw = np.outer(call.capacity_mw, call.rules.supplier_blocks)
        return [
            Offer(steps=tuple(zip(mw, per_mwh, strict=True)))
            for mw, per_mwh in zip(blocks_mw.tolist(), prices.T.tolist(), strict=True)
        ]

    def learn(self, outcome: Outcome) -> dict[str, float]:
        enough_mw = self.options.sales_threshold_share * sum(mw for mw, _ in outcome.offer.steps)
        hour = outcome.slot % len(self._sold_little)
        self._sold_little[hour] = outcome.mw < enough_mw * (1 - ROUNDING)
        return {}


class Seller:
    """A strategy that bids for some units, which make what it sells at the least cost."""

    def __init__(self, strategy: Strategy, units: list[Plant]) -> None:
        self.strategy, self.name, self.most_mw = (
            strategy,
            strategy.plant.name,
            strategy.plant.p_max_mw,
        )
        at_cost = [Offer()] * len(units)
        from_zero = [replace(unit, p_min_mw=0.0) for unit in units]
        per_mwh, mw = marginal_corners(energy_offers(from_zero, at_cost))
        marginal = Curves(mw, per_mwh)
        self._idle_per_h = float(energy_offers(units, at_cost).cost_per_h(0 * mw[:, 0]).sum())
        prices = np.unique(marginal.price).repeat(2)
        # Each price from below and from above, as a unit of flat cost starts all at once.
        sides = np.where(np.arange(len(prices)) % 2, prices, np.nextafter(prices, -np.inf))
        self._units_mw = marginal.kw_at(np.outer(sides, np.ones(len(units)))).T
        self._marginal = Curves(self._units_mw.sum(axis=0)[None], prices[None])
        self._offers: list[Offer] = []

    def split(self, mw: float) -> Floats:
        return np.array([np.interp(mw, self._marginal.kw[0], each) for each in self._units_mw])

    def offer(self, call: AuctionCall) -> Floats:
        """Quantities, then prices, each as [block, hour]."""
        self._offers = self.strategy.offer(call)
        if len(self._offers) != len(call.slots):
            raise ValueError(f"the strategy of '{self.name}' must give one offer for each hour")
        shares = np.array(call.rules.supplier_blocks)
        steps = [
            self._steps(offer, shares * mw)
            for offer, mw in zip(self._offers, call.capacity_mw, strict=True)
        ]
        return np.transpose(steps)

    def _steps(self, offer: Offer, blocks_mw: Floats) -> Floats:
        if not offer.steps:
            cost = np.diff(self._cost_per_h(blocks_mw.cumsum()), prepend=0)
            per_mwh = np.divide(cost, blocks_mw, out=0 * cost, where=blocks_mw > 0)
            return np.column_stack([blocks_mw, offer.factor * per_mwh + offer.markup_per_mwh])
        steps = np.array([*offer.steps, *[(0, offer.steps[-1][1])] * (_BLOCKS - len(offer.steps))])
        mw = steps[:, 0]
        if not (
            len(steps) == _BLOCKS
            and np.isfinite(steps).all()
            and mw.min() >= 0
            and mw.sum() <= self.most_mw * (1 + ROUNDING)
        ):
            raise ValueError(
                f"the strategy of '{self.name}' offered {offer.steps}; it may offer up to "
                f"{_BLOCKS} blocks at finite prices, of 0 to {self.most_mw:g} MW together"
            )
        return steps

    def _cost_per_h(self, mw: Floats) -> Floats:
        return self._marginal.area(mw[:, None])[:, 0]

    def learn(self, slots: range, mw: Floats, price_per_mwh: Floats, volume_mw: Floats) -> None:
        profit_per_h = mw * np.nan_to_num(price_per_mwh) - self._cost_per_h(mw) - self._idle_per_h
        by_hour = np.transpose([mw, price_per_mwh, profit_per_h, volume_mw]).tolist()
        for slot, offer, numbers in zip(slots, self._offers, by_hour, strict=True):
            self.strategy.learn(Outcome(slot, offer, *numbers))


def strategy_of_supplier(system: System, supplier: Supplier) -> tuple[str, dict[str, Any]]:
    """The strategy and options that any of its units names. Raises ValueError if they differ."""
    units = [unit for unit in system.units if unit.name in supplier.units]
    names = {unit.strategy for unit in units if unit.strategy} or {system.wholesale.strategy}
    given = [item for unit in units for item in (unit.options or {}).items()]
    options = dict(given)
    if len(names) > 1 or any(options[key] != value for key, value in given):
        raise ValueError("these units bid together, but differ in strategy or options. Keep one.")
    return names.pop(), options


def open_seller(system: System, supplier: Supplier) -> Seller:
    by_name = {unit.name: plant_of(unit) for unit in system.units}
    units = [by_name[name] for name in supplier.units]
    most_mw = sum(unit.p_max_mw for unit in units)
    # The strategy sees one plant, whose marginal cost runs from the units' lowest to their highest.
    lowest = min(unit.cost_per_mwh for unit in units)
    highest = float(marginal_corners(energy_offers(units, [Offer()] * len(units)))[0].max())
    plant = Plant(supplier.name, 0.0, most_mw, lowest, (highest - lowest) / 2 / (most_mw or 1.0))
    return Seller(open_strategy(system, plant, *strategy_of_supplier(system, supplier)), units)
