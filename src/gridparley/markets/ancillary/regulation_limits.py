"""The cheapest regulation awards that a network's limits allow, for all areas together."""

from dataclasses import dataclass

import numpy as np

from gridparley.arrays import Floats
from gridparley.markets.ancillary.regulation import TIE_PER_MWH
from gridparley.solver import QuadraticProgram

# Less is the solver's rounding.
_NEGLIGIBLE_MW = 1e-5


@dataclass(frozen=True)
class AwardLimit:
    """`(per_mw * award_mw).sum() <= room`, over [up or down, unit]. Nothing in it is negative."""

    per_mw: Floats
    room: float


def deliverable_mw(
    offered_mw: Floats, per_mwh: Floats, requirements: list[AwardLimit], limits: list[AwardLimit]
) -> Floats:
    """As much of the requirements as the limits allow, at the least cost. Equal offers share."""
    upper_mw, rows = offered_mw.ravel(), [*requirements, *limits]
    matrix = np.array([each.per_mw.ravel() for each in rows])
    scale = np.maximum(matrix.max(axis=1), 1e-300)
    room = np.minimum([each.room for each in rows], matrix @ upper_mw) / scale

    def solve(cost: Floats, curvature: Floats | None, least_mw: float) -> Floats:
        program = QuadraticProgram("regulation within the network")
        awards = program.variables(cost, curvature, upper_mw)
        program.add(program.rows(room), awards, matrix / scale[:, None])
        program.add(program.rows(np.array([-least_mw])), awards, -np.ones((1, len(awards))))
        return program.minimise("highs")[0]

    most_mw = float(solve(-np.ones(len(upper_mw)), None, 0.0).sum())
    sharing = TIE_PER_MWH / np.maximum(upper_mw, _NEGLIGIBLE_MW)
    found_mw = solve(np.tile(per_mwh, 2), sharing, most_mw * (1 - 1e-10))
    return np.where(found_mw > _NEGLIGIBLE_MW, found_mw, 0.0).reshape(offered_mw.shape)
