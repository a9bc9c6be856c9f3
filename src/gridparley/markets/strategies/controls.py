"""Strategies that learn nothing, to hold the learners against."""

from pydantic import Field

from gridparley.markets.strategies.strategy import Call, Offer, Strategy
from gridparley.scenario.fields import NonNegative, Positive, Section

_DOWN_SHARE = 1 / 3


class Truthful(Strategy):
    """Offers at cost."""

    def offer(self, call: Call) -> list[Offer]:
        return [Offer()] * len(call.slots)


class ConstantOptions(Section):
    factor: Positive = 1.0
    """Multiplies its marginal cost."""
    markup_per_mwh: float = 0.0
    """Added to that."""


class Constant(Strategy):
    """Always offers the same above cost."""

    Options = ConstantOptions

    def offer(self, call: Call) -> list[Offer]:
        return [Offer(self.options.factor, self.options.markup_per_mwh)] * len(call.slots)


class Actions(Section):
    factors: list[Positive] = Field(default=[1.0, 1.04, 1.08, 1.12, 1.16], min_length=1)
    """The factors on its marginal cost, of which it picks one each day."""
    reserve_prices_per_mwh: list[NonNegative] = Field(default=[3.0, 6.0, 9.0], min_length=1)
    """The same for its price of upward reserve. Downward costs a third of that."""

    @property
    def offers(self) -> list[Offer]:
        return [
            Offer(factor, 0.0, price, _DOWN_SHARE * price)
            for factor in self.factors
            for price in self.reserve_prices_per_mwh
        ]


class RandomBids(Strategy):
    """Draws a day's factor and reserve price at random."""

    Options = Actions
    action = 0

    def offer(self, call: Call) -> list[Offer]:
        offers = self.options.offers
        if call.stage == "day_ahead":
            self.action = self.choose(call)
        return [offers[self.action]] * len(call.slots)

    def choose(self, call: Call) -> int:
        return int(self.random.integers(len(self.options.offers)))
