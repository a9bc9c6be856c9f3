"""Who bore which real cost in a run. Payments cancel, so the surpluses add up to the welfare."""

import math
from typing import Any

import pandas as pd

from gridparley.markets.utilities import Utilities
from gridparley.scenario.files import Study, SystemStudy
from gridparley.scenario.schema import MARKET, WHOLESALE
from gridparley.studies.lost_load import total_by
from gridparley.studies.run import Run
from gridparley.studies.stores import stored_kwh

COSTS = ("energy_cost", "running_cost", "lost_load_cost")


def accounts(run: Run, lost: Any, stored_per_kwh: float) -> Any:
    """A row for each party: its bill, its `COSTS`, its store, and its surplus.

    `lost` is the run's `lost_load`. A cost is NaN if any interval lacks it, as the cost of energy
    that no power flow can carry does.
    """
    agents, paid = run.tallies.agents, run.tallies.payments
    if isinstance(run.study, SystemStudy):
        energy = total_by(run.results.units.cost, run.results.units.unit)
    else:
        energy = _supply(run, run.study)
    if unsolved_intervals(run):
        energy *= math.nan
    parts = {
        "own": agents.income - agents.payoff,
        "paid": total_by(paid.amount, paid.payer),
        "received": total_by(paid.amount, paid.payee),
        "energy": energy,
        "lost": lost.cost,
        "lost_in_payoff": lost.cost_in_payoff,
        "stored": stored_kwh(run),
    }
    names = dict.fromkeys(name for part in parts.values() for name in part.index if name != MARKET)
    each = pd.DataFrame({key: part.reindex(names, fill_value=0.0) for key, part in parts.items()})
    table = pd.DataFrame(
        {
            "bill": each.paid - each.received,
            "energy_cost": each.energy,
            "running_cost": each.own - each.lost_in_payoff,
            "lost_load_cost": each.lost,
            "stored_kwh": each.stored,
            "stored_value": each.stored * stored_per_kwh,
        }
    )
    table["surplus"] = table.stored_value - table[["bill", *COSTS]].sum(axis=1, skipna=False)
    return table.rename_axis("party")


def unsolved_intervals(run: Run) -> int:
    """Count the intervals that have no power-flow solution, as agreed or as delivered."""
    if run.grid == "none":
        return 0
    return int(run.intervals[["violations_final", "violations_delivered"]].isna().any(axis=1).sum())


def _supply(run: Run, study: Study) -> Any:
    """The participants' net import and the losses that they add, by the party that provides it."""
    agents, intervals, utilities = run.tallies.agents_by_interval, run.intervals, Utilities(study)
    imports = intervals.system_cost - (agents.income - agents.payoff)
    losses = pd.Series(0.0, intervals.index)
    if buys_no_losses(run) and "losses_base_kw" in intervals:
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
    return total_by(table.cost, table.party)


def buys_no_losses(run: Run) -> bool:
    """Whether `system_cost` leaves out the losses that the participants add to the feeder's."""
    results = run.results
    return not (results.microgrids.empty and results.smart_homes.empty and results.vpp_days.empty)
