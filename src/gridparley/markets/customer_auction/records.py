"""The auction's rows in the results. Customers come first, then suppliers."""

import numpy as np

from gridparley.arrays import Floats
from gridparley.markets.customer_auction.auction import Auction, Day
from gridparley.tables import Rows, Tables, one_row


def _agents(auction: Auction) -> Rows:
    buyers, sellers = auction.buyers, auction.sellers
    return {
        "agent": [each.name for each in buyers] + [each.name for each in sellers],
        "role": ["customer"] * len(buyers) + ["supplier"] * len(sellers),
    }


def _of_both(day: Day, field: str) -> Floats:
    return np.concatenate([getattr(day.customers, field), getattr(day.suppliers, field)])


def _imbalance_mw(day: Day, curtailed_mw: Floats) -> Floats:
    return day.need_mw - curtailed_mw - day.customers.award_mw


def of_day(number: int, auction: Auction, day: Day, curtailed_mw: Floats) -> Tables:
    agents, award_mw, hours = _agents(auction), _of_both(day, "award_mw"), len(day.price_per_mwh)
    levels = [getattr(each.strategy.options, "level", None) for each in auction.sellers]
    return {
        "auction_hours": {
            "day": [number] * hours,
            "hour": list(range(hours)),
            "price_per_mwh": day.price_per_mwh,
            "need_mw": day.need_mw.sum(axis=0),
            "offered_mw": day.suppliers.mw.sum(axis=(0, 1)),
            "volume_mw": day.customers.award_mw.sum(axis=0),
            "imbalance_mw": _imbalance_mw(day, curtailed_mw).sum(axis=0),
            "curtailed_mw": curtailed_mw.sum(axis=0),
        },
        "auction_days": {
            "day": [number] * len(award_mw),
            **agents,
            "level": [each.level for each in auction.buyers] + levels,
            "first_block_per_mwh": _of_both(day, "per_mwh")[:, 0].mean(axis=1),
            "hours_won": _of_both(day, "won").sum(axis=1),
            "wanted_mwh": _of_both(day, "mw").sum(axis=(1, 2)),
            "award_mwh": award_mw.sum(axis=1),
            "amount": award_mw @ day.pool_per_mwh,
        },
    }


def of_interval(
    hour: int, hours: float, auction: Auction, day: Day, curtailed_mw: Floats
) -> Tables:
    def of_customers(mw: Floats) -> Floats:
        return np.append(mw[:, hour], np.full(len(auction.sellers), np.nan))

    award_mw = _of_both(day, "award_mw")[:, hour]
    return {
        "intervals": one_row(auction_price_per_mwh=day.price_per_mwh[hour]),
        "auction_bids": {
            **_agents(auction),
            **{
                f"block{block + 1}_{field}": _of_both(day, field)[:, block, hour]
                for block in range(day.customers.mw.shape[1])
                for field in ("mw", "per_mwh")
            },
            "award_mw": award_mw,
            "won": _of_both(day, "won")[:, hour],
            "amount": award_mw * day.pool_per_mwh[hour] * hours,
            "need_mw": of_customers(day.need_mw),
            "imbalance_mw": of_customers(_imbalance_mw(day, curtailed_mw)),
            "curtailed_mw": of_customers(curtailed_mw),
        },
    }
