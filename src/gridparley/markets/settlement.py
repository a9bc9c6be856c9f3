"""Who pays whom for an interval. Every payment passes through the party `market`."""

from collections import defaultdict
from dataclasses import dataclass

import numpy as np

from gridparley.arrays import Complexes, Floats
from gridparley.markets.book import Book
from gridparley.markets.mechanism import Clearing
from gridparley.markets.utilities import Utilities
from gridparley.own_code import ContractError
from gridparley.scenario.schema import MARKET, OPERATOR
from gridparley.tables import Rows, from_tuples

_NEGLIGIBLE = 1e-11


@dataclass(frozen=True)
class Metering:
    """The feeder's account of what was delivered. NaN where it had no solution."""

    losses_kw: float
    added_losses_kw: float
    other_load_kw: float
    agreed_added_losses_kw: float
    imports_kva: Complexes | None = None
    """By microgrid."""


class Ledger:
    def __init__(self, hours: float) -> None:
        self._hours = hours
        self.rows: list[tuple[str, str, str, float, float]] = []
        """(payer, payee, kind, energy_kwh, amount), with amounts never negative."""
        self.income: defaultdict[str, float] = defaultdict(float)

    def collect(self, party: str, kind: str, kw: float, per_hour: float) -> None:
        """The party pays the market; a negative sum goes the other way."""
        energy_kwh, amount = abs(kw) * self._hours, per_hour * self._hours
        if abs(amount) > _NEGLIGIBLE or energy_kwh > 1e-9:
            payer, payee = (party, MARKET) if (amount or kw) > 0 else (MARKET, party)
            self.rows.append((payer, payee, kind, energy_kwh, abs(amount)))
            self.income[party] -= amount
            self.income[MARKET] += amount

    def collect_each(self, parties: list[str], kind: str, kw: Floats, per_hour: Floats) -> None:
        for party, power, rate in zip(parties, kw.tolist(), per_hour.tolist(), strict=True):
            if power or rate:
                self.collect(party, kind, power, rate)

    def pay_equally(self, parties: list[str], kind: str, kw: float, per_hour: float) -> None:
        for party in parties:
            self.collect(party, kind, -kw / len(parties), -per_hour / len(parties))

    @property
    def market_income_per_h(self) -> float:
        return self.income[MARKET] / self._hours

    def table(self) -> Rows:
        return from_tuples(("payer", "payee", "kind", "energy_kwh", "amount"), self.rows)

    def check_balance(self) -> None:
        turnover = sum(row[-1] for row in self.rows)
        if not abs(self.income[MARKET]) <= 1e-8 * max(turnover, 1.0):
            raise ContractError(
                f"the mechanism's prices leave the market with {self.income[MARKET]:+.6g}: "
                "buyers must pay exactly what sellers and the utility receive",
                "money balances",
            )


def utility_supply_kw(book: Book, clearing: Clearing) -> float:
    return float(book.count @ (clearing.purchase_kw - clearing.award_kw)) + (
        clearing.losses_kw or 0
    )


def settle(
    book: Book,
    clearing: Clearing,
    delivered_kw: Floats,
    metering: Metering,
    homes: list[str],
    utilities: Utilities,
    step: int,
    hours: float,
) -> Ledger:
    ledger, count = Ledger(hours), book.count
    sellers, buyers = utilities.sellers(step), utilities.buyers(step)

    def with_utility(kind: str, kw: Floats, per_hour: Floats, parties: list[str]) -> None:
        ledger.collect_each(homes, kind, count * kw, count * per_hour)
        ledger.pay_equally(parties, kind, float(count @ kw), float(count @ per_hour))

    purchase_kw, award_kw = count * clearing.purchase_kw, count * clearing.award_kw
    ledger.collect_each(homes, "purchase", purchase_kw, purchase_kw * clearing.purchase_price)
    ledger.collect_each(homes, "award", -award_kw, -award_kw * clearing.award_price)
    supply_kw = utility_supply_kw(book, clearing)
    supplier = sellers if supply_kw > 0 else buyers
    ledger.pay_equally(supplier, "supply", supply_kw, supply_kw * clearing.utility_price)
    with_utility("feed_in", -clearing.feed_in_kw, -clearing.feed_in_kw * book.feed_in, buyers)

    if clearing.transfer_per_h is not None:
        ledger.collect_each(homes, "transfer", 0 * count, -count * clearing.transfer_per_h)
    if clearing.charge.any():
        charged_kw = -clearing.net_kw * (clearing.charge != 0)
        with_utility("congestion", charged_kw, charged_kw * clearing.charge, [OPERATOR])
    if clearing.losses_kw is not None:
        ledger.collect(
            OPERATOR, "losses", clearing.losses_kw, clearing.losses_kw * clearing.utility_price
        )
    elif purchase_kw.any() and metering.losses_kw > 0:
        share = metering.losses_kw / (purchase_kw.sum() + max(metering.other_load_kw, 0))
        losses_kw = share * clearing.purchase_kw
        with_utility("losses", losses_kw, losses_kw * book.tariff, sellers)

    # A deviation first cancels what the home had with the utility in the other direction.
    short_kw = np.maximum(clearing.net_kw - delivered_kw, 0)
    long_kw = np.maximum(delivered_kw - clearing.net_kw, 0)
    unexported_kw = np.minimum(short_kw, clearing.feed_in_kw)
    unused_kw = np.minimum(long_kw, clearing.purchase_kw)
    extra_import_kw, extra_export_kw = short_kw - unexported_kw, long_kw - unused_kw
    with_utility(
        "import_imbalance",
        extra_import_kw - unused_kw,
        extra_import_kw * book.tariff - unused_kw * clearing.purchase_price,
        sellers,
    )
    export_kw = unexported_kw - extra_export_kw
    with_utility("export_imbalance", export_kw, export_kw * book.feed_in, buyers)

    fee_per_hour = np.array(utilities.fee_per_day) / 24
    ledger.collect_each(homes, "service_fee", 0 * count, count * fee_per_hour.sum())
    ledger.collect_each(
        utilities.names, "service_fee", 0 * fee_per_hour, -count.sum() * fee_per_hour
    )
    ledger.check_balance()
    return ledger
