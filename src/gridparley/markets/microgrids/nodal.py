"""`dlmp` among microgrids: the pool's plan with the cost of losses, and a price at each bus."""

from dataclasses import dataclass, replace

import numpy as np

from gridparley.arrays import Floats
from gridparley.devices.microgrid import load_pattern
from gridparley.markets.bargaining.problem import Problem
from gridparley.markets.mechanism import GridFeedback, LossModel
from gridparley.markets.microgrids.effects import Effect, columns_of
from gridparley.markets.microgrids.grid_limits import GridLimits
from gridparley.markets.microgrids.model import BALANCE, MicrogridModel
from gridparley.markets.microgrids.trading import Auction, Solve
from gridparley.markets.microgrids.window import Bargain, Window
from gridparley.scenario.microgrids import Microgrid

# The worth of losses then holds, so that it cannot swing with the plan that it steers.
_ROUNDS_REVALUED = 3
# As shares of the mean price. Without a floor, nothing would steady reactive power.
_WORTH_RANGE = 0.01, 10.0


@dataclass(frozen=True)
class _LossCosts:
    """Losses are all but quadratic in the injections, so one model of them serves every slot."""

    grid: GridFeedback
    losses: LossModel
    columns: dict[str, slice]
    worth: dict[str, Floats]
    """Of a kWh in each microgrid, by slot."""

    def add(self, problem: Problem, models: list[MicrogridModel], cost_per_price: float) -> None:
        grid, losses = self.grid, self.losses
        for model in models:
            own, cost = self.columns[model.name], cost_per_price * self.worth[model.name]
            roots = _roots(model.outlook.spec, losses.curvature[own, own]) * problem.size_kw**0.5
            slopes = np.vstack([roots, (losses.per_kw + 1j * losses.per_kvar)[own]])
            effect = Effect(model, slopes, (grid.at_kw + 1j * grid.at_kvar)[own])
            effect.add("losses", len(roots), cost=cost)
            for row in range(len(roots)):
                effect.add(f"active flow {row}", row, weight=cost)
                effect.add(f"reactive flow {row}", row, across=True, weight=cost)


def _roots(spec: Microgrid, curvature: Floats) -> Floats:
    """Few rows whose squares add up to the curvature, for any change that a plan can make."""
    units, pattern = len(spec.units), load_pattern(spec)
    loads = np.pad([pattern.real, pattern.imag], ((0, 0), (units, 0)))
    basis = np.linalg.qr(np.vstack([np.eye(len(curvature))[:units], loads]).T)[0]
    values, vectors = np.linalg.eigh(basis.T @ curvature @ basis)
    kept = values > 1e-6 * max(values.max(), 0)
    return np.asarray((basis @ vectors[:, kept] * np.sqrt(values[kept])).T)


class NodalPricing(Auction):
    needs_losses = True
    _worth: dict[str, Floats]
    _rounds: int

    def clear(
        self, window: Window, solve: Solve, grid: GridFeedback | None, limits: GridLimits | None
    ) -> Bargain:
        columns = columns_of(window.outlooks)
        self._rounds = self._rounds + 1 if grid else 0
        if grid and grid.losses:
            window = replace(window, clauses=(_LossCosts(grid, grid.losses, columns, self._worth),))
        bargain, prices = super().clear(window, solve, grid, limits), {}
        marginal = {
            name: -bargain.shadow_prices.get((name, BALANCE), -window.price) for name in columns
        }
        for name in (each.spec.name for each in bargain.window.outlooks if not each.islanded):
            own = columns[name]
            price = np.full(own.stop - own.start, marginal[name][0])
            if grid and grid.losses:
                price -= self._worth[name][0] * grid.losses.per_kw[own]
            if limits:
                price += limits.charges(name, bargain.shadow_prices)
            # Beyond these, a dual is only the rank of what had to give way.
            prices[name] = price.clip(0, self._scenario.market.value_of_lost_load_per_kwh)
        if self._rounds < _ROUNDS_REVALUED:
            least, most = np.multiply(_WORTH_RANGE, max(window.price.mean(), 1e-6))
            self._worth = {name: each.clip(least, most) for name, each in marginal.items()}
        assert bargain.deal
        return replace(bargain, deal=replace(bargain.deal, nodal_prices=prices))
