"""How far a run's welfare can move for numerical reasons alone."""

from typing import Any

import numpy as np

from gridparley.devices.reactive import kvar_per_kw_at
from gridparley.studies.run import Run
from gridparley.studies.welfare import COSTS

SOLVER_SHARE = 1e-4
"""Of the money at stake: what the solvers' and the prices' tolerances can move."""
_ASSUMED_POWER_FACTOR = 0.95


def welfare_noise(run: Run, parties: Any, stored_per_kwh: float) -> float:
    """`parties` is the table of `welfare.accounts`."""
    at_stake = parties[[*COSTS, "stored_value"]].sum().abs().sum()
    return float(SOLVER_SHARE * at_stake + method_noise(run, parties, stored_per_kwh))


def method_noise(run: Run, parties: Any, stored_per_kwh: float) -> float:
    """The part that does not grow with a party's turnover, so that any party may bear it."""
    price, intervals = run.energy_per_kwh.abs(), run.intervals
    scenarios = [scenario for _, _, scenario in run.feeders()]
    # Where load is shed, the power that the negotiation leaves open is lost load.
    lost_per_kwh = max((each.market.value_of_lost_load_per_kwh for each in scenarios), default=0)
    marginal = price.mask(intervals.shed_kw > 0, lost_per_kwh) if scenarios else price
    noise = run.study.scenario.negotiation.tolerance_kw * run.hours * marginal.sum()
    if not (plans := run.results.smart_homes).empty:
        gap = plans.gap_percent[np.isfinite(plans.gap_percent)].mean() / 100
        noise += np.nan_to_num(gap) * abs(parties.energy_cost.sum())
        noise += _room_step_error_kwh(run) * max(price.max(), stored_per_kwh)
    if _assumes_a_power_factor(run) and "losses_base_kw" in intervals:
        added_kw = (intervals.losses_kw - intervals.losses_base_kw).abs()
        noise += kvar_per_kw_at(_ASSUMED_POWER_FACTOR) * (added_kw * price).sum() * run.hours
    return float(noise)


def _room_step_error_kwh(run: Run) -> float:
    """Smart homes integrate a room by Euler's method, which books its loss half a step late."""
    reached_c, error_kwh = run.tallies.devices.temperature_c, 0.0
    for prefix, copies, scenario in run.feeders():
        for home in scenario.homes if scenario.market.mechanism == "smart-homes" else ():
            if room := home.hvac:
                start_c = room.setpoint_c if room.initial_c is None else room.initial_c
                moved_c = abs(reached_c[prefix + home.name, "hvac"] - start_c)
                kw_per_c = copies * home.count / (room.resistance_c_per_kw * room.cop)
                error_kwh += moved_c * kw_per_c * run.hours / 2
    return error_kwh


def _assumes_a_power_factor(run: Run) -> bool:
    """Whether devices draw other reactive power than the general mechanisms would give them."""
    for _, _, scenario in run.feeders():
        mechanism = scenario.market.mechanism
        for home in scenario.homes:
            own = home.load.power_factor if home.load else None
            if mechanism == "smart-homes" and own is None:
                return True
            if mechanism == "retail-pricing" and home.hvac and own != _ASSUMED_POWER_FACTOR:
                return True
    return False
