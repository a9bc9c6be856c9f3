"""What the grid has said of a day's plans. A plan is its injections, by checkpoint and group."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from gridparley.arrays import Complexes, Floats, Ints
from gridparley.markets.mechanism import GridFeedback
from gridparley.markets.retail.terms import Band
from gridparley.scenario.schema import Limits

_LEAST_REACH = 1e-4
"""A limit that all the air conditioners together move by less is not theirs to keep."""


class Excess(NamedTuple):
    """Summed over the limits, in per unit. It sorts with the worse plans last."""

    beyond_limits: float = 0.0
    beyond_margins: float = 0.0


@dataclass(frozen=True)
class _Rows:
    """Linear limits in per unit, each at a checkpoint."""

    point: Ints
    per_kva: Complexes
    room: Floats
    margin: Floats
    at_kva: Complexes

    def change(self, kva: Complexes) -> Floats:
        return (self.per_kva.conj() * kva).real.sum(axis=1)

    def overshoot(self, plan_kva: Complexes) -> Floats:
        return self.change((plan_kva - self.at_kva)[self.point]) - self.room


class PlanLimits:
    """`rated_kva` is what each group would draw with all its air conditioners running."""

    def __init__(self, hour_of_point: Ints, rated_kva: Complexes, settings: Limits) -> None:
        self._hour_of_point, self._rated_kva, self._settings = hour_of_point, rated_kva, settings
        self._rows: _Rows | None = None
        self._measured: dict[bytes, Excess] = {}
        self._broken_hours: dict[bytes, int] = {}

    def hear(self, answers: list[GridFeedback]) -> Complexes:
        """Replace all the rows, from one answer for each checkpoint. Returns the plan checked."""
        plan_kva = np.array([each.at_kw + 1j * each.at_kvar for each in answers])
        unit = np.where(np.concatenate([each.is_voltage for each in answers]), 1.0, 100.0)
        rows = self._rows = _Rows(
            point=np.repeat(np.arange(len(answers)), [len(each.room) for each in answers]),
            per_kva=np.vstack([each.per_kw + 1j * each.per_kvar for each in answers])
            / unit[:, None],
            room=np.concatenate([each.room for each in answers]) / unit,
            margin=np.concatenate([each.margins(self._settings) for each in answers]) / unit,
            at_kva=plan_kva,
        )
        broken = self._hour_of_point[rows.point[-rows.room > rows.margin]]
        waived = self._hour_of_point[[each.waived > 0 for each in answers]]
        self._broken_hours[key(plan_kva)] = len({*broken, *waived})
        self._measured[key(plan_kva)] = self._estimate(plan_kva)
        return plan_kva

    def broken_hours(self, plan_kva: Complexes) -> int:
        """As the grid found them. It sends no rows for a plan that is within its limits."""
        return self._broken_hours.get(key(plan_kva), 0)

    def excess(self, plan_kva: Complexes) -> Excess:
        """A plan that the grid has checked is judged by that check, so rounds cannot circle."""
        measured = self._measured.get(key(plan_kva))
        return self._estimate(plan_kva) if measured is None else measured

    def _estimate(self, plan_kva: Complexes) -> Excess:
        if (rows := self._rows) is None:
            return Excess()
        theirs = np.abs(rows.change(-self._rated_kva)) > _LEAST_REACH
        over, margin = rows.overshoot(plan_kva)[theirs], rows.margin[theirs]
        return Excess(float((over - margin).clip(0).sum()), float(over.clip(0).sum()))

    def band(self, plan_kva: Complexes, hvac_kw: Floats) -> Band:
        """The limits on the hourly total, if a change from this plan were shared by rating."""
        low_kw, high_kw = np.full(len(hvac_kw), -np.inf), np.full(len(hvac_kw), np.inf)
        if rows := self._rows:
            rated_kw, hours = self._rated_kva.real.sum(), self._hour_of_point[rows.point]
            reaches, overshoots = rows.change(-self._rated_kva), rows.overshoot(plan_kva)
            for hour, reach, overshoot in zip(hours, reaches, overshoots, strict=True):
                if abs(reach) > _LEAST_REACH:
                    edge_kw = np.clip(hvac_kw[hour] - overshoot / reach * rated_kw, 0, rated_kw)
                    if reach > 0:
                        high_kw[hour] = min(high_kw[hour], edge_kw)
                    else:
                        low_kw[hour] = max(low_kw[hour], edge_kw)
        return Band(low_kw, high_kw)


def key(plan_kva: Complexes) -> bytes:
    # Adding zero turns -0 into 0.
    return (plan_kva.real + 0.0).tobytes()
