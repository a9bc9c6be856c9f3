"""The paper's generators, runs of its four cases, and a pool that shares no code with ours."""

import numpy as np
from helpers import run_directly

# Intercept and slope of marginal cost, and capacity.
CASES = {
    1: [(10, 0.25, 216), (16, 0.19, 193), (20, 0.10, 224), (6, 0.15, 211), (22, 0.05, 206)],
    2: [
        *((10, 0.25, 55), (16, 0.19, 40), (20, 0.10, 40), (8, 0.15, 50), (22, 0.05, 45)),
        *((18, 0.25, 60), (16, 0.20, 65), (14, 0.10, 70), (11, 0.13, 75), (10, 0.09, 90)),
        *((10, 0.20, 75), (12, 0.10, 80), (10, 0.10, 80), (6, 0.01, 110), (7, 0.02, 100)),
    ],
    3: [(5, 0.22, 250), (1.2, 0.17, 300), (1, 0.245, 120)],
    4: [
        *((15, 0.02, 80), (14.75, 0.0175, 80), (16, 0.025, 50)),
        *((15.25, 0.0083, 55), (16, 0.025, 30), (14, 0.0625, 50)),
    ],
}
NETWORK_LOAD_MW = {1: 1050, 2: 1035, 3: 315, 4: 189.2}


def run_case(case, settings=None, **changes):
    variant = None if case == 1 else f"case-{case}"
    return run_directly("dbn-case-studies", variant=variant, settings=settings, **changes)


def run_steadily(case, demand_mw, strategy, settings=None, intervals=1):
    steady = {
        "transmission.load_scale": demand_mw / NETWORK_LOAD_MW[case],
        "transmission.load_profile": None,
        "wholesale.load_noise": None,
        "wholesale.warm_up_days": 0,
        "wholesale.strategy": strategy,
    }
    return run_case(case, steady | (settings or {}), intervals=intervals)


def price_at_usual_load(results, case):
    """At 52 % of capacity, on a line through all hours: the load drifts for days on end."""
    slots, capacity_mw = results.forward, np.array(CASES[case])[:, 2].sum()
    return np.polyval(np.polyfit(slots.demand_mw, slots.balancing_per_mwh, 1), 0.52 * capacity_mw)


def bisect_pool(units, markups, demand_mw, cap=100.0, p_min_mw=0.0):
    """The price, and each unit's profit, for markups of [..., unit]."""
    a, b, p_max_mw = np.array(units, dtype=float).T
    low, high = np.zeros(markups.shape[:-1]), np.full(markups.shape[:-1], 1e4)
    for _ in range(48):
        price = (low + high) / 2
        mw = np.clip((price[..., None] - a - markups) / b, p_min_mw, p_max_mw)
        enough = mw.sum(axis=-1) >= demand_mw - 1e-9
        low, high = np.where(enough, low, price), np.where(enough, price, high)
    price = np.minimum(price, cap)
    return price, (price[..., None] - a - b * mw / 2) * mw


def search_markups(units, markups, unit, demand_mw, cap=100.0, p_min_mw=0.0):
    """The best markup of one unit and its profit, on ever finer grids."""
    best, reach = cap / 2, cap / 2
    for _ in range(3):
        tried = np.tile(markups, (201, 1))
        tried[:, unit] = np.linspace(best - reach, best + reach, 201)
        profits = bisect_pool(units, tried, demand_mw, cap, p_min_mw)[1][:, unit]
        best, reach = tried[profits.argmax(), unit], reach / 100
    return best, profits.max()
