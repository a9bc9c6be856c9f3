"""Learns from the tangents of earlier rounds how the network's losses and limits bend.

This only shortens the way: at rest, the market clears on the latest tangents alone.
"""

from dataclasses import replace
from itertools import pairwise

import numpy as np

from gridparley.arrays import Floats
from gridparley.markets.wholesale.terms import Bend, Dispatch, NetworkRows

_LEAST_ROUNDS, _MOST_ROUNDS = 5, 12
# A step that shows less than this share of the expected curvature teaches nothing.
_LEAST_SHARE = 0.05
# The curvature of the losses stands while it foresees the last steps to within this share.
_FORESEEN = 0.25
# Steps creep if they are this parallel, and each is within this range of the one before.
_LEAST_COSINE, _CREEP = 0.99, (0.3, 0.95)
_TANGENT = ("per_mw", "limit", "per_shed_mw", "loss_per_mw", "loss_per_shed_mw", "loss_mw")


class Tangents:
    """Lives for one interval. No curvature above `most_per_mw2h` is learnt."""

    def __init__(self, most_per_mw2h: float) -> None:
        self._most_per_mw2h = most_per_mw2h
        self._rows: list[NetworkRows] = []
        self._points_mw: list[Floats] = []

    def refined(self, rows: NetworkRows, last: Dispatch) -> NetworkRows:
        """`rows` are from the power flow of `last`, and bend with the losses alone."""
        assert rows.bend
        self._rows = [*self._rows[1 - _MOST_ROUNDS :], rows]
        self._points_mw = [*self._points_mw[1 - _MOST_ROUNDS :], rows.bend.around_mw]
        if len(self._rows) < _LEAST_ROUNDS:
            return rows
        steps_mw = np.diff(self._points_mw, axis=0)
        secants = [
            (step_mw, change)
            for step_mw, (before, after) in zip(steps_mw, pairwise(self._rows), strict=True)
            if np.linalg.norm(change := _price_change(before, after, last))
            < self._most_per_mw2h * np.linalg.norm(step_mw)
        ]
        # Steps that creep on in a line are summed as a geometric series (Aitken's method).
        before = self._rows[-2]
        ahead = _steps_to_come(steps_mw[-3:]) if rows.ids == before.ids else 0.0
        there = {
            name: getattr(rows, name) + ahead * (getattr(rows, name) - getattr(before, name))
            for name in (_TANGENT if ahead else ())
        }
        bend = Bend(
            _fitted(rows.bend.per_mw2h, secants), rows.bend.around_mw + ahead * steps_mw[-1]
        )
        return replace(rows, bend=bend, **there)


def _price_change(before: NetworkRows, after: NetworkRows, last: Dispatch) -> Floats:
    """What the change of tangents does to the cost of a MW, at the last clearing's prices."""
    losses = [np.append(each.loss_per_mw, each.loss_per_shed_mw) for each in (before, after)]
    change: Floats = abs(last.energy_per_mwh) * (losses[1] - losses[0])
    old, new = (
        dict(zip(each.ids, np.hstack([each.per_mw, each.per_shed_mw]), strict=True))
        for each in (before, after)
    )
    for limit in last.limit_prices.keys() & old.keys() & new.keys():
        # A limit that has been withdrawn is a row of zeros.
        if old[limit].any() and new[limit].any():
            change += last.limit_prices[limit] * (new[limit] - old[limit])
    return change


def _fitted(per_mw2h: Floats, secants: list[tuple[Floats, Floats]]) -> Floats:
    """The curvature of the losses, scaled to the secants and then updated by BFGS."""
    # A needless fit stirs the prices in every round, and a feeder's steep bid magnifies that.
    buses = len(per_mw2h) // 2
    misses = [(change - per_mw2h @ step, per_mw2h @ step) for step, change in secants[-3:]]
    if all(np.linalg.norm(off[:buses]) <= _FORESEEN * np.linalg.norm(of) for off, of in misses):
        return per_mw2h
    ratios = [
        change @ step / bend for step, change in secants if (bend := step @ per_mw2h @ step) > 0
    ]
    per_mw2h = per_mw2h * max(float(np.median(ratios or 1.0)), 1.0)
    for step, change in secants:
        expected = per_mw2h @ step
        seen, bend = change @ step, expected @ step
        # A step along which the cost bends downwards has no place in a convex programme.
        if bend > 0 and seen > _LEAST_SHARE * bend:
            per_mw2h += np.outer(change, change) / seen
            per_mw2h -= np.outer(expected, expected) / bend
    return per_mw2h


def _steps_to_come(steps: Floats) -> float:
    """The rest of the way, as a multiple of the last step; zero unless all the steps creep."""
    lengths = np.linalg.norm(steps, axis=1)
    if ((steps[1:] * steps[:-1]).sum(axis=1) <= _LEAST_COSINE * lengths[1:] * lengths[:-1]).any():
        return 0.0
    ratios = lengths[1:] / lengths[:-1]
    if ratios.min() < _CREEP[0] or ratios.max() > _CREEP[1]:
        return 0.0
    return float(ratios.min() / (1 - ratios.min()))
