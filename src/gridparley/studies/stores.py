"""How much more energy each party has in store at the end of a run than at its start."""

from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd

from gridparley.devices.fleet import earliest_run_kw
from gridparley.devices.thermal import heat_sign
from gridparley.markets.retail.customers import draw_houses
from gridparley.markets.retail.options import RetailOptions
from gridparley.scenario.schema import Scenario
from gridparley.studies.lost_load import unmet_kwh
from gridparley.studies.run import Run

# The party, its device, the column of `devices.csv`, its value at the start, and kWh per unit.
_Gauge = tuple[str, str, str, float, float]


def stored_kwh(run: Run) -> Any:
    """Heat counts as the electricity that made it, and work put off as a negative amount."""
    devices = run.tallies.devices.to_dict("index")
    gains = [
        (prefix + party, (row[column] - start) * kwh_each)
        for prefix, copies, scenario in run.feeders()
        for party, device, column, start, kwh_each in _gauges(scenario, copies)
        if (row := devices.get((prefix + party, device)))
    ]
    gains += [
        (party, -row["p_kw"] * run.hours - row["used_kwh"])
        for (party, device), row in devices.items()
        if device == "flexible_load" and pd.notna(row["used_kwh"])
    ]
    gains += _appliances_ahead_kwh(run)
    if not (own := run.results.microgrids).empty:
        ahead_kwh = (own.shifted_kw - own.scheduled_kw).groupby(own.agent).sum() * run.hours
        # What missed its deadline is no longer owed. It counts as lost load.
        gains += (ahead_kwh + unmet_kwh(run)[ahead_kwh.index]).items()
    return pd.DataFrame(gains, columns=["party", "kwh"]).groupby("party").kwh.sum().astype(float)


def _appliances_ahead_kwh(run: Run) -> Iterator[tuple[str, float]]:
    """What scheduled appliances have used, beyond what they use if they start at once."""
    drawn_kw = -run.tallies.devices.p_kw
    for prefix, copies, scenario in run.feeders():
        time = scenario.time
        steps = time.step(0) + np.arange(len(run.intervals))
        for home in scenario.homes if scenario.market.mechanism == "smart-homes" else ():
            for each in home.appliances:
                usual_kw = earliest_run_kw(each, time.interval_minutes).take(steps, mode="wrap")
                party, count = prefix + home.name, copies * home.count
                yield party, (drawn_kw[party, each.name] - count * usual_kw.sum()) * run.hours


def _starting_rooms_c(scenario: Scenario) -> dict[str, float]:
    """By home: the mean temperature at the start, which retail pricing draws for each house."""
    homes, mechanism = scenario.homes, scenario.market.mechanism
    if mechanism == "retail-pricing":
        options = RetailOptions.model_validate(scenario.mechanisms.get(mechanism, {}))
        houses, state = draw_houses(scenario, options)
        means_c = pd.Series(houses.room_c(state.strain_c)).groupby(houses.group).mean()
        return {homes[at].name: mean_c for at, mean_c in means_c.items()}
    return {
        home.name: room.setpoint_c if room.initial_c is None else room.initial_c
        for home in homes
        if (room := home.hvac)
    }


def _gauges(scenario: Scenario, copies: int) -> Iterator[_Gauge]:
    def battery(party: str, device: str, unit: Any, count: int = 1) -> _Gauge:
        return party, device, "energy_kwh", copies * count * unit.initial_soc * unit.capacity_kwh, 1

    rooms_c = _starting_rooms_c(scenario)
    for home in scenario.homes:
        count = copies * home.count
        for device in ("battery", "ev"):
            if unit := getattr(home, device):
                yield battery(home.name, device, unit, home.count)
        if room := home.hvac:
            kwh_per_c = count * heat_sign(room) * room.capacitance_kwh_per_c / room.cop
            yield home.name, "hvac", "temperature_c", rooms_c[home.name], kwh_per_c
        if tank := home.water_heater:
            kwh_per_c = count * tank.capacitance_kwh_per_c
            yield home.name, "water_heater", "temperature_c", tank.initial_c, kwh_per_c
    for microgrid in scenario.microgrids:
        if microgrid.battery:
            yield battery(microgrid.name, "battery", microgrid.battery)
    for at, own in enumerate(scenario.lse.batteries if scenario.lse else ()):
        yield battery(scenario.utilities[0].name, f"battery-{at + 1}", own)
