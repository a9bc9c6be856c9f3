"""The congestion charges of a mechanism whose homes take prices as given."""

import numpy as np

from gridparley.arrays import Floats
from gridparley.devices.curves import Curves
from gridparley.markets.book import Book
from gridparley.markets.congestion import LimitPricer, net_marginal_cost
from gridparley.markets.mechanism import GridFeedback


class Congestion:
    """Make one with the mechanism, and call `relieve` once in each `clear`."""

    def __init__(self) -> None:
        self._pricer: LimitPricer | None = None

    def relieve(
        self,
        book: Book,
        grid: GridFeedback | None,
        purchase_price: Floats | float,
        sale_price: Floats | float,
    ) -> tuple[Book, Floats]:
        """The book less any load that must be shed, and each home's charge per kWh.

        The limits hold if the homes then buy `book.purchase_kw(purchase_price + charge)` and sell
        `book.export_kw(sale_price + charge)`. A price is one number, or one for each group.
        """
        if np.any(sale_price > purchase_price + 1e-9):
            raise ValueError("sale_price is above purchase_price, so homes would buy only to sell")
        if grid is None or self._pricer is None:
            self._pricer = LimitPricer(book)
        if not (grid and grid.limit_ids):
            return book, np.zeros(len(book.count))
        marginal = book.supply.marginal
        exports = Curves(marginal.kw, marginal.price - np.reshape(sale_price, (-1, 1)))
        costs = net_marginal_cost(book, np.reshape(purchase_price, (-1, 1)), exports)
        self._pricer.listen(book, grid)
        relief = self._pricer.price(costs, grid)
        self._pricer.accept(relief)
        return book.with_shed(relief.shed_kw), relief.charge
