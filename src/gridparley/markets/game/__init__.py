"""The home-microgrid pricing game of B. A. Bhatti, "A Game Theoretic-based Transactive Energy
Framework for Distributed Energy Resources" (2020)."""

from gridparley.markets.game.dynamic import DynamicGame, Equilibrium
from gridparley.markets.game.pricing import Play, PricingGame, Seller

__all__ = ["DynamicGame", "Equilibrium", "Play", "PricingGame", "Seller"]
