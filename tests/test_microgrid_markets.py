"""Microgrids under the auction, the game and nodal prices, against outside answers."""

import numpy as np
import pandapower as pp
import pandas as pd
import pytest
from helpers import (
    assert_money_balances,
    assert_replays_within_limits,
    cli,
    recorded_net,
    run_directly,
)
from microgrid_cases import assert_in_balance, microgrid, opened, write_case
from pytest import approx

import gridparley
from gridparley.results.verdict import verdict

UTILITY = {"name": "utility", "tariff_per_kwh": "price", "feed_in_per_kwh": 0.03}
SHIPPED = {
    "microgrid-islanded": "18:00",
    "microgrid-bargaining": "18:00",
    "multi-microgrid-pricing": "19:00",
    "multi-microgrid-resilience": "20:00",
}


def plain(name, b, a, load, link=4.5, **more):
    """Its marginal cost is b + 2 a P. Over one slot, its battery stays idle."""
    return microgrid(name, 6, a, 10, 99, link, 0.1, 1, [load], b=b, **more)


def traded(mechanism, microgrids, **sections):
    """One hour at a tariff of 100 and a feed-in price of 30, without a grid."""
    market = opened(
        microgrids, [100.0], market={"mechanism": mechanism}, utilities=[UTILITY], **sections
    )
    clearing = market.clear()
    return pd.DataFrame(market.commit(clearing, market.deliver(clearing))["agents"]).iloc[:-1]


@pytest.mark.parametrize(
    ("mechanism", "loads", "exports", "incomes"),
    [
        ("tariff", (0.5, 4), [0.5, -2], [15, -200]),
        # (p - 20) / 10 + (p - 60) / 20 = 5 at p = 200 / 3.
        ("double-auction", (1, 4), [11 / 3, -11 / 3], [2200 / 9, -2200 / 9]),
        ("dlmp", (1, 4), [11 / 3, -11 / 3], [2200 / 9, -2200 / 9]),
        ("double-auction", (5, 4), [1, -2], [100, -200]),
        ("double-auction", (0.2, 0.3), [0.8, -0.3], [24, -9]),
    ],
)
def test_two_microgrids_by_hand(mechanism, loads, exports, incomes):
    agents = traded(mechanism, [plain("cheap", 20, 5, loads[0]), plain("dear", 60, 10, loads[1])])
    assert agents.agreed_kw.to_numpy() / 1e3 == approx(exports, abs=1e-3)
    assert agents.income.to_numpy() == approx(incomes, abs=0.05)


@pytest.mark.parametrize(
    ("sellers", "demand_mw", "scale"),
    [(2, 2.0, 0.02), (2, 2.0, 0.2), (2, 2.0, 0.5), (2, 0.2, 0.02), (1, 2.0, 0.02)],
)
def test_no_seller_gains_by_another_price(sellers, demand_mw, scale):
    """The award rule and the payoffs written out, over a fine grid of each seller's prices."""
    a, link = np.array([5.0, 8.0])[:sellers], np.array([4.5, 3.0])[:sellers]
    microgrids = [plain(f"s{at}", 20, a[at], 0.5, link[at]) for at in range(sellers)]
    options = {"game": {"price_scale_per_kwh_per_kw": scale}}
    agents = traded("game", [*microgrids, plain("buyer", 200, 1, demand_mw)], mechanisms=options)
    own, weight = agents.iloc[:sellers], link / (1e3 * scale / 2)
    prices, outside_mw = 1e3 * own.award_price_per_kwh.to_numpy(), 10 / (2 * a) - 0.5

    def play(named):
        level = np.minimum(100, (demand_mw + named @ weight) / weight.sum())
        award = np.clip(weight * (level[..., None] - named), 0, link)
        export = np.maximum(award, outside_mw)
        fuel = 10 + 20 * (export + 0.5) + a * (export + 0.5) ** 2
        return award, named * award + 30 * (export - award) - fuel

    award_mw, payoff = play(prices)
    assert award_mw.min() > 0.05
    assert own.award_kw.to_numpy() / 1e3 == approx(award_mw, abs=1e-4)
    assert own.payoff.to_numpy() == approx(payoff, abs=0.01)
    for at in range(sellers):
        tried = np.tile(prices, (7001, 1))
        tried[:, at] = np.linspace(30, 100, 7001)
        assert play(tried)[1][:, at].max() < payoff[at] + 1e-3
    paid = award_mw @ prices + 100 * (demand_mw - award_mw.sum())
    assert agents.income.iloc[-1] == approx(-paid, abs=0.01)


def test_a_bargain_counts_exports_at_the_feed_in_price():
    agents = traded("bargaining", [plain("mg", 20, 5, 0.5)], bargaining={"objectives": ["profit"]})
    # It makes 1 MW at a marginal cost of 30, and curtails a fifth of its load.
    assert (agents.agreed_kw[0], agents.income[0]) == approx((600, 18), abs=0.1)


@pytest.mark.parametrize(
    ("line_percent", "link_mw"), [(12.0, 4.5), pytest.param(100.0, 0.5, marks=pytest.mark.long)]
)
def test_nodal_prices_are_those_of_pandapowers_optimal_power_flow(tmp_path, line_percent, link_mw):
    """Two laterals of the 33-bus feeder: one is free, and the other behind a full line or link."""
    net = gridparley.load_network("case33bw")
    net.bus["min_vm_pu"], net.bus["max_vm_pu"] = 0.85, 1.1
    net.line["max_i_ka"], net.line["max_loading_percent"] = 0.4, 100.0
    net.line.loc[net.line.to_bus == 25, "max_loading_percent"] = line_percent
    pp.to_json(net, str(tmp_path / "net.json"))
    units = {"far": (32, 50, 8.0, 0.9, 4.5), "near": (24, 60, 10.0, 0.9, link_mw)}
    microgrids = [
        plain(name, b, a, load, link, bus=head, generator={"bus": bus})
        for head, (name, (bus, b, a, load, link)) in zip((26, 22), units.items(), strict=True)
    ]
    sections = {
        "network": {"source": str(tmp_path / "net.json")},
        "limits": {"margin_loading_percent": 1e-4},
    }
    results = run_directly(write_case(microgrids, [100.0], **sections), mechanism="dlmp")
    assert results.converged
    assert results.intervals.violations_first.any() == (line_percent < 100)

    made_kw = results.devices.query("device == 'generator'").p_kw.to_numpy()
    net, buses = recorded_net(results), results.buses.set_index("bus")
    net.load["in_service"] = False
    net.poly_cost = net.poly_cost.iloc[:0]
    drawn = -buses.drop(0)[["p_kw", "q_kvar"]] / 1e3
    drawn.loc[[32, 24], "p_kw"] += made_kw / 1e3
    pp.create_loads(
        net, drawn.index, drawn.p_kw.to_numpy(), drawn.q_kvar.to_numpy(), controllable=False
    )
    net.ext_grid[["min_p_mw", "max_p_mw"]] = -10.0, 10.0
    pp.create_poly_cost(net, 0, "ext_grid", 100)
    for (bus, b, a, *_), kw in zip(units.values(), made_kw, strict=True):
        # pandapower knows no link, so a full one is given to it as the unit's own limit.
        most_mw = kw / 1e3 if bus == 24 and link_mw < 1 else 6
        unit = pp.create_sgen(
            net, bus, 1, min_p_mw=0, max_p_mw=most_mw, min_q_mvar=0, max_q_mvar=0, controllable=True
        )
        pp.create_poly_cost(net, unit, "sgen", b, cp2_eur_per_mw2=a)
    pp.runopp(net, numba=False, PDIPM_COMPTOL=1e-9, PDIPM_GRADTOL=1e-8, OPF_VIOLATION=1e-9)
    assert made_kw == approx(1e3 * net.res_sgen.p_mw.to_numpy(), abs=0.5)
    nodal = 1e3 * results.nodal_prices.set_index("bus").price_per_kwh
    if link_mw < 1:
        assert results.microgrids.link_kw[1] == approx(-500, abs=0.05)
        assert nodal[24] == approx(60 + 20 * made_kw[1] / 1e3, abs=0.01)
        nodal = nodal[nodal.index > 25]
    assert nodal.to_numpy() == approx(net.res_bus.lam_p[nodal.index].to_numpy(), abs=0.02)
    far = nodal[nodal.index > 25]
    earned = far @ buses.p_kw[far.index] / 1e3
    assert results.agents.income[0] == approx(earned, abs=0.01)


@pytest.mark.parametrize(
    ("name", "mechanism"),
    [
        ("microgrid-islanded", "game"),
        ("microgrid-bargaining", "double-auction"),
        ("multi-microgrid-pricing", "game"),
        ("multi-microgrid-resilience", "dlmp"),
    ],
)
def test_the_shipped_scenarios_keep_their_balances(name, mechanism):
    changes = {"mechanism": mechanism, "start": SHIPPED[name], "intervals": 2}
    results = run_directly(name, **changes)
    assert results.converged
    assert_in_balance(results, gridparley.load_scenario(name, **changes))
    text = " ".join(verdict(results.summary))
    assert "nothing to gain by trading" in text
    assert ("[pricing] had no part" in text) == ("pricing" in name)


@pytest.mark.long
@pytest.mark.parametrize("mechanism", ["game", "double-auction", "dlmp"])
def test_trade_keeps_within_the_feeders_limits(mechanism):
    """The seller's line holds back what it would sell."""
    seller = microgrid(
        "seller", 9, 1, 10, 99, 8, 0.1, 1, [0.5], generator={"bus": "mg1-632"}, bus="mg1-650"
    )
    buyers = [
        plain(name, 200, 1, 3.0, bus=f"{name}-650", generator={"bus": f"{name}-650"})
        for name in ("mg2", "mg3")
    ]
    case = write_case(
        [seller, *buyers], [100.0] * 2, utilities=[UTILITY], negotiation={"tolerance_kw": 1.0}
    )
    results = run_directly(case, mechanism=mechanism)
    assert results.converged
    assert results.intervals.violations_first[0] > 0
    assert results.intervals.local_supply_kw[0] == approx(-results.microgrids.link_kw[0], abs=1)
    assert_replays_within_limits(results, [0])
    assert_money_balances(results)


@pytest.mark.long
def test_no_mechanism_beats_the_yardstick(tmp_path):
    """mg2 is short, mg1 is islanded until 22:00, and exports earn a third of the tariff."""
    settings = {"utilities.0.feed_in_per_kwh": 0.03, "microgrids.mg2.generator.power_kw": 1200.0}
    folders = [
        run_directly(
            "multi-microgrid-resilience",
            mechanism=each,
            start="20:00",
            intervals=4,
            settings=settings,
        ).folder
        for each in ("dlmp", "double-auction", "game", "tariff", "bargaining")
    ]
    code, output = cli("compare", *folders, "--out", tmp_path)
    assert code == 0, output
    runs = pd.read_csv(tmp_path / "compare.csv")
    assert runs.gap[0] == 0
    assert (np.diff(runs.gap[:4]) > 0).all()
    assert runs.gap[4] > runs.gap[1]
    assert list(runs.local_trade_kwh > 1000) == [True, True, True, False, False]
