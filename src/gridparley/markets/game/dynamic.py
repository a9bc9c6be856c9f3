"""The general dynamic game: awards lag behind prices, and payoffs are polynomials in all awards."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from gridparley.arrays import Complexes, Floats
from gridparley.markets.game.seeking import Dither, follow_with_lag, seek

Polynomial = Mapping[tuple[int, ...], float]
"""Coefficients by the exponent of each player's award: {(1, 2): 5.0} is 5 P1 P2^2."""


@dataclass(frozen=True)
class Equilibrium:
    price: Floats
    eigenvalues: Complexes
    """Of the Jacobian of the payoff gradients."""
    converged: bool

    @property
    def stable(self) -> bool:
        return self.converged and bool((self.eigenvalues.real < 0).all())


class DynamicGame:
    """`lag_s dP/dt = response @ price + offset - P`, and player x earns `payoffs[x](P)`."""

    def __init__(
        self,
        response: ArrayLike,
        offset: ArrayLike,
        payoffs: Sequence[Polynomial],
        lag_s: float = 1.0,
    ) -> None:
        self._response = np.asarray(response, dtype=float)
        self._offset = np.asarray(offset, dtype=float)
        self._payoffs, self._lag_s = payoffs, lag_s
        players = range(len(payoffs))
        self._gradients = [self._by_price(payoffs[x], x) for x in players]
        self._jacobian = [[self._by_price(row, y) for y in players] for row in self._gradients]

    def _by_price(self, polynomial: Polynomial, player: int) -> Polynomial:
        """The derivative by one player's price, once the awards have settled."""
        result: dict[tuple[int, ...], float] = {}
        for exponents, coefficient in polynomial.items():
            for award, power in enumerate(exponents):
                if power:
                    lowered = (*exponents[:award], power - 1, *exponents[award + 1 :])
                    term = coefficient * power * self._response[award, player]
                    result[lowered] = result.get(lowered, 0.0) + term
        return result

    def _awards(self, price: Floats) -> Floats:
        return price @ self._response.T + self._offset

    def _jacobian_at(self, price: Floats) -> Floats:
        return np.array([_evaluate(row, self._awards(price)) for row in self._jacobian])

    def _equilibrium(self, price: Floats, converged: bool) -> Equilibrium:
        return Equilibrium(
            price, np.linalg.eigvals(self._jacobian_at(price)).astype(complex), converged
        )

    def seek(
        self, start: ArrayLike, amplitude: float = 0.05, max_periods: int = 5000
    ) -> Equilibrium:
        """The point that extremum seekers reach from `start`."""
        dither = Dither.of([None] * len(self._payoffs), self._lag_s)

        def payoffs(centre: Floats, wobble: Floats) -> Floats:
            awards = follow_with_lag(self._awards(centre + wobble), dither, self._lag_s)
            return _evaluate(self._payoffs, awards)

        prices = np.asarray(start, dtype=float)
        return self._equilibrium(
            *seek(payoffs, prices, amplitude + 0 * prices, dither, max_periods)
        )

    def stationary_point(self, guess: ArrayLike) -> Equilibrium:
        """The point near `guess` where every gradient vanishes, stable or not."""
        from scipy.optimize import root

        found = root(
            lambda price: _evaluate(self._gradients, self._awards(price)),
            guess,
            jac=self._jacobian_at,
        )
        return self._equilibrium(found.x, bool(found.success))


def _evaluate(polynomials: Sequence[Polynomial], awards: Floats) -> Floats:
    zero = np.zeros(awards.shape[:-1])
    values = [
        sum(
            (c * (awards ** np.array(powers)).prod(axis=-1) for powers, c in polynomial.items()),
            zero,
        )
        for polynomial in polynomials
    ]
    return np.stack(values, axis=-1)
