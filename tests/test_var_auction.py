"""The VAR auction, against cases worked by hand, SciPy, and an AC optimum."""

from dataclasses import replace

import numpy as np
import pandapower as pp
import pandapower.networks as pn
import pytest
from helpers import assert_money_balances, recorded_net, replay, run_directly
from scipy.optimize import linprog, minimize
from test_voltage import assert_replays, run

from gridparley.markets.ancillary.var_auction import (
    LinearVoltages,
    VarMarket,
    VarOffers,
    reactive_bands_mvar,
)
from gridparley.negotiation.voltage.auction import AuctionRounds
from gridparley.results.methods.voltage import views

UNRATED = {"line_loading_percent": 300.0, "trafo_loading_percent": 300.0}


def market(need_pu, slopes, prices, most=30.0, rated=100.0, unit_areas=None, bus_areas=None):
    """Units that owe 10 Mvar unpaid. Their own buses come last, and feel nothing."""
    slopes, ones = np.atleast_2d(slopes), np.ones(len(prices))
    buses = len(slopes) + 1
    offers = VarOffers(
        -most * ones, most * ones, 10 * ones, rated * ones, np.array(prices), 0.1 * ones, 0 * ones
    )
    grid = LinearVoltages(
        np.ones(buses) - np.append(need_pu, 0),
        0 * ones,
        np.vstack([slopes, 0 * ones]),
        np.ones(buses) - np.append(np.less(need_pu, 0), 1),
        np.ones(buses) + np.append(np.greater(need_pu, 0), 1),
        np.full(len(ones), buses - 1),
    )
    areas = np.array(unit_areas or [1] * len(ones)), np.array(bus_areas or [1] * buses)
    return VarMarket(offers, grid, *areas)


def test_the_bands_follow_active_power():
    unpaid, rated = reactive_bands_mvar(np.array([80.0, 100.0]), np.full(2, 100.0), 0.95)
    assert unpaid == pytest.approx([26.2947, 32.8684], abs=1e-4)
    assert rated == pytest.approx([60.0, 32.8684], abs=1e-4)


@pytest.mark.parametrize("way", [1, -1], ids=["supply", "absorption"])
@pytest.mark.parametrize(
    ("need_pu", "q_mvar", "price", "pivotal"),
    [
        (0.015, [5, 5, 5], 0, [0, 0, 0]),
        (0.045, [25, 10, 10], 1, [0, 0, 0]),
        (0.060, [30, 20, 10], 2, [0, 0, 0]),
        (0.080, [30, 30, 20], 3, [1, 1, 1]),
    ],
)
def test_merit_order_price_and_pivotal_units(way, need_pu, q_mvar, price, pivotal):
    auction = market(way * need_pu, [1e-3] * 3, [1.0, 2.0, 3.0])
    awarded, agreed = auction.clear()
    assert agreed
    assert way * awarded == pytest.approx(q_mvar, abs=1e-4)
    assert auction.prices_per_mvarh(awarded)[1] == pytest.approx(price)
    assert auction.pivotal(awarded).tolist() == pivotal


def test_lost_opportunity_raises_an_offer_until_the_next_unit_enters():
    auction = market(0.04, [1e-3] * 2, [1.0, 2.0], rated=20.0)
    awarded, _ = auction.clear()
    # 1 + 2 * 0.1 * (Q - 20) = 2
    assert awarded == pytest.approx([25, 15], abs=0.02)
    assert auction.offers.cost_per_h(awarded) == pytest.approx([17.5, 10], abs=0.05)


def test_a_shortage_takes_all_there_is_and_is_not_hidden():
    auction = market(0.1, [1e-3] * 2, [1.0, 2.0])
    awarded, _ = auction.clear()
    assert awarded == pytest.approx([30, 30])
    assert auction.grid.short_pu(awarded)[0] == pytest.approx(0.04)


def test_each_area_buys_from_its_own_units_unless_they_clear_jointly():
    slopes = [[1e-3, 5e-4], [5e-4, 1e-3]]
    auction = market([0.025, 0.03], slopes, [1.0, 5.0], unit_areas=[1, 2], bus_areas=[1, 2, 0])
    apart, _ = auction.clear()
    assert apart == pytest.approx(np.linalg.solve(slopes, [0.025, 0.03]), abs=0.01)
    assert auction.prices_per_mvarh(apart) == pytest.approx([0, 1, 5])
    assert auction.pivotal(apart).all()
    assert replace(auction, joint=True).clear()[0] == pytest.approx([30, 15], abs=1e-4)


@pytest.mark.parametrize("seed", range(20))
def test_the_cost_is_that_of_a_linear_programme(seed):
    random = np.random.default_rng(seed)
    slopes, prices = random.uniform(2e-4, 1e-3, (4, 5)), random.uniform(1, 5, 5)
    need_pu = slopes @ random.uniform(5, 28, 5)
    auction = market(need_pu, slopes, prices)
    awarded, _ = auction.clear()
    best = linprog(
        np.append(0 * prices, prices),
        -np.hstack([slopes, slopes]),
        -need_pu,
        bounds=[(-10, 10)] * 5 + [(0, 20)] * 5,
    )
    assert best.success
    assert not auction.grid.short_pu(awarded).any()
    assert auction.offers.cost_per_h(awarded).sum() == pytest.approx(best.fun, rel=1e-3, abs=1e-3)


@pytest.mark.long
def test_the_rounds_reach_the_cheapest_awards_under_ac_power_flow(tmp_path):
    results = run(tmp_path, {"scheme": "auction", "auction": {"per_mvar2h": 0.0}})
    units, net = results.voltage_units, recorded_net(results)
    replay(net, results, 0)
    added = pp.create_sgens(net, net.gen.bus, 0.0)
    unpaid = units.unpaid_mvar.to_numpy()

    def room(q_mvar):
        net.sgen.loc[added, "q_mvar"] = q_mvar - units.q_mvar.to_numpy()
        pp.runpp(net, numba=False, tolerance_mva=1e-10, init="results")
        vm_pu = net.res_bus.vm_pu.to_numpy()[1:]
        return 1e3 * np.append(vm_pu - 0.9801, 1.0599 - vm_pu)

    best = minimize(
        lambda x: 2 * x.sum(),
        np.zeros(5),
        bounds=list(zip(0 * unpaid, net.gen.max_q_mvar - unpaid, strict=True)),
        constraints={"type": "ineq", "fun": lambda x: room(unpaid + x)},
        method="SLSQP",
        options={"eps": 1e-3, "ftol": 1e-3},
    )
    assert best.success
    assert units.offer_cost.sum() == pytest.approx(best.fun / 12, rel=2e-3)


def test_a_shortage_is_left_to_the_energy_market_with_every_unit_saturated(tmp_path):
    limits = {"vm_min_pu": 1.0, "vm_max_pu": 1.04, "line_loading_percent": 300.0}
    results = run(tmp_path, {"scheme": "auction"}, limits=limits)
    assert results.intervals.status.tolist() == ["converged"]
    assert results.intervals.shortage_kw[0] > 1e3
    assert results.voltage_areas.outcome.tolist() == ["saturated"]
    assert results.voltage_units.saturated.all()
    assert_replays(results, 1.0)


def test_awards_are_confirmed_and_settled_at_their_areas_price():
    results = run_directly("var-market", start="18:00", intervals=2)
    units = results.voltage_units.merge(results.voltage_areas, on=["interval", "area"])
    assert set(results.intervals.status) == {"converged"}
    assert units.confirmed.all()
    # The feeder's regulators meet the awards' new source voltage, so its market has nothing to undo.
    assert results.violations.query("network == 'suburb' and round >= 2").empty
    assert results.intervals.rounds.max() < 10
    np.testing.assert_allclose(units.award_mvar, units.q_mvar_x, atol=0.03)
    dispatch_mw = units.merge(results.units, on=["interval", "unit"]).dispatch_mw
    np.testing.assert_allclose(units.unpaid_mvar, dispatch_mw * 0.328684, rtol=1e-5)
    np.testing.assert_allclose(units.payment_x, units.price_per_mvarh * units.sold_mvar_x)
    assert (units.payment_x >= units.offer_cost - 1e-9).all()
    paid = results.settlement[results.settlement.kind == "reactive_power"]
    assert set(paid.payer) == {"market", "native-load", "suburb/utility"}
    assert paid.amount[paid.payer == "market"].sum() == pytest.approx(units.payment_x.sum())
    assert_money_balances(results)


def test_separate_auctions_settle_where_reactive_setpoints_are_unstable(tmp_path):
    results = run(
        tmp_path,
        {"scheme": "auction", "area_distance": 0.7, "auction": {"joint": False}},
        transmission={"source": "case39"},
        limits={"vm_min_pu": 1.0, "vm_max_pu": 1.08} | UNRATED,
    )
    assert results.converged and results.voltage_areas.confirmed.all()
    assert results.voltage_buses.vm_before_pu.min() < 0.995
    assert_replays(results, 1.0)


def test_awards_that_were_not_delivered_neither_converge_nor_are_paid(tmp_path, monkeypatch):
    def deaf(market, reading, q_mvar):
        return [unit.setpoint for unit in reading.units]

    monkeypatch.setattr(AuctionRounds, "_setpoints", staticmethod(deaf))
    limits = {"vm_min_pu": 0.9, "vm_max_pu": 1.1} | UNRATED
    results = run(tmp_path, {"scheme": "auction"}, limits=limits, negotiation={"max_rounds": 12})
    assert results.intervals.status.tolist() == ["round_limit"]
    assert not results.voltage_areas.confirmed.any()
    results = run(tmp_path, {"scheme": "auction"}, negotiation={"max_rounds": 2})
    units = results.voltage_units
    assert (units.award_mvar - units.q_mvar).max() > 5
    assert (units.sold_mvar <= (units.q_mvar - units.unpaid_mvar).clip(lower=0) + 1e-6).all()
    np.testing.assert_allclose(
        units.payment, units.sold_mvar * results.voltage_areas.price_per_mvarh[0] / 12
    )


def test_a_contract_counts_in_the_unpaid_band(tmp_path):
    contract = {"name": "mill", "unit": "unit-2", "bus": "5", "p_mw": 6.0, "price_per_mwh": 50.0}
    frequency = {"contracts": [contract | {"start": "00:00"}]}
    results = run(tmp_path, {"scheme": "auction"}, frequency=frequency)
    dispatch_mw = results.units.set_index("unit").dispatch_mw["unit-2"]
    unpaid_mvar = results.voltage_units.set_index("unit").unpaid_mvar["unit-2"]
    assert unpaid_mvar == pytest.approx((dispatch_mw + 6) * 0.328684, rel=1e-5)
    assert results.converged and results.voltage_areas.confirmed.all()
    # Regulation is tried on the controlled state: uncontrolled, the lowest voltage is below 0.96.
    assert results.regulation_deployment.vm_min_pu.between(0.975, 0.985).all()
    assert_money_balances(results)


@pytest.mark.long
def test_units_that_share_a_bus_or_trip_and_an_interval_without_a_power_flow(tmp_path):
    net = pn.case30()
    limits = {"min_q_mvar": -5.0, "max_q_mvar": 15.0, "min_p_mw": 0.0, "max_p_mw": 10.0}
    pp.create_poly_cost(net, pp.create_gen(net, 21, 0.0, **limits), "gen", 3.0)
    pp.to_json(net, str(tmp_path / "net.json"))
    results = run(
        tmp_path,
        {"scheme": "auction", "auction": {"offers": [{"unit": "unit-22-gen5", "per_mvarh": 0.5}]}},
        transmission={"source": "net.json"},
        time={"intervals": 3},
        events=[
            {"kind": "unit_outage", "unit": "unit-23", "start": "00:05", "minutes": 5},
            # This bus has no load that could be shed.
            {"kind": "load_step", "bus": "11", "p_mw": 0.0, "q_mvar": 500.0, "start": "00:10"},
        ],
    )
    assert results.intervals.status.tolist() == ["converged", "converged", "diverged"]
    assert results.intervals.rounds[2] < 10
    assert results.voltage_areas.confirmed.tolist() == [True, True]
    units = results.voltage_units.set_index(["unit", "interval"])
    assert units.q_mvar["unit-22-gen5"].tolist() == pytest.approx([15, 15], abs=0.03)
    assert units.loc[("unit-23", 1), ["in_service", "q_mvar", "payment"]].tolist() == [False, 0, 0]
    assert results.intervals.reactive_power_cost[2] == 0
    assert len(views(results)) == 2
