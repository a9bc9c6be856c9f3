"""The regulation auctions and the frequency model, without a network."""

from dataclasses import replace

import numpy as np
import pytest
from regulation_cases import (
    AREA,
    CONTRACT_MW,
    EXPORT_MW,
    FAST_AND_SLOW,
    FIVE_MINUTES,
    LOAD_MW,
    TEN_MINUTES,
    replay,
    simulate,
    three_areas,
)
from scipy.integrate import solve_ivp
from scipy.optimize import linprog

from gridparley.control.agc import Controller, Duties, Memory
from gridparley.control.plant import Dynamics, at_rest
from gridparley.control.sharing import Awards, Pool
from gridparley.control.stability import NEUTRAL_PER_S, growth_per_s
from gridparley.markets.ancillary.regulation import RegulationOffers, clear_regulation
from gridparley.results.methods.regulation_quality import Quality, quality
from gridparley.scenario.regulation import Frequency, RegulationMarket

OFFERS = RegulationOffers(
    *np.array([[150, 200, 200, 200, 200], [20, 10, 8, 5, 4], [34, 30, 28, 26, 36.0]])
)
DUTIES = Duties(CONTRACT_MW, EXPORT_MW)


@pytest.mark.parametrize(
    ("design", "minutes", "awards", "prices", "paid", "ramp"),
    [
        ("flat", 10, [[0, 70, 80, 50, 0]], [30], 6000, 23),
        ("price-based", 10, [[0, 70, 80, 50, 0]], [30], 5640, 23),
        ("price-based", 5, [[85, 50, 40, 25, 0]], [34], 6360, 43),
        ("response-based", 10, [[50, 50, 0, 0, 0], [0, 0, 50, 50, 0]], [34, 28], 6200, 43),
    ],
)
def test_worked_auctions(design, minutes, awards, prices, paid, ramp):
    held = clear_regulation(OFFERS, 200, RegulationMarket(design=design, window_minutes=minutes))
    np.testing.assert_allclose([each.award_mw for each in held], awards, atol=1e-9)
    assert [each.price_per_mwh for each in held] == prices
    assert sum(each.payment_per_h.sum() for each in held) == pytest.approx(paid)
    assert sum(OFFERS.ramp_mw_per_min[each.award_mw > 0].sum() for each in held) == ramp


def test_auctions_match_a_linear_program_and_report_shortfalls():
    random, short = np.random.default_rng(3), 0
    for _ in range(60):
        offers = RegulationOffers(
            random.uniform(-20, 150, 8), random.uniform(1, 20, 8), random.integers(20, 26, 8) * 1.0
        )
        required = random.uniform(0, 500)
        flat, as_offered = (
            clear_regulation(offers, required, RegulationMarket(design=d, window_minutes=5))[0]
            for d in ("flat", "price-based")
        )
        caps = np.clip(offers.headroom_mw, 0, 5 * offers.ramp_mw_per_min)
        best = linprog(
            offers.per_mwh,
            A_eq=np.ones((1, 8)),
            b_eq=[min(required, caps.sum())],
            bounds=[(0, cap) for cap in caps],
        )
        assert flat.award_mw @ offers.per_mwh == pytest.approx(best.fun)
        assert flat.short_mw == pytest.approx(max(required - caps.sum(), 0))
        assert best.fun - 1e-6 <= as_offered.payment_per_h.sum() <= flat.payment_per_h.sum()
        short += flat.short_mw > 0
    assert 5 < short < 55


def test_equal_offers_share_and_an_empty_auction_has_no_price():
    offers = RegulationOffers(np.array([30, 10.0]), np.array([9, 9.0]), np.array([20, 20 + 1e-7]))
    fast, slow = clear_regulation(offers, 40, RegulationMarket(design="response-based"))
    np.testing.assert_allclose(slow.award_mw, [15, 5])
    assert (fast.short_mw, fast.payment_per_h.sum()) == (20, 0) and np.isnan(fast.price_per_mwh)


@pytest.mark.parametrize(
    ("winners", "minutes", "price", "count", "ramp", "paid"),
    [(TEN_MINUTES, 10, 38.71, 6, 61, 23226), (FIVE_MINUTES, 5, 39.70, 15, 140, 23820)],
)
def test_the_reports_awards_fit_their_windows(winners, minutes, price, count, ramp, paid):
    ramps, mw = np.array(winners, dtype=float).T
    offers = RegulationOffers(mw, ramps, np.linspace(22, price, len(mw)))
    (held,) = clear_regulation(offers, 600, RegulationMarket(window_minutes=minutes))
    assert (held.short_mw, np.count_nonzero(held.award_mw), ramps[held.award_mw > 0].sum()) == (
        0,
        count,
        ramp,
    )
    assert held.payment_per_h.sum() == pytest.approx(paid)


@pytest.mark.parametrize(
    ("rule", "weights"),
    [
        ("equal", [1, 1, 1]),
        ("ramp", [10, 8, 5]),
        ("capacity", [70, 80, 50]),
        ("inverse-price", [1 / 30, 1 / 28, 1 / 26]),
    ],
)
def test_participation_rules_share_a_call_within_the_awards(rule, weights):
    up, down, members = (
        np.array([0, 70, 80, 50, 0.0]),
        np.array([40, 0, 0, 0, 0.0]),
        np.full(5, True),
    )
    pool = Pool(
        Awards(np.array([up, down]), OFFERS.ramp_mw_per_min, OFFERS.per_mwh, members), rule, members
    )
    np.testing.assert_allclose(pool.share(30), 30 * np.array([0, *weights, 0]) / sum(weights))
    for call in np.linspace(-60, 260, 33):
        shares = pool.share(call)
        assert shares.sum() == pytest.approx(np.clip(call, -40, 200))
        assert (shares <= up).all() and (shares >= -down).all()


def test_droop_alone():
    plant, awards = three_areas([])
    speed, export, (_, _, output) = plant.parts(
        simulate(plant, awards, Frequency(), LOAD_MW, 120)[3][-1]
    )
    np.testing.assert_allclose(speed, -1.4 / 189, atol=1e-7)
    np.testing.assert_allclose(
        [*output, *export], [14.8148] * 9 + [-38.889, 6.667, 32.222], atol=0.01
    )


@pytest.mark.parametrize(
    ("control", "on_ace", "outputs", "settling_s"),
    [
        ("bilateral", [1, 2, 3, 5, 7, 8, 9], [25, 45, 20, 0, 30, 0, 0, 10, 10], 81),
        ("third-party", [1, 3, 7], [50, 20, 30, 0, 20, 0, 0, 10, 10], 107),
    ],
)
def test_load_following_in_three_areas(control, on_ace, outputs, settling_s):
    plant, awards = three_areas(on_ace)
    settings = Frequency(step_s=0.2, agc={"load_following": control, "integral_gain_per_s": 0.05})
    times, hz, _, states = simulate(plant, awards, settings, LOAD_MW, 260, DUTIES)
    speed, export, (_, _, output) = plant.parts(states[-1])
    np.testing.assert_allclose(
        [*output, *export, *1e4 * speed], [*outputs, *EXPORT_MW, 0, 0, 0], atol=0.01
    )
    assert times[(abs(hz) > 0.006).any(axis=1)].max() == pytest.approx(settling_s, rel=0.05)


def test_the_units_errors_add_up_to_ace():
    plant, awards = three_areas(range(1, 10))
    memory = Memory(3, 9)
    controller = Controller(plant, awards, CONTRACT_MW > 0, Frequency(), memory)
    memory.state = np.random.default_rng(1).normal(size=len(memory.state))
    controller.command_mw(DUTIES)
    np.testing.assert_allclose(
        np.bincount(AREA, controller.unit_errors_mw(DUTIES)), controller.ace_mw(DUTIES)
    )


def test_the_plant_matches_an_independent_integration_with_limits():
    ramp, highest, command = np.linspace(0.5, 4, 9), np.full(9, 12.0), np.linspace(-5, 20, 9)
    plant, _ = three_areas([], ramp_mw_per_s=ramp, highest_mw=highest)

    def exports(angle):
        return 50 * (3 * angle - angle.sum())

    def rates(_, x):
        w, angle, valve, output = np.split(x, [3, 6, 15])
        units = np.bincount(AREA)
        swing = (np.bincount(AREA, output) - LOAD_MW - exports(angle) - 100 * units * w) / (
            1000 * units
        )
        wanted = np.minimum(command - 2000 * w[AREA], highest)
        return np.hstack(
            [
                swing,
                120 * np.pi * w,
                (wanted - valve) / 0.08,
                np.clip((valve - output) / 0.3, -ramp, ramp),
            ]
        )

    w, angle, _, output = np.split(
        solve_ivp(rates, (0, 6), np.zeros(24), rtol=1e-8, atol=1e-10).y[:, -1], [3, 6, 15]
    )
    speed, export, (_, _, found) = plant.parts(
        plant.advance(at_rest(3, 9), command, LOAD_MW, 6).state
    )
    np.testing.assert_allclose(speed, w, rtol=2e-3)
    np.testing.assert_allclose([*export, *found], [*exports(angle), *output], atol=0.15)


def test_a_ramp_on_the_setpoint_leaves_the_governor_free():
    one = np.ones(1)
    plant = Dynamics(
        1e3 * one,
        0 * one,
        None,
        np.zeros(1, int),
        2e3 * one,
        0.08 * one,
        0.3 * one,
        0.1 * one,
        -99 * one,
        99 * one,
        False,
    )
    speed, _, (setpoint, _, output) = plant.parts(
        plant.advance(at_rest(1, 1), 50 * one, 20 * one, 30).state
    )
    np.testing.assert_allclose([*setpoint, *output, *2e3 * speed], [3, 20, -17], atol=0.1)


def test_stability_is_told_from_the_sampled_loop():
    plant, awards = three_areas([1, 3, 7])
    slow, nobody = (
        replace(plant, governor_s=np.full(9, 0.2), turbine_s=np.full(9, 0.5)),
        np.full(9, False),
    )
    assert growth_per_s(plant, awards, nobody, Frequency()) < NEUTRAL_PER_S
    assert growth_per_s(slow, awards, nobody, Frequency()) == pytest.approx(0.054, rel=0.05)
    # Too high a gain is unstable only because it is sampled. A run grows at the rate that is told.
    eager = Frequency(agc={"integral_gain_per_s": 1.3})
    rigid = replace(plant, ties_mw_per_rad=None)
    _, _, ace, _ = simulate(rigid, replace(awards, mw=awards.mw * 1e12), eager, LOAD_MW, 80)
    grown = np.log(abs(ace[-1]).max() / abs(ace[-11]).max()) / 20
    assert (
        growth_per_s(rigid, awards, nobody, eager) == pytest.approx(grown, rel=0.05)
        and grown > 0.05
    )


def test_the_reports_step_response():
    # By rule: (largest deviation in %, settling s, crossing s) as printed, then from a separate Euler model.
    # A crossing of 0 is none.
    table = {
        (10, "equal"): [(-0.1445, 350, 112), (-0.1116, 220, 112)],
        (10, "ramp"): [(-0.13, 185, 96), (-0.1115, 193, 102)],
        (10, "capacity"): [(-0.13333, 225, 92), (-0.1115, 193, 102)],
        (5, "equal"): [(-0.14167, 220, 76), (-0.0981, 88, 112)],
        (5, "ramp"): [(-0.13, 150, 100), (-0.0929, 93, 0)],
        (5, "capacity"): [(-0.13333, 175, 76), (-0.0946, 92, 0)],
    }
    settled = {}
    for (minutes, rule), (printed, computed) in table.items():
        met = replay(TEN_MINUTES if minutes == 10 else FIVE_MINUTES, participation=rule)
        assert (met.deviation_hz / 0.6, met.settling_s, met.crossing_s or 0) == pytest.approx(
            computed, rel=0.05
        )
        assert met.deviation_hz / 0.6 == pytest.approx(printed[0], rel=0.35)
        assert minutes == 5 or met.crossing_s == pytest.approx(printed[2], rel=0.15)
        settled[minutes, rule] = met.settling_s
    assert all(settled[5, rule] < settled[10, rule] for _, rule in table)
    assert settled[10, "ramp"] < settled[10, "equal"]


@pytest.mark.long
def test_slow_units_alone_are_far_slower_than_fast_ones():
    settled = [replay(FAST_AND_SLOW, 800, fast_share=share).settling_s for share in (1.0, 0.0)]
    assert settled == pytest.approx([158, 592], rel=0.05)


@pytest.mark.parametrize("share", [0.0, 0.25, 0.5])
def test_fast_units_go_first_and_then_keep_their_share(share):
    two = np.ones(2)
    plant = Dynamics(
        np.array([2e4]),
        np.array([2e4]),
        None,
        np.zeros(2, int),
        0 * two,
        0 * two,
        two / 2,
        9 * two,
        -99 * two,
        99 * two,
    )
    awards = Awards(np.full((2, 2), 99.0), two, two, np.array([True, False]))
    settings = Frequency(agc={"fast_share": share, "fast_first_s": 60.0})
    times, _, _, states = simulate(plant, awards, settings, np.array([40.0]), 300)
    fast, slow = states[:, -2:].T
    assert times[slow == 0].max() == 62 and fast[times == 62] > 30
    np.testing.assert_allclose([fast[-1], slow[-1]], [40 * share, 40 * (1 - share)], atol=0.05)


@pytest.mark.long
def test_anti_windup_stops_the_overshoot_of_ramping_units():
    wound, held = (
        replay(FAST_AND_SLOW, 700, fast_share=0.0, anti_windup=each) for each in (False, True)
    )
    assert held.settling_s < 0.5 * wound.settling_s


def test_quality_has_no_time_for_what_did_not_happen():
    times, hz = np.array([2, 4, 6, 8.0]), np.array([-0.02, -0.05, 0.01, 0.001])
    assert quality(times, hz, np.array([0.1, -5, 1, -1]), 10, 0.006) == Quality(-0.05, 6, 6)
    assert quality(times, hz, np.array([-1, -5, -2, -1]), 10, 0.0005) == Quality(-0.05, None, None)
