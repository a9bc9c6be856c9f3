import dataclasses

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.integrate import solve_ivp

from gridparley.markets.game import DynamicGame, PricingGame, Seller
from gridparley.markets.game.seeking import Dither, follow_with_lag

# Table 2 of the paper: (gamma, beta, alpha) and the initial reputation.
HOMES = {
    1: ([10, 0.015, 0.0003], 50),
    2: ([20, 0.02, 0.0004], 40),
    3: ([15, 0.02, 0.0004], 45),
    4: ([12, 0.01, 0.000175], 30),
    5: ([13, 0.01, 0.000175], 30),
    6: ([14, 0.01, 0.000175], 40),
}
# Worked out by an independent implementation: homes, caps, demand, tariff, scale; awards, prices,
# utility.
EXACT = [
    ([1, 3, 4, 6], None, 4, None, 1, [1.124406, 1.039985, 0.858628, 0.976980], [0.806722, 0.796933, 0.767885, 0.782737], 0),
    ([1, 3, 4, 6], None, 4, 0.15, 0.02, [1.079295, 0.809225, 0.988446, 1.123033], [0.030834, 0.032725, 0.027788, 0.028150], 0),
    ([1, 3, 4, 6], [0.6, 3, 3, 3], 4, 0.15, 0.02, [0.6, 0.981371, 1.132232, 1.286397], [0.040227, 0.035432, 0.030376, 0.030791], 0),
    ([1, 3, 4, 6], [1, 0.5, 1, 0.5], 4, 0.15, 0.02, [1, 0.5, 1, 0.5], [0.14, 0.1445, 0.136, 0.144], 1),
    ([1], [5], 4, 0.15, 0.02, [4], [0.11], 0),
    ([1, 4], [9, 9], 9, 0.15, 0.02, [4.900240, 4.099760], [0.100998, 0.092603], 0),
    ([1, 4], [9, 9], 14, 0.15, 0.02, [6.553398, 4.938272], [0.084466, 0.080864], 2.508330),
]  # fmt: skip


def paper_game(homes, caps, demand_kw, tariff, scale):
    sellers = [
        Seller(*HOMES[home], cap) for home, cap in zip(homes, caps or [None] * 6, strict=False)
    ]
    return PricingGame.of(sellers, demand_kw, tariff, scale)


@pytest.mark.parametrize("case", EXACT)
def test_exact_equilibrium(case):
    play = paper_game(*case[:5]).solve()
    assert play.award_kw == pytest.approx(case[5], abs=1e-6)
    assert play.price == pytest.approx(case[6], abs=1e-6)
    assert play.utility_kw == pytest.approx(case[7], abs=1e-6)


@pytest.mark.parametrize("lag_s", [0, 1])
@pytest.mark.parametrize("case", EXACT)
def test_extremum_seeking_agrees_within_one_percent(case, lag_s):
    play = paper_game(*case[:5]).seek(award_lag_s=lag_s)
    assert play.converged
    assert play.award_kw == pytest.approx(case[5], rel=0.01)
    assert play.price == pytest.approx(case[6], rel=0.01)


def test_the_papers_frequencies_work_once_distinct():
    game = paper_game(range(1, 7), None, 6, None, 1)
    assert game.seek([30, 24, 44, 36, 40, 26]).price == pytest.approx(game.solve().price, rel=4e-4)
    with pytest.raises(ValueError, match="two sellers dither at 36 rad/s"):
        game.seek([30, 24, 44, 36, 40, 36])


def test_seekers_that_run_out_of_time_say_so():
    assert not paper_game(*EXACT[2][:5]).seek(max_periods=5).converged


def scanned_gains(sellers, demand_kw, tariff, prices):
    """Each seller's best gain over a fine scan of its own price, from the rule as it is written."""
    weight = np.array([1 / (0.02 * (1 - seller.reputation_percent / 100)) for seller in sellers])
    gains = []
    for x, seller in enumerate(sellers):
        own = np.append(np.linspace(-0.2, tariff, 200_001), prices[x])
        level = np.minimum(
            tariff, (demand_kw + weight @ prices + weight[x] * (own - prices[x])) / weight.sum()
        )
        award = weight[x] * (level - own)
        payoff = own * award - np.polynomial.polynomial.polyval(award, seller.cost)
        gains.append(payoff[(award >= -1e-9) & (award <= seller.cap_kw + 1e-9)].max() - payoff[-1])
    return np.array(gains)


sellers_lists = st.lists(
    st.builds(
        Seller,
        cost=st.tuples(
            st.just(1.0), st.floats(0.005, 0.2), st.floats(1e-4, 5e-3), st.sampled_from([0, 1e-3])
        ),
        reputation_percent=st.floats(5, 95),
        cap_kw=st.floats(0.2, 6),
    ),
    min_size=1,
    max_size=7,
)


@settings(max_examples=60)
@given(sellers_lists, st.floats(0.1, 20))
def test_no_seller_gains_by_changing_its_price_alone(sellers, demand_kw):
    game = PricingGame.of(sellers, demand_kw, tariff=0.15)
    play = game.solve()
    assert play.award_kw.sum() + play.utility_kw == pytest.approx(demand_kw)
    assert (play.price <= 0.15 + 1e-12).all()
    assert scanned_gains(sellers, demand_kw, 0.15, play.price).max() < 1e-9
    assert game.deviation_gain(play).max() < 1e-9


@settings(max_examples=25)
@given(sellers_lists, st.floats(0.5, 20))
def test_seekers_find_the_exact_prices_of_random_markets(sellers, demand_kw):
    game = PricingGame.of(sellers, demand_kw, tariff=0.15)
    exact, sought = game.solve(), game.seek()
    assert sought.converged
    assert sought.price == pytest.approx(exact.price, rel=0.01)


def test_deviation_gain_off_equilibrium_matches_a_scan():
    sellers = [Seller(*HOMES[home], 3.0) for home in (1, 3, 4, 6)]
    game = PricingGame.of(sellers, 4, tariff=0.15)
    prices = np.array([0.05, 0.045, 0.04, 0.048])
    level = (4 + game.weight @ prices) / game.weight.sum()
    play = dataclasses.replace(game.solve(), price=prices, award_kw=game.weight * (level - prices))
    expected = scanned_gains(sellers, 4, 0.15, prices)
    assert expected.min() > 1e-4
    assert game.deviation_gain(play) == pytest.approx(expected, abs=1e-7)


def test_a_group_plays_as_that_many_single_sellers():
    first, second = Seller(*HOMES[1], 3.0), Seller(*HOMES[4], 3.0)
    singles = PricingGame.of([first] * 3 + [second], 5, 0.15).solve()
    grouped = PricingGame.of([dataclasses.replace(first, count=3), second], 5, 0.15).solve()
    assert grouped.price == pytest.approx(singles.price[[0, 3]])
    assert grouped.award_kw == pytest.approx(singles.award_kw[[0, 3]])


def test_payoff_rises_with_reputation():
    payoffs = []
    for reputation in (10, 30, 50, 70, 90):
        sellers = [Seller(HOMES[1][0], reputation, 9.0), Seller(*HOMES[4], 9.0)]
        game = PricingGame.of(sellers, 20, tariff=0.15)
        play = game.solve()
        payoffs.append(game.payoff(play.price, play.award_kw)[0])
    assert (np.diff(payoffs) > 0).all()


def test_eigenvalues_match_a_numerical_jacobian():
    sellers = [Seller([0, 0.01, 0.001, 0.002], 30, 9.0), Seller([0, 0.02, 0.003, 0.001], 70, 9.0)]
    game = PricingGame.of(sellers, 4, tariff=0.5)
    play = game.solve()

    def payoff(x, prices):
        award = game.weight[x] * ((4 + game.weight @ prices) / game.weight.sum() - prices[x])
        return prices[x] * award - np.polynomial.polynomial.polyval(award, sellers[x].cost)

    steps = 1e-5 * np.eye(2)
    jacobian = [
        [
            sum(
                a * b * payoff(x, play.price + a * steps[x] + b * steps[y])
                for a in (1, -1)
                for b in (1, -1)
            )
            / 4e-10
            for y in range(2)
        ]
        for x in range(2)
    ]
    assert sorted(game.eigenvalues(play)) == pytest.approx(
        sorted(np.linalg.eigvals(jacobian).real), rel=1e-4
    )


def test_a_lone_seller_needs_a_tariff():
    with pytest.raises(ValueError, match="no bound"):
        PricingGame.of([Seller(*HOMES[1])], 4)


EXAMPLE = DynamicGame(
    response=[[-3, 6], [1, 3]],
    offset=[2, 1],
    payoffs=[{(2, 0): -4, (1, 1): 8, (1, 0): -4}, {(0, 3): -1, (1, 1): 5}],
)


@pytest.mark.parametrize("start", [(0, 0), (3, 3), (0.12, -0.3)])
def test_the_papers_dynamic_example_reaches_its_stable_root(start):
    reached = EXAMPLE.seek(start)
    assert reached.stable
    assert reached.price == pytest.approx([1.185663, 0.752330], abs=1e-5)
    assert sorted(reached.eigenvalues.imag) == pytest.approx([-102.4, 102.4], abs=0.1)
    assert reached.eigenvalues.real == pytest.approx([-89.9, -89.9], abs=0.1)


def test_the_other_root_is_unstable_and_never_reached():
    other = EXAMPLE.stationary_point([0, -0.3])
    assert other.price == pytest.approx([0.110170, -0.323163], abs=1e-6)
    assert sorted(other.eigenvalues.real) == pytest.approx([-112.62, 165.02], abs=0.01)
    assert not other.stable
    assert not EXAMPLE.seek([0.11, -0.33], max_periods=300).converged


def test_the_lag_matches_its_differential_equation():
    dither = Dither.of([None], lag_s=2.0)
    period_s = 2 * np.pi / dither.base_rad_s
    times = period_s * (1 + np.arange(len(dither.wave)) / len(dither.wave))
    solved = solve_ivp(
        lambda t, award: (np.sin(dither.base_rad_s * t) - award) / 2.0,
        (0, 2 * period_s),
        [0],
        t_eval=times,
        rtol=1e-9,
        atol=1e-9,
    )
    followed = follow_with_lag(dither.wave, dither, 2.0)
    assert followed[:, 0] == pytest.approx(solved.y[0], abs=1e-6)
    assert np.abs(followed - dither.wave).max() > 0.04
