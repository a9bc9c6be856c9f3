"""Clearing the pricing game: 100 sellers by extremum seeking, and up to 100,000 exactly."""

import sys
import time
import timeit

import numpy as np
from measure import judge

from gridparley.markets.game import PricingGame, Seller

SIZES = (1000, 10_000, 100_000)
MOST_GROWTH = 12
"""For ten times the sellers."""


def game_of(size: int) -> PricingGame:
    draws = np.random.default_rng(size).uniform(size=(size, 4)).tolist()
    sellers = [
        Seller([0, 0.01 + 0.04 * linear, 0.001 + 0.002 * square], 20 + 60 * trust, 2 + 6 * cap)
        for linear, square, trust, cap in draws
    ]
    return PricingGame.of(sellers, demand_kw=1.5 * size, tariff=0.2)


if __name__ == "__main__":
    game, started = game_of(100), time.perf_counter()
    play = game.seek()
    seeking_s = time.perf_counter() - started
    error = np.abs(play.price / game.solve().price - 1).max()
    print(f"100 sellers by extremum seeking: {seeking_s:.2f} s, prices within {error:.2%}")
    times_s = [min(timeit.repeat(game_of(size).solve, number=1, repeat=9)) for size in SIZES]
    for size, time_s in zip(SIZES, times_s, strict=True):
        print(f"{size:,} sellers exactly: {1e3 * time_s:.1f} ms")
    # Caches make single steps uneven, so growth is taken over the whole range.
    growth = (times_s[-1] / times_s[0]) ** (1 / (len(SIZES) - 1))
    met = judge("time for 10 times the sellers", growth, most=MOST_GROWTH) and play.converged
    sys.exit(0 if met else 1)
