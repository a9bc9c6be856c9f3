"""The leader's limits, as linear rows on its connections' injections.

A breach has a price instead of being forbidden, so a day with no feasible plan still gets a plan,
and a statement of what it breaks.
"""

from dataclasses import dataclass, replace
from itertools import product

import numpy as np

from gridparley.arrays import Floats
from gridparley.markets.bilevel.day import Day
from gridparley.markets.limit_rows import LimitRows
from gridparley.markets.mechanism import GridFeedback
from gridparley.markets.program import Program, numbered
from gridparley.markets.unmet import HOPELESS
from gridparley.scenario.lse import LseLine

OWN = -1
"""The key of a limit from `[lse]`. One from the feeder has a key of its own."""
_MET_WITHIN_KW = 1e-4


@dataclass(frozen=True)
class Limits:
    """Injections are by connection, then by slot."""

    rows: LimitRows
    breach_per_kwh: Floats
    losses_kw: Floats
    """By slot. The leader buys them, and bills no one."""
    waived: int = 0
    """The feeder's limits that have no row, since they are broken under any plan."""

    def excess_kw(self, injection_kw: Floats) -> Floats:
        excess_kw = self.rows.excess_kw(injection_kw.T)
        return np.where(excess_kw > _MET_WITHIN_KW, excess_kw, 0.0)

    def penalty(self, injection_kw: Floats, hours: Floats) -> float:
        return float(self.excess_kw(injection_kw) @ (hours[self.rows.slot] * self.breach_per_kwh))

    def unmet(self, injection_kw: Floats) -> frozenset[int]:
        """The feeder's limits that are broken."""
        return self.rows.keys(self.excess_kw(injection_kw) > 0) - {OWN}

    def own_excess_kw(self, injection_kw: Floats) -> float:
        return float(self.excess_kw(injection_kw)[self.rows.key == OWN].max(initial=0))

    def at_risk(self, least_kw: Floats, most_kw: Floats) -> LimitRows:
        """The rows that some injections between these two would break."""
        rows = self.rows
        ends = [rows.per_kw * each.T[rows.slot] for each in (least_kw, most_kw)]
        return rows.only(np.maximum(*ends).sum(axis=1) > rows.room_kw + _MET_WITHIN_KW)

    def added_to(self, program: Program, hours: Floats) -> Program:
        rows, at = self.rows, numbered(self.rows.key)
        program = program.with_columns(excess=at.shape)
        return program.with_rows(
            rows.room_kw,
            (at[:, None], program["injection"].T[rows.slot], rows.per_kw),
            (at, program["excess"], -1.0),
        ).changed(cost={"excess": hours[rows.slot] * self.breach_per_kwh})


def limits_of(
    day: Day, buses: list[int] | None = None, feedback: list[GridFeedback] | None = None
) -> Limits:
    """`buses` are by connection, and are needed for `lse.lines`. `feedback` is by slot."""
    losses_kw, rows = np.zeros(len(day.hours)), LimitRows.none(len(day.kvar_per_kw))
    for slot, grid in enumerate(feedback or []):
        losses_kw[slot] = grid.losses.added_kw if grid.losses else 0.0
        rows += LimitRows.heard(grid, slot, np.diag(1 + 1j * day.kvar_per_kw))
    rows += _own_rows(day, buses or [], losses_kw)
    breach_per_kwh = np.full(len(rows), HOPELESS * day.lost_load_per_kwh)
    waived = sum(grid.waived for grid in feedback or [])
    return Limits(replace(rows, per_kw=rows.per_kw.round(10)), breach_per_kwh, losses_kw, waived)


def _own_rows(day: Day, buses: list[int], losses_kw: Floats) -> LimitRows:
    lines, most_kw, connections = day.lse.lines, day.lse.max_exchange_kw, len(day.kvar_per_kw)
    flows = flow_per_kw(lines, buses) if lines else np.zeros(0)
    rows: list[tuple[int, Floats, float]] = []
    for slot, sign in product(range(len(day.hours)), (1, -1)):
        if most_kw:
            rows.append((slot, np.full(connections, sign), most_kw + sign * losses_kw[slot]))
        rows += [
            (slot, sign * each, line.limit_kw) for each, line in zip(flows, lines, strict=True)
        ]
    if not rows:
        return LimitRows.none(connections)
    slots, per_kw, room_kw = map(np.array, zip(*rows, strict=True))
    return LimitRows(np.full(len(rows), OWN), slots, per_kw, room_kw, np.ones(len(rows), bool))


def flow_per_kw(lines: list[LseLine], buses: list[int]) -> Floats:
    """Each line's DC flow for a kW injected at each of the buses, and taken out at the grid."""
    known = list(dict.fromkeys(bus for line in lines for bus in (line.from_bus, line.to_bus)))
    incidence = np.array(
        [[(bus == line.from_bus) - (bus == line.to_bus) for bus in known[1:]] for line in lines]
    )
    per_angle = incidence / np.array([[line.reactance_ohm] for line in lines])
    per_bus = per_angle @ np.linalg.inv(incidence.T @ per_angle)
    return np.hstack([np.zeros((len(lines), 1)), per_bus])[:, [known.index(bus) for bus in buses]]
