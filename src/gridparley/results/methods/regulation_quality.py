"""How well a disturbance was met: the largest deviation, and the times to settle and to cross."""

from dataclasses import dataclass

import numpy as np

from gridparley.arrays import Floats


@dataclass(frozen=True)
class Quality:
    deviation_hz: float
    settling_s: float | None
    """None if the frequency was still outside the band at the end."""
    crossing_s: float | None
    """None if ACE never changed sign."""


def quality(
    elapsed_s: Floats, extreme_hz: Floats, ace_mw: Floats, load_mw: float, band_hz: float
) -> Quality:
    """Arrays are by step, from the one in which `load_mw` was added. Times are the steps' ends."""
    outside = np.abs(extreme_hz) > band_hz
    # A load pulls ACE down. Before it has, a sign is only noise.
    pull_mw = -np.sign(load_mw) * ace_mw
    crossed = np.flatnonzero((pull_mw[:-1] > 0) & (pull_mw[1:] <= 0))
    return Quality(
        deviation_hz=float(extreme_hz[np.abs(extreme_hz).argmax()]),
        settling_s=None if outside[-1] else float(elapsed_s[outside].max(initial=0)),
        crossing_s=float(elapsed_s[crossed[0] + 1]) if crossed.size else None,
    )
