"""The baseline: every home deals with the utility alone."""

import numpy as np

from gridparley.arrays import Floats
from gridparley.devices.curves import Curves
from gridparley.markets.book import Book
from gridparley.markets.congestion import LimitPricer, net_marginal_cost
from gridparley.markets.mechanism import Clearing, GridFeedback, Mechanism


class TariffMechanism(Mechanism):
    """No local trade: homes buy at the tariff and export at the feed-in price."""

    def clear(self, book: Book, grid: GridFeedback | None) -> Clearing:
        charge = nothing = np.zeros(len(book.count))
        if grid is None:
            self._pricer = LimitPricer(book)
        elif grid.limit_ids:
            exports = Curves(book.supply.marginal.kw, book.supply.marginal.price - book.feed_in)
            self._pricer.listen(book, grid)
            relief = self._pricer.price(net_marginal_cost(book, book.tariff, exports), grid)
            self._pricer.accept(relief)
            charge, book = relief.charge, book.with_shed(relief.shed_kw)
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
