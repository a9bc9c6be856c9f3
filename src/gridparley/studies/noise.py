"""How far a run's welfare, or a party's surplus, can move for numerical reasons alone."""

from typing import Any

import numpy as np
import pandas as pd

from gridparley.studies.run import Run
from gridparley.studies.welfare import COSTS

_SOLVER_SHARE = 1e-4
"""Of the money at stake: what the solvers' and the prices' tolerances can move."""
_WITH_REACTIVE_DEVICES = ("smart-homes", "retail-pricing")


def welfare_noise(run: Run, parties: Any, stored_per_kwh: float) -> float:
    """`parties` is the table of `welfare.accounts`."""
    at_stake = parties[[*COSTS, "stored_value"]].sum().abs().sum()
    of_models = _of_models(run, parties, stored_per_kwh).sum()
    return float(_SOLVER_SHARE * at_stake + _of_negotiation(run) + of_models)


def party_noise(run: Run, parties: Any, stored_per_kwh: float) -> Any:
    """By party. One home does not bear the noise of all the others."""
    at_stake = parties[["bill", *COSTS]].abs().sum(axis=1)
    of_models = _of_models(run, parties, stored_per_kwh)
    return _SOLVER_SHARE * at_stake + _of_negotiation(run) + of_models


def assumed_kvarh(run: Run) -> float:
    """Add up what homes' devices drew where the general mechanisms give them no reactive power."""
    homes = [
        prefix + home.name
        for prefix, _, scenario in run.feeders()
        if scenario.market.mechanism in _WITH_REACTIVE_DEVICES
        for home in scenario.homes
    ]
    devices = run.tallies.devices.reset_index()
    own = devices[devices.agent.isin(homes) & (devices.device != "load")]
    return float(-own.q_kvar.sum() * run.hours)


def _of_negotiation(run: Run) -> float:
    """Any party may bear the power that it leaves open. Where load is shed, that is lost load."""
    price = run.energy_per_kwh.abs()
    if values := [each.market.value_of_lost_load_per_kwh for _, _, each in run.feeders()]:
        price = price.mask(run.intervals.shed_kw > 0, max(values))
    return float(run.study.scenario.negotiation.tolerance_kw * run.hours * price.sum())


def _of_models(run: Run, parties: Any, stored_per_kwh: float) -> Any:
    """By party: what comes of the ways in which a mechanism solves and models homes."""
    price, intervals = run.energy_per_kwh.abs(), run.intervals
    noise = pd.Series(0.0, parties.index)
    if not (plans := run.results.smart_homes).empty:
        gap = plans.gap_percent[np.isfinite(plans.gap_percent)].mean() / 100
        noise += np.nan_to_num(gap) * parties.bill.abs() * noise.index.isin(run.tallies.users.index)
        error_kwh = _room_step_error_kwh(run).reindex(noise.index, fill_value=0.0)
        noise += error_kwh * max(price.max(), stored_per_kwh)
    if "losses_base_kw" in intervals and (kvarh := assumed_kvarh(run)):
        # A kvar adds no more to the losses than a kW does. The utility buys them.
        drawn_kwh = -run.tallies.devices.p_kw.clip(upper=0).sum() * run.hours
        added_kw = (intervals.losses_kw - intervals.losses_base_kw).abs()
        utility = run.tallies.agents.index.difference(run.tallies.users.index)[0]
        noise[utility] += kvarh / drawn_kwh * (added_kw * price).sum() * run.hours
    return noise


def _room_step_error_kwh(run: Run) -> Any:
    """Smart homes integrate a room by Euler's method, which books its loss half a step late."""
    reached_c, error_kwh = run.tallies.devices.temperature_c, {}
    for prefix, copies, scenario in run.feeders():
        for home in scenario.homes if scenario.market.mechanism == "smart-homes" else ():
            if room := home.hvac:
                start_c = room.setpoint_c if room.initial_c is None else room.initial_c
                moved_c = abs(reached_c[prefix + home.name, "hvac"] - start_c)
                kw_per_c = copies * home.count / (room.resistance_c_per_kw * room.cop)
                error_kwh[prefix + home.name] = moved_c * kw_per_c * run.hours / 2
    return pd.Series(error_kwh, dtype=float)
