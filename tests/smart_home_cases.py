"""Small smart-home scenarios, and a way to run them without a grid."""

import pandas as pd
from helpers import write_scenario

import gridparley
from gridparley.markets.smart_homes.market import SmartHomeMarket

HVAC = {
    "power_kw": 4.0,
    "resistance_c_per_kw": 47.984,
    "capacitance_kwh_per_c": 8.188,
    "window_m2": 20.203,
}
# Without its square term, the collector is the optimiser's.
TANK = {
    "power_kw": 5.0,
    "capacitance_kwh_per_c": 1.77,
    "draw": {"profile": "draw"},
    "collector": {"area_m2": 5.0, "loss_w_per_m2_c2": 0.0},
}
WEATHER = {"outdoor_c": "outdoor", "irradiance_kw_per_m2": "sun"}


def vehicle(needs_kwh, depart, power_kw=3.3):
    return {
        "power_kw": power_kw,
        "capacity_kwh": 2.0 * needs_kwh,
        "round_trip_efficiency": 1.0,
        "initial_soc": 0.5,
        "departure_soc": 1.0,
        "trip_kwh": 0.0,
        "arrive": "00:00",
        "depart": depart,
    }


def case(folder, homes, series, options=None, **sections):
    """Hourly from midnight, for as long as `series` lasts. Its last values fill the day."""
    hours = len(series["price"])
    table = pd.DataFrame(series).reindex(range(24)).ffill()
    table.insert(0, "time", [f"{hour:02d}:00" for hour in range(24)])
    table.to_csv(folder / "profiles.csv", index=False)
    defaults = {
        "profiles": "profiles.csv",
        "time": {"interval_minutes": 60, "intervals": hours},
        "planning": {"horizon_hours": hours},
        "market": {"mechanism": "smart-homes"},
        "mechanisms": {"smart-homes": {"scenarios": 1} | (options or {})},
        "utilities": [{"name": "utility", "tariff_per_kwh": "price"}],
    } | ({"weather": WEATHER} if "outdoor" in series else {})
    homes = [{"name": "home", "bus": "634"} | home for home in homes]
    return write_scenario(folder, homes, **(defaults | sections))


def market_of(scenario, **changes):
    return SmartHomeMarket(gridparley.load_scenario(scenario, **changes))


def run_alone(market):
    """The tables of a run in which no grid objects."""
    tables = {}
    for interval in range(market.study.scenario.time.intervals):
        market.open(interval)
        offer = market.clear()
        for name, rows in market.commit(offer, market.deliver(offer)).items():
            tables.setdefault(name, []).append(pd.DataFrame(rows).assign(interval=interval))
    return {name: pd.concat(parts, ignore_index=True) for name, parts in tables.items()}
