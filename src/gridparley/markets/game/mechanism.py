"""The pricing game as a mechanism: played among homes, under the grid's limits."""

from dataclasses import dataclass
from functools import cache

import numpy as np

from gridparley.arrays import Floats, Ints
from gridparley.devices.curves import Curves
from gridparley.markets.book import Book
from gridparley.markets.congestion import LimitPricer, Relief, net_marginal_cost
from gridparley.markets.game.options import GameOptions
from gridparley.markets.game.path import UTILITY_SUPPLIES
from gridparley.markets.game.pricing import Play, PricingGame
from gridparley.markets.game.reputation import Reputations
from gridparley.markets.game.seeking import Dither
from gridparley.markets.mechanism import Clearing, GridFeedback, Mechanism, Review
from gridparley.scenario.checks import Findings
from gridparley.scenario.schema import Home
from gridparley.solver import find_root

_SMALLEST_SURPLUS_KW = 1e-6


@dataclass(frozen=True)
class _Played:
    sellers: Ints
    game: PricingGame
    play: Play


class GameMechanism(Mechanism):
    """Sellers compete on price and reputation for their neighbours' demand."""

    Options = GameOptions
    options: GameOptions
    _sellers: Ints
    _free_game: PricingGame

    def __init__(self, homes: list[Home], options: GameOptions) -> None:
        super().__init__(homes, options)
        self._reputations = Reputations(homes, options)

    @classmethod
    def check(cls, homes: list[Home], options: GameOptions) -> Findings:
        if options.solver == "seeking":
            try:
                Dither.of([home.dither_rad_s for home in homes], options.award_lag_s)
            except ValueError as error:
                yield "homes.*.dither_rad_s", f"{error}."

    def clear(self, book: Book, grid: GridFeedback | None) -> Clearing:
        charge = np.zeros(len(book.count))
        if grid is None:
            self._pricer, self._position = LimitPricer(book), UTILITY_SUPPLIES
            self._sellers = np.zeros(0, dtype=np.intp)
        if (
            grid is None
            or book.tariff != self._free_game.tariff
            or book.feed_in != self._free_game.feed_in
        ):
            self._admit_sellers(book)
        if grid and grid.limit_ids:
            self._pricer.listen(book, grid)
            relief = self._price_limits(book, grid)
            self._pricer.accept(relief)
            charge, book = relief.charge, book.with_shed(relief.shed_kw)

        award_kw, award_price, played = 0 * charge, 0 * charge, None
        if self._sellers.size:
            game = self._game(book, charge) if grid and grid.limit_ids else self._free_game
            played = _Played(self._sellers, game, self._play(game))
            award_kw[self._sellers] = played.play.award_kw
            award_price[self._sellers] = played.play.price
        purchase_kw = book.purchase_kw(book.tariff + charge)
        demand_kw = book.count @ purchase_kw
        saving = (book.count * award_kw) @ (book.tariff - award_price)
        return Clearing(
            purchase_kw=purchase_kw,
            purchase_price=0 * charge + book.tariff - (saving / demand_kw if demand_kw > 0 else 0),
            award_kw=award_kw,
            award_price=award_price,
            feed_in_kw=np.maximum(book.export_kw(book.feed_in + charge) - award_kw, 0),
            charge=charge,
            shed_kw=book.shed_kw,
            utility_price=book.tariff,
            converged=played is None or played.play.converged,
            detail=played,
        )

    def _admit_sellers(self, book: Book) -> None:
        """Sellers are those with a surplus at the tariff. None leaves if the tariff then falls."""
        with_surplus = np.flatnonzero(book.export_kw(book.tariff) > _SMALLEST_SURPLUS_KW)
        self._sellers = np.union1d(self._sellers, with_surplus)
        self._weight = self._reputations.weights(self._sellers)
        self._supply = book.supply.of(self._sellers)
        self._free_game = self._game(book, 0 * book.count)

    def _game(self, book: Book, charge: Floats) -> PricingGame:
        return PricingGame(
            supply=book.supply.of(self._sellers) if book.shed_kw.any() else self._supply,
            count=book.count[self._sellers],
            weight=self._weight,
            demand_kw=float(book.count @ book.purchase_kw(book.tariff + charge)),
            tariff=book.tariff,
            feed_in=book.feed_in,
            charge=charge[self._sellers],
        )

    def _play(self, game: PricingGame) -> Play:
        options = self.options
        exact = game.solve()
        # The coordinator starts its search for charges here; seekers never see it.
        self._position = exact.position
        if options.solver == "exact":
            return exact
        frequencies = [self.homes[seller].dither_rad_s for seller in self._sellers]
        return game.seek(frequencies, options.award_lag_s, options.max_dither_periods)

    def _price_limits(self, book: Book, grid: GridFeedback) -> Relief:
        """Charges, and the point on the equilibrium path where awards meet demand under them."""

        @cache
        def relief_at(position: float) -> Relief:
            exports = self._net_export_cost(book, *self._free_game.marginal_revenue(position))
            return self._pricer.price(net_marginal_cost(book, book.tariff, exports), grid)

        @cache
        def excess_kw(position: float) -> float:
            relief = relief_at(position)
            game = self._game(book.with_shed(relief.shed_kw), relief.charge)
            excess = game.excess_kw(position)
            return excess if abs(excess) > 1e-7 * game.demand_kw else 0.0

        near, step = self._position, 0.02
        while self._sellers.size and (excess := excess_kw(near)):
            far = float(np.clip(near - np.sign(excess) * step, 0, UTILITY_SUPPLIES))
            if far == near:
                break
            if excess_kw(far) * excess < 0:
                return relief_at(find_root(excess_kw, near, far))
            near, step = far, 4 * step
        return relief_at(near)

    def _net_export_cost(self, book: Book, level: float, markup: Floats) -> Curves:
        """Marginal cost less marginal revenue, which the feed-in price bounds from below."""
        premium, slope = np.zeros(len(book.count)), np.ones(len(book.count))
        premium[self._sellers], slope[self._sellers] = level - book.feed_in, markup
        marginal = book.supply.marginal.with_knots((premium / slope)[None, :])
        revenue = book.feed_in + np.maximum(premium[:, None] - slope[:, None] * marginal.kw, 0)
        return Curves(marginal.kw, marginal.price - revenue)

    def import_kw(self, book: Book, clearing: Clearing, tariff: Floats, feed_in: Floats) -> Floats:
        """Exact while the utility supplies some of the demand."""
        markup, selling = np.ones(len(book.count)), np.zeros(len(book.count))
        markup[self._sellers], selling[self._sellers] = 2 / self._weight, 1
        premium = (tariff - feed_in)[:, None]
        award_kw = selling * np.minimum(
            book.supply.kw_at(tariff[:, None] + clearing.charge, markup), premium / markup
        )
        demand_kw = book.purchase_kw(tariff[:, None] + clearing.charge) @ book.count
        outside_kw = book.export_kw(feed_in[:, None] + clearing.charge)
        # Where the neighbours can cover the demand, awards take the shares that they have now.
        covered = award_kw @ book.count > demand_kw
        shares = clearing.award_kw if clearing.award_kw.any() else selling
        award_kw[covered] = (
            demand_kw[covered, None] * shares / max(float(shares @ book.count), 1e-12)
        )
        return demand_kw - np.maximum(award_kw, outside_kw) @ book.count

    def commit(self, book: Book, clearing: Clearing, delivered_kw: Floats) -> Review:
        self._reputations.update(clearing.award_kw, clearing.net_kw, delivered_kw)
        played: _Played | None = clearing.detail
        gain = np.full(len(book.count), np.nan)
        if played:
            gain[played.sellers] = played.game.deviation_gain(played.play)
        columns: dict[str, float | str] = {
            "sellers": float(book.count[played.sellers].sum()) if played else 0.0,
            "level_per_kwh": played.play.level if played else book.tariff,
            "max_deviation_gain_per_h": float(np.nanmax(gain)) if played else 0.0,
        }
        if self.options.solver == "seeking" or self.options.award_lag_s:
            largest = float(played.game.eigenvalues(played.play).max()) if played else np.nan
            stability = "no game" if not played else "stable" if largest < 0 else "unstable"
            columns |= {"max_eigenvalue": largest, "stability": stability}
        agents = {"reputation_percent": self._reputations.percent, "deviation_gain_per_h": gain}
        return Review(columns, agents)
