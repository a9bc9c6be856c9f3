"""A supplier that learns a day's factor and reserve price from its own profit."""

from typing import Annotated, Any, Self

import numpy as np
from pydantic import Field, model_validator

from gridparley.arrays import Floats
from gridparley.markets.strategies.controls import Actions, RandomBids
from gridparley.markets.strategies.strategy import Call, Outcome, Plant
from gridparley.scenario.fields import Fraction, Positive


class QOptions(Actions):
    discount: float = Field(default=0.7, ge=0, lt=1)
    """The weight of the next state's value."""
    rate_exponent: Fraction = 0.77
    """A cell's learning rate is its visits to the power of minus this."""
    temperature: Positive = 0.05
    """How freely it explores on day `cooling_days`."""
    cooling_days: int = Field(default=184, ge=1, le=1_000_000)
    """Set it to the length of your study."""
    cooling_exponent: float = Field(default=6.0, ge=0, le=20)
    """How steeply the temperature falls."""
    reward_per_mwh: Positive = 10.0
    """The reward is profit over capacity times this."""
    load_levels: int = Field(default=4, ge=1, le=1000)
    """Equal bins of the day's mean forecast load."""
    load_range_mw: Annotated[list[float], Field(min_length=2, max_length=2)] | None = None
    """The range that they divide. Default: that seen so far."""
    price_cuts: list[Positive] = Field(default=[1.04, 1.08])
    """Where its price, relative to that at cost, passes from one level to the next."""

    @model_validator(mode="after")
    def _lists_rise(self) -> Self:
        for key in ("load_range_mw", "price_cuts"):
            if (np.diff(getattr(self, key) or []) <= 0).any():
                raise ValueError(f"list {key} from low to high")
        return self


class QTable:
    def __init__(self, states: int, actions: int, discount: float, rate_exponent: float) -> None:
        self.values, self._visits = np.zeros((2, states, actions))
        self._discount, self._rate_exponent = discount, rate_exponent

    def update(self, state: int, action: int, reward: float, next_state: int) -> None:
        self._visits[state, action] += 1
        target = reward + self._discount * self.values[next_state].max()
        rate = self._visits[state, action] ** -self._rate_exponent
        self.values[state, action] += rate * (target - self.values[state, action])

    def probabilities(self, state: int, temperature: float) -> Floats:
        weights = np.exp((self.values[state] - self.values[state].max()) / temperature)
        return weights / weights.sum()


class QLearning(RandomBids):
    """Learns a day's factor and reserve price from its own profit."""

    Options = QOptions

    def __init__(self, plant: Plant, options: Any, random: np.random.Generator) -> None:
        super().__init__(plant, options, random)
        self._price_levels = len(options.price_cuts) + 1
        self.table = QTable(
            options.load_levels * self._price_levels,
            len(options.offers),
            options.discount,
            options.rate_exponent,
        )
        self._range_mw = options.load_range_mw or [np.inf, -np.inf]
        # By load level: the latest day's price, and the sum and count of the competitive ones.
        self._latest, self._competitive, self._days = np.zeros((3, options.load_levels))
        self.state = 0
        self._today: list[tuple[float, float, float]] = []

    def choose(self, call: Call) -> int:
        options, before = self.options, self.state
        if self._today:
            profit_per_h, price, competitive = np.mean(self._today, axis=0)
            level = before // self._price_levels
            self._latest[level] = price
            self._competitive[level] += competitive
            self._days[level] += 1
        self.state = self._state_at(float(call.demand_mw.mean()))
        if self._today:
            size_mw = max(self.plant.p_max_mw, -self.plant.p_min_mw, 1e-6)
            reward = profit_per_h / (size_mw * options.reward_per_mwh)
            self.table.update(before, self.action, reward, self.state)
        self._today = []
        cooling = (options.cooling_days / (call.day + 1)) ** options.cooling_exponent
        chances = self.table.probabilities(self.state, options.temperature * cooling)
        return int(self.random.choice(len(chances), p=chances))

    def _state_at(self, demand_mw: float) -> int:
        if not self.options.load_range_mw:
            self._range_mw = [min(self._range_mw[0], demand_mw), max(self._range_mw[1], demand_mw)]
        low, high = self._range_mw
        edges = np.linspace(low, high, self.options.load_levels + 1)[1:-1]
        level = int(np.searchsorted(edges, demand_mw))
        usual = self._competitive[level] / max(self._days[level], 1)
        ratio = self._latest[level] / usual if usual > 0 else 0.0
        return level * self._price_levels + int(np.searchsorted(self.options.price_cuts, ratio))

    def learn(self, outcome: Outcome) -> dict[str, float]:
        self._today.append(
            (outcome.profit_per_h, outcome.price_per_mwh, outcome.competitive_per_mwh)
        )
        return {"q_state": self.state + 1, "q_action": self.action + 1}
