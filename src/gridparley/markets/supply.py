"""What energy costs at the substation: from profiles, or live from a wholesale market."""

import numpy as np

from gridparley.arrays import Floats
from gridparley.markets.settlement import Ledger
from gridparley.scenario.checks import Findings
from gridparley.scenario.files import Study
from gridparley.scenario.schema import WHOLESALE, Scenario


class SupplyPoint:
    """The one utility's tariff is the day-ahead price. Steps count from the first midnight."""

    def __init__(self, study: Study) -> None:
        (utility,), price = study.scenario.utilities, study.profiles.price
        self.utility, self._fee_per_h = utility.name, utility.service_fee_per_day / 24
        self._day_ahead = price(utility.tariff_per_kwh).copy()
        given = utility.real_time_per_kwh
        self._real_time = self._day_ahead if given is None else price(given)
        self._is_live = False

    def expect(self, day_ahead_per_kwh: Floats) -> None:
        """A wholesale market's prices for a day from midnight. They are taken to repeat."""
        self._day_ahead[:] = np.resize(day_ahead_per_kwh, len(self._day_ahead))
        self._real_time, self._is_live = self._day_ahead, True

    def day_ahead_per_kwh(self, step: int, steps: int) -> Floats:
        return self._day_ahead.take(step + np.arange(steps), mode="wrap")

    def real_time_per_kwh(self, step: int, steps: int) -> Floats:
        """As far as it is known in advance."""
        return self._real_time.take(step + np.arange(steps), mode="wrap")

    def pay_wholesale(self, ledger: Ledger, kind: str, kw: float, per_hour: float) -> None:
        """The utility pays. A live wholesale market sends its own bill instead."""
        if not self._is_live:
            ledger.collect(self.utility, kind, kw, per_hour)
            ledger.collect(WHOLESALE, kind, -kw, -per_hour)

    def buy(self, ledger: Ledger, **purchases: tuple[float, float]) -> float:
        """Each kind has its power and price. Returns their cost per hour."""
        for kind, (kw, per_kwh) in purchases.items():
            self.pay_wholesale(ledger, kind, float(kw), float(kw * per_kwh))
        return float(sum(kw * per_kwh for kw, per_kwh in purchases.values()))

    def bill(
        self, ledger: Ledger, parties: list[str], kind: str, kw: Floats, per_hour: Floats
    ) -> None:
        """The parties pay the utility, or are paid by it."""
        ledger.collect_each(parties, kind, kw, per_hour)
        ledger.pay_equally([self.utility], kind, float(kw.sum()), float(per_hour.sum()))

    def bill_fees(self, ledger: Ledger, parties: list[str], count: Floats) -> None:
        self.bill(ledger, parties, "service_fee", 0 * count, self._fee_per_h * count)


def check_supply(scenario: Scenario) -> Findings:
    if len(scenario.utilities) > 1:
        yield "utilities", "this mechanism deals with one utility. Keep one."
    utility = scenario.utilities[0]
    if utility.feed_in_per_kwh not in (None, utility.tariff_per_kwh):
        yield "utilities.0.feed_in_per_kwh", "this mechanism has no feed-in price. Remove this key."
