"""Curtailment by cause, and homes that state no cost of selling."""

import numpy as np
import pandapower as pp
import pytest
import tomli_w
from helpers import assert_balanced, assert_money_balances, run_directly, write_scenario
from limit_cases import chain, home, run_on, said

import gridparley

CAUSES = [f"curtailed_by_{cause}_kw" for cause in ("limit", "price", "forecast", "connection")]
MECHANISMS = ["game", "tariff", "dlmp", "double-auction", "bargaining"]
# Behind 0.04 ohm at 400 V, 1.05 pu is reached at 1.05 * 0.05 * V^2 / R.
AT_LIMIT_KW = 210.0


def farm(folder, kw, mechanism="tariff", feed_in=0.05, sections=None, **keys):
    return run_on(
        folder,
        chain(),
        [{"name": "farm", "bus": "b2", "pv": {"peak_kw": kw}} | keys],
        market={"mechanism": mechanism},
        utilities=[{"name": "utility", "tariff_per_kwh": 0.2, "feed_in_per_kwh": feed_in}],
        **sections or {},
    )


@pytest.mark.parametrize("feed_in", [0.05, 0.0])
@pytest.mark.parametrize("mechanism", MECHANISMS)
def test_a_home_with_no_cost_of_selling_exports_all_and_is_charged_nothing(
    tmp_path, mechanism, feed_in
):
    results = farm(tmp_path, 150.0, mechanism, feed_in)
    row = results.agents.iloc[0]
    assert results.converged
    assert (row.delivered_kw, row.curtailed_kw) == pytest.approx((150, 0), abs=1e-6)
    assert row.payoff == pytest.approx(row.income)


@pytest.mark.parametrize(
    ("kw", "sale_cost", "by_limit_kw", "by_price_kw"),
    [
        (300.0, [0.0], 300 - AT_LIMIT_KW, 0),
        # The marginal cost 0.01 + 0.0004 P meets the feed-in price at 100 kW.
        (300.0, [0.0, 0.01, 2e-4], 0, 200),
        # And this one at 250 kW, which is beyond the limit.
        (300.0, [0.0, 0.0, 1e-4], 250 - AT_LIMIT_KW, 50),
    ],
)
@pytest.mark.parametrize("mechanism", ["tariff", "game", "double-auction"])
def test_a_limit_is_blamed_only_for_what_the_price_would_have_let_through(
    tmp_path, mechanism, kw, sale_cost, by_limit_kw, by_price_kw
):
    results = farm(tmp_path, kw, mechanism, sale_cost=sale_cost)
    assert results.converged
    np.testing.assert_allclose(
        results.intervals[CAUSES].iloc[0], [by_limit_kw, by_price_kw, 0, 0], atol=0.3
    )
    assert ("for the grid's limits" in said(results)) == bool(by_limit_kw)
    assert ("for the price" in said(results)) == bool(by_price_kw)


def test_a_forecast_surplus_is_curtailed_or_exported_as_chosen(tmp_path):
    held, exported = (
        farm(
            tmp_path,
            100.0,
            sections={"delivery": {"forecast_surplus": choice}, "time": {"intervals": 12}},
            forecast_error=0.2,
        )
        for choice in ("curtail", "export")
    )
    assert held.intervals.curtailed_by_forecast_kw.sum() > 10
    assert "all as a surplus over the forecast" in said(held)
    assert (exported.intervals.curtailed_kw == 0).all()
    np.testing.assert_allclose(
        exported.intervals.imbalance_kw,
        held.intervals.imbalance_kw + held.intervals.curtailed_by_forecast_kw,
        atol=1e-6,
    )


def test_the_game_has_an_equilibrium_among_sellers_without_costs(tmp_path):
    sellers = [{"name": name, "bus": "b1", "pv": {"peak_kw": 8.0}} for name in "xyz"]
    results = run_on(
        tmp_path,
        chain(),
        [home(kw=6.0), *sellers],
        utilities=[{"name": "utility", "tariff_per_kwh": 0.2, "feed_in_per_kwh": 0.05}],
    )
    row = results.intervals.iloc[0]
    assert (row.status, row.curtailed_kw) == ("converged", 0)
    assert (row.local_supply_kw, row.feed_in_kw) == pytest.approx((6, 18))
    assert row.max_deviation_gain_per_h < 1e-9
    assert 0.05 <= row.purchase_price_per_kwh < 0.2
    assert_balanced(results, gridparley.load_scenario(tmp_path / "case.toml"))


def test_with_the_grid_ignored_nothing_is_blamed_on_a_limit(tmp_path):
    heeded, ignored = (
        farm(
            tmp_path,
            300.0,
            sections={"negotiation": {"grid": grid}, "time": {"intervals": 3}},
            forecast_error=0.1,
        ).intervals
        for grid in ("negotiate", "observe")
    )
    assert heeded.curtailed_by_limit_kw.sum() > 0
    assert (ignored.curtailed_by_limit_kw == 0).all()
    for intervals in (heeded, ignored):
        np.testing.assert_allclose(intervals[CAUSES].sum(axis=1), intervals.curtailed_kw)


def under_transmission(folder, mechanism, rating_mw, load_mw, own_mw=0.0):
    """300 feeders with 100 kW of PV each, joined by one line to a unit and a load."""
    net = pp.create_empty_network()
    pp.create_buses(net, 2, 132.0)
    pp.create_ext_grid(net, 0, min_p_mw=0.0, max_p_mw=300.0)
    pp.create_poly_cost(net, 0, "ext_grid", 18.0, cp2_eur_per_mw2=0.01)
    pp.create_load(net, 0, load_mw)
    pp.create_line_from_parameters(net, 0, 1, 1, 0.01, 0.1, 0, rating_mw / 132 / 3**0.5)
    pp.to_json(net, str(folder / "above.json"))
    feeder = chain(ohm=[1e-4])
    pp.create_sgen(feeder, 1, own_mw / 300)
    pp.to_json(feeder, str(folder / "net.json"))
    write_scenario(
        folder,
        [{"name": "roofs", "bus": "b1", "count": 20, "pv": {"peak_kw": 5.0}}],
        network={"source": "net.json"},
        market={"mechanism": mechanism},
    )
    system = {
        "time": {"intervals": 1},
        "transmission": {"source": "above.json"},
        "feeders": [{"name": "f", "bus": 1, "scenario": "case.toml", "copies": 300}],
    }
    (folder / "system.toml").write_text(tomli_w.dumps(system), encoding="utf-8")
    return run_directly(folder / "system.toml")


@pytest.mark.parametrize(
    ("mechanism", "rating_mw", "load_mw"),
    [("game", 20.0, 120.0), ("dlmp", 20.0, 120.0), ("tariff", 200.0, 20.0)],
)
def test_exports_without_a_cost_yield_to_the_transmission_system(
    tmp_path, mechanism, rating_mw, load_mw
):
    """Either the line or the load takes only 20 of the 30 MW."""
    results = under_transmission(tmp_path, mechanism, rating_mw, load_mw)
    assert results.converged
    assert results.intervals.curtailed_by_price_kw[0] == pytest.approx(10_000, rel=1e-3)
    assert -1 < results.feeders.lmp_per_mwh[0] < 0
    assert_money_balances(results)


def test_a_surplus_that_nothing_can_take_is_told(tmp_path):
    results = under_transmission(tmp_path, "tariff", 200.0, 20.0, own_mw=32.0)
    assert list(results.intervals.status) == ["infeasible"]
    assert "could not balance supply and demand, by 1,000 kWh" in said(results)
