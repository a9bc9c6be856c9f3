"""The leader's limits, as linear rows on its connections' injections.

A breach has a price instead of being forbidden, so a day with no feasible plan still gets a plan,
and a statement of what it breaks.
"""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from gridparley.arrays import Bools, Floats, Ints
from gridparley.markets.bilevel.day import Day
from gridparley.markets.bilevel.program import Program, numbered
from gridparley.markets.mechanism import GridFeedback
from gridparley.markets.unmet import HOPELESS
from gridparley.scenario.lse import LseLine

OWN = -1
"""The key of a limit from `[lse]`. One from the feeder has a key of its own."""
_MET_WITHIN_KW = 1e-4
_MOST_SLOTS = 24


@dataclass(frozen=True)
class Limits:
    """Each row reads `per_kw @ injection_kw[:, slot] <= room_kw`."""

    key: Ints
    slot: Ints
    per_kw: Floats
    room_kw: Floats
    breach_per_kwh: Floats
    losses_kw: Floats
    """By slot. The leader buys them, and bills no one."""

    def excess_kw(self, injection_kw: Floats) -> Floats:
        excess_kw = np.sum(self.per_kw * injection_kw.T[self.slot], axis=1) - self.room_kw
        return np.where(excess_kw > _MET_WITHIN_KW, excess_kw, 0.0)

    def penalty(self, injection_kw: Floats, hours: Floats) -> float:
        return float(self.excess_kw(injection_kw) @ (hours[self.slot] * self.breach_per_kwh))

    def unmet(self, injection_kw: Floats) -> frozenset[int]:
        """The feeder's limits that are broken."""
        return frozenset(self.key[self.excess_kw(injection_kw) > 0].tolist()) - {OWN}

    def own_excess_kw(self, injection_kw: Floats) -> float:
        return float(self.excess_kw(injection_kw)[self.key == OWN].max(initial=0))

    def eased(self, keys: frozenset[int], per_kwh: float) -> Self:
        is_eased = np.isin(self.key, list(keys))
        return replace(self, breach_per_kwh=np.where(is_eased, per_kwh, self.breach_per_kwh))

    def at_risk(self, least_kw: Floats, most_kw: Floats) -> Bools:
        """The rows that some injections between these two would break."""
        ends = [self.per_kw * each.T[self.slot] for each in (least_kw, most_kw)]
        return np.maximum(*ends).sum(axis=1) > self.room_kw + _MET_WITHIN_KW

    def added_to(self, program: Program, hours: Floats) -> Program:
        program, rows = program.with_columns(excess=self.room_kw.shape), numbered(self.room_kw)
        return program.with_rows(
            self.room_kw,
            (rows[:, None], program["injection"].T[self.slot], self.per_kw),
            (rows, program["excess"], -1.0),
        ).changed(cost={"excess": hours[self.slot] * self.breach_per_kwh})


@dataclass(frozen=True)
class Anchor:
    """A cost on leaving the last round's injections, so that equal plans do not take turns."""

    injection_kw: Floats
    per_kw: float

    def added_to(self, program: Program) -> Program:
        shape, rows = self.injection_kw.shape, numbered(self.injection_kw)
        program = program.with_columns(rise=shape, fall=shape)
        return program.with_rows(
            self.injection_kw,
            (rows, program["injection"], 1.0),
            (rows, program["rise"], -1.0),
            (rows, program["fall"], 1.0),
            equal=True,
        ).changed(cost={"rise": self.per_kw, "fall": self.per_kw})


def limits_of(
    day: Day, buses: list[int] | None = None, feedback: list[GridFeedback] | None = None
) -> Limits:
    """`buses` are by connection, and are needed for `lse.lines`. `feedback` is by slot."""
    slots, connections = len(day.hours), len(day.kvar_per_kw)
    losses_kw = np.zeros(slots)
    rows: list[tuple[int, int, Floats, float]] = []
    for t, grid in enumerate(feedback or []):
        losses_kw[t] = grid.losses.added_kw if grid.losses else 0.0
        slopes = grid.per_kw + grid.per_kvar * day.kvar_per_kw
        for limit, slope, room in zip(grid.limit_ids, slopes, grid.room, strict=True):
            # Scaled to a kW at the most effective connection.
            reach = np.abs(slope).max() if np.abs(slope).max() > 1e-13 else 1.0
            room_kw = (room + slope @ grid.at_kw) / reach
            rows.append((limit * _MOST_SLOTS + t, t, slope / reach, room_kw))
    flows = flow_per_kw(day.lse.lines, buses or []) if day.lse.lines else np.zeros(0)
    for t in range(slots):
        for sign in (1, -1):
            if most_kw := day.lse.max_exchange_kw:
                rows.append((OWN, t, np.full(connections, sign), most_kw + sign * losses_kw[t]))
            rows += [
                (OWN, t, sign * flow, line.limit_kw)
                for flow, line in zip(flows, day.lse.lines, strict=True)
            ]
    key, slot, per_kw, rooms_kw = zip(*rows, strict=True) if rows else ((), (), (), ())
    return Limits(
        np.array(key, np.intp),
        np.array(slot, np.intp),
        np.array(per_kw, float).reshape(len(rows), connections).round(10),
        np.array(rooms_kw, float),
        np.full(len(rows), HOPELESS * day.lost_load_per_kwh),
        losses_kw,
    )


def flow_per_kw(lines: list[LseLine], buses: list[int]) -> Floats:
    """Each line's DC flow for a kW injected at each of the buses, and taken out at the grid."""
    known = list(dict.fromkeys(bus for line in lines for bus in (line.from_bus, line.to_bus)))
    incidence = np.array(
        [[(bus == line.from_bus) - (bus == line.to_bus) for bus in known[1:]] for line in lines]
    )
    per_angle = incidence / np.array([[line.reactance_ohm] for line in lines])
    per_bus = per_angle @ np.linalg.inv(incidence.T @ per_angle)
    return np.hstack([np.zeros((len(lines), 1)), per_bus])[:, [known.index(bus) for bus in buses]]
