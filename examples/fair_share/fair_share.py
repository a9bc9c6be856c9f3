"""Neighbours share their surplus at a price between the feed-in price and the tariff."""

import numpy as np
from pydantic import Field

from gridparley.markets import Clearing, Congestion, Mechanism, Review


class FairShare(Mechanism):
    class Options(Mechanism.Options):
        seller_share: float = Field(default=0.5, ge=0, le=1)

    def __init__(self, homes, options):
        super().__init__(homes, options)
        self.congestion = Congestion()

    def clear(self, book, grid):
        # Homes act on the utility's prices, plus the charges that keep the grid within limits.
        book, charge = self.congestion.relieve(book, grid, book.tariff, book.feed_in)
        purchase_kw = book.purchase_kw(book.tariff + charge)
        export_kw = book.export_kw(book.feed_in + charge)

        # What can be traded locally is shared pro rata, and so is the saving.
        demand_kw, supply_kw = book.count @ purchase_kw, book.count @ export_kw
        local_kw = min(demand_kw, supply_kw)
        price = book.feed_in + self.options.seller_share * (book.tariff - book.feed_in)
        discount = (book.tariff - price) * local_kw / (demand_kw or 1)
        award_kw = export_kw * local_kw / (supply_kw or 1)
        return Clearing(
            purchase_kw=purchase_kw,
            purchase_price=np.full_like(charge, book.tariff - discount),
            award_kw=award_kw,
            award_price=np.full_like(charge, price),
            feed_in_kw=export_kw - award_kw,
            charge=charge,
            shed_kw=book.shed_kw,
            utility_price=book.tariff,
        )

    def commit(self, book, clearing, delivered_kw):
        saving = (book.tariff - book.feed_in) * (book.count @ clearing.award_kw)
        return Review(interval={"saving_per_h": saving})
