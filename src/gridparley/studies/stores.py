"""How much more energy each party has in store at the end of a run than at its start."""

from collections import defaultdict
from collections.abc import Iterator
from typing import Any

from gridparley.devices.thermal import heat_sign
from gridparley.results.reader import Results
from gridparley.scenario.files import AnyStudy, SystemStudy, feeder_studies
from gridparley.scenario.schema import Scenario

# The party, its device, the column of `devices.csv`, its value at the start, and kWh per unit.
_Gauge = tuple[str, str, str, float, float]


def feeders_of(study: AnyStudy) -> Iterator[tuple[str, int, Scenario]]:
    """Each feeder's scenario, after the prefix of its parties' names and its number of copies."""
    if not isinstance(study, SystemStudy):
        yield "", 1, study.scenario
        return
    copies = {each.name: each.copies for each in study.scenario.feeders}
    for name, own in feeder_studies(study).items():
        yield f"{name}/", copies[name], own.scenario


def stored_kwh(results: Results, study: AnyStudy) -> dict[str, float]:
    """Heat counts as the electricity that made it, and work put off as a negative amount."""
    gained: defaultdict[str, float] = defaultdict(float)
    if (devices := results.devices).empty:
        return gained
    hours, by_device = study.scenario.time.interval_h, devices.groupby(["agent", "device"])
    last = by_device.last().to_dict("index")
    for prefix, copies, scenario in feeders_of(study):
        for party, device, column, start, kwh_each in _gauges(scenario, copies):
            if row := last.get((prefix + party, device)):
                gained[prefix + party] += (row[column] - start) * kwh_each
    if "used_kwh" in devices:
        tasks = devices[(devices.device == "flexible_load") & devices.used_kwh.notna()]
        _add(gained, tasks.agent, -tasks.p_kw * hours - tasks.used_kwh)
    if not (own := results.microgrids).empty:
        _add(gained, own.agent, (own.shifted_kw - own.scheduled_kw) * hours)
        # What missed its deadline is no longer owed. It counts as lost load.
        missed = unmet_kwh(results)
        missed = missed[missed.index.isin(own.agent)]
        _add(gained, missed.index, missed)
    return gained


def unmet_kwh(results: Results) -> Any:
    """By party. Microgrids and smart homes report only their feeder's sum, which is shared out."""
    import pandas as pd

    agents, devices = results.agents, results.devices
    if agents.empty:
        return pd.Series(dtype=float)
    users = agents[agents.role != "utility"].groupby("agent").first()
    own = devices.reindex(columns=["agent", "unmet_kwh"]).groupby("agent").unmet_kwh.sum()
    own = own.reindex(users.index, fill_value=0.0).astype(float)
    if results.feeders.empty:
        networks, totals = pd.Series("", users.index), {"": results.intervals.unmet_kwh.sum()}
    else:
        networks, totals = users.network, results.feeders.groupby("network").unmet_kwh.sum()
    rest = (networks.map(totals) - own.groupby(networks).transform("sum")).clip(lower=0)
    return own + rest * users["count"] / users["count"].groupby(networks).transform("sum")


def _add(gained: defaultdict[str, float], parties: Any, kwh: Any) -> None:
    for party, total in kwh.groupby(parties).sum().items():
        gained[party] += total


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
