"""Demand that went without, and what that costs: one rule for every mechanism."""

from typing import Any

import numpy as np
import pandas as pd

from gridparley.devices.storage import KINDS, Stores
from gridparley.markets.vpp.outlook import SHORT_SHARE
from gridparley.results.methods.customer_auction import forgone_per_h
from gridparley.scenario.files import SystemStudy
from gridparley.scenario.schema import NATIVE_LOAD, OPERATOR
from gridparley.studies.run import Run

_COLUMNS = ["shed_kwh", "unmet_kwh", "cost", "cost_in_payoff"]


def lost_load(run: Run) -> Any:
    """By party: the energy shed and unmet, its cost, and the part that its payoff has counted."""
    parts = [] if run.tallies.users.empty else [_of_participants(run)]
    if isinstance(study := run.study, SystemStudy):
        parts += [_of_wholesale(run, study), _of_customers(run)]
    parts = [part.reindex(columns=_COLUMNS, fill_value=0.0) for part in parts if not part.empty]
    if not parts:
        return pd.DataFrame(columns=_COLUMNS, dtype=float)
    table = pd.concat(parts)
    return table.apply(total_by, parties=table.index)


def total_by(values: Any, parties: Any) -> Any:
    """Sum by party. A sum is NaN if any of its terms is."""
    by_party = values.astype(float).groupby(parties, sort=False)
    return by_party.sum().where(by_party.count() == by_party.size())


def unmet_kwh(run: Run) -> Any:
    """By participant. Where results hold only the feeder's sum, that is shared out by head."""
    users, feeders = run.tallies.users, run.results.feeders
    by_device = run.tallies.devices.unmet_kwh.groupby("agent").sum()
    own = users.unmet_kwh.fillna(by_device.reindex(users.index, fill_value=0.0))
    if feeders.empty:
        networks, totals = pd.Series("", users.index), {"": run.intervals.unmet_kwh.sum()}
    else:
        networks, totals = users.network, feeders.groupby("network").unmet_kwh.sum()
    rest = (networks.map(totals) - own.groupby(networks).transform("sum")).clip(lower=0)
    return own + rest * users["count"] / users["count"].groupby(networks).transform("sum")


def counts_comfort_otherwise(run: Run) -> bool:
    """Whether comfort was lost in results that hold the first release's count of it."""
    users, results = run.tallies.users, run.results
    if users[["unmet_kwh", "missed_charging_kw"]].notna().any(axis=None):
        return False
    devices = run.tallies.devices
    return bool(
        devices.unmet_kwh[devices.temperature_c.notna()].any()
        or results.smart_homes.filter(["room_miss_c", "tank_miss_c"]).any(axis=None)
        or not results.retail_intervals.empty
    )


def _of_participants(run: Run) -> Any:
    users = run.tallies.users
    per_kwh = users.index.map(
        {
            prefix + each.name: scenario.market.value_of_lost_load_per_kwh
            for prefix, _, scenario in run.feeders()
            for people in (scenario.homes, scenario.microgrids, scenario.aggregators)
            for each in people
        }
    ).to_numpy(float)
    reported_kwh = users.shed_kw * run.hours
    short_kwh = unmet_kwh(run) + _beyond_reach_kwh(run).reindex(users.index, fill_value=0.0)
    # Charging that a home was made to miss is reported as shed, but counts by what it then lacks.
    # Older results do not tell it from other load.
    is_home = ~users.role.isin(["microgrid", "aggregator"])
    missed_kwh = (users.missed_charging_kw * run.hours).fillna(
        np.minimum(reported_kwh, short_kwh) * is_home
    )
    shed_kwh = (reported_kwh - missed_kwh).clip(lower=0)
    # A virtual power plant has priced its members' unmet load, at a discount that only ranks it.
    is_member = users.index.isin(run.results.vpp_members.get("agent", []))
    by_choice = _curtailed_by_choice(run).reindex(users.index, fill_value=0.0)
    return pd.DataFrame(
        {
            "shed_kwh": shed_kwh,
            "unmet_kwh": short_kwh,
            "cost": (shed_kwh + short_kwh) * per_kwh + by_choice,
            "cost_in_payoff": (reported_kwh + SHORT_SHARE * short_kwh * is_member) * per_kwh,
        }
    )


def _beyond_reach_kwh(run: Run) -> Any:
    """By home: charging that falls due after the run, and that it is too late to do."""
    energies, found = run.tallies.devices.energy_kwh.to_dict(), dict[str, float]()
    for prefix, copies, scenario in run.feeders():
        if not (homes := [home for home in scenario.homes if home.ev or home.flexible_load]):
            continue
        names = [prefix + home.name for home in homes]
        count = copies * np.array([home.count for home in homes])
        left_kwh = np.array([[energies.get((name, kind), 0.0) for kind in KINDS] for name in names])
        short_kwh = Stores(homes, scenario.time).beyond_reach_kwh(
            scenario.time.step(len(run.intervals) - 1), left_kwh / count[:, None]
        )
        found |= dict(zip(names, count * short_kwh.sum(axis=1).round(6), strict=True))
    return pd.Series(found, dtype=float)


def _curtailed_by_choice(run: Run) -> Any:
    """A microgrid's comfort has no price. At the dearest supply, going without is no gain."""
    if (own := run.results.microgrids).empty:
        return pd.Series(dtype=float)
    fuel_per_kwh = {
        prefix + each.name: unit.cost_per_kwh + 2 * unit.cost_per_kw2h * unit.power_kw
        for prefix, _, scenario in run.feeders()
        for each in scenario.microgrids
        if (unit := each.generator)
    }
    dearest = own.interval.map(run.energy_per_kwh).clip(lower=own.agent.map(fuel_per_kwh))
    return total_by(own.curtailed_load_kw * run.hours * dearest, own.agent)


def _of_wholesale(run: Run, study: SystemStudy) -> Any:
    """Load that is shed falls on whoever buys for its bus, and missing reserve on the operator."""
    system, lmps = study.scenario, run.results.lmps
    customers = system.customer_auction.customers if system.customer_auction else []
    owners = {bus: each.name for each in customers for bus in each.buses}
    shed_kwh = total_by(1e3 * lmps.shed_mw * run.hours, lmps.bus.map(owners).fillna(NATIVE_LOAD))
    table = pd.DataFrame(
        {"shed_kwh": shed_kwh, "cost": shed_kwh / 1e3 * system.wholesale.shortage_per_mwh}
    )
    reserve_mwh = run.intervals.reserve_shortage_kw.sum(skipna=False) * run.hours / 1e3
    table.loc[OPERATOR] = 0.0, reserve_mwh * system.wholesale.reserve_shortage_per_mwh
    return table[(table != 0).any(axis=1)]


def _of_customers(run: Run) -> Any:
    """What the auction's customers went without is worth their own bids for it."""
    if (bids := run.results.auction_bids).empty:
        return pd.DataFrame()
    bids = bids[bids.role == "customer"].set_index("agent")
    per_h = list(map(forgone_per_h, bids.to_dict("records")))
    return pd.DataFrame({"unmet_kwh": 1e3 * bids.curtailed_mw.round(9), "cost": per_h}) * run.hours
