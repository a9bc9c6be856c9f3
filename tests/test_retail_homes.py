"""Houses and their policies. Prices are per MWh here; only their ratios matter."""

import itertools

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from retail_cases import OUTDOOR_C, WHOLESALE, mean_house, plain_kwh, plain_penalty, population

from gridparley.markets.retail.houses import OFFSETS, Rooms, State
from gridparley.markets.retail.policies import DynamicProgramme, Hold, Penalty, QLearning

DEAR = 80.0
SEEDS = st.integers(0, 10_000)


def held(rooms, start):
    return rooms.follow(Hold(rooms).decision.choices, start)


def policies(rooms, start, episodes=300):
    return {
        "hold": Hold(rooms),
        "dp": DynamicProgramme(rooms, start, DEAR),
        "q-learning": QLearning(rooms, Penalty(rooms, DEAR), episodes, 0.5, [1]),
    }


def outcome(rooms, start, policy, prices):
    (decision,) = policy.decide(np.array([prices], float))
    kw = rooms.follow(decision.choices, start).kw
    return decision, kw, Penalty(rooms, DEAR).of_plan(decision.choices, kw, np.array(prices)).sum()


def test_a_thermostat_follows_the_analytic_cycle():
    course = held(*mean_house([32] * 2400))
    on_h, off_h = 20 * np.log(15.5 / 14.5), 20 * np.log(13.5 / 12.5)
    assert course.kw.mean() == pytest.approx(5.6 * on_h / (on_h + off_h), rel=0.005)
    assert course.kw.mean() == pytest.approx(2.6015, abs=1e-3)
    assert course.kw[:4, 0] == pytest.approx([0.9333, 5.6, 1.4, 0.4667], abs=1e-3)
    assert course.room_c[:4, 0] == pytest.approx([19.4017, 18.6505, 18.9665, 19.4858], abs=1e-3)


@pytest.mark.parametrize(
    ("weight", "best", "holding", "offsets_c", "kwh"),
    [
        (0.9, 0.125, 0.125, [0, 0, 0, 0], [1.8667, 5.6, 3.7333, 0.4667]),
        (0.3, 0.650, 0.875, [0, 0, 1, 1], [1.8667, 5.6, 0, 0]),
        (0.0, 0.375, 1.250, None, None),
    ],
)
def test_dp_finds_the_best_of_all_625_plans(weight, best, holding, offsets_c, kwh):
    outdoor_c, prices = [36] * 4, [30, 30, 80, 80]
    plans = itertools.product(range(-2, 3), repeat=4)
    least = min(plain_penalty(outdoor_c, plan, prices, weight) for plan in plans)
    assert least == pytest.approx(best, abs=1e-3)

    rooms, start = mean_house(outdoor_c, weight)
    found = {
        name: outcome(rooms, start, each, prices) for name, each in policies(rooms, start).items()
    }
    assert found["hold"][2] == pytest.approx(holding, abs=1e-3)
    assert found["q-learning"][2] >= least - 1e-9
    decision, kw, penalty = found["dp"]
    assert penalty == pytest.approx(least)
    if offsets_c:
        assert list(2 * OFFSETS[decision.choices[:, 0]]) == offsets_c
        assert kw[:, 0] == pytest.approx(kwh, abs=1e-3)


@settings(max_examples=8)
@given(SEEDS)
def test_dp_is_within_one_tick_of_enumeration_on_random_days(seed):
    rng = np.random.default_rng(seed)
    outdoor_c, prices, weight = rng.uniform(25, 42, 4), rng.uniform(20, 80, 4), rng.uniform(0, 0.6)
    plans = itertools.product(range(-2, 3), repeat=4)
    least = min(plain_penalty(outdoor_c, plan, prices, weight) for plan in plans)
    rooms, start = mean_house(outdoor_c, weight)
    decision, kw, penalty = outcome(rooms, start, DynamicProgramme(rooms, start, DEAR), prices)
    assert kw[:, 0] == pytest.approx(plain_kwh(outdoor_c, 2 * OFFSETS[decision.choices[:, 0]]))
    assert least - 1e-9 <= penalty <= least + 1 / 12


@settings(max_examples=25)
@given(SEEDS, st.sampled_from([1, 2, 3, 4, 5]), st.sampled_from(["cooling", "heating"]))
def test_heat_is_conserved(seed, minutes, mode):
    rng, steps, sign = np.random.default_rng(seed), 150 // minutes, 1 if mode == "heating" else -1
    outdoor_c = 19 - sign * rng.uniform(5, 20, steps)
    hvac = {"mode": mode, "window_m2": 10.0}
    rooms, start = population(outdoor_c, 8, seed, hvac, minutes, sun=0.4)
    houses, course = rooms.houses, rooms.follow(rng.integers(5, size=(3, 8)), start)
    room_c = np.vstack([houses.room_c(start.strain_c), course.room_c])
    walls_kw = (outdoor_c[:, None] - (room_c[1:] + room_c[:-1]) / 2) / houses.resistance_c_per_kw
    gained_kwh = (walls_kw + sign * 2.5 * course.kw + 10 * 0.3 * 0.4).sum(axis=0) * minutes / 60
    stored_kwh = houses.capacitance_kwh_per_c * (room_c[-1] - room_c[0])
    assert gained_kwh == pytest.approx(stored_kwh, abs=1e-3)
    assert ((course.kw == 0) | (course.kw == houses.power_kw)).all()


def test_heating_mirrors_cooling():
    cooling = population(OUTDOOR_C, 10, setpoint_spread_c=0.0)
    heating = population(38 - OUTDOOR_C, 10, hvac={"mode": "heating"}, setpoint_spread_c=0.0)
    cooled_kw, heated_kw = (
        outcome(*each, DynamicProgramme(*each, DEAR), WHOLESALE)[1] for each in (cooling, heating)
    )
    assert heated_kw == pytest.approx(cooled_kw)
    assert heated_kw.sum() < held(*heating).kw.sum()


def test_homes_are_drawn_around_their_groups_values():
    houses = population([30], 20_000)[0].houses
    for drawn, mean in ((houses.power_kw, 5.6), (houses.capacitance_kwh_per_c, 10)):
        assert drawn.mean() == pytest.approx(mean, rel=0.003)
        assert np.log(drawn).std() == pytest.approx(0.1, rel=0.03)
    assert (houses.desired_c.min(), houses.desired_c.max()) == pytest.approx((18, 20), abs=0.01)


def test_a_house_decides_alike_in_any_company():
    rooms, start = population(OUTDOOR_C[12:16], 300, comfort_weight=[0.0, 0.4])
    prices = np.array([[20.0, 80, 30, 70], [60, 20, 80, 20]])
    together = DynamicProgramme(rooms, start, DEAR).decide(prices)
    last, state = Rooms(rooms.houses[250:], rooms.outlook), State(*(each[250:] for each in start))
    (alone,) = DynamicProgramme(last, state, DEAR).decide(prices[1:])
    assert alone.choices.any()
    assert (alone.choices == together[1].choices[:, 250:]).all()

    learner = QLearning(last, Penalty(last, DEAR), 50, 0.5, [1])
    assert (learner.decide(prices)[1].choices == learner.decide(prices[1:])[0].choices).all()


@pytest.mark.long
def test_the_papers_populations_at_wholesale_prices():
    offsets = []
    for most_weight, cuts_percent in ((1.0, (4, 10)), (0.5, (11, 18))):
        rooms, start = population(OUTDOOR_C, comfort_weight=[0.0, most_weight])
        hold, dp, learnt = (
            outcome(rooms, start, each, WHOLESALE) for each in policies(rooms, start).values()
        )
        assert cuts_percent[0] <= 100 * (1 - learnt[1].sum() / hold[1].sum()) <= cuts_percent[1]
        training = learnt[0].training_penalty
        assert training[-20:].mean() < 0.85 * training[:20].mean()
        assert dp[2] < min(hold[2], learnt[2])
        offsets.append(OFFSETS[learnt[0].choices])
    mild, active = offsets
    assert active.mean() > mild.mean() > 0
    assert active.std() > mild.std()
