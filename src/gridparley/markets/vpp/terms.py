"""The terms on which a bid is made, and the bounds that they give each member."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from gridparley.arrays import Floats
from gridparley.markets.vpp.limits import Limits
from gridparley.markets.vpp.options import VppOptions
from gridparley.markets.vpp.outlook import Members, Outlook


@dataclass(frozen=True)
class Terms:
    """What stays the same through a run."""

    members: Members
    options: VppOptions
    lost_load_per_kwh: float
    most_slots: int

    def usual_per_kwh(self, outlook: Outlook) -> float:
        return max(float(outlook.day_ahead_per_kwh.mean()), 1e-4 * self.lost_load_per_kwh)


@dataclass(frozen=True)
class Access:
    """The use of the grid that the members may make."""

    limits: Limits
    excess_per_kwh: Floats
    """By row and scenario, as is the next."""
    granted_kw: Floats | float = 0.0
    """Room beyond the limit that costs nothing."""


@dataclass(frozen=True)
class Anchor:
    """Moving from the last round's answer has a small price, so that ties stay as they fell."""

    kw: Floats
    """By slot: each member's expected draw, then the bid. NaN is free."""
    per_kwh: float


def own_ranges(
    terms: Terms, outlook: Outlook, access: Access | None
) -> dict[str, tuple[ArrayLike, ArrayLike]]:
    """What each member, on the last axis, adds to each variable's bounds."""
    members, load_kw, hours = terms.members, outlook.load_kw, outlook.hours
    flexible_kw, reducible_kw = members.blocks_kw.sum(axis=0), members.reducible_share * load_kw
    most_kw = np.maximum(load_kw + flexible_kw, outlook.renewable_kw).max(axis=(0, 1))
    most_kw = np.where(np.isnan(members.max_import_kw), most_kw, members.max_import_kw)
    trade = -most_kw * terms.options.may_sell, most_kw
    ranges: dict[str, tuple[ArrayLike, ArrayLike]] = {
        "blocks": (members.filled(members.min_kw), members.blocks_kw),
        "inflexible": (load_kw, load_kw),
        "reduced": (0.0, reducible_kw),
        "shed": (0.0, load_kw - reducible_kw),
        "output": (0.0, outlook.renewable_kw),
        "purchase": trade,
        "bid": trade,
        "needed": (outlook.needed_kwh, outlook.needed_kwh),
        "before": (np.fmax(outlook.before_kw, 0), np.fmin(outlook.before_kw, flexible_kw)),
    }
    if members.has_ramps:
        apart_h = ((hours + np.append(hours[0], hours[:-1])) / 2)[:, None, None]
        ranges["ramp"] = (
            -np.fmin(members.ramp_down_kw_per_h * apart_h, flexible_kw),
            np.fmin(members.ramp_up_kw_per_h * apart_h, flexible_kw),
        )
    if access:
        usual_kw = outlook.mean(load_kw) + outlook.needed_kwh / hours.sum()
        shares = access.limits.right_shares(usual_kw, outlook.mean(outlook.renewable_kw))
        room_kw = access.limits.room_kw[:, None] + access.granted_kw
        ranges["rights"] = (room_kw[..., None] * shares[:, None],) * 2
    return ranges
