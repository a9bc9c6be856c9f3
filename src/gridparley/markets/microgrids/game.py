"""The pricing game among microgrids. A seller's cost is that of its own plan over the window."""

from dataclasses import dataclass, replace
from functools import cache

import numpy as np

from gridparley.arrays import Floats, Ints
from gridparley.markets.bargaining.options import LINK
from gridparley.markets.bargaining.problem import Problem, Term
from gridparley.markets.game.options import GameOptions
from gridparley.markets.game.path import EquilibriumPath, equilibrium_position
from gridparley.markets.game.reputation import Reputations
from gridparley.markets.mechanism import GridFeedback, Review
from gridparley.markets.microgrids.grid_limits import GridLimits
from gridparley.markets.microgrids.model import EXPORTED, MicrogridModel
from gridparley.markets.microgrids.trading import Solve, Trading, matched
from gridparley.markets.microgrids.window import Bargain, Deal, Window
from gridparley.scenario.schema import Home, Scenario

_AWARD = "award"
# As a share of the problem's size.
_NEGLIGIBLE = 1e-7


@dataclass(frozen=True)
class _Awards:
    """Over the feed-in price, a seller's next kWh of award earns `premium - markup * award`."""

    premium: float
    markups: dict[str, float]

    def add(self, problem: Problem, models: list[MicrogridModel], cost_per_price: float) -> None:
        for model in models:
            markup = self.markups.get(model.name, np.inf)
            if self.premium / markup > _NEGLIGIBLE * problem.size_kw:
                award = model.add(
                    _AWARD,
                    LINK,
                    0.0,
                    np.where(np.arange(problem.slots) == 0, np.inf, 0.0),
                    cost=-cost_per_price * self.premium,
                    weight=cost_per_price * markup * problem.size_kw,
                )
                terms: list[Term] = [(award[:1], 1.0), (model[EXPORTED][:1], -1.0)]
                problem.add_rows([model.agent(LINK)], terms, 0.0)


class Game(Trading):
    sets_prices = True
    _sellers: Ints
    _admitted_at: tuple[float, float] | None

    def __init__(self, scenario: Scenario) -> None:
        super().__init__(scenario)
        options = GameOptions.model_validate(scenario.mechanisms["game"])
        players = [Home.model_construct(name=each.name) for each in scenario.microgrids]
        self._reputations = Reputations(players, options)
        self._link_kw = np.array([each.link_kw for each in scenario.microgrids])

    def clear(
        self, window: Window, solve: Solve, grid: GridFeedback | None, limits: GridLimits | None
    ) -> Bargain:
        tariff, spread = float(window.price[0]), float(window.spread[0])
        if grid is None:
            self._sellers, self._admitted_at = np.zeros(0, np.intp), None
        could_trade = spread > 0 and sum(not each.islanded for each in window.outlooks) > 1
        if could_trade and self._admitted_at != (tariff, spread):
            # As among homes: those with a surplus at the tariff, and none leaves in later rounds.
            best = solve(replace(window, spread=np.concatenate([[0], window.spread[1:]])))
            with_surplus = best.now("link_kw") < -_NEGLIGIBLE * best.problem.size_kw
            self._sellers = np.union1d(self._sellers, np.flatnonzero(with_surplus))
            self._admitted_at = tariff, spread
        if could_trade and self._sellers.size:
            return self._play(window, solve)
        return replace(solve(window), deal=Deal(0 * self._link_kw, 0 * self._link_kw + tariff))

    def _play(self, window: Window, solve: Solve) -> Bargain:
        sellers, tariff = self._sellers, float(window.price[0])
        # The price scale is made for homes. A microgrid weighs as one for each kW of its link.
        weight = self._reputations.weights(sellers) * self._link_kw[sellers]
        path = EquilibriumPath(np.ones(len(sellers)), weight, tariff, tariff - window.spread[0])
        names = [window.outlooks[at].spec.name for at in sellers]

        settled = []

        @cache
        def plan_at(position: float) -> Bargain:
            level, markup = path.marginal_revenue(position)
            awards = _Awards(level - path.feed_in, dict(zip(names, markup, strict=True)))
            plan = solve(replace(window, clauses=(awards,)))
            settled.append(plan.settled)
            return plan

        def excess_kw(position: float) -> float:
            award_kw, demand_kw = _sides_kw(plan := plan_at(position))
            excess = float(award_kw.sum() - demand_kw.sum())
            return excess if abs(excess) > _NEGLIGIBLE * plan.problem.size_kw else 0.0

        position = equilibrium_position(excess_kw) if excess_kw(0.0) else 0.0
        sold_kw = matched(*_sides_kw(bargain := plan_at(position)))
        award_kw, price = np.maximum(sold_kw, 0), 0 * sold_kw + tariff
        if award_kw.any():
            price[sellers] = path.marginal_revenue(position)[0] - award_kw[sellers] / weight
            price[sold_kw <= 0] = award_kw @ price / award_kw.sum()
        return replace(bargain, deal=Deal(sold_kw, price), settled=all(settled))

    def commit(self, bargain: Bargain, delivered_kw: Floats) -> Review:
        assert bargain.deal
        award_kw = np.maximum(bargain.deal.sold_kw, 0)
        self._reputations.update(award_kw, -bargain.now("link_kw"), delivered_kw)
        return Review(agents={"reputation_percent": self._reputations.percent})


def _sides_kw(bargain: Bargain) -> tuple[Floats, Floats]:
    """Each microgrid's award and demand."""
    link_kw = bargain.now("link_kw")
    return np.clip(-link_kw, 0, bargain.now(_AWARD)), np.maximum(link_kw, 0)
