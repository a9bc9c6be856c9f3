"""The utility that prices for microgrids."""

import numpy as np
import pytest
from helpers import assert_money_balances, run_directly
from pytest import approx

from gridparley.markets.microgrids import pricing

KNOWN = pricing.Response(np.array([[-0.2, 0.04], [0.02, -0.25]]), np.array([3.0, 4.0]))
WHOLESALE, LOWEST, HIGHEST = np.array([40.0, 70.0]), np.full(2, 10.0), np.full(2, 200.0)
DAY_AHEAD = np.array([30.5193, 43.4623])


def profit(price):
    return (price - WHOLESALE) @ KNOWN(price)


def test_a_known_response_is_fitted_exactly():
    prices = np.random.default_rng(0).uniform(20, 60, (6, 2))
    fitted = pricing.fit(prices, KNOWN(prices))
    assert (fitted.slopes, fitted.intercept) == (approx(KNOWN.slopes), approx(KNOWN.intercept))
    assert (
        pricing.held_out_error(prices, KNOWN(prices))
        < 1e-12
        < pricing.held_out_error(prices, prices**2)
    )


def test_the_most_profitable_prices_and_their_cap():
    price = pricing.most_profitable(KNOWN, WHOLESALE, LOWEST, HIGHEST)
    assert price == approx(DAY_AHEAD, abs=1e-4)
    assert KNOWN(price) == approx([-1.3654, -6.2552], abs=1e-4)
    assert profit(price) == approx(178.9430, abs=1e-4)
    assert pricing.within_cap(price, WHOLESALE, profit, 100) == approx([36.8164, 61.0887], abs=1e-4)
    with pytest.raises(ValueError, match="max_daily_profit"):
        pricing.within_cap(price, DAY_AHEAD, profit, 100)


def test_a_fit_that_is_not_concave_still_gives_prices():
    upward = pricing.Response(np.array([[0.1, 0], [0, -0.25]]), KNOWN.intercept)
    assert pricing.most_profitable(upward, WHOLESALE, LOWEST, HIGHEST) == approx(
        [200, 43], abs=1e-3
    )


@pytest.mark.parametrize(
    ("highest", "least_squares", "price", "penalty"),
    [
        (200, True, [38.5350, 60.7841], 0),
        (60, True, [38.0916, 60], 9.2360),
        (60, False, [38.3781, 60], 8.1012),
    ],
)
def test_the_prices_that_hold_a_schedule(highest, least_squares, price, penalty):
    weaker = pricing.Response(0.6 * KNOWN.slopes, 0.6 * KNOWN.intercept)
    day_ahead = pricing.most_profitable(KNOWN, WHOLESALE, LOWEST, HIGHEST)
    schedule = KNOWN(day_ahead)
    assert WHOLESALE @ np.abs(weaker(day_ahead) - schedule) == approx(196.9914, abs=1e-3)
    found = pricing.holding(
        weaker, schedule, WHOLESALE, LOWEST, np.full(2, float(highest)), least_squares
    )
    assert found == approx(price, abs=1e-3)
    assert WHOLESALE @ np.abs(weaker(found) - schedule) == approx(penalty, abs=2e-3)


@pytest.mark.long
def test_the_day_on_which_the_largest_microgrid_is_islanded():
    results = run_directly("multi-microgrid-pricing")
    assert results.converged
    assert_money_balances(results)
    intervals = results.intervals
    ahead, later = (
        results.learning.query("stage == @stage") for stage in ("day-ahead", "real-time")
    )
    assert results.learning.model_error_percent.max() <= 5
    assert (intervals.day_ahead_per_kwh < intervals.wholesale_per_kwh).all()
    assert intervals.day_ahead_per_kwh.corr(intervals.wholesale_per_kwh) > 0.8
    assert ahead.actual.iloc[0] == approx(741.1, abs=0.1)
    assert ahead.actual.iloc[1] == approx(802.6, rel=0.1)
    assert ahead.actual.is_monotonic_increasing
    assert ahead.predicted[1:].to_numpy() == approx(ahead.actual[1:].to_numpy(), rel=0.05)

    assert 25 < later.mismatch_percent.iloc[0] < 55
    assert results.summary["schedule"]["mismatch_percent"] <= 8
    assert results.summary["schedule"]["penalty"] < 0.2 * later.actual.iloc[0]
    assert (intervals.tariff_per_kwh > intervals.day_ahead_per_kwh).all()
    evening = results.microgrids.query("interval in (19, 20) and state == 'connected'")
    assert 0.10 < evening.curtailed_load_kw.sum() / evening.load_kw.sum() < 0.12


def test_without_real_time_prices_the_schedule_is_missed_and_a_cap_holds():
    settings = {"pricing.real_time": "off", "pricing.max_daily_profit": 240.0}
    results = run_directly("multi-microgrid-pricing", start="19:00", intervals=5, settings=settings)
    intervals = results.intervals
    assert (intervals.tariff_per_kwh == intervals.day_ahead_per_kwh).all()
    assert results.summary["schedule"]["mismatch_percent"] > 20
    margin_per_kwh = intervals.day_ahead_per_kwh - intervals.wholesale_per_kwh
    assert margin_per_kwh @ intervals.scheduled_kw == approx(240 * 5 / 24, rel=1e-4)
