"""Market mechanisms. They meet the grid only as linear limits, and run without HELICS."""

from gridparley.markets.book import Book
from gridparley.markets.charges import Congestion
from gridparley.markets.home_market import HomeMarket
from gridparley.markets.mechanism import Clearing, GridFeedback, Mechanism, Review
from gridparley.markets.opening import open_market

__all__ = [
    "Book",
    "Clearing",
    "Congestion",
    "GridFeedback",
    "HomeMarket",
    "Mechanism",
    "Review",
    "open_market",
]
