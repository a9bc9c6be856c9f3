"""How units bid in the wholesale market."""

from gridparley.markets.strategies.strategy import Call, Offer, Outcome, Plant, Strategy

__all__ = ["Call", "Offer", "Outcome", "Plant", "Strategy"]
