"""Houses and days for the retail tests, and a plain simulation to check them against."""

import math

import numpy as np
import pandas as pd
from helpers import ROOT

from gridparley.markets.retail.houses import Houses, Outlook, Rooms
from gridparley.markets.retail.options import RetailOptions
from gridparley.scenario.schema import Home

NAME = "retail-demand-response"
HVAC = {"power_kw": 5.6, "cop": 2.5, "resistance_c_per_kw": 2.0, "capacitance_kwh_per_c": 10.0, "setpoint_c": 19.0, "tolerance_c": 2.0}  # fmt: skip

_DAY = pd.read_csv(ROOT / "cosim_configs" / NAME / "profiles.csv")
OUTDOOR_C = _DAY["outdoor (C)"].to_numpy()
WHOLESALE = _DAY["wholesale ($/MWh)"].to_numpy(float)
FIXED_MW = (1.4 * _DAY.household).round(2).to_numpy()


def options(**keys):
    """As settings of a scenario."""
    return {f"mechanisms.retail-pricing.{key}": value for key, value in keys.items()}


def population(outdoor_c, count=200, seed=1, hvac=(), minutes=60, sun=0.0, **keys):
    """Rooms, and their state at the start."""
    home = Home(name="homes", count=count, hvac=HVAC | dict(hvac))
    rng = np.random.default_rng(seed)
    houses = Houses.draw([home], RetailOptions(**keys), rng)
    outdoor_c = np.array(outdoor_c, float)
    outlook = Outlook(outdoor_c, sun + 0 * outdoor_c, minutes)
    return Rooms(houses, outlook), houses.initial_state(rng)


def mean_house(outdoor_c, weight=0.5):
    return population(
        outdoor_c,
        count=1,
        hvac={"initial_c": 19.0},
        spread=0.0,
        setpoint_spread_c=0.0,
        comfort_weight=[weight, weight],
    )


def plain_kwh(outdoor_c, offsets_c):
    """The mean house, hour by hour, with none of the product's code."""
    room_c, running, used = 19.0, False, []
    for outside_c, offset_c in zip(outdoor_c, offsets_c, strict=True):
        used.append(0.0)
        for _ in range(12):
            if abs(room_c - 19 - offset_c) > 0.5:
                running = room_c > 19 + offset_c
            settled_c = outside_c - 28 * running
            room_c = settled_c + (room_c - settled_c) * math.exp(-1 / 240)
            used[-1] += running * 5.6 / 12
    return used


def plain_penalty(outdoor_c, offsets_c, prices, weight):
    bill = sum(
        kwh * price for kwh, price in zip(plain_kwh(outdoor_c, offsets_c), prices, strict=True)
    )
    return weight * sum(map(abs, offsets_c)) / 2 + (1 - weight) * bill / (5.6 * 80)
