"""What the shipped scenarios claim, and their stored results."""

import tomllib

import numpy as np
import pytest
from helpers import (
    assert_balanced,
    assert_matches_stored,
    assert_replays_within_limits,
    run_directly,
)

import gridparley
from gridparley import shipped

GOOD, BAD = ["home-1", "home-3", "home-6"], ["home-4", "home-5"]
# The other scenarios are checked beside their methods.
NAMES = (
    "ieee13-game",
    "ieee13-game-dynamic",
    "ieee13-game-paper",
    "ieee13-unbalanced",
    "ieee30-outage",
    "ieee30-tdt",
)
CASES = [
    pytest.param(name, variant, marks=() if name == "ieee13-game" else pytest.mark.long)
    for name in NAMES
    for variant in (
        None,
        *tomllib.loads(shipped.scenario_files()[name].read_text()).get("variants", ()),
    )
]


@pytest.fixture(scope="module")
def day(tmp_path_factory):
    runs = {}

    def run(name, variant=None):
        if (name, variant) not in runs:
            runs[name, variant] = gridparley.run(
                name, variant=variant, mode="direct", out=tmp_path_factory.mktemp("day")
            )
        return runs[name, variant]

    return run


@pytest.mark.parametrize(("name", "variant"), CASES)
def test_each_converges_balances_and_matches_its_stored_results(day, name, variant):
    results = day(name, variant)
    assert results.converged
    assert_balanced(results, gridparley.load_scenario(name, variant=variant))
    assert_matches_stored(results, name, variant)


def test_the_main_day_clears_real_congestion_without_shedding(day):
    results = day("ieee13-game")
    intervals = results.intervals
    assert len(intervals) == 288
    assert (intervals.violations_first > 0).mean() >= 0.1
    assert {"overvoltage", "overload"} <= set(results.violations.query("round == 0").kind)
    assert (
        intervals[["violations_base", "violations_final", "shed_kw", "unmet_kwh"]].sum().sum() == 0
    )
    assert intervals.max_deviation_gain_per_h.max() < 1e-9
    assert results.taps.tap_pos.nunique() > 1
    assert_replays_within_limits(
        results, intervals.interval[(intervals.rounds > 1) | (intervals.interval % 24 == 0)]
    )


@pytest.mark.long
def test_prices_separate_in_the_transmission_day_and_homes_respond(day):
    results = day("ieee30-tdt")
    intervals, suburb = (
        results.intervals,
        results.feeders.query("network == 'suburb'").set_index("interval"),
    )
    assert intervals[["violations_final", "shed_kw", "shortage_kw"]].sum().sum() == 0
    congested = intervals.lmp_max_per_mwh > 1.5 * intervals.lmp_min_per_mwh
    assert congested.sum() >= 2 * 12
    assert suburb.tariff_per_kwh.to_numpy() == pytest.approx(suburb.lmp_per_mwh / 1e3 + 0.08)
    devices = results.devices.query(
        "agent == 'suburb/workshops-670' and device == 'generator'"
    ).set_index("interval")
    assert devices.p_kw[suburb.lmp_per_mwh > 100].mean() > 10 * devices.p_kw[~congested].mean()


@pytest.mark.long
def test_each_event_of_the_outage_scenario_shows(day):
    results = day("ieee30-outage")
    time = results.intervals.time
    out = results.branches.query("network == 'ieee30' and not in_service")
    assert (list(time[out.interval].iloc[[0, -1]]), out.loading_percent.max()) == (
        ["16:30", "17:10"],
        0,
    )
    tripped = results.units.query("not in_service")
    assert (list(time[tripped.interval].iloc[[0, -1]]), tripped.dispatch_mw.max()) == (
        ["17:30", "18:25"],
        0,
    )
    at = results.intervals.set_index("time")
    assert at.generation_mw["18:00"] - at.generation_mw["17:55"] > 14
    assert at.lmp_min_per_mwh["19:00"] > 4 * at.lmp_min_per_mwh["18:55"]
    tariffs = results.feeders.query("network == 'suburb'").tariff_per_kwh.to_numpy().reshape(-1, 3)
    assert (tariffs == tariffs[:, :1]).all()
    assert len(set(tariffs[:, 0])) > 10


def test_the_yardstick_gets_through_the_main_day():
    results = run_directly("ieee13-game", mechanism="dlmp")
    assert results.converged
    assert results.intervals.shed_kw.sum() == 0
    assert_balanced(results, gridparley.load_scenario("ieee13-game"))
    assert_replays_within_limits(results, [0, 150])


@pytest.mark.long
def test_seekers_end_at_stable_points_with_little_left_to_gain(day):
    intervals = day("ieee13-game-dynamic").intervals
    assert set(intervals.stability) == {"stable"}
    assert intervals.max_deviation_gain_per_h.max() < 1e-3
    assert (intervals.violations_first > 0).any()


@pytest.mark.long
def test_the_papers_trends_against_no_trade(day):
    game, alone = day("ieee13-game-paper"), day("ieee13-game-paper", "no-trade")
    with_trade, without = (
        each.agents.groupby("agent")[["payoff", "generated_kw"]].sum() for each in (game, alone)
    )
    gain = (with_trade - without).filter(like="home", axis=0)
    assert (gain.payoff > 0).all()
    assert (gain.payoff / without.payoff.abs()).idxmin() == "home-2"
    assert ((with_trade - without).payoff.filter(like="utility") < 0).all()
    assert not (game.intervals.purchase_price_per_kwh > game.intervals.tariff_per_kwh).any()
    assert (gain.generated_kw.drop("home-2") > 1).all()
    assert gain.generated_kw["home-2"] == pytest.approx(0, abs=1e-6)

    reputation = game.agents.pivot(index="interval", columns="agent", values="reputation_percent")
    assert (reputation["home-2"] == 40).all()
    assert (reputation[GOOD].iloc[-1] > [50, 45, 40]).all()
    assert (reputation[BAD].iloc[-1] < [30, 30]).all()


@pytest.mark.long
def test_less_weight_on_reputation_moves_sales_to_bad_forecasters(day):
    full, half, none = (
        day("ieee13-game-paper", variant).agents.groupby("agent")[["payoff", "award_kw"]].sum()
        for variant in (None, "half-reputation", "no-reputation")
    )
    assert (np.diff([each.award_kw[BAD] for each in (full, half, none)], axis=0) > 0).all()
    assert (full.payoff[GOOD] > half.payoff[GOOD]).all()
    assert (full.payoff[GOOD] > none.payoff[GOOD]).all()
