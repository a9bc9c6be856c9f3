"""Who bore which real cost in a run. Payments cancel, so the surpluses add up to the welfare."""

from typing import Any

import pandas as pd

from gridparley.markets.utilities import Utilities
from gridparley.scenario.files import Study, SystemStudy
from gridparley.scenario.schema import MARKET, NATIVE_LOAD, OPERATOR, WHOLESALE
from gridparley.studies.run import Run
from gridparley.studies.stores import stored_kwh, unmet_kwh

COSTS = ("energy_cost", "running_cost", "lost_load_cost")


def accounts(run: Run, stored_per_kwh: float) -> Any:
    """A row for each party: its bill, its `COSTS`, its store, and its surplus.

    A cost is NaN if any interval lacks it, as one without a power-flow solution does.
    """
    agents, paid, lost = run.tallies.agents, run.tallies.payments, _lost_load(run)
    if isinstance(run.study, SystemStudy):
        energy = _total(run.results.units.cost, run.results.units.unit)
        missing = _shortages(run, run.study)
    else:
        energy, missing = _supply(run, run.study), pd.Series(dtype=float)
    parts = {
        "own": agents.income - agents.payoff,
        "paid": _total(paid.amount, paid.payer),
        "received": _total(paid.amount, paid.payee),
        "energy": energy,
        "shed": lost.shed,
        "unpriced": lost.unpriced,
        "missing": missing,
        "stored": stored_kwh(run),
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


def omissions(run: Run) -> list[str]:
    """What this run's welfare cannot count."""
    found = []
    if isinstance(run.study, SystemStudy):
        system = run.study.scenario
        if any(each.outside for each in system.feeders):
            found.append("Welfare leaves out the costs within outside feeders.")
        if system.frequency or system.voltage_control:
            found.append("Welfare counts no cost or benefit of regulation or of reactive power.")
    elif _buys_no_losses(run) and "losses_base_kw" not in run.intervals:
        found.append("These results are too old to tell the losses that welfare should count.")
    if not run.results.microgrids.empty:
        found.append("Welfare counts money alone, not a microgrid's other aims, such as comfort.")
    if any(home.devices for _, _, scenario in run.feeders() for home in scenario.homes):
        found.append("Welfare counts the costs that your own devices report, not what they store.")
    if not run.results.retail_intervals.empty:
        found.append("Welfare puts no price on rooms that are warmer or cooler than wished.")
    return found


def _total(values: Any, parties: Any) -> Any:
    by_party = values.astype(float).groupby(parties, sort=False)
    return by_party.sum().where(by_party.count() == by_party.size())


def _lost_load(run: Run) -> Any:
    """By party: the cost of load shed, which its payoff counts, and what its payoff leaves out."""
    if (users := run.tallies.users).empty:
        return pd.DataFrame(columns=["shed", "unpriced"], dtype=float)
    per_kwh = {
        prefix + each.name: scenario.market.value_of_lost_load_per_kwh
        for prefix, _, scenario in run.feeders()
        for people in (scenario.homes, scenario.microgrids, scenario.aggregators)
        for each in people
    }
    shed_kwh, short_kwh = users.shed_kw * run.hours, unmet_kwh(run)
    # Charging that a home was made to miss is reported both as shed and as unmet.
    is_home = ~users.role.isin(["microgrid", "aggregator"])
    short_kwh = (short_kwh - shed_kwh * is_home).clip(lower=0)
    # A virtual power plant has priced its members' unmet load already.
    short_kwh[users.index.isin(run.results.vpp_members.get("agent", []))] = 0.0
    value = users.index.map(per_kwh).to_numpy(float)
    unpriced = short_kwh * value
    if not (own := run.results.microgrids).empty:
        # Comfort has no price. Counted at the dearest supply, going without is at least no gain.
        fuel_per_kwh = {
            prefix + each.name: unit.cost_per_kwh + 2 * unit.cost_per_kw2h * unit.power_kw
            for prefix, _, scenario in run.feeders()
            for each in scenario.microgrids
            if (unit := each.generator)
        }
        dearest = own.interval.map(run.energy_per_kwh).clip(lower=own.agent.map(fuel_per_kwh))
        forgone = own.curtailed_load_kw * run.hours * dearest
        unpriced = unpriced.add(_total(forgone, own.agent), fill_value=0.0)
    return pd.DataFrame({"shed": shed_kwh * value, "unpriced": unpriced})


def _shortages(run: Run, study: SystemStudy) -> Any:
    wholesale = study.scenario.wholesale
    short = run.intervals.reindex(columns=["shortage_kw", "reserve_shortage_kw"], fill_value=0)
    prices = [wholesale.shortage_per_mwh, wholesale.reserve_shortage_per_mwh]
    costs = (short.sum(skipna=False) * run.hours / 1e3 * prices).set_axis([NATIVE_LOAD, OPERATOR])
    return costs[costs != 0]


def _supply(run: Run, study: Study) -> Any:
    """The participants' net import and the losses that they add, by the party that provides it."""
    agents, intervals, utilities = run.tallies.agents_by_interval, run.intervals, Utilities(study)
    imports = intervals.system_cost - (agents.income - agents.payoff)
    losses = pd.Series(0.0, intervals.index)
    if _buys_no_losses(run) and "losses_base_kw" in intervals:
        # A microgrid's meter has counted the losses behind it.
        added_kw = intervals.losses_kw - intervals.losses_base_kw - run.tallies.behind_meters_kw
        losses = added_kw * run.hours * run.energy_per_kwh
    has_wholesale = (run.tallies.payments[["payer", "payee"]] == WHOLESALE).any(axis=None)
    rows = []
    for interval, cost in imports.items():
        step = study.scenario.time.step(interval) % study.profiles.steps
        dealers = utilities.buyers(step) if cost < 0 else utilities.sellers(step)
        rows += [(WHOLESALE if has_wholesale else name, cost / len(dealers)) for name in dealers]
        rows.append((dealers[0], losses[interval]))
    table = pd.DataFrame(rows, columns=["party", "cost"])
    return _total(table.cost, table.party)


def _buys_no_losses(run: Run) -> bool:
    """Whether `system_cost` leaves out the losses that the participants add to the feeder's."""
    results = run.results
    return not (results.microgrids.empty and results.smart_homes.empty and results.vpp_days.empty)
