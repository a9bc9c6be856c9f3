"""The relevance vector machine and the belief network, on mappings that are known."""

import numpy as np
import pytest

from gridparley.markets.strategies.dbn.network import BeliefNetwork, Slice
from gridparley.markets.strategies.dbn.options import Training
from gridparley.markets.strategies.dbn.rvm import Regression, design, posterior


def test_one_step_of_sparse_bayesian_learning():
    x = np.array([[0.0], [1.0], [2.0]])
    found = posterior(np.c_[design(x, x, 2.0), [1, 2, 2.5]], 3, np.ones(4), 0.1)
    np.testing.assert_allclose(found.mean, [0.8275, -0.2881, 0.5752, 1.2420], atol=1e-4)
    mean, variance = found.predict(design(np.array([[1.5]]), x, 2.0))
    assert (mean[0], variance[0]) == pytest.approx((2.3377, 0.1618), abs=1e-4)
    np.testing.assert_allclose(found.next_precisions, [0.7742, 7.2245, 1.6728, 0.3886], atol=1e-4)
    assert found.next_noise == pytest.approx(0.02518, abs=1e-5)


def test_a_regression_finds_the_curve_and_its_noise_with_few_bases():
    rng = np.random.default_rng(0)
    x, fresh = rng.uniform(300, 700, (300, 1)), np.linspace(320, 680, 50)[:, None]
    node = Regression(x, 5 * np.sin(x[:, 0] / 80) + rng.normal(0, 0.3, 300))
    mean, sd = node.predict(fresh)
    np.testing.assert_allclose(mean, 5 * np.sin(fresh[:, 0] / 80), atol=0.15)
    np.testing.assert_allclose(sd, 0.3, rtol=0.15)
    assert node.relevance_vectors < 20


@pytest.mark.parametrize("level", [0.0, 7.5])
@pytest.mark.parametrize("spread", [0.0, 1.0])
def test_a_constant_target_is_predicted(level, spread):
    inputs = 4 + spread * np.random.default_rng(0).normal(size=(40, 3))
    mean, sd = Regression(inputs, np.full(40, level)).predict(inputs)
    np.testing.assert_allclose(mean, level, atol=1e-9)
    assert sd.max() < 1e-6


def slice_at(demand_mw):
    return Slice(demand_mw, -demand_mw / 1e4, 20 + demand_mw / 25, (demand_mw / 250) ** 2)


def test_the_network_learns_a_market_that_swings_to_and_fro():
    rng = np.random.default_rng(0)
    network, demand_mw, errors = (
        BeliefNetwork(Training(window=300, min_samples=200, refit_every=48)),
        500.0,
        [],
    )
    for step in range(300):
        belief, expected_mw = network.believe(500, rng), 500 - 0.9 * (demand_mw - 500)
        if belief.basis == "network":
            errors.append(np.array(belief.expected) / slice_at(expected_mw) - 1)
        else:
            assert step <= 200 or belief.basis == "out of range"
        demand_mw = expected_mw + rng.normal(0, 25)
        network.observe(slice_at(demand_mw))
    assert len(errors) > 85
    # Repeating the last markup would be about 30 % out, and its mean 15 %.
    assert (np.abs(errors).mean(axis=0) < [0.01, 0.01, 0.01, 0.025]).all()


def test_the_latest_slice_stands_in_until_there_are_samples_and_outside_their_range():
    rng, network = (
        np.random.default_rng(0),
        BeliefNetwork(Training(window=50, min_samples=20, refit_every=100)),
    )
    assert network.believe(10, rng).expected is None
    for demand_mw in np.linspace(400, 600, 20):
        network.observe(slice_at(demand_mw))
    belief = network.believe(10, rng)
    assert (belief.basis, belief.expected) == ("too few samples", slice_at(600))
    network.observe(slice_at(500))
    assert network.believe(10, rng).basis == "network"
    network.observe(slice_at(900))
    belief = network.believe(10, rng)
    assert (belief.basis, belief.expected) == ("out of range", slice_at(900))


def test_the_window_forgets_an_old_market():
    rng, network = (
        np.random.default_rng(0),
        BeliefNetwork(Training(window=60, min_samples=20, refit_every=10)),
    )
    for markup in (1.0, 4.0):
        for demand_mw in [*rng.uniform(400, 600, 70), 500]:
            network.observe(slice_at(demand_mw)._replace(markup_per_mwh=markup))
        belief = network.believe(100, rng)
        assert belief.basis == "network"
        assert belief.expected.markup_per_mwh == pytest.approx(markup)
