"""Games with answers that were found outside this code."""

import numpy as np

from gridparley.markets.vpp.bidding import JointBid
from gridparley.markets.vpp.options import VppOptions
from gridparley.markets.vpp.outlook import Members, Outlook
from gridparley.markets.vpp.sharing import bidding_game
from gridparley.markets.vpp.terms import Terms
from gridparley.scenario.aggregators import Aggregator

PRICES_PER_MWH = "33 30 28 27 28 31 35 40 44 48 53 58 63 68 72 75 73 67 60 55 52 46 40 35"


def terms_of(aggregators, slots=24, **options):
    members = Members.of(
        [Aggregator(name=f"dra-{k}", **each) for k, each in enumerate(aggregators)]
    )
    return Terms(members, VppOptions(**options), 1.0, slots)


def paper_case(count, energy_share=0.6, scenarios=30, **options):
    """The paper's sizes, with stand-ins for its lost prices and profiles."""
    h, k = np.arange(24), np.arange(count)[:, None]
    price = np.array(PRICES_PER_MWH.split(), dtype=float) / 1e3
    load = (5 + 3 * k % 6) * (0.75 + 0.25 * np.cos(2 * np.pi * (h - 12 - 2 * k % 9) / 24))
    sun = np.maximum(0, np.sin(np.pi * (h - 6) / 13))
    wind = 0.55 + 0.35 * np.cos(2 * np.pi * (h - 3 * k) / 24)
    renewable = (3 + 2 * k % 5) * np.where(k % 2, wind, sun)
    random = np.random.default_rng(0)

    def drawn(forecast, error):
        noise = random.standard_normal((*forecast.shape[:-1], scenarios, 24))
        return (forecast[..., None, :] * np.maximum(0, 1 + error * noise)).T

    member = {
        "blocks_kw": [1000.0, 1000.0, 2000.0, 2000.0],
        "utility_per_kwh": [0.020, 0.018, 0.013, 0.011],
        "max_import_kw": 15000.0,
        "reducible_share": 0.1,
    }
    outlook = Outlook(
        hours=np.ones(24),
        probabilities=np.full(scenarios, 1 / scenarios),
        day_ahead_per_kwh=drawn(price, 0.1),
        real_time_per_kwh=drawn(price, 0.1),
        load_kw=drawn(1e3 * load, 0.1),
        renewable_kw=drawn(1e3 * renewable, 0.15),
        utility_factor=np.outer(np.repeat([0.8, 1.0, 1.2], 8), np.ones(count)),
        needed_kwh=np.full(count, energy_share * 6000 * 24),
        before_kw=np.full(count, np.nan),
    )
    return terms_of([member] * count, **options), outlook


def game_of(terms, outlook, access=None):
    return bidding_game(terms.members.names, JointBid(terms, outlook, access, merge=True))
