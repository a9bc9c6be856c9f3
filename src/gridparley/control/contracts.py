"""The loads that are served under bilateral contracts."""

import numpy as np

from gridparley.arrays import Floats
from gridparley.control.roster import Roster
from gridparley.scenario.profiles import Profiles


def contract_mw(roster: Roster, profiles: Profiles, interval: int) -> Floats:
    """[step, contract]. A contract and its load are suspended while its unit is out."""
    contracts, step = roster.settings.contracts, roster.system.time.step(interval)
    mw = [each.p_mw * profiles.shape(each.profile).take(step, mode="wrap") for each in contracts]
    running = roster.in_service(interval)[roster.sellers]
    return roster.in_force([*contracts], interval) * np.array(mw) * running
