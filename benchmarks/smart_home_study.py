"""The smart homes against their paper: `python benchmarks/smart_home_study.py [STUDY...]`.

The paper has no network, so these run without the grid. Costs are for one home and one day, and
leave out its uncontrolled load.
"""

import sys
import time

import numpy as np
import pandas as pd

import gridparley
from gridparley.markets.smart_homes.market import SmartHomeMarket

SWEEPS = {
    "hvac.tolerance_c": (0.5, 1.0, 2.0, 3.0),
    "water_heater.collector.area_m2": (0.0, 1.0, 3.0, 5.0, 8.0, 20.0),
    "water_heater.max_c": (52.0, 55.0, 60.0, 70.0, 80.0),
}


def market_with(settings=None, **options):
    keys = {f"mechanisms.smart-homes.{key}": value for key, value in options.items()}
    keys |= {"homes.*.load.peak_kw": 0.0} | (settings or {})
    return SmartHomeMarket(gridparley.load_scenario("smart-homes", settings=keys))


def foreseen(settings=None, **options):
    """Each system's plan for the whole day, with a perfect forecast."""
    market = market_with(settings, scenarios=1, **options)
    market.open(0)
    return dict(zip((house.system for house in market.houses), market.clear().plans, strict=True))


def rolled(**options):
    market, rows = market_with(**options), []
    for interval in range(96):
        market.open(interval)
        offer = market.clear()
        rows.append(pd.DataFrame(market.commit(offer, market.deliver(offer))["smart_homes"]))
    return pd.concat(rows)


def systems():
    prices = market_with().supply.day_ahead_per_kwh(32, 96)
    small = foreseen({"homes.*.water_heater.capacitance_kwh_per_c": 0.372})
    for system, plan in foreseen().items():
        kw = plan.values
        pump_kw = kw["alone_kw"] + kw.get("assisted_kw", 0)
        start = 480 + 15 * int(np.argmax(kw["begun0"] > 0.5))
        print(
            f"{system}: {plan.expected_cost:.4f}, "
            f"thermal {prices @ (pump_kw + kw['heater_kw']) / 4:.4f}, "
            f"heater {kw['heater_kw'].sum() / 4:.2f} kWh, heat pump {pump_kw.sum() / 4:.2f} kWh, "
            f"washer at {start // 60}:{start % 60:02d}; "
            f"with the small tank {small[system].expected_cost:.4f}"
        )


def sweeps():
    for key, values in SWEEPS.items():
        plans = [foreseen({f"homes.hybrid.{key}": value}) for value in values]
        # Without a collector the last home is no hybrid, so it is found by its place.
        costs = [[*each.values()][-1].expected_cost for each in plans]
        print(key, {value: round(cost, 4) for value, cost in zip(values, costs, strict=True)})


def on_off():
    options = {"exact_slots": 96, "relative_gap": 0.01, "max_nodes": 50, "time_limit_s": 600.0}
    for system, plan in foreseen(equipment="on-off", **options).items():
        print(f"{system}: {plan.expected_cost:.4f}, {plan.solver}, gap {plan.gap:.1%}")


def rolling(**options):
    for system, rows in rolled(**options).groupby("system"):
        print(
            f"{system}: {rows.cost_per_home.sum():.4f}, "
            f"room {rows.room_c.min():.2f} to {rows.room_c.max():.2f} C, "
            f"tank {rows.tank_c.min():.1f} to {rows.tank_c.max():.1f} C, "
            f"short at the end by {rows.end_miss_c.max():.2f} C, "
            f"solves {rows.solver.value_counts().to_dict()}"
        )


STUDIES = {
    "systems": systems,
    "sweeps": sweeps,
    "on-off": on_off,
    "rolling": rolling,
    "rolling-on-off": lambda: rolling(equipment="on-off", scenarios=1, relative_gap=0.01),
    "rolling-ten": lambda: rolling(scenarios=10, samples=1000),
}

if __name__ == "__main__":
    for name in sys.argv[1:] or STUDIES:
        began = time.process_time()
        print(f"\n{name}")
        STUDIES[name]()
        print(f"({time.process_time() - began:.0f} s of CPU)", flush=True)
