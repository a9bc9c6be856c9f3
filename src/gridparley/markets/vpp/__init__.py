"""A virtual power plant's joint bid, and ways to split the cost of any cooperative game."""

from gridparley.markets.vpp.core import Allocation, Core, NoFront
from gridparley.markets.vpp.game import CostGame, shapley_value

__all__ = ["Allocation", "Core", "CostGame", "NoFront", "shapley_value"]
