"""Checks that span several sections of a scenario. Each yields (place, message)."""

from collections.abc import Iterator

import numpy as np
from numpy.polynomial import Polynomial

from gridparley.scenario.clock import daily_window, format_clock
from gridparley.scenario.profiles import MOST_KW_PER_M2, OUTDOOR_RANGE_C, Profiles
from gridparley.scenario.schema import MARKET, OPERATOR, WHOLESALE, Home, Scenario

Findings = Iterator[tuple[str, str]]


def check_scenario(scenario: Scenario, profiles: Profiles | None) -> Findings:
    """`profiles` is None when their file could not be read, which is reported elsewhere."""
    yield from _check_names(scenario)
    if scenario.negotiation.grid == "none":
        remedy = 'Use "observe" to see the grid without heeding it.'
        yield "negotiation.grid", f'"none" is for a wholesale market alone. {remedy}'
    if scenario.market.tariff_key and not scenario.federation.outside_federates:
        yield (
            "market.tariff_key",
            "needs federation.outside_federates and federation.port. Set both.",
        )
    if not scenario.weather and any(home.hvac or home.water_heater for home in scenario.homes):
        yield "weather", "thermal loads need it. Add a [weather] table with outdoor_c."
    if (weather := scenario.weather) and profiles:
        outdoor_c, sun = profiles.weather(weather)
        if not OUTDOOR_RANGE_C[0] <= outdoor_c.mean() <= OUTDOOR_RANGE_C[1]:
            yield "weather.outdoor_c", "is no outdoor temperature. Give it in degrees Celsius."
        if not 0 <= sun.mean() <= MOST_KW_PER_M2:
            yield "weather.irradiance_kw_per_m2", f"must be from 0 to {MOST_KW_PER_M2:g} kW/m2."
    for key in ("operation", "pricing"):
        if getattr(scenario, key) and not scenario.microgrids:
            yield key, "applies to microgrids only. Remove it."
    if scenario.homes and scenario.planning.step_minutes % scenario.time.interval_minutes:
        yield "planning.step_minutes", "must be a multiple of time.interval_minutes."
    for position, home in enumerate(scenario.homes):
        yield from _check_windows(f"homes.{position}", home, scenario.time.interval_minutes)
        if home.devices:
            yield from _check_own_devices(f"homes.{position}", home)
        if profiles:
            yield from _check_sale_cost(f"homes.{position}.sale_cost", home, profiles)
    if profiles:
        yield from _check_prices(scenario, profiles)


def _check_names(scenario: Scenario) -> Findings:
    taken = {MARKET, OPERATOR, WHOLESALE}
    for section in ("utilities", "homes", "microgrids", "aggregators"):
        for position, party in enumerate(getattr(scenario, section)):
            if party.name in taken:
                remedy = (
                    f"Give each party its own name, other than {MARKET}, {OPERATOR} and "
                    f"{WHOLESALE}."
                )
                yield f"{section}.{position}.name", f"'{party.name}' is taken. {remedy}"
            taken.add(party.name)


def _check_windows(place: str, home: Home, interval_minutes: int) -> Findings:
    needs = []
    if ev := home.ev:
        drawn_kwh = ev.trip_kwh / ev.round_trip_efficiency**0.5
        needs.append(("ev", ev.arrive, ev.depart, ev.power_kw, drawn_kwh))
    if task := home.flexible_load:
        needs.append(
            ("flexible_load", task.earliest, task.deadline, task.power_kw, task.energy_kwh)
        )
    for device, opens, closes, power_kw, energy_kwh in needs:
        hours = daily_window(opens, closes, interval_minutes).sum() * interval_minutes / 60
        if hours == 0 or power_kw * hours < energy_kwh - 1e-9:
            fault = f"cannot draw {energy_kwh:.4g} kWh at {power_kw:g} kW from {opens} to {closes}"
            yield f"{place}.{device}", f"{fault}. Widen the window or raise power_kw."


def _check_own_devices(place: str, home: Home) -> Findings:
    taken = set(Home.model_fields)
    for at, device in enumerate(home.devices or ()):
        if device.name in taken:
            remedy = "Give each device its own name, other than a key of the home."
            yield f"{place}.devices.{at}.name", f"'{device.name}' is taken. {remedy}"
        taken.add(device.name)
    # How much such a device may export is not known before the run.
    if min(home.sale_cost[1:], default=0) < 0:
        fault = "must be convex at any power in a home with devices of your own"
        yield f"{place}.sale_cost", f"{fault}. Use no negative coefficient."


def _check_sale_cost(place: str, home: Home, profiles: Profiles) -> Findings:
    most_kw = (profiles.power_kw(home.pv) + profiles.power_kw(home.wind)).max()
    most_kw += sum(unit.power_kw for unit in (home.generator, home.battery, home.ev) if unit)
    cost = Polynomial(home.sale_cost)
    if cost.deriv()(0.0) < 0 or cost.deriv(2)(np.linspace(0, most_kw, 200)).min() < 0:
        remedy = "List the coefficients from the constant upward, as in [0, 0.01, 0.0002]."
        yield place, f"must rise and be convex from 0 to {most_kw:g} kW. {remedy}"


def _check_prices(scenario: Scenario, profiles: Profiles) -> Findings:
    tariff = np.min([profiles.price(each.tariff_per_kwh) for each in scenario.utilities], axis=0)
    if tariff.max() == 0:
        yield "utilities", "the cheapest tariff is zero all day. Give a price above zero."
    for position, utility in enumerate(scenario.utilities):
        above = np.flatnonzero(profiles.price(utility.feed_in_per_kwh) > tariff)
        if above.size:
            when = format_clock(int(above[0]) * scenario.time.interval_minutes)
            place = f"utilities.{position}.feed_in_per_kwh"
            yield place, f"is above the cheapest tariff at {when}. Lower it to that tariff or less."
    dearest = max(
        [tariff.max(), *(h.generator.cost_per_kwh if h.generator else 0 for h in scenario.homes)]
    )
    if scenario.market.value_of_lost_load_per_kwh < 4 * dearest:
        remedy = "Raise it, or check that prices are per kWh."
        fault = f"must be at least 4 times the dearest energy ({dearest:g} per kWh)"
        yield "market.value_of_lost_load_per_kwh", f"{fault}. {remedy}"
