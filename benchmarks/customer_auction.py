"""The customer auction against its paper: means over seeds of 90 days, for the eleventh hour.

Give a number of seeds to change it from 10.
"""

import sys
import time
from collections.abc import Iterator
from typing import Any

import numpy as np

from gridparley.markets.customer_auction.auction import Auction, Day
from gridparley.markets.customer_auction.blocks import Blocks, clear_blocks
from gridparley.markets.customer_auction.customers import own_random
from gridparley.markets.customer_auction.options import PriceRangeOptions
from gridparley.markets.customer_auction.suppliers import PriceRange, Seller
from gridparley.markets.customer_auction.synthetic import synthetic_history
from gridparley.markets.strategies.strategy import Plant
from gridparley.scenario.customer_auction import CustomerAuction

CUSTOMERS_MW = {"ANHM": 30.7, "COTP": 119.9, "SCE": 871.9, "SDGE": 182.2}
SHAPE = np.array([211.08 / 209.61])
"""The eleventh hour of the paper's day of load, over that day's mean."""
DAYS = 90
CASES: dict[str, dict[str, Any]] = {
    "passive": {"passive_customers": True},
    "passive, margin 1 %": {"passive_customers": True, "suppliers": {"margin_share": 0.01}},
    "both learn": {},
    "no fallback": {"fallback_share": 0.0},
    "constant, level 1": {"suppliers": {"constant": True}, "customer_level": 1},
    "constant, level 10": {"suppliers": {"constant": True}},
    "linear increase": {"suppliers": {"daily_increase_per_mwh": 0.1}},
    "vague data": {"vagueness_share": 0.1, "suppliers": {"sales_threshold_share": 0.7}},
    "random walk": {"quantity_walk_share": 0.02},
}


def run(seed: int, suppliers: dict[str, Any] | None = None, **keys: Any) -> list[Day]:
    """`suppliers` are the options of their strategy, and `keys` those of the auction."""
    plants = [Plant(f"S{number}", 0, 1000, 0, 0) for number in (1, 2, 3)]
    options = PriceRangeOptions.model_validate(suppliers or {})
    sellers = [
        Seller(PriceRange(each, options, own_random(seed, each.name)), [each]) for each in plants
    ]
    parties = {
        "customers": [{"name": name} for name in CUSTOMERS_MW],
        "suppliers": [{"name": each.name, "units": [each.name]} for each in plants],
    }
    mean_mw = np.array(list(CUSTOMERS_MW.values()))
    history = synthetic_history(SHAPE, mean_mw, 730, own_random(seed, "history"))
    auction = Auction(CustomerAuction.model_validate(parties | keys), sellers, history, seed)
    return [auction.run_day(np.outer(mean_mw, SHAPE)) for _ in range(DAYS)]


def measure(days: list[Day]) -> dict[str, float]:
    """Prices are means over the days with trade, and NaN for a week that had none."""
    prices = np.ma.masked_invalid(np.ravel([day.price_per_mwh for day in days]))
    weeks = np.ma.append(prices[:84], prices[-7:]).reshape(-1, 7).mean(axis=1).filled(np.nan)
    bought, need = np.sum([(day.customers.award_mw, day.need_mw) for day in days], axis=(0, 2, 3))
    won = 100 * np.mean([day.customers.won for day in days], axis=(0, 2))
    first_won = 100 * np.ravel([day.suppliers.won[0] for day in days])
    return {
        "first": weeks[0],
        "last": weeks[-1],
        "days without trade": np.ma.count_masked(prices),
        "bought %": 100 * bought / need,
        "won %": won.mean(),
        **dict(zip(CUSTOMERS_MW, won, strict=True)),
        "lowest week": weeks.min(),
        "highest week": weeks.max(),
        "rise a week, 1-8": (weeks[7] - weeks[0]) / 7,
        "rise a week, 8-12": (weeks[11] - weeks[7]) / 4,
        "S1 won %": first_won.mean(),
        "S1 won %, month 3": first_won[60:].mean(),
    }


def study(seeds: int, **keys: Any) -> dict[str, float]:
    runs = [measure(run(seed, **keys)) for seed in range(seeds)]
    return {key: float(np.mean([each[key] for each in runs])) for key in runs[0]}


def gates(means: dict[str, dict[str, float]]) -> Iterator[tuple[str, bool]]:
    passive, both = means["passive"], means["both learn"]
    low, high = means["constant, level 1"], means["constant, level 10"]
    rise = 100 * (passive["last"] / passive["first"] - 1)
    yield f"passive customers: the price moves {rise:+.1f} %, wanted 25 to 50", 25 <= rise <= 50
    drift = 100 * (both["last"] / both["first"] - 1)
    yield f"both learn: the price drifts {drift:+.1f} %, wanted under 5", abs(drift) < 5
    below = 100 * (1 - both["last"] / passive["last"])
    yield f"both learn: it ends {below:.1f} % below passive, wanted 20 or more", below >= 20
    wins, price, volume = (high[key] - low[key] for key in ("won %", "last", "bought %"))
    yield f"level 1 to 10: wins move {wins:+.1f} points, wanted 2 or more", wins >= 2
    yield f"level 1 to 10: the price moves {price:+.2f}, wanted -2 to -0.3", -2 <= price <= -0.3
    yield f"level 1 to 10: volume moves {volume:+.1f} points, wanted no increase", volume <= 0


def against_rundcopp() -> Iterator[tuple[str, bool]]:
    """The same closings as an optimal power flow, with each block as a generator or a load."""
    import pandapower as pp

    books = [
        [Blocks(side.mw[..., 0], side.per_mwh[..., 0]) for side in (day.customers, day.suppliers)]
        for day in run(0, passive_customers=True)[:15] + run(0, {"constant": True})[:15]
    ]
    net = pp.create_empty_network()
    buses = pp.create_buses(net, 2, 230)
    pp.create_ext_grid(net, buses[0], min_p_mw=0, max_p_mw=0)
    pp.create_line_from_parameters(net, *buses, 1, 0, 1, 0, 1000)
    for table, side in zip(("load", "sgen"), books[0], strict=True):
        for _ in range(side.mw.size):
            block = getattr(pp, f"create_{table}")(net, buses[1], 0, controllable=True, min_p_mw=0)
            pp.create_poly_cost(net, block, table, 0)

    def by_pandapower(bids: Blocks, offers: Blocks) -> float:
        net.load["max_p_mw"], net.sgen["max_p_mw"] = bids.mw.ravel(), offers.mw.ravel()
        net.poly_cost["cp1_eur_per_mw"] = np.append(-bids.per_mwh, offers.per_mwh)
        pp.rundcopp(net)
        return float(net.res_bus.lam_p[buses[1]])

    by_pandapower(*books[0])  # Imports must not count.
    started = time.process_time()
    theirs = [by_pandapower(*book) for book in books]
    between = time.process_time()
    ours = np.array([clear_blocks(*book).price_per_mwh for book in books], dtype=float)
    ratio, gap = (between - started) / (time.process_time() - between), np.abs(ours - theirs).max()
    yield f"a closing is {ratio:.0f} times as fast as rundcopp, wanted 10", ratio >= 10
    yield f"their prices differ by {gap:.1g} at most, wanted under 0.001", gap < 1e-3


def main(seeds: int = 10) -> int:
    means = {}
    for name, keys in CASES.items():
        means[name] = study(seeds, **keys)
        print(f"{name}:", "; ".join(f"{key} {value:.2f}" for key, value in means[name].items()))
    verdicts = dict([*gates(means), *against_rundcopp()])
    for text, holds in verdicts.items():
        print("ok  " if holds else "MISS", text)
    return int(not all(verdicts.values()))


if __name__ == "__main__":
    sys.exit(main(*map(int, sys.argv[1:])))
