"""The auction from day to day, with no network: collect, clear, report, learn."""

from dataclasses import dataclass

import numpy as np

from gridparley.arrays import Bools, Floats
from gridparley.markets.customer_auction.blocks import Blocks, clear_blocks
from gridparley.markets.customer_auction.customers import Buyer, own_random
from gridparley.markets.customer_auction.estimate import days_needed
from gridparley.markets.customer_auction.suppliers import AuctionCall, Seller
from gridparley.scenario.customer_auction import CustomerAuction


@dataclass(frozen=True)
class Side:
    """Curves are [agent, block, hour], and the rest [agent, hour]."""

    mw: Floats
    per_mwh: Floats
    award_mw: Floats
    won: Bools


@dataclass(frozen=True)
class Day:
    price_per_mwh: Floats
    """By hour. NaN where nothing was traded."""
    pool_per_mwh: Floats
    """The same, with the hour's last price in those gaps."""
    need_mw: Floats
    customers: Side
    suppliers: Side


class Auction:
    """Agents look only at the same hour of earlier days, so a day's hours can close together."""

    def __init__(
        self,
        rules: CustomerAuction,
        sellers: list[Seller],
        history: Floats,
        seed: int,
        cap_per_mwh: float = np.inf,
    ) -> None:
        if len(history) < days_needed(rules):
            raise ValueError(f"the agents look back {days_needed(rules)} days; give more history")
        self._rules, self._cap_per_mwh = rules, cap_per_mwh
        self.buyers = [
            Buyer(each.name, each.level or rules.customer_level, rules, seed)
            for each in rules.customers
        ]
        self.sellers, self.days_closed = sellers, 0
        self._need_randoms = [own_random(seed, f"need {each.name}") for each in rules.customers]
        self._vague_random = own_random(seed, "vagueness")
        self.pool = history[-days_needed(rules) :]
        self._vague_pool = self._blurred(self.pool)

    def _blurred(self, prices: Floats) -> Floats:
        share = self._rules.vagueness_share
        return prices * (1 + self._vague_random.uniform(-share, share, prices.shape))

    def run_day(self, usual_mw: Floats) -> Day:
        """From each customer's usual need, as [customer, hour]."""
        rules, hours = self._rules, usual_mw.shape[1]
        noise = np.array([random.standard_normal(hours) for random in self._need_randoms])
        need_mw = usual_mw * np.maximum(1 + rules.need_noise_share * noise, 0)
        capacity_mw = _share_equally(
            rules.capacity_factor * need_mw.sum(axis=0),
            np.array([each.most_mw for each in self.sellers]),
        )
        bid_mw, bid_per_mwh = np.stack(
            [each.bid(self.pool, mw) for each, mw in zip(self.buyers, need_mw, strict=True)], 1
        )
        slots = range(self.days_closed * hours, (self.days_closed + 1) * hours)
        calls = [
            AuctionCall(
                "day_ahead",
                slots,
                hours,
                usual_mw.sum(axis=0),
                self._cap_per_mwh,
                pool=self._vague_pool.copy(),
                capacity_mw=mw,
                rules=rules,
            )
            for mw in capacity_mw
        ]
        offer_mw, offer_per_mwh = np.stack(list(map(Seller.offer, self.sellers, calls)), 1)
        bid_per_mwh = np.minimum(bid_per_mwh, self._cap_per_mwh)
        offer_per_mwh = np.minimum(offer_per_mwh, self._cap_per_mwh)
        closings = [
            clear_blocks(
                Blocks(bid_mw[..., hour], bid_per_mwh[..., hour]),
                Blocks(offer_mw[..., hour], offer_per_mwh[..., hour]),
            )
            for hour in range(hours)
        ]
        price = np.array([each.price_per_mwh for each in closings], dtype=float)
        bought_mw = np.transpose([each.bought_mw for each in closings])
        sold_mw = np.transpose([each.sold_mw for each in closings])

        pooled = np.where(np.isnan(price), self.pool[-1], price)
        self.pool = np.vstack([self.pool[1:], pooled])
        self._vague_pool = np.vstack([self._vague_pool[1:], self._blurred(pooled)])
        bids_won = np.array(list(map(Buyer.learn, self.buyers, bought_mw, bid_mw[:, 0])))
        for seller, mw in zip(self.sellers, sold_mw, strict=True):
            seller.learn(slots, mw, price, sold_mw.sum(axis=0))
        self.days_closed += 1
        return Day(
            price,
            pooled,
            need_mw,
            Side(bid_mw, bid_per_mwh, bought_mw, bids_won),
            Side(offer_mw, offer_per_mwh, sold_mw, sold_mw > 1e-9),
        )


def _share_equally(total_mw: Floats, most_mw: Floats) -> Floats:
    """As [supplier, hour]. What a small supplier cannot make falls to the others."""
    shares = np.zeros((len(most_mw), len(total_mw)))
    for done, supplier in enumerate(np.argsort(most_mw)):
        left_mw = np.maximum(total_mw - shares.sum(axis=0), 0)
        shares[supplier] = np.minimum(left_mw / (len(most_mw) - done), most_mw[supplier])
    return shares
