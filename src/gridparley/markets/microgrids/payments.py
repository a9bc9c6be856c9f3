"""Who pays whom for an interval among microgrids."""

from dataclasses import dataclass

import numpy as np

from gridparley.devices.microgrid import Dispatch, Outlook, injections_kva
from gridparley.markets.microgrids.utility import PriceSetter
from gridparley.markets.microgrids.window import Deal
from gridparley.markets.settlement import Ledger
from gridparley.markets.supply import SupplyPoint
from gridparley.scenario.schema import OPERATOR


@dataclass(frozen=True)
class Account:
    outlook: Outlook
    agreed: Dispatch
    real: Dispatch
    stored_kwh: float
    missed_kwh: float

    @property
    def fuel_per_h(self) -> float:
        if (unit := self.outlook.generator) is None or self.outlook.is_dark:
            return 0.0
        kw = self.real.generator_kw
        return unit.cost_per_h + kw * (unit.cost_per_kwh + kw * unit.cost_per_kw2h)


@dataclass(frozen=True)
class Prices:
    """Per kWh. The wholesale ones matter only to a utility that sets prices."""

    retail: float
    feed_in: float
    day_ahead: float
    real_time: float
    setter: PriceSetter | None
    supply: SupplyPoint


def settle(accounts: list[Account], prices: Prices, deal: Deal | None, hours: float) -> Ledger:
    ledger, supply = Ledger(hours), prices.supply
    names = [each.outlook.spec.name for each in accounts]
    link_kw = rest_kw = np.array([each.real.link_kw for each in accounts])
    if deal:
        rest_kw = link_kw + deal.sold_kw
        for kind, side in (("award", np.minimum), ("local_purchase", np.maximum)):
            kw = side(-deal.sold_kw, 0)
            ledger.collect_each(names, kind, kw, kw * deal.price)
        _collect_charges(ledger, accounts, deal)
    for kind, side, price in (
        ("purchase", np.maximum, prices.retail),
        ("feed_in", np.minimum, prices.feed_in),
    ):
        kw = side(rest_kw, 0)
        supply.bill(ledger, names, kind, kw, kw * price)
    supply.bill_fees(ledger, names, np.ones(len(names)))
    if setter := prices.setter:
        scheduled_kw = float(setter.schedule_kw[0])
        off_kw = float(link_kw.sum()) - scheduled_kw
        supply.pay_wholesale(ledger, "day_ahead", scheduled_kw, scheduled_kw * prices.day_ahead)
        supply.pay_wholesale(ledger, "real_time", off_kw, off_kw * prices.real_time)
        supply.pay_wholesale(ledger, "penalty", abs(off_kw), abs(off_kw) * prices.real_time)
    return ledger


def _collect_charges(ledger: Ledger, accounts: list[Account], deal: Deal) -> None:
    """They make a microgrid's bill that of its agreed injections at the nodal prices."""
    for account, price in zip(accounts, deal.price.tolist(), strict=True):
        spec = account.outlook.spec
        if (nodal := deal.nodal_prices.get(spec.name)) is None:
            continue
        drawn_kw = -injections_kva(spec, account.agreed).real
        losses_kw = account.agreed.link_kw - drawn_kw.sum()
        for kind, kw, per_hour in (
            ("congestion", drawn_kw.sum(), drawn_kw @ (nodal - price)),
            # The nodal prices have charged for the losses that the link's meter counts too.
            ("losses", -losses_kw, -losses_kw * price),
        ):
            ledger.collect(spec.name, kind, kw, per_hour)
            ledger.collect(OPERATOR, kind, -kw, -per_hour)
