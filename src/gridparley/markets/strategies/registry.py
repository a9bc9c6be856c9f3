"""Finds a strategy by its name, by `module:Class`, or through an entry point."""

import zlib
from typing import Any

import numpy as np

from gridparley.markets.lookup import Catalogue
from gridparley.markets.strategies.strategy import Plant, Strategy
from gridparley.own_code import fitting
from gridparley.scenario.system import System, Unit

_HERE = "gridparley.markets.strategies"
STRATEGIES = Catalogue(
    "strategy",
    "gridparley.strategies",
    {
        "truthful": f"{_HERE}.controls:Truthful",
        "constant": f"{_HERE}.controls:Constant",
        "random": f"{_HERE}.controls:RandomBids",
        "q-learning": f"{_HERE}.q_learning:QLearning",
        "dbn": f"{_HERE}.dbn.bidders:Dbn",
        "persistence": f"{_HERE}.dbn.bidders:Persistence",
        "nash": f"{_HERE}.dbn.bidders:Nash",
        "price-range": "gridparley.markets.customer_auction.suppliers:PriceRange",
    },
)


def find_strategy(name: str) -> type[Strategy]:
    """Raises ValueError with the remedy."""
    return fitting(STRATEGIES.load(name), name, f"{_HERE}.Strategy and define offer()", Strategy)


def plant_of(unit: Unit) -> Plant:
    return Plant(
        str(unit.name),
        p_min_mw=unit.p_min_mw or 0.0,
        p_max_mw=unit.p_max_mw or 0.0,
        cost_per_mwh=unit.cost_per_mwh or 0.0,
        cost_per_mw2h=unit.cost_per_mw2h or 0.0,
        cost_per_h=unit.cost_per_h or 0.0,
        cost_steps=tuple((mw, per_mwh) for mw, per_mwh in unit.cost_steps or ()),
    )


def open_strategy(system: System, plant: Plant, name: str, options: dict[str, Any]) -> Strategy:
    """`options` change the scenario's own. Draws depend on the seed and the plant's name alone."""
    kind = find_strategy(name)
    return kind(
        plant,
        kind.Options.model_validate(system.strategies.get(name, {}) | options),
        np.random.default_rng([system.seed, zlib.crc32(plant.name.encode())]),
    )
