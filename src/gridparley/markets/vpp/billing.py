"""What an interval really cost, and who pays it."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from gridparley.arrays import Floats
from gridparley.markets.settlement import Ledger
from gridparley.markets.supply import SupplyPoint
from gridparley.markets.vpp.outlook import SHORT_SHARE
from gridparley.markets.vpp.scheduler import Schedule


@dataclass(frozen=True)
class Usage:
    """The first slot of a real-time schedule. Arrays are by member."""

    hours: float
    draw_kw: Floats
    flexible_kw: Floats
    output_kw: Floats
    reduced_kw: Floats
    shed_kw: Floats
    unmet_kwh: Floats
    """Counted in the day's last interval."""
    own_cost_per_h: Floats
    """What no bill shows: reduced, lost and unmet load, less the utility of flexible load."""
    bill: dict[str, tuple[float, float]]
    """By kind: the power, and the cost per hour."""

    @classmethod
    def of(cls, dispatch: Schedule) -> Self:
        terms, outlook, members = dispatch.terms, dispatch.outlook, dispatch.terms.members
        blocks_kw, output_kw, reduced_kw, shed_kw = (
            dispatch.expected_kw(name)[0] for name in ("blocks", "output", "reduced", "shed")
        )
        hours, flexible_kw = float(outlook.hours[0]), blocks_kw.sum(axis=0)
        short_kwh = np.maximum(outlook.needed_kwh - flexible_kw * hours, 0).round(6)
        unmet_kwh = short_kwh * (len(outlook.hours) == 1)
        utility = (members.filled(flexible_kw) * members.utility_per_kwh).sum(axis=0)
        bid_kw = float(dispatch.bid_kw[0])
        off_kw = float(dispatch.draw_kw[0].sum()) - bid_kw
        return cls(
            hours=hours,
            draw_kw=dispatch.draw_kw[0],
            flexible_kw=flexible_kw,
            output_kw=output_kw,
            reduced_kw=reduced_kw.round(6),
            shed_kw=shed_kw.round(6),
            unmet_kwh=unmet_kwh,
            own_cost_per_h=members.reduction_cost_per_kwh * reduced_kw
            + terms.lost_load_per_kwh * (shed_kw + SHORT_SHARE * unmet_kwh / hours)
            - utility * outlook.utility_factor[0],
            bill={
                "day_ahead": (bid_kw, bid_kw * float(outlook.day_ahead_per_kwh[0, 0])),
                "real_time": (off_kw, off_kw * float(outlook.real_time_per_kwh[0, 0])),
                "deviation_penalty": (0.0, abs(off_kw) * terms.options.deviation_penalty_per_kwh),
            },
        )

    @property
    def bill_per_h(self) -> float:
        return sum(per_h for _, per_h in self.bill.values())


@dataclass(frozen=True)
class Contract:
    """Each member bears its share of the expected cost, and its quota of the surprise."""

    shares_per_h: Floats
    quotas: Floats

    @classmethod
    def of(cls, plan: Schedule, shares: Floats) -> Self:
        """Quotas follow the shares or, if some of those are negative, the members' sizes."""
        outlook = plan.outlook
        sizes = outlook.hours @ (plan.demand_kw + outlook.mean(outlook.renewable_kw))
        weights = shares if shares.min() >= 0 and shares.any() else sizes + 1e-9
        return cls(shares / outlook.hours.sum(), weights / weights.sum())

    def borne_per_h(self, usage: Usage) -> Floats:
        surprise = usage.bill_per_h + usage.own_cost_per_h.sum() - self.shares_per_h.sum()
        return np.asarray(self.shares_per_h + self.quotas * surprise)

    def settle(self, names: list[str], usage: Usage, supply: SupplyPoint) -> Ledger:
        """A member pays in cash what it bears, less what it already bore in kind."""
        ledger = Ledger(usage.hours)
        cash_per_h = self.borne_per_h(usage) - usage.own_cost_per_h
        ledger.collect_each(names, "cost_share", usage.draw_kw, cash_per_h)
        for kind, (kw, per_h) in usage.bill.items():
            ledger.pay_equally([supply.utility], kind, kw, per_h)
            supply.pay_wholesale(ledger, f"wholesale_{kind}", kw, per_h)
        supply.bill_fees(ledger, names, np.ones(len(names)))
        return ledger
