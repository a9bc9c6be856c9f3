"""A fast search for good prices, over the premium that each follower puts on energy.

The premium is the multiplier of its daily need. Once it is fixed, a block runs wherever utility
plus premium is above the price. Only those sums and the retail rate are then worth charging, so
each slot picks from a short menu, and revenue is linear. Nothing proves the result optimal.
"""

import itertools
from collections.abc import Iterator

import numpy as np

from gridparley.arrays import Floats
from gridparley.markets.bilevel.day import Day
from gridparley.markets.bilevel.followers import TIE
from gridparley.markets.bilevel.leader import Leader
from gridparley.markets.program import Program, numbered

_MOVES = (2.0, 0.8, 0.2)
"""In price units."""
_MOST_FOR_ALL_SUBSETS = 4
_MOST_SCORES = 400
_MOST_MENUS = 3
_MENU_GAP = 1e-4
"""As a share of the turnover."""


def search_prices(leader: Leader) -> Floats | None:
    """None if no menu that was tried had a whole-number solution within the limits on solving."""
    game, day = leader.game, leader.game.day
    # Ramps would tie the slots together. The caller has the followers answer with them.
    base = leader.limited(game.program).changed(lower={"ramp": -np.inf}, upper={"ramp": np.inf})
    scores = _explore(leader, base)
    for premiums in sorted(scores, key=scores.__getitem__)[:_MOST_MENUS]:
        program, menu = _menu_program(leader, base, np.array(premiums))
        gap = _MENU_GAP * day.turnover / max(abs(scores[premiums]), _MENU_GAP * day.turnover)
        if values := game.solve(program, relative_gap=gap).values:
            return np.sum(menu * values["pick"].round(), axis=1)[game.tariff_of]
    return None


def _explore(leader: Leader, base: Program) -> dict[tuple[float, ...], float]:
    """The relaxed cost at each of the premiums tried: down from the flat ones, then uphill."""
    day, scores = leader.game.day, dict[tuple[float, ...], float]()
    most = flat_premiums(day) / day.price_unit

    def tried(premiums: Floats) -> tuple[float, ...]:
        key = tuple(np.clip(premiums, 0, most).round(9).tolist())
        if key not in scores:
            relaxed = _menu_program(leader, base, np.array(key))[0].relaxed().minimise()
            scores[key] = relaxed.objective
        return key

    best = min((tried(most - s) for s in range(int(most.max()) + 2)), key=scores.__getitem__)
    for size in _MOVES:
        start = None
        while start != best and len(scores) < _MOST_SCORES:
            start = best
            for direction in _directions(len(most)):
                near = tried(best + size * direction)
                if scores[near] < scores[best] - 1e-9 * day.turnover:
                    best = near
    return {key: score for key, score in scores.items() if np.isfinite(score)}


def _directions(followers: int) -> Iterator[Floats]:
    if followers <= _MOST_FOR_ALL_SUBSETS:
        subsets = np.array(list(itertools.product((0.0, 1.0), repeat=followers))[1:])
    else:
        subsets = np.vstack([np.eye(followers), np.ones(followers)])
    return (sign * subset for subset in subsets for sign in (1, -1))


def flat_premiums(day: Day) -> Floats:
    """The premiums at the retail rate. Discounts can only lower them."""
    premiums = np.zeros(len(day.followers))
    for d, follower in enumerate(day.followers):
        need_kwh = follower.energy_kwh - follower.min_kw * day.hours.sum()
        loss = (day.retail_per_kwh - follower.utility_per_kwh).ravel()
        order = np.argsort(loss)
        kwh = np.outer(follower.blocks_kw - follower.floors_kw, day.hours).ravel()[order].cumsum()
        if need_kwh > 0:
            last = min(np.searchsorted(kwh, need_kwh * (1 - 1e-12)), len(kwh) - 1)
            premiums[d] = max(loss[order[last]], 0.0)
    return premiums


def _menu_program(leader: Leader, base: Program, premiums: Floats) -> tuple[Program, Floats]:
    """With its menu of prices, by tariff, entry and slot. Premiums are in price units."""
    day, tariff_of = leader.game.day, leader.game.tariff_of
    tie, tariff = TIE * day.price_unit / 10, tariff_of[day.owner]
    worth = day.utility_per_kwh + day.price_unit * premiums[day.owner, None]
    is_billed = tariff == np.arange(tariff_of.max() + 1)[:, None]
    asks = np.where(is_billed[:, :, None], np.minimum(worth, day.retail_per_kwh), np.inf)
    asks = np.sort(np.concatenate([asks, np.full_like(asks[:, :1], np.inf)], axis=1), axis=1)
    menu = np.minimum(asks, day.retail_per_kwh)[:, : is_billed.sum(axis=1).max() + 1]
    is_offered = np.diff(menu, axis=1, prepend=-np.inf) > tie

    # By block, entry of its menu and slot.
    margin = worth[:, None] - menu[tariff]
    span_kw = (day.blocks_kw - day.floors_kw)[:, None, None] * is_offered[tariff]
    sure_kw = day.floors_kw[:, None, None] * is_offered[tariff] + span_kw * (margin > tie)
    by_follower = np.eye(len(day.followers))[day.owner].T

    program = base.with_columns(pick=menu.shape, tied=worth.shape)
    pick, tied, load = program["pick"], program["tied"], program["flexible"]
    one_price = np.ones_like(menu[:, 0])
    program = program.with_rows(one_price, (numbered(one_price)[:, None], pick, 1.0), equal=True)
    program = program.with_rows(
        np.zeros(tied.shape),
        (numbered(tied), tied, 1.0),
        (numbered(tied)[:, None], pick[tariff], -span_kw * (np.abs(margin) <= tie)),
    )
    program = program.with_rows(
        np.zeros(load.shape),
        (numbered(load), load, -1.0),
        (numbered(load)[day.owner], tied, 1.0),
        (numbered(load)[:, None], pick[tariff_of], np.tensordot(by_follower, sure_kw, 1)),
        equal=True,
    )
    sure_per_h = menu * np.tensordot(is_billed, sure_kw, 1)
    return program.changed(
        cost={"pick": -day.hours * sure_per_h, "tied": -day.hours * worth},
        upper={"pick": is_offered, "surplus": np.where(premiums > 0, 0.0, np.inf)},
        integer={"pick": 1},
    ), menu
