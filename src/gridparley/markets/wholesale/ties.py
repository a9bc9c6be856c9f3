"""Shares reserves evenly among equal offers.

Any split costs the same, so a solver's is arbitrary. But it decides each unit's profit, and with
that what a bidder learns.
"""

import numpy as np

from gridparley.arrays import Floats


def shared_evenly(reserve_mw: Floats, offers_per_mwh: Floats, room_mw: Floats) -> Floats:
    """Reserves are [up, down, spin] by unit; offers and room are [upward, downward] by unit."""
    up_mw, down_mw, spin_mw = reserve_mw
    upward_mw, down_mw = map(_levelled, (up_mw + spin_mw, down_mw), offers_per_mwh, room_mw)
    up_share = up_mw.sum() / max(upward_mw.sum(), 1e-300)
    return np.array([up_share * upward_mw, down_mw, max(1 - up_share, 0) * upward_mw])


def _levelled(held_mw: Floats, per_mwh: Floats, room_mw: Floats) -> Floats:
    """Those who ask the same price hold the same, as far as their room allows."""
    even_mw = np.zeros(len(held_mw))
    for price in np.unique(per_mwh[held_mw > 0]):
        tied = per_mwh == price
        rooms_mw = np.sort(np.maximum(room_mw, held_mw)[tied])
        # What the others would each hold, if the units before them were full.
        left_mw = held_mw[tied].sum() - (rooms_mw.cumsum() - rooms_mw)
        level_mw = (left_mw / np.arange(len(rooms_mw), 0, -1)).max()
        even_mw[tied] = np.minimum(np.maximum(room_mw, held_mw)[tied], level_mw)
    return even_mw
