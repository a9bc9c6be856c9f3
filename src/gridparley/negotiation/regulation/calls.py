"""The ways in which AGC could call the awards, and what each would do to the buses' injections."""

from dataclasses import dataclass
from itertools import product

import numpy as np

from gridparley.arrays import Floats
from gridparley.control.roster import Roster
from gridparley.markets.ancillary.regulation_limits import AwardLimit

_SIGNS = (1.0, -1.0)


@dataclass(frozen=True)
class Call:
    called_mw: Floats
    """[up or down, unit]"""
    change_mw: Floats
    """Of each bus's injection."""

    def __add__(self, other: "Call") -> "Call":
        return Call(self.called_mw + other.called_mw, self.change_mw + other.change_mw)


class Calls:
    """An area may call any part of any of its awards, in one direction, whatever the others do.

    The load that a call meets is spread over the area's loads, but up to `local_mw`, which is
    [up or down, bus], may stand at single buses. A `slope` is a reading's rise per MW, by bus.
    """

    def __init__(self, roster: Roster, buses: list[int], load_mw: Floats, local_mw: Floats) -> None:
        self._unit_buses = np.array([buses.index(bus) for bus in roster.buses])
        self.areas = range(len(roster.areas))
        self._members = roster.area == np.array(self.areas)[:, None]
        inside = roster.areas_of(buses) == np.array(self.areas)[:, None]
        self._shares = load_shares(roster, buses, load_mw)
        self._local_mw = inside[:, None, :] * local_mw
        self.none = Call(np.zeros((2, len(roster.names))), np.zeros(len(buses)))

    def full(self, award_mw: Floats, area: int, side: int) -> Call:
        """All of an area's awards, met by its loads in proportion."""
        return self._call(area, side, award_mw[side] * self._members[area], 0 * self.none.change_mw)

    def worst(self, award_mw: Floats, slope: Floats) -> Call:
        """The call, of all areas together, that raises a reading most."""
        by_area = (
            [self._worst(award_mw, slope, area, side) for side in (0, 1)] for area in self.areas
        )
        return sum((max(two, key=lambda c: slope @ c.change_mw) for two in by_area), self.none)

    def _worst(self, award_mw: Floats, slope: Floats, area: int, side: int) -> Call:
        """The steepest units serve the least steep loads, for as long as the reading rises."""
        slope, local_mw = _SIGNS[side] * slope, self._local_mw[area, side]
        of_units, spread = slope[self._unit_buses], self._shares[area] @ slope
        useful_mw = np.where(of_units > spread, np.inf, (slope < of_units[:, None]) @ local_mw)
        made_mw = _filled(award_mw[side] * self._members[area], -of_units, useful_mw)
        taken_mw = _filled(local_mw * (slope < spread), slope, made_mw.sum())
        return self._call(area, side, made_mw, taken_mw)

    def _call(self, area: int, side: int, made_mw: Floats, taken_mw: Floats) -> Call:
        loads_mw = taken_mw + (made_mw.sum() - taken_mw.sum()) * self._shares[area]
        change_mw = np.bincount(self._unit_buses, made_mw, len(loads_mw)) - loads_mw
        return Call(np.outer(np.eye(2)[side], made_mw), _SIGNS[side] * change_mw)

    def limits(self, award_mw: Floats, slope: Floats, room: float) -> list[AwardLimit]:
        """Under these, calls raise a reading by no more than `room`: all up, all down, and in the
        directions that are worst for the present awards."""
        per_mw, fixed = np.zeros((len(self.areas), *award_mw.shape)), np.zeros((len(self.areas), 2))
        for area, side in product(self.areas, (0, 1)):
            per_mw[area, side], fixed[area, side] = self._bound(
                award_mw[side], _SIGNS[side] * slope, area, side, room / len(self.areas)
            )
        worse = ((per_mw * award_mw).sum(axis=2) + fixed).argmax(axis=1)
        chosen = (np.eye(2)[sides] for sides in (0 * worse, 0 * worse + 1, worse))
        return [
            AwardLimit(
                (each[:, :, None] * per_mw).sum(axis=0), max(room - (each * fixed).sum(), 0.0)
            )
            for each in chosen
        ]

    def _bound(
        self, award_mw: Floats, slope: Floats, area: int, side: int, room: float
    ) -> tuple[Floats, float]:
        """A rise per MW awarded and a fixed rise, which no call of one area can exceed.

        Each dividing slope gives one, from the units above it and the loads below it. The tightest
        for the present awards is taken, of those that leave room. No unit counts as a relief,
        since it may be the last to be called.
        """
        dividers = np.unique(np.minimum(slope, self._shares[area] @ slope))[:, None]
        per_mw = np.maximum(slope[self._unit_buses] - dividers, 0) * self._members[area]
        fixed = np.maximum(dividers - slope, 0) @ self._local_mw[area, side]
        rise = np.where(fixed <= room, per_mw @ award_mw + fixed, np.inf)
        best = np.flatnonzero(rise <= rise.min())[-1]
        return per_mw[best], float(fixed[best])

    def share_of(self, award_mw: Floats, call: Call, share: float) -> AwardLimit:
        """The areas and directions that the call drew on may hold only so much of their awards."""
        drawn = ((call.called_mw @ self._members.T > 0) @ self._members).astype(float)
        return AwardLimit(drawn, share * float((drawn * award_mw).sum()))


def load_shares(roster: Roster, buses: list[int], load_mw: Floats) -> Floats:
    """[area, bus]: how a change in an area's load is spread."""
    weights = np.eye(len(roster.areas))[:, roster.areas_of(buses)] * np.maximum(load_mw, 1e-12)
    return np.asarray(weights / np.maximum(weights.sum(axis=1, keepdims=True), 1e-300))


def _filled(sizes_mw: Floats, rank: Floats, total_mw: Floats | float) -> Floats:
    """How full each is, when they are filled from the lowest rank up until there is `total_mw`."""
    order, before_mw = np.argsort(rank, kind="stable"), np.zeros(len(sizes_mw))
    before_mw[order] = np.cumsum(sizes_mw[order]) - sizes_mw[order]
    return np.clip(total_mw - before_mw, 0, sizes_mw)
