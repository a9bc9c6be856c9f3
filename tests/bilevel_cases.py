"""The paper's case with our stand-in series, and small cases that can be enumerated.

They are written in MW and per MWh, and handed over in kW and per kWh.
"""

import numpy as np

from gridparley.markets.bilevel.appraisal import appraise
from gridparley.markets.bilevel.day import Day, Follower, UnitState
from gridparley.markets.bilevel.leader import Game, Leader
from gridparley.markets.bilevel.limits import limits_of
from gridparley.markets.bilevel.options import BilevelOptions
from gridparley.markets.bilevel.pricing import best_plan
from gridparley.scenario.lse import Lse


def series(text):
    return np.array(text.split(), float)


WHOLESALE = series("33 30 28 27 28 31 35 40 42 45 50 54 58 63 67 70 68 62 55 50 47 42 36 32")
INFLEXIBLE = series(
    "9.2 8.7 8.4 8.3 8.5 9.2 10.4 11.6 12.4 12.9 13.3 13.6 "
    "13.8 14 14.2 14.4 14.8 15.2 15 14.6 14 13 11.6 10.48"
)
RENEWABLE = series(
    "10 10.5 11 10.5 10 9.5 9 9 9.5 10 10.5 11 11 10.5 9.5 8.5 7 5.5 4.5 4 4 4.5 5 5.5"
)
BIDS = [
    ([1, 1, 1, 1], [56, 52, 51, 46]),
    ([1, 1, 1, 1], [61, 56, 52, 46]),
    ([1, 1, 2, 2], [59, 56, 52, 47]),
]
SMALL_UTILITIES = [[[45, 56, 67], [37, 46, 55]], [[49, 61, 73], [42, 52, 62]]]


def follower(blocks_mw, utility, energy_mwh, inflexible_mw, **others_mw):
    return Follower(
        1e3 * np.array(blocks_mw, float),
        np.array(utility) / 1e3,
        1e3 * energy_mwh,
        1e3 * np.array(inflexible_mw, float),
        **{f"{key}_kw": 1e3 * mw for key, mw in others_mw.items()},
    )


def day_of(followers, wholesale, retail=60, grid_mw=None, renewable_mw=(), hours=1.0, **units):
    slots = len(wholesale)
    lse = Lse(
        retail_per_kwh=retail / 1e3,
        max_exchange_kw=grid_mw and 1e3 * grid_mw,
        renewables=[{"peak_kw": 1.0, "cost_per_kwh": 0.04} for _ in renewable_mw],
        **units,
    )
    return Day(
        np.ones(slots) * hours,
        np.array(wholesale) / 1e3,
        np.full(slots, retail / 1e3),
        1.0,
        followers,
        lse,
        1e3 * np.reshape(renewable_mw, (-1, slots)),
        UnitState.initial(lse),
    )


def paper_day(retail=60, grid_mw=40, renewables=1.0, need=0.6, aggregators=3, **units):
    shape = np.repeat([0.8, 1.0, 1.2], 8)
    followers = [
        # Aggregators beyond the paper's three repeat them, each round valuing energy 1 higher.
        follower(
            blocks,
            np.outer(np.add(utility, at // 3), shape),
            need * 24 * sum(blocks),
            INFLEXIBLE / aggregators,
        )
        for at, (blocks, utility) in enumerate((BIDS * 3)[:aggregators])
    ]
    return day_of(followers, WHOLESALE, retail, grid_mw, [renewables * RENEWABLE], **units)


def small_day(energy_mwh=(4, 3), grid_mw=20, **others_mw):
    followers = [
        follower([1, 1], utility, need, [1.5, 2, 2.5], **others_mw)
        for utility, need in zip(SMALL_UTILITIES, energy_mwh, strict=True)
    ]
    return day_of(followers, [20, 50, 80], grid_mw=grid_mw)


def six_bus_units(is_slow=True):
    """Reactances of pandapower's case6ww. The costs and the efficiency are stand-ins."""
    slow = {"ramp_kw_per_min": 500 / 60, "min_up_hours": 2, "min_down_hours": 2} if is_slow else {}
    generators = [
        {"min_kw": 500, "cost_per_h": 500 * cost, "blocks_kw": [kw - 500], "cost_per_kwh": [cost]}
        | {"start_cost": 10, **slow}
        for kw, cost in ((2000, 0.045), (1000, 0.055), (1000, 0.06))
    ]
    battery = {"power_kw": 100, "capacity_kwh": 1000, "min_soc": 0.2, "max_soc": 0.9}
    ends = [(1, 2), (1, 4), (1, 5), (2, 3), (2, 4), (2, 5), (2, 6), (3, 5), (3, 6), (4, 5), (5, 6)]
    reactances = [0.2, 0.2, 0.3, 0.25, 0.1, 0.3, 0.2, 0.26, 0.1, 0.4, 0.3]
    return {
        "generators": generators,
        "batteries": [battery | {"round_trip_efficiency": 0.95**2}],
        "lines": [
            {"from_bus": a, "to_bus": b, "reactance_ohm": x, "limit_kw": 15_000}
            for (a, b), x in zip(ends, reactances, strict=True)
        ],
    }


SIX_BUSES = [3, 4, 5, 1, 6, 2, 2, 2]


def leader_of(day, buses=None, **options):
    return Leader(Game(day, BilevelOptions(**options)), limits_of(day, buses))


def solved(day, buses=None, **options):
    leader = leader_of(day, buses, **options)
    return appraise(leader, best_plan(leader))
