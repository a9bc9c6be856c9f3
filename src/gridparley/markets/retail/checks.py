"""What retail pricing cannot run."""

import numpy as np

from gridparley.markets.retail.options import RetailOptions
from gridparley.scenario.checks import Findings
from gridparley.scenario.profiles import Profiles
from gridparley.scenario.schema import Home, Scenario

MOST_AIR_CONDITIONERS = 20_000
_OTHER_DEVICES = (
    "wind",
    "generator",
    "battery",
    "ev",
    "flexible_load",
    "water_heater",
    "appliances",
)
_OTHER_HVAC_KEYS = ("min_kw", "assisted_cop", "occupied_from", "occupied_until")


def check_retail(scenario: Scenario, profiles: Profiles | None, options: RetailOptions) -> Findings:
    for at, home in enumerate(scenario.homes):
        yield from _check_home(f"homes.{at}", home)
    units = sum(home.count for home in scenario.homes if home.hvac)
    if not units:
        yield "homes", "retail-pricing needs air conditioners. Give at least one group an hvac."
    if units > MOST_AIR_CONDITIONERS:
        yield (
            "homes.*.count",
            f"each of the {units:,} air conditioners would be simulated. Use at most "
            f"{MOST_AIR_CONDITIONERS:,}, or copies of the feeder under a transmission system.",
        )
    for key, value in (("step_minutes", 60), ("horizon_hours", 24)):
        if getattr(scenario.planning, key) != value:
            yield f"planning.{key}", "retail-pricing plans by the hour, to midnight. Remove it."
    if profiles:
        yield from _check_price_bounds(scenario, profiles, options)


def _check_home(place: str, home: Home) -> Findings:
    for device in _OTHER_DEVICES:
        if getattr(home, device):
            yield f"{place}.{device}", "retail-pricing models only hvac, load and pv. Remove it."
    for key in _OTHER_HVAC_KEYS:
        if getattr(home.hvac, key, None):
            fault = "retail-pricing models a plain on-off thermostat, in use all day"
            yield f"{place}.hvac.{key}", f"{fault}. Remove it."


def _check_price_bounds(scenario: Scenario, profiles: Profiles, options: RetailOptions) -> Findings:
    time, wholesale = scenario.time, profiles.price(scenario.utilities[0].tariff_per_kwh)
    days = min(time.step(time.intervals - 1), profiles.steps) // time.steps_per_day + 1
    for day in range(days):
        midnight = day * time.steps_per_day
        steps = np.arange(max(midnight, time.step(0)), midnight + time.steps_per_day)
        try:
            options.price_bounds(float(wholesale.take(steps, mode="wrap").mean()))
        except ValueError as error:
            yield "mechanisms.retail-pricing", f"on day {day}, {error}"
            return
