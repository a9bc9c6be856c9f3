"""How much more energy each party has in store at the end of a run than at its start."""

from collections.abc import Iterator
from typing import Any

import pandas as pd

from gridparley.devices.thermal import heat_sign
from gridparley.scenario.schema import Scenario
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
    if not (own := run.results.microgrids).empty:
        ahead_kwh = (own.shifted_kw - own.scheduled_kw).groupby(own.agent).sum() * run.hours
        # What missed its deadline is no longer owed. It counts as lost load.
        gains += (ahead_kwh + unmet_kwh(run)[ahead_kwh.index]).items()
    return pd.DataFrame(gains, columns=["party", "kwh"]).groupby("party").kwh.sum().astype(float)


def unmet_kwh(run: Run) -> Any:
    """By party. Where a mechanism reports only its feeder's sum, that is shared out by head."""
    users, feeders = run.tallies.users, run.results.feeders
    if users.empty:
        return pd.Series(dtype=float)
    own = run.tallies.devices.unmet_kwh.groupby("agent").sum().reindex(users.index, fill_value=0.0)
    if feeders.empty:
        networks, totals = pd.Series("", users.index), {"": run.intervals.unmet_kwh.sum()}
    else:
        networks, totals = users.network, feeders.groupby("network").unmet_kwh.sum()
    rest = (networks.map(totals) - own.groupby(networks).transform("sum")).clip(lower=0)
    return own + rest * users["count"] / users["count"].groupby(networks).transform("sum")


def _gauges(scenario: Scenario, copies: int) -> Iterator[_Gauge]:
    def battery(party: str, device: str, unit: Any, count: int = 1) -> _Gauge:
        return party, device, "energy_kwh", copies * count * unit.initial_soc * unit.capacity_kwh, 1

    for home in scenario.homes:
        count = copies * home.count
        for device in ("battery", "ev"):
            if unit := getattr(home, device):
                yield battery(home.name, device, unit, home.count)
        if room := home.hvac:
            start_c = room.setpoint_c if room.initial_c is None else room.initial_c
            kwh_per_c = count * heat_sign(room) * room.capacitance_kwh_per_c / room.cop
            yield home.name, "hvac", "temperature_c", start_c, kwh_per_c
        if tank := home.water_heater:
            kwh_per_c = count * tank.capacitance_kwh_per_c
            yield home.name, "water_heater", "temperature_c", tank.initial_c, kwh_per_c
    for microgrid in scenario.microgrids:
        if microgrid.battery:
            yield battery(microgrid.name, "battery", microgrid.battery)
    for at, own in enumerate(scenario.lse.batteries if scenario.lse else ()):
        yield battery(scenario.utilities[0].name, f"battery-{at + 1}", own)
