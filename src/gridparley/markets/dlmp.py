"""Distribution locational marginal prices: the yardstick for the other mechanisms."""

import numpy as np

from gridparley.markets.book import Book
from gridparley.markets.congestion import LimitPricer, net_marginal_cost
from gridparley.markets.mechanism import Clearing, GridFeedback, Mechanism


class DlmpMechanism(Mechanism):
    """The welfare optimum under the grid's limits and losses, with nodal prices."""

    needs_losses = True
    _Pricer = LimitPricer

    def clear(self, book: Book, grid: GridFeedback | None) -> Clearing:
        if grid is None:
            self._pricer = self._Pricer(book)
        else:
            self._pricer.listen(book, grid)
        costs = net_marginal_cost(book, 0.0, book.supply.marginal)
        relief = self._pricer.price(costs, grid, balance=True)
        self._pricer.accept(relief)

        book = book.with_shed(relief.shed_kw)
        energy_price = np.full(
            len(book.count), np.clip(relief.energy_price, book.feed_in, book.tariff)
        )
        purchase_kw = book.purchase_kw(energy_price + relief.charge)
        award_kw = book.export_kw(energy_price + relief.charge)
        losses_kw = 0.0 if self.needs_losses else None
        if grid and grid.losses:
            change_kw = book.count * (award_kw - purchase_kw) - grid.at_kw
            losses_kw = grid.losses.added_kw + float(grid.losses.per_kw @ change_kw)
        return Clearing(
            purchase_kw=purchase_kw,
            purchase_price=energy_price,
            award_kw=award_kw,
            award_price=energy_price,
            feed_in_kw=np.zeros(len(book.count)),
            charge=relief.charge,
            shed_kw=book.shed_kw,
            utility_price=float(energy_price[0]),
            losses_kw=losses_kw,
            # Otherwise supply and demand do not meet at this price, and another round is due.
            converged=self._pricer.foresaw(relief, award_kw - purchase_kw),
        )
