"""The retailer alone, against loads whose response is known. Units are MW and per MWh."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from retail_cases import FIXED_MW, WHOLESALE
from scipy.optimize import approx_fprime

from gridparley.markets.retail import models, optimise
from gridparley.markets.retail.models import Linear, LinearLearner, Neural, NeuralLearner
from gridparley.markets.retail.optimise import best_prices
from gridparley.markets.retail.options import RetailOptions
from gridparley.markets.retail.retailer import Retailer
from gridparley.markets.retail.terms import Band, Terms

KNOWN = Linear(
    np.array([[-0.010, 0.002, 0], [0.004, -0.012, 0.002], [0, 0.004, -0.010]]),
    np.array([0.7, 1.1, 0.9]),
)
# The same, as a network that stays where tanh is straight.
KNOWN_AS_NETWORK = Neural(
    Linear(1e-6 * np.eye(3), np.zeros(3)), Linear(1e6 * KNOWN.matrix, KNOWN.intercept_kw)
)
EITHER = pytest.mark.parametrize("model", [KNOWN, KNOWN_AS_NETWORK], ids=["linear", "neural"])


def three_hours(pv=0.0, bounds=(20, 80)):
    return Terms(np.array([30.0, 60, 45]), np.array([1.0, 1.4, 1.2]) - pv, np.ones(3), *bounds)


def solve(terms, model, objective, band=None):
    prices, finished = best_prices(terms, model, objective, [terms.wholesale_per_kwh], band)
    assert finished
    return prices


@EITHER
@pytest.mark.parametrize(
    ("bounds", "best", "profit"),
    [((20, 80), (20, 65.3571, 49.6429), 2.5036), ((0, 135), (17.6522, 66.1957, 51.1522), 2.5941)],
)
def test_the_most_profitable_prices(model, bounds, best, profit):
    terms = three_hours(bounds=bounds)
    prices = solve(terms, model, "profit")
    assert prices == pytest.approx(best, abs=1e-3 if model is KNOWN else 0.02)
    assert terms.profit(prices, KNOWN.predict_kw(prices)) == pytest.approx(profit, abs=1e-3)


@EITHER
def test_the_prices_of_the_lowest_peak(model):
    terms = three_hours(pv=np.array([0, 0.5, 0.1]))
    prices = solve(terms, model, "peak")
    assert prices == pytest.approx([21.4655, 51.7241, 61.8103], abs=1e-3)
    assert terms.peak_kw(KNOWN.predict_kw(prices)) == pytest.approx(1.5888, abs=1e-3)
    assert terms.peak_kw(KNOWN.predict_kw(terms.wholesale_per_kwh)) == pytest.approx(1.79)


def test_fixed_load_pays_most_in_its_heaviest_hours():
    terms = Terms(WHOLESALE, FIXED_MW, np.ones(24), 20, 80)
    prices = solve(terms, Linear(np.zeros((24, 24)), np.zeros(24)), "profit")
    assert terms.profit(prices, np.zeros(24)) == pytest.approx(47.82, abs=1e-3)
    assert np.delete(prices, [12, 21]) == pytest.approx([20] * 12 + [80] * 8 + [20] * 2, abs=1e-3)


@EITHER
@pytest.mark.parametrize(("low", "high"), [(-np.inf, 0.4), (0.55, np.inf)])
def test_a_band_is_kept_at_the_least_cost(model, low, high):
    terms = three_hours()
    band = Band(np.array([-np.inf, low, -np.inf]), np.array([np.inf, high, np.inf]))
    prices = solve(terms, model, "profit", band)
    load = KNOWN.predict_kw(prices)
    assert low - 1e-6 <= load[1] <= high + 1e-6

    first, second = (each.ravel() for each in np.meshgrid(*[np.linspace(20, 80, 601)] * 2))
    grid = np.column_stack([first, second, 135 - first - second])
    loads = grid @ KNOWN.matrix.T + KNOWN.intercept_kw
    allowed = (abs(grid[:, 2] - 50) <= 30) & (loads[:, 1] >= low) & (loads[:, 1] <= high)
    profits = ((grid - terms.wholesale_per_kwh) * (loads + terms.fixed_kw)).sum(axis=1)
    assert 0 <= terms.profit(prices, load) - profits[allowed].max() + 1e-5 < 0.03


@settings(max_examples=40)
@given(st.integers(0, 10_000), st.sampled_from(["profit", "peak"]))
def test_prices_are_allowed_whichever_way_the_model_bends(seed, objective):
    rng = np.random.default_rng(seed)
    hours = rng.integers(2, 25)
    lengths_h = np.r_[rng.uniform(0.05, 1), np.ones(hours - 1)]
    wholesale = rng.uniform(0, 150, hours)
    mean = lengths_h @ wholesale / lengths_h.sum()
    terms = Terms(wholesale, rng.uniform(-1, 2, hours), lengths_h, 0.5 * mean, 1.5 * mean)
    model = Linear(rng.normal(0, 0.005, (hours, hours)), rng.uniform(0, 1, hours))
    start = terms.nearest(wholesale)
    prices, _ = best_prices(terms, model, objective, [start], None)
    for each in (start, prices):
        assert lengths_h @ each == pytest.approx(lengths_h @ wholesale, abs=1e-6)
        assert 0.5 * mean <= each.min() <= each.max() <= 1.5 * mean
    before, after = (terms.cost(objective, p, model.predict_kw(p)) for p in (start, prices))
    assert after <= before + 1e-5


def learnt(ask, **keys):
    retailer = Retailer(three_hours(), RetailOptions(**keys), ask, np.random.default_rng(1))
    return retailer, retailer.learn()


def known_load(prices):
    return prices @ KNOWN.matrix.T + KNOWN.intercept_kw


@pytest.mark.parametrize("model", ["linear", "neural"])
def test_a_retailer_that_sees_only_answers_nears_the_known_optimum(model):
    retailer, settled = learnt(known_load, model=model)
    assert settled
    assert 0.97 * 2.5036 < -min(map(retailer.cost, retailer.exchanges)) < 2.5037
    assert retailer.exchanges[-1].error_percent < 3


def test_the_network_learns_a_bend_that_the_linear_model_cannot():
    prices = np.random.default_rng(1).uniform(20, 80, (400, 3))
    load = 2 + np.tanh((prices[:, [1, 2, 0]] - prices) / 10)
    errors = []
    for learner in (LinearLearner(60), NeuralLearner(1)):
        model, _ = learner.fit(prices[:300], load[:300])
        errors.append(np.abs([model.predict_kw(row) for row in prices[300:]] - load[300:]).mean())
        slopes = approx_fprime(prices[0], model.predict_kw, 1e-6)
        assert model.slopes(prices[0]) == pytest.approx(slopes, abs=1e-6)
    assert errors[1] < errors[0] / 3


@pytest.mark.parametrize(
    ("module", "limit"), [(models, "MAX_TRAINING_ITERATIONS"), (optimise, "MAX_SEARCH_ITERATIONS")]
)
def test_a_fit_or_search_that_is_cut_short_says_so(monkeypatch, module, limit):
    monkeypatch.setattr(module, limit, 1)
    retailer, settled = learnt(known_load, model="neural", probes=12, max_rounds=1)
    assert not settled
    assert not retailer.exchanges[-1].finished
    assert retailer.exchanges[-1].prices.mean() == pytest.approx(45)
