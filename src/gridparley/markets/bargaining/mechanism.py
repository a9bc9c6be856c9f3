"""Nash bargaining as a mechanism. Among microgrids, `markets.microgrids` carries it out."""

from dataclasses import replace

import numpy as np

from gridparley.arrays import Floats
from gridparley.markets.bargaining.options import BargainingOptions
from gridparley.markets.book import Book
from gridparley.markets.double_auction import DoubleAuctionMechanism
from gridparley.markets.mechanism import Clearing, GridFeedback, Review


class BargainingMechanism(DoubleAuctionMechanism):
    """Nash bargaining: among a microgrid's objectives, or among homes over the gains of trade."""

    Options = BargainingOptions

    def clear(self, book: Book, grid: GridFeedback | None) -> Clearing:
        # Where money can change hands, the product of the gains is greatest when the dispatch
        # makes their sum greatest, as the auction's does, and that sum is split equally.
        clearing = super().clear(book, grid)
        alone, trading = _payoffs_per_h(book.with_shed(clearing.shed_kw), clearing)
        gain = trading - alone
        share = float(book.count @ gain / book.count.sum())
        return replace(clearing, transfer_per_h=share - gain, detail=(alone, share))

    def commit(self, book: Book, clearing: Clearing, delivered_kw: Floats) -> Review:
        alone, share = clearing.detail
        return Review(
            {"gain_each_per_h": share},
            {"disagreement_per_h": book.count * alone, "gain_per_h": book.count * share},
        )


def _payoffs_per_h(book: Book, clearing: Clearing) -> tuple[Floats, Floats]:
    """Each home's payoff at its own offers: under the tariff alone, and in the clearing.

    The grid's charges are the same in both, as they are not the homes' to bargain over.
    """

    def payoff(net_kw: Floats, price: Floats) -> Floats:
        return net_kw * (price + clearing.charge) - book.own_cost_per_h(net_kw)

    alone_kw = book.export_kw(book.feed_in + clearing.charge) - book.purchase_kw(
        book.tariff + clearing.charge
    )
    return (
        payoff(alone_kw, np.where(alone_kw > 0, book.feed_in, book.tariff)),
        payoff(clearing.net_kw, clearing.award_price),
    )
