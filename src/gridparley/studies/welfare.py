"""Who bore which real cost in a run. Payments cancel, so the surpluses add up to the welfare."""

from typing import Any

import numpy as np
import pandas as pd

from gridparley.markets.utilities import Utilities
from gridparley.results.reader import Results
from gridparley.scenario.files import AnyStudy, Study, SystemStudy
from gridparley.scenario.schema import MARKET, NATIVE_LOAD, OPERATOR, WHOLESALE
from gridparley.studies.stores import feeders_of, stored_kwh, unmet_kwh

COSTS = ("energy_cost", "running_cost", "lost_load_cost")


def accounts(results: Results, study: AnyStudy, stored_per_kwh: float) -> Any:
    """A row for each party: its bill, its `COSTS`, its store, and its surplus.

    A cost is NaN if any interval lacks it, as one without a power-flow solution does.
    """
    paid = results.settlement.reindex(columns=["payer", "payee", "amount"])
    lost = _lost_load(results, study)
    if isinstance(study, SystemStudy):
        energy = _total(results.units.cost, results.units.unit)
        missing = _shortages(results, study)
    else:
        energy, missing = _supply(results, study), pd.Series(dtype=float)
    agents = results.agents.reindex(columns=["agent", "income", "payoff"])
    parts = {
        "own": _total(agents.income - agents.payoff, agents.agent),
        "paid": _total(paid.amount, paid.payer),
        "received": _total(paid.amount, paid.payee),
        "energy": energy,
        "shed": lost.shed,
        "unpriced": lost.unpriced,
        "missing": missing,
        "stored": pd.Series(stored_kwh(results, study), dtype=float),
    }
    names = dict.fromkeys(name for part in parts.values() for name in part.index if name != MARKET)
    each = pd.DataFrame({key: part.reindex(names, fill_value=0.0) for key, part in parts.items()})
    table = pd.DataFrame(
        {
            "bill": each.paid - each.received,
            "energy_cost": each.energy,
            "running_cost": each.own - each.shed,
            "lost_load_cost": each.shed + each.unpriced + each.missing,
            "stored_kwh": each.stored,
            "stored_value": each.stored * stored_per_kwh,
        }
    )
    table["surplus"] = table.stored_value - table[["bill", *COSTS]].sum(axis=1, skipna=False)
    return table.rename_axis("party")


def energy_per_kwh(results: Results) -> Any:
    """By interval: what energy costs where it enters, whatever the participants pay for it."""
    if not results.lmps.empty:
        return results.lmps.groupby("interval").lmp_per_mwh.mean() / 1e3
    intervals = results.intervals.set_index("interval")
    return intervals.get("wholesale_per_kwh", intervals.tariff_per_kwh)


def omissions(results: Results, study: AnyStudy) -> list[str]:
    """What this run's welfare cannot count."""
    found = []
    if isinstance(study, SystemStudy):
        if any(each.outside for each in study.scenario.feeders):
            found.append("Welfare leaves out the costs within outside feeders.")
    elif _buys_no_losses(results) and "losses_base_kw" not in results.intervals:
        found.append("These results are too old to tell the losses that welfare should count.")
    if not results.retail_intervals.empty:
        found.append("Welfare puts no price on rooms that are warmer or cooler than wished.")
    return found


def _total(values: Any, parties: Any) -> Any:
    by_party = values.astype(float).groupby(parties, sort=False)
    return by_party.sum().where(by_party.count() == by_party.size())


def _lost_load(results: Results, study: AnyStudy) -> Any:
    """By party: the cost of load shed, which its payoff counts, and what its payoff leaves out."""
    if (agents := results.agents).empty:
        return pd.DataFrame(columns=["shed", "unpriced"], dtype=float)
    hours, users = study.scenario.time.interval_h, agents[agents.role != "utility"]
    per_kwh = {
        prefix + each.name: scenario.market.value_of_lost_load_per_kwh
        for prefix, _, scenario in feeders_of(study)
        for each in (*scenario.homes, *scenario.microgrids, *scenario.aggregators)
    }
    shed_kwh = _total(users.shed_kw, users.agent) * hours
    short_kwh = unmet_kwh(results).reindex(shed_kwh.index)
    is_microgrid = shed_kwh.index.isin(results.microgrids.get("agent", []))
    # Charging that a home was made to miss is reported both as shed and as unmet.
    short_kwh = short_kwh.where(is_microgrid, (short_kwh - shed_kwh).clip(lower=0))
    # A virtual power plant has priced its members' unmet load already.
    short_kwh[short_kwh.index.isin(results.vpp_members.get("agent", []))] = 0.0
    value = shed_kwh.index.map(per_kwh).to_numpy(float)
    unpriced = short_kwh * value
    if not (own := results.microgrids).empty:
        # Comfort has no price. Counted at the price of energy, going without is at least no gain.
        forgone = own.curtailed_load_kw * hours * own.interval.map(energy_per_kwh(results))
        unpriced = unpriced.add(_total(forgone, own.agent), fill_value=0.0)
    return pd.DataFrame({"shed": shed_kwh * value, "unpriced": unpriced})


def _shortages(results: Results, study: SystemStudy) -> Any:
    wholesale, hours = study.scenario.wholesale, study.scenario.time.interval_h
    short = results.intervals.reindex(columns=["shortage_kw", "reserve_shortage_kw"], fill_value=0)
    load_mwh, reserve_mwh = short.sum(skipna=False) * hours / 1e3
    costs = pd.Series(
        {
            NATIVE_LOAD: load_mwh * wholesale.shortage_per_mwh,
            OPERATOR: reserve_mwh * wholesale.reserve_shortage_per_mwh,
        }
    )
    return costs[costs != 0]


def _supply(results: Results, study: Study) -> Any:
    """The participants' net import and the losses that they add, by the party that provides it."""
    agents, time = results.agents, study.scenario.time
    running = _total(agents.income - agents.payoff, agents.interval)
    imports = results.intervals.set_index("interval").system_cost - running
    losses = _unbought_losses_kw(results) * time.interval_h * energy_per_kwh(results)
    paid, utilities = results.settlement, Utilities(study)
    has_wholesale = any((paid.get(side) == WHOLESALE).any() for side in paid.filter(like="paye"))
    rows = []
    for interval, cost, of_losses in zip(imports.index, imports, losses, strict=True):
        step = time.step(interval) % study.profiles.steps
        dealers = utilities.buyers(step) if cost < 0 else utilities.sellers(step)
        rows += [(WHOLESALE if has_wholesale else name, cost / len(dealers)) for name in dealers]
        rows.append((dealers[0], of_losses))
    table = pd.DataFrame(rows, columns=["party", "cost"])
    return _total(table.cost, table.party)


def _buys_no_losses(results: Results) -> bool:
    """Whether `system_cost` leaves out the losses that the participants add to the feeder's."""
    return not (results.microgrids.empty and results.smart_homes.empty and results.vpp_days.empty)


def _unbought_losses_kw(results: Results) -> Any:
    intervals = results.intervals.set_index("interval")
    if not _buys_no_losses(results) or "losses_base_kw" not in intervals:
        return np.zeros(len(intervals))
    # A microgrid's meter has counted the losses behind it.
    behind_meters_kw = (
        results.buses.groupby("interval").homes_p_kw.sum()
        - results.agents.groupby("interval").agreed_kw.sum()
    )
    return intervals.losses_kw - intervals.losses_base_kw - behind_meters_kw
