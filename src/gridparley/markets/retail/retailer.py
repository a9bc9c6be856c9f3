"""The retailer. Of the homes it sees only their air conditioners' total, in answer to prices."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from gridparley.arrays import Floats
from gridparley.markets.retail.models import Learner, LinearLearner, NeuralLearner
from gridparley.markets.retail.optimise import best_prices
from gridparley.markets.retail.options import Objective, RetailOptions
from gridparley.markets.retail.terms import Band, Terms

Ask = Callable[[Floats], Floats]
"""From rows of hourly prices to rows of hourly kW."""

_PROBE_SPREAD = 0.2
"""As a share of the span of prices."""
_WINDOW, _SETTLED_CHANGE = 5, 0.01


@dataclass(frozen=True)
class Exchange:
    stage: str
    prices: Floats
    hvac_kw: Floats
    forecast_kw: Floats | None = None
    """Made before the answer came."""
    finished: bool = True
    """False if the fit or the search behind these prices stopped short."""

    @property
    def error_percent(self) -> float:
        if self.forecast_kw is None or not self.hvac_kw.any():
            return np.nan
        return float(100 * np.abs(self.forecast_kw - self.hvac_kw).mean() / self.hvac_kw.mean())


class Retailer:
    def __init__(
        self, terms: Terms, options: RetailOptions, ask: Ask, rng: np.random.Generator
    ) -> None:
        self.terms, self._options, self._ask, self._rng = terms, options, ask, rng
        self.exchanges: list[Exchange] = []
        self._learner: Learner = (
            LinearLearner(terms.span_per_kwh)
            if options.model == "linear"
            else NeuralLearner(int(rng.integers(2**32)))
        )

    def cost(self, exchange: Exchange) -> float:
        return self.terms.cost(self._options.objective, exchange.prices, exchange.hvac_kw)

    def learn(self) -> bool:
        """Probe, then follow the model. Returns whether the outcome settled in time."""
        self._probe()
        if not self.terms.leave_a_choice:
            return True
        costs = []
        for _ in range(self._options.max_rounds):
            costs.append(self.cost(self._try("search", self._options.objective, None)))
            if len(costs) > _WINDOW:
                now, before = np.mean(costs[-_WINDOW:]), np.mean(costs[-_WINDOW - 1 : -1])
                if abs(now - before) <= _SETTLED_CHANGE * abs(before) + 1e-9:
                    return True
        return False

    def aim_within(self, band: Band, objective: Objective) -> None:
        """One more exchange. The model flatters its own optimum, so its error is the margin."""
        misses_kw = [
            np.abs(each.forecast_kw - each.hvac_kw)
            for each in self.exchanges[-_WINDOW:]
            if each.forecast_kw is not None
        ]
        margin_kw = np.maximum(np.mean(misses_kw, axis=0), misses_kw[-1])
        stage = "limits" if objective == self._options.objective else "fallback"
        self._try(stage, objective, band.narrowed(margin_kw))

    def _probe(self) -> None:
        """The first probe passes the wholesale prices on."""
        terms = self.terms
        count = self._options.probe_count if terms.leave_a_choice else 1
        noise = self._rng.normal(
            0, _PROBE_SPREAD * terms.span_per_kwh, (count, len(terms.fixed_kw))
        )
        noise[0] = 0
        prices = np.array([terms.nearest(row) for row in terms.wholesale_per_kwh + noise])
        answers = zip(prices, self._ask(prices), strict=True)
        self.exchanges += [Exchange("probe", *each) for each in answers]

    def _try(self, stage: str, objective: Objective, band: Band | None) -> Exchange:
        known = self.exchanges
        model, fitted = self._learner.fit(
            np.array([each.prices for each in known]), np.array([each.hvac_kw for each in known])
        )
        starts = [each.prices for each in (min(known, key=self.cost), known[-1], known[0])]
        prices, solved = best_prices(self.terms, model, objective, starts, band)
        (hvac_kw,) = self._ask(prices[None])
        known.append(Exchange(stage, prices, hvac_kw, model.predict_kw(prices), fitted and solved))
        return known[-1]
