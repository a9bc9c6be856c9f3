"""How much relief of overloads the VAR auction buys, and what it leaves to the energy market."""

from collections import Counter
from dataclasses import replace

import numpy as np

from gridparley.arrays import Floats
from gridparley.markets.ancillary.loadings import LinearLoadings
from gridparley.markets.wholesale.terms import Dispatch
from gridparley.negotiation.voltage.messages import VoltageReading

# Per MVA and hour, in multiples of the dearest offer: enough to outweigh any voltage.
_PROTECTED_OFFERS = 1e5
# Relief is valued anew once the market pays so many times more: for shed load, and otherwise.
_DEARER_SHEDDING, _DEARER_REDISPATCH = 2.0, 10.0
_CLEARINGS_PER_WORTH = 4
_WELL_INSIDE_PERCENT = 0.5
_NEGLIGIBLE_PERCENT = 1e-3
_MOST_RECOVERIES = 2


class Relief:
    """For one interval. The auction keeps a loading if that is cheaper than a redispatch.

    Otherwise the branch is short, and the energy market keeps it. That hides the overload, so the
    auction then values relief down to as far below the limit as the branch has been above it. After
    a few clearings it holds, since two markets that answer each other's last move may never rest.
    """

    def __init__(self) -> None:
        self.short: set[int] = set()
        self._recoveries: Counter[int] = Counter()
        self._worth_per_mwh = 0.0
        """Of a redispatch, at the bus where it helps most."""
        self._clearings, self._needs = 0, (0, 0)
        self._worst_percent: dict[int, float] = {}
        """By branch, the largest overload so far."""

    @property
    def is_bought(self) -> bool:
        """Whether the auction has done its part for the short branches."""
        return bool(self.short) and self._clearings >= _CLEARINGS_PER_WORTH

    def observe(self, reading: VoltageReading, dispatch: Dispatch, short_buses: int) -> None:
        """Its worth starts at the price of energy, and rises to what the market pays for relief."""
        assert reading.model
        self._worth_per_mwh = self._worth_per_mwh or max(abs(dispatch.energy_per_mwh), 1.0)
        ends, worst = reading.model.ends, self._worst_percent
        for end in ends:
            over_percent = float(np.hypot(*end.percent)) - end.aim_percent
            worst[end.branch] = max(worst.get(end.branch, 0.0), over_percent)
        needs = short_buses, len({end.branch for end in ends if end.protected_percent is not None})
        goes_on = self.short and needs == self._needs
        self._clearings, self._needs = self._clearings + 1 if goes_on else 0, needs
        if not self.short:
            return
        paid_per_mwh = float(np.abs(dispatch.congestion_per_mwh).max())
        factor = _DEARER_SHEDDING if dispatch.shed_mw.any() else _DEARER_REDISPATCH
        if paid_per_mwh > factor * self._worth_per_mwh:
            self._worth_per_mwh, self._clearings = paid_per_mwh, 0
        tight = {
            end.branch
            for end in ends
            if np.hypot(*end.percent) > end.aim_percent - _WELL_INSIDE_PERCENT
        }
        eased = {each for each in self.short - tight if self._recoveries[each] < _MOST_RECOVERIES}
        self._recoveries.update(eased)
        self.short = (self.short - eased) | set(reading.overloaded)

    def loadings(
        self, reading: VoltageReading, dearest_per_mvarh: float
    ) -> tuple[LinearLoadings, LinearLoadings]:
        """Return the branches with their limits, and the protected ones."""
        assert reading.model
        ends = reading.model.ends
        per_mvar = np.reshape([end.per_mvar for end in ends], (len(ends), len(reading.units), 2))
        mw_per_percent = 1 / np.array([max(end.percent_per_mw, 1e-4) for end in ends])
        below_percent = [
            self._worst_percent[end.branch] * (end.branch in self.short) for end in ends
        ]
        limited = LinearLoadings(
            np.array([end.branch for end in ends], dtype=np.intp),
            np.array([complex(*end.percent) for end in ends], dtype=complex),
            per_mvar[..., 0] + 1j * per_mvar[..., 1],
            np.maximum(np.array([end.aim_percent for end in ends]) - below_percent, 0),
            self._worth_per_mwh * mw_per_percent,
        )
        protected = replace(
            limited,
            ceiling_percent=np.array([end.protected_percent for end in ends], dtype=float),
            cost_per_percent=_PROTECTED_OFFERS * max(dearest_per_mvarh, 1.0) * mw_per_percent,
        )
        return limited, protected.only(np.isfinite(protected.ceiling_percent))

    def unkept(
        self, reading: VoltageReading, limited: LinearLoadings, moves_mvar: Floats
    ) -> set[int]:
        """Return the branches that are overloaded, and that these awards would leave so."""
        over = limited.branch[limited.excess_percent(moves_mvar) > _NEGLIGIBLE_PERCENT]
        unmodelled = set(reading.overloaded) - set(limited.branch.tolist())
        return (set(over.tolist()) & set(reading.overloaded) | unmodelled) - self.short
