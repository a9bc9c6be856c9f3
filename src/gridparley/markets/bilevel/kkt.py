"""The exact single-level model: the followers' optimality conditions join the leader's model.

Multipliers are in price units. Each has a bound of its own, which some optimal multiplier keeps.
"""

from typing import Any

import numpy as np

from gridparley.arrays import Floats, Ints
from gridparley.markets.bilevel.day import Day, Plan, filled
from gridparley.markets.bilevel.model import leader_model, leader_program
from gridparley.markets.program import Data, Program

PAIRS = ("full", "empty", "energy", "up", "down")
"""The inequalities. Each has a multiplier `dual_*`, and a binary `loose_*` that frees its slack."""
_SLACK_KW = 1e-6


def kkt_program(day: Day, flat_payoffs: Floats, tariff_of: Ints) -> Program:
    """`tariff_of` gives each follower's row of prices."""
    from pyomo.core import Var

    model, most = leader_model(day, flat_payoffs), _most_duals(day)
    model.price = Var(range(tariff_of.max() + 1), range(len(day.hours)))
    for name in PAIRS:
        for kind in ("dual", "loose"):
            model.add_component(f"{kind}_{name}", Var(*map(range, most[name].shape)))
    for d in range(len(day.followers)):
        _add_stationarity(model, day, d, int(tariff_of[d]))
        _add_complementarity(model, day, d, most)
        _add_strong_duality(model, day, d)
    return leader_program(model, day).changed(
        cost={"revenue": -1.0},
        upper={"price": day.retail_per_kwh / day.price_unit}
        | {f"dual_{name}": most[name] for name in PAIRS}
        | {f"loose_{name}": 1.0 for name in PAIRS},
        integer={f"loose_{name}": 1 for name in PAIRS},
    )


def _most_duals(day: Day) -> dict[str, Floats]:
    worth, retail = day.utility_per_kwh / day.price_unit, day.retail_per_kwh / day.price_unit
    followers = range(len(day.followers))
    # At this premium on energy, a follower would take all that it can even at the retail rate.
    energy = np.array([(retail - worth[day.owner == d]).max(initial=0) for d in followers])
    energy *= [each.energy_kwh > 0 for each in day.followers]
    full = day.hours * (worth + energy[day.owner, None])
    empty = day.hours * np.maximum(retail - worth, 0)
    up, down = np.isfinite(np.stack([each.ramp_limits_kw() for each in day.followers], axis=1))
    # A binding ramp chains slots together, so a multiplier can add up the values of them all.
    chain = np.array(
        [np.maximum(full, empty)[day.owner == d].max(axis=0, initial=0).sum() for d in followers]
    )[:, None]
    chained = (chain * (up | down).any(axis=1, keepdims=True))[day.owner]
    return {
        "full": full + chained,
        "empty": empty + chained,
        "energy": energy,
        "up": up * chain,
        "down": down * chain,
    }


def _add_stationarity(model: Any, day: Day, d: int, tariff: int) -> None:
    slots = len(day.hours)
    push = [model.dual_up[d, t] - model.dual_down[d, t] for t in range(slots)] + [0.0]
    for j in np.flatnonzero(day.owner == d):
        for t in range(slots):
            worth = model.dual_energy[d] + day.utility_per_kwh[j, t] / day.price_unit
            bounds = model.dual_full[j, t] - model.dual_empty[j, t]
            net = day.hours[t] * (model.price[tariff, t] - worth)
            model.rules.add(net + bounds + push[t] - push[t + 1] == 0)


def _add_complementarity(model: Any, day: Day, d: int, most: dict[str, Floats]) -> None:
    def pair(name: str, at: Any, slack: Any, most_slack: float) -> None:
        loose = model.component(f"loose_{name}")[at]
        model.rules.add(slack <= most_slack * loose)
        model.rules.add(model.component(f"dual_{name}")[at] <= most[name][at] * (1 - loose))

    follower, blocks = day.followers[d], np.flatnonzero(day.owner == d).tolist()
    most_kw, (up_kw, down_kw) = follower.blocks_kw.sum(), follower.ramp_limits_kw()
    pair("energy", d, model.surplus[d], max(most_kw * day.hours.sum() - follower.energy_kwh, 0))
    for t in range(len(day.hours)):
        for j in blocks:
            span_kw = day.blocks_kw[j] - day.floors_kw[j]
            pair("full", (j, t), day.blocks_kw[j] - model.block[j, t], span_kw)
            pair("empty", (j, t), model.block[j, t] - day.floors_kw[j], span_kw)
        for j in blocks[1:]:
            # A block is used only once the one before it is full.
            model.rules.add(model.loose_empty[j, t] + model.loose_full[j - 1, t] <= 1)
        if np.isfinite(up_kw[t]):
            pair("up", (d, t), up_kw[t] - model.ramp[d, t], up_kw[t] + min(down_kw[t], most_kw))
        if np.isfinite(down_kw[t]):
            slack = down_kw[t] + model.ramp[d, t]
            pair("down", (d, t), slack, down_kw[t] + min(up_kw[t], most_kw))


def _add_strong_duality(model: Any, day: Day, d: int) -> None:
    """Price times load is not linear, but at a follower's optimum it equals this."""
    follower, slots = day.followers[d], range(len(day.hours))
    blocks = [(j, t) for j in np.flatnonzero(day.owner == d) for t in slots]
    up_kw, down_kw = np.nan_to_num(follower.ramp_limits_kw(), posinf=0.0)
    utility = sum(day.hours[t] * day.utility_per_kwh[j, t] * model.block[j, t] for j, t in blocks)
    payoff = (
        sum(day.blocks_kw[j] * model.dual_full[j, t] for j, t in blocks)
        - sum(day.floors_kw[j] * model.dual_empty[j, t] for j, t in blocks)
        - follower.energy_kwh * model.dual_energy[d]
        + sum(up_kw[t] * model.dual_up[d, t] + down_kw[t] * model.dual_down[d, t] for t in slots)
        + (follower.initial_kw or 0.0) * (model.dual_up[d, 0] - model.dual_down[d, 0])
    )
    model.rules.add(model.revenue[d] == utility - day.price_unit * payoff)


def binaries_of(plan: Plan) -> Data:
    """Which generators run, and which of the followers' inequalities have slack."""
    day, followers = plan.day, plan.day.followers
    block_kw = np.vstack(
        [filled(each.blocks_kw, kw) for each, kw in zip(followers, plan.load_kw, strict=True)]
    )
    up_kw, down_kw = np.stack([each.ramp_limits_kw() for each in followers], axis=1)
    ramp_kw = np.diff(plan.load_kw, prepend=[[each.initial_kw or 0.0] for each in followers])
    slacks = {
        "full": day.blocks_kw[:, None] - block_kw,
        "empty": block_kw - day.floors_kw[:, None],
        "energy": plan.load_kw @ day.hours - [each.energy_kwh for each in followers],
        "up": up_kw - ramp_kw,
        "down": down_kw + ramp_kw,
    }
    return {"on": plan.is_on} | {f"loose_{name}": slacks[name] > _SLACK_KW for name in PAIRS}
