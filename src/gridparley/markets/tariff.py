"""The baseline: every home deals with the utility alone."""

from typing import Any

import numpy as np

from gridparley.arrays import Floats
from gridparley.markets.book import Book
from gridparley.markets.charges import Congestion
from gridparley.markets.mechanism import Clearing, GridFeedback, Mechanism
from gridparley.scenario.schema import Home


class TariffMechanism(Mechanism):
    """No local trade: homes buy at the tariff and export at the feed-in price."""

    def __init__(self, homes: list[Home], options: Any) -> None:
        super().__init__(homes, options)
        self._congestion = Congestion()

    def clear(self, book: Book, grid: GridFeedback | None) -> Clearing:
        book, charge = self._congestion.relieve(book, grid, book.tariff, book.feed_in)
        nothing = np.zeros(len(book.count))
        return Clearing(
            purchase_kw=book.purchase_kw(book.tariff + charge),
            purchase_price=nothing + book.tariff,
            award_kw=nothing,
            award_price=nothing,
            feed_in_kw=book.export_kw(book.feed_in + charge),
            charge=charge,
            shed_kw=book.shed_kw,
            utility_price=book.tariff,
        )

    def import_kw(self, book: Book, clearing: Clearing, tariff: Floats, feed_in: Floats) -> Floats:
        bought_kw = book.purchase_kw(tariff[:, None] + clearing.charge)
        return (bought_kw - book.export_kw(feed_in[:, None] + clearing.charge)) @ book.count
