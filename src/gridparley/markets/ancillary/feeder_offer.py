"""The most regulation that a feeder's limits let its batteries offer."""

import numpy as np

from gridparley.arrays import Complexes, Floats
from gridparley.markets.mechanism import GridFeedback
from gridparley.solver import QuadraticProgram

# Of the room that the agreed dispatch leaves. Aiming at the limit itself would end just beyond it.
_USABLE = 0.98
# Shares a cut among groups that load a limit alike.
_CURVATURE = 0.1


def within_limits(
    able_kw: Floats, sign: float, agreed_kva: Complexes, grid: GridFeedback
) -> Floats:
    """By group of homes. `sign` is 1 for more injection; `grid` is a trial in that direction."""
    room = grid.room - grid.per_kw @ (agreed_kva.real - grid.at_kw)
    room = _USABLE * np.maximum(room - grid.per_kvar @ (agreed_kva.imag - grid.at_kvar), 0)
    use = sign * grid.per_kw * able_kw
    if (use.sum(axis=1) <= room).all():
        return able_kw
    program, weights = QuadraticProgram("regulation within a feeder"), able_kw / able_kw.max()
    shares = program.variables(-weights, _CURVATURE * weights, np.sign(able_kw))
    scale = np.maximum(np.abs(use).max(axis=1), 1e-12)
    program.add(program.rows(room / scale), shares, use / scale[:, None])
    found = program.minimise("highs")[0]
    return able_kw * np.where(found > 1e-6, np.minimum(found, 1), 0)
