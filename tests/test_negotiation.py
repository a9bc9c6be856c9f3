import numpy as np
import pytest
from helpers import (
    ROOT,
    assert_balanced,
    assert_replays_within_limits,
    run_directly,
    write_scenario,
)
from hypothesis import given, settings
from hypothesis import strategies as st
from limit_cases import said

import gridparley
from gridparley.grid.limits import Violation
from gridparley.negotiation.loop import Proposal, negotiate
from gridparley.negotiation.messages import Answer, LinearLimit, Totals, Verdict
from gridparley.scenario.schema import Negotiation


def scripted(powers_kw, loadings, converged=True, prices=None, voltages=None):
    """Negotiate with a market and a grid that read from lists. A loading of None diverges."""
    offers = iter(zip(powers_kw, prices or [0] * len(powers_kw), strict=True))
    voltages = iter(voltages or [1.0] * len(powers_kw))

    def propose(last):
        kw, price = next(offers)
        return Proposal(
            np.array([kw]), np.array([price]), np.array([next(voltages)]), converged, kw
        )

    def check(number, proposal):
        state, loading = None, loadings[number]
        if loading is not None:
            broken = [
                Violation(
                    element="line", index=0, name="", kind="overload", value=loading, limit=100
                )
            ]
            state = Totals(
                input_kw=0,
                input_kvar=0,
                losses_kw=0,
                vm_pu=[],
                loading_percent=[],
                violations=broken * (loading > 100),
            )
        verdict = Verdict(state=state, limits=[LinearLimit(id=0, per_kw=[1], per_kvar=[0], room=0)])
        return Answer(interval=0, round=number, verdicts={"net": verdict})

    agreement = negotiate(propose, check, Negotiation(max_rounds=4))
    return agreement.status, len(agreement.rounds), agreement.binding.proposal.plan


def test_the_proposal_that_binds_is_the_one_the_grid_checked():
    assert scripted([9, 5, 4, 4.001], [120, 99, 98]) == ("converged", 3, 4)


def test_a_clean_grid_is_not_enough_while_prices_move():
    assert scripted([4] * 5, [90] * 4, prices=[1, 2, 3, 4, 5]) == ("round_limit", 4, 4)


def test_nor_while_boundary_voltages_move():
    assert scripted([4] * 4, [90] * 3, voltages=[1, 0.99, 0.989, 0.989]) == ("converged", 3, 4)


def test_a_mechanism_that_has_not_converged_never_passes():
    assert scripted([4] * 5, [90] * 4, converged=False) == ("round_limit", 4, 4)


def test_a_market_at_rest_with_a_limit_broken_is_infeasible():
    assert scripted([9, 5, 5, 5], [120, 110, 110]) == ("infeasible", 3, 5)


def test_a_hairs_breadth_violation_gets_one_more_try():
    assert scripted([5, 4.999, 4.999], [100.001, 99.99]) == ("converged", 2, 4.999)


def test_at_the_round_cap_the_least_bad_round_binds():
    assert scripted([9, 5, 8, 4, 7], [120, 101, 115, 105]) == ("round_limit", 4, 5)


def test_after_divergence_the_best_solved_round_binds():
    assert scripted([9, 50], [120, None]) == ("diverged", 2, 9)
    assert scripted([9], [None]) == ("diverged", 1, 9)


def crowd(count, **devices):
    return {"name": "crowd", "bus": "634", "count": count, "load": {"peak_kw": 4.0}, **devices}


@pytest.mark.parametrize("mechanism", ["game", "tariff", "dlmp", "double-auction"])
def test_a_charge_starts_generators_before_any_load_is_shed(tmp_path, mechanism):
    path = write_scenario(tmp_path, [crowd(100, generator={"power_kw": 3.0, "cost_per_kwh": 0.4})])
    results = run_directly(path, mechanism=mechanism)
    row = results.intervals.iloc[0]
    assert (row.status, row.violations_first, row.shed_kw) == ("converged", 1, 0)
    assert row.charge_max_per_kwh == pytest.approx(0.4 - 0.15, abs=0.003)
    assert results.branches.loading_percent.max() == pytest.approx(100, abs=0.01)
    assert_replays_within_limits(results, [0])


def test_load_is_shed_at_its_stated_value_when_nothing_else_helps(tmp_path):
    results = run_directly(
        write_scenario(tmp_path, [crowd(100)], market={"value_of_lost_load_per_kwh": 5.0})
    )
    row = results.intervals.iloc[0]
    assert row.status == "converged"
    assert 0 < row.shed_kw < 200
    assert results.summary["energy_kwh"]["shed"] == pytest.approx(row.shed_kw / 12)
    assert results.agents.payoff[0] == pytest.approx(
        results.agents.income[0] - 5 * row.shed_kw / 12
    )
    assert_replays_within_limits(results, [0])


def test_the_round_cap_is_never_taken_for_convergence():
    results = run_directly("ieee13-game", intervals=1, settings={"negotiation.max_rounds": 1})
    assert list(results.intervals.status) == ["round_limit"]
    assert results.intervals.violations_final[0] == 1
    assert "are no market outcome" in said(results)


def test_seekers_are_handed_the_same_charge():
    exact, sought = (
        run_directly(
            "ieee13-game-dynamic",
            start="13:00",
            intervals=1,
            settings={"mechanisms.game.solver": solver},
        )
        for solver in ("exact", "seeking")
    )
    assert sought.converged
    assert sought.intervals.charge_min_per_kwh[0] < -0.01
    assert list(sought.intervals.stability) == ["stable"]
    for column in ("charge_per_kwh", "award_price_per_kwh", "award_kw"):
        np.testing.assert_allclose(
            sought.agents[column], exact.agents[column], rtol=0.01, atol=1e-4
        )
    assert_replays_within_limits(sought, [0])


def shaped(profile, most_kw):
    return st.fixed_dictionaries({"peak_kw": st.floats(0, most_kw), "profile": st.just(profile)})


homes = st.fixed_dictionaries(
    {
        "bus": st.integers(2, 14),
        "count": st.sampled_from([150, 40, 1]),
        "load": shaped("household", 5),
        "sale_cost": st.just([0.0])
        | st.tuples(
            st.just(0), st.floats(0, 0.03), st.sampled_from([1e-3, 0]), st.sampled_from([0, 2e-4])
        ).map(list),
        "forecast_error": st.sampled_from([0.3, 0.05, 0.0]),
    },
    optional={
        "pv": shaped("pv", 14),
        "wind": shaped("wind", 5),
        "generator": st.fixed_dictionaries(
            {"power_kw": st.floats(1, 8), "cost_per_kwh": st.floats(0, 0.4)}
        ),
        "battery": st.fixed_dictionaries(
            {
                "power_kw": st.floats(1, 5),
                "capacity_kwh": st.floats(0.2, 10),
                "initial_soc": st.floats(0, 1),
            }
        ),
        "ev": st.fixed_dictionaries(
            {
                "power_kw": st.just(7.0),
                "capacity_kwh": st.just(50.0),
                "v2g": st.booleans(),
                "initial_soc": st.floats(0, 1),
            }
        ),
        "flexible_load": st.just(
            {"power_kw": 2.0, "energy_kwh": 4.0, "earliest": "10:00", "deadline": "19:10"}
        ),
    },
)


@settings(max_examples=20)
@given(
    homes=st.lists(homes, min_size=2, max_size=5),
    mechanism=st.sampled_from(["game", "dlmp", "tariff", "double-auction"]),
    start=st.sampled_from(["13:00", "19:00", "06:50", "23:00"]),
    feed_in=st.sampled_from([0.0, 0.04, 0.09]),
)
def test_energy_charge_money_and_limits_hold_in_random_markets(
    tmp_path_factory, homes, mechanism, start, feed_in
):
    path = write_scenario(
        tmp_path_factory.mktemp("random"),
        [home | {"name": f"home-{n}"} for n, home in enumerate(homes)],
        profiles=str(ROOT / "cosim_configs/ieee13-game/profiles.csv"),
        time={"start": start, "intervals": 4},
        market={"mechanism": mechanism},
        utilities=[
            {"name": "utility", "tariff_per_kwh": "time_of_use", "feed_in_per_kwh": feed_in}
        ],
    )
    results = run_directly(path)
    intervals = results.intervals
    assert_balanced(results, gridparley.load_scenario(path))
    assert set(intervals.status) <= {"converged", "infeasible"}
    assert ((intervals.status == "converged") == (intervals.violations_final == 0)).all()
    assert not (intervals.purchase_price_per_kwh > intervals.tariff_per_kwh + 1e-12).any()
    assert_replays_within_limits(results, intervals.interval[intervals.status == "converged"][:1])
    if mechanism == "game":
        assert intervals.max_deviation_gain_per_h.max() < 1e-9
