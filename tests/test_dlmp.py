"""`dlmp` against pandapower's AC optimal power flow, which shares no code with it."""

import numpy as np
import pandapower as pp
import pytest
from helpers import assert_replays_within_limits, run_directly, write_scenario

import gridparley

TARIFF, FEED_IN = 0.15, 0.05


def congested_case(folder, seed, limit):
    """Groups of sellers with quadratic costs on case33bw, and one group of buyers."""
    random = np.random.default_rng(seed)
    net = gridparley.load_network("case33bw")
    net.line["max_i_ka"] = 0.045 if limit == "overload" else 1.0
    net.line.loc[:4, "max_i_ka"] = 1.0
    pp.to_json(net, str(folder / "net.json"))
    dear = limit == "undervoltage"
    sellers = [
        {
            "name": f"seller-{bus}",
            "bus": bus,
            "count": 100,
            "pv": {"peak_kw": 15.0},
            "sale_cost": [
                0,
                random.uniform(0.01, 0.04) + 0.16 * dear,
                random.uniform(0.001, 0.004),
            ],
        }
        for bus in (12, 17, 29, 32)
    ]
    buyers = {"name": "buyers", "bus": 2, "count": 1000, "load": {"peak_kw": 6.0}}
    limits = {"vm_min_pu": 0.95, "vm_max_pu": 1.02 if limit == "overvoltage" else 1.1}
    return write_scenario(
        folder,
        [*sellers, buyers],
        network={"source": "net.json", "load_scale": 0.6},
        limits=limits,
        utilities=[{"name": "utility", "tariff_per_kwh": TARIFF, "feed_in_per_kwh": FEED_IN}],
    )


def ac_optimum(path):
    """Cost per hour above that of the network alone, sellers' kW, and their prices."""
    scenario = gridparley.load_scenario(path).scenario
    *sellers, buyers = scenario.homes
    net = pp.from_json(str(path.parent / "net.json"))
    net.load[["p_mw", "q_mvar"]] *= 0.6
    pp.runpp(net, numba=False)
    alone_mw = net.res_ext_grid.p_mw.sum()
    pp.create_load(net, buyers.bus, 6.0, 6.0 * np.tan(np.arccos(0.95)), controllable=False)
    net.bus.loc[1:, ["min_vm_pu", "max_vm_pu"]] = (
        scenario.limits.vm_min_pu,
        scenario.limits.vm_max_pu,
    )
    net.ext_grid[["max_p_mw", "max_q_mvar"]] = 100.0
    net.poly_cost = net.poly_cost.iloc[:0]
    pp.create_poly_cost(net, 0, "ext_grid", TARIFF * 1e3)
    for home in sellers:
        sgen = pp.create_sgen(
            net,
            home.bus,
            0,
            controllable=True,
            min_p_mw=0,
            max_p_mw=1.5,
            min_q_mvar=0,
            max_q_mvar=0,
        )
        pp.create_poly_cost(
            net,
            sgen,
            "sgen",
            home.sale_cost[1] * 1e3,
            cp2_eur_per_mw2=home.sale_cost[2] * 1e6 / home.count,
        )
    tight = dict.fromkeys(
        ("PDIPM_COSTTOL", "PDIPM_GRADTOL", "PDIPM_COMPTOL", "PDIPM_FEASTOL"), 1e-9
    )
    pp.runopp(net, numba=False, **tight)
    prices = net.res_bus.lam_p[[home.bus for home in sellers]].to_numpy() / 1e3
    return net.res_cost - TARIFF * 1e3 * alone_mw, net.res_sgen.p_mw.to_numpy() * 1e3, prices


@pytest.mark.parametrize("seed", [0, 1])
@pytest.mark.parametrize("limit", ["overload", "overvoltage", "undervoltage"])
def test_dlmp_reaches_the_ac_optimum(tmp_path, limit, seed):
    path = congested_case(tmp_path, seed, limit)
    cost, sold_kw, prices = ac_optimum(path)
    results = run_directly(path, mechanism="dlmp")
    assert results.converged
    assert limit in set(results.violations.query("stage == 'round'").kind)
    assert results.intervals.system_cost[0] * 12 == pytest.approx(cost, rel=1e-4)
    sellers = results.agents[:4]
    assert sellers.award_kw.to_numpy() == pytest.approx(sold_kw, abs=1.0)
    nodal = results.intervals.purchase_price_per_kwh[0] + sellers.charge_per_kwh
    assert nodal.to_numpy() == pytest.approx(prices, rel=1e-3)
    assert_replays_within_limits(results, [0])


def test_no_mechanism_beats_the_yardstick(tmp_path):
    path = congested_case(tmp_path, 0, "overload")
    cost = {
        name: run_directly(path, mechanism=name).intervals.system_cost[0]
        for name in ("dlmp", "game", "tariff")
    }
    assert cost["dlmp"] < cost["game"] < cost["tariff"]


def test_the_double_auction_clears_where_the_true_curves_cross(tmp_path):
    sellers = [
        {"name": name, "bus": "671", "pv": {"peak_kw": 9.0}, "sale_cost": [0, beta, alpha]}
        for name, beta, alpha in (("a", 0.02, 0.005), ("b", 0.04, 0.01))
    ]
    path = write_scenario(
        tmp_path, [*sellers, {"name": "c", "bus": "675", "load": {"peak_kw": 8.0}}]
    )
    agents = run_directly(path, mechanism="double-auction").agents
    # (p - 0.02) / 0.01 + (p - 0.04) / 0.02 = 8
    assert list(agents.award_price_per_kwh[:2]) == pytest.approx([0.08, 0.08])
    assert agents.purchase_price_per_kwh[2] == pytest.approx(0.08)
    assert list(agents.award_kw[:2]) == pytest.approx([6, 2])

    cubic = run_directly(
        path, mechanism="double-auction", settings={"homes.a.sale_cost": [0, 0.02, 0, 0.001]}
    )
    assert cubic.converged
    (a_kw, b_kw), price = cubic.agents.award_kw[:2], cubic.intervals.purchase_price_per_kwh[0]
    assert a_kw + b_kw == pytest.approx(8, abs=2e-3)
    assert (0.02 + 0.003 * a_kw**2, 0.04 + 0.02 * b_kw) == pytest.approx((price, price))


def test_with_stores_the_yardstick_is_the_cost_at_the_homes_offers(tmp_path):
    homes = [
        {"name": "a", "bus": "671", "pv": {"peak_kw": 10.0}},
        {
            "name": "b",
            "bus": "675",
            "load": {"peak_kw": 2.0},
            "battery": {"power_kw": 3.0, "capacity_kwh": 10.0},
        },
    ]
    path = write_scenario(
        tmp_path,
        homes,
        utilities=[{"name": "u", "tariff_per_kwh": TARIFF, "feed_in_per_kwh": FEED_IN}],
    )
    best, *others = (
        run_directly(path, mechanism=name).intervals.iloc[0] for name in ("dlmp", "game", "tariff")
    )
    assert all(best.offer_cost < other.offer_cost for other in others)
    assert all(best.system_cost > other.system_cost for other in others)
