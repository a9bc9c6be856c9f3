"""The costs and ranges that a network states for its units, in every stage of the market."""

import copy

import numpy as np
import pandapower as pp
import pytest
import tomli_w
from helpers import assert_money_balances, cli, run_directly

import gridparley
from gridparley.errors import InputError
from gridparley.markets.strategies import Offer, Plant
from gridparley.markets.strategies.dbn.pool import energy_offers
from gridparley.markets.wholesale.clearing import clear
from gridparley.markets.wholesale.merit_order import clearing_price, offered_mw
from gridparley.markets.wholesale.terms import NetworkRows, Rules, Slot

NO_RESERVES = {"regulation_up_share": 0, "regulation_down_share": 0, "spinning_share": 0}
EMPTY = pp.create_empty_network(sn_mva=100)


def two_buses(load_mw=150.0):
    """The slack, a lossless line, and a generator beside the load. Neither has a cost yet."""
    net = copy.deepcopy(EMPTY)
    pp.create_buses(net, 2, 230, name=["a", "b"])
    pp.create_ext_grid(net, 0, min_p_mw=0, max_p_mw=200)
    pp.create_gen(net, 1, 20, min_p_mw=0, max_p_mw=100, controllable=True)
    pp.create_line_from_parameters(net, 0, 1, 1, 0, 10, 0, 1, max_loading_percent=100)
    pp.create_load(net, 1, load_mw, controllable=False)
    return net


def stepped(load_mw=150.0):
    net = two_buses(load_mw)
    pp.create_pwl_cost(net, 0, "ext_grid", [[0, 60, 10], [60, 120, 25], [120, 200, 45]])
    pp.create_pwl_cost(net, 0, "gen", [[0, 40, 20], [40, 100, 35]])
    return net


def scenario(folder, net, wholesale=None, **sections):
    pp.to_json(net, str(folder / "net.json"))
    table = {
        "time": {"interval_minutes": 60, "intervals": 1},
        "transmission": {"source": "net.json"},
        "wholesale": NO_RESERVES | (wholesale or {}),
    }
    (folder / "system.toml").write_text(tomli_w.dumps(table | sections))
    return folder / "system.toml"


def notes_of(results):
    return (results.folder / "summary.json").read_text()


def test_a_constant_term_counts_in_cost_and_profit_while_the_unit_is_in_service(tmp_path):
    net = two_buses(100)
    pp.create_poly_cost(net, 0, "ext_grid", 20, cp2_eur_per_mw2=0.01, cp0_eur=500)
    pp.create_poly_cost(net, 0, "gen", 90, cp0_eur=70)
    trip = {"kind": "unit_outage", "unit": "unit-b", "start": "01:00", "minutes": 60}
    results = run_directly(scenario(tmp_path, net, events=[trip]), intervals=2)
    assert list(results.units.cost) == pytest.approx([2600, 70, 2600, 0], abs=0.01)
    assert list(results.units.profit) == pytest.approx([-400, -70, -400, 0], abs=0.01)


@pytest.mark.parametrize(
    ("load_mw", "grid"), [(150, "negotiate"), (190, "negotiate"), (250, "none")]
)
def test_piecewise_costs_clear_as_in_pandapowers_optimal_power_flow(tmp_path, load_mw, grid):
    net = stepped(load_mw)
    results = run_directly(scenario(tmp_path, net, negotiation={"grid": grid}))
    pp.rundcopp(net)
    assert results.converged
    for column in ("day_ahead_mw", "delivered_mw"):
        made_mw = [net.res_ext_grid.p_mw[0], net.res_gen.p_mw[0]]
        assert list(results.units[column]) == pytest.approx(made_mw, abs=0.01)
    for column in ("day_ahead_per_mwh", "lmp_per_mwh"):
        assert list(results.lmps[column]) == pytest.approx(list(net.res_bus.lam_p), abs=0.01)
    assert results.units.cost.sum() == pytest.approx(net.res_cost, abs=0.1)


def test_scale_markup_and_ramps_act_on_every_piece_and_the_stored_scenario_keeps_them(tmp_path):
    entry = {"bus": "b", "strategy": "constant", "options": {"factor": 2.0}, "ramp_mw_per_min": 0.5}
    path = scenario(tmp_path, stepped(), {"cost_scale": 2.0}, units=[entry])
    results = run_directly(path)
    # The generator asks 80 and then 140, between the slack's 50 and 90.
    assert list(results.units.delivered_mw) == pytest.approx([120, 30], abs=0.01)
    assert list(results.units.cost) == pytest.approx([4200, 1200], abs=0.5)
    assert list(results.units.profit) == pytest.approx([5400, 1200], abs=0.5)
    stored = gridparley.load_scenario(results.folder / "scenario.toml").scenario
    assert stored.units[0].cost_steps == [[60, 50], [120, 90]]


@pytest.mark.parametrize("seed", range(12))
def test_the_solver_and_the_merit_order_find_the_cheapest_of_all_dispatches(seed):
    random, plants = np.random.default_rng(seed), []
    for name, count in zip("abc", random.integers(0, 4, 3), strict=True):
        first, *prices = np.sort(random.uniform(5, 60, count + 1))
        steps = tuple(zip(np.sort(random.uniform(-30, 110, count)), prices, strict=True))
        plants.append(
            Plant(name, random.choice([-20, 0, 10]), 100, first, seed % 2 * 0.05, 7, steps)
        )

    def cost(plant, mw):
        edges, prices = np.transpose([(-1e3, plant.cost_per_mwh), *plant.cost_steps, (1e3, 0)])
        linear = np.interp(mw, edges, np.cumsum([-1e3 * prices[0], *np.diff(edges) * prices[:-1]]))
        return np.where(
            (plant.p_min_mw <= mw) & (mw <= 100), 7 + linear + plant.cost_per_mw2h * mw**2, np.inf
        )

    demand_mw, units = random.uniform(40, 280, 1), energy_offers(plants, [Offer()] * 3)
    slot = Slot(demand_mw, demand_mw, NetworkRows(np.zeros((0, 1)), np.zeros(0), []))
    (found,) = clear(units, [slot], Rules(60), solver=["highs", "clarabel"][seed // 6])
    a, b = np.meshgrid(*[np.linspace(-20, 100, 481)] * 2)
    least = sum(map(cost, plants, (a, b, demand_mw - a - b))).min()
    assert found.energy_mw.sum() == pytest.approx(demand_mw[0])
    assert least - 15 < units.cost_per_h(found.energy_mw).sum() <= least + 1e-3
    price = clearing_price(units, demand_mw[0])
    assert price == pytest.approx(found.energy_per_mwh, abs=1e-3)
    assert offered_mw(units, price) == pytest.approx(found.energy_mw, abs=0.01)


@pytest.mark.parametrize(("value_per_mwh", "drawn_mw"), [(500, 50), (30, 10), (5, 0)])
def test_a_dispatchable_load_draws_what_is_worth_its_price(tmp_path, value_per_mwh, drawn_mw):
    net = stepped()
    pp.create_sgen(net, 0, -50, min_p_mw=-50, max_p_mw=0, controllable=True)
    pp.create_poly_cost(net, 0, "sgen", value_per_mwh)
    results = run_directly(scenario(tmp_path, net))
    assert results.converged
    for column in ("day_ahead_mw", "delivered_mw"):
        assert results.units[column].iloc[2] == pytest.approx(-drawn_mw, abs=0.01)
    assert results.intervals.generation_mw[0] == pytest.approx(150 + drawn_mw, abs=0.01)
    assert_money_balances(results)


def with_flexible_load(*pieces):
    net = stepped()
    pp.create_sgen(net, 0, -50, min_p_mw=-50, max_p_mw=0, controllable=True)
    pp.create_pwl_cost(net, 0, "sgen", list(pieces))
    return net


@pytest.mark.parametrize(
    "event",
    [{"kind": "unit_outage", "unit": "unit-a-sgen0"}, {"kind": "price_spike", "factor": 3.0}],
)
def test_a_load_that_is_out_or_priced_out_draws_nothing_and_has_no_cost(tmp_path, event):
    net = with_flexible_load([-50, -20, 40], [-20, 0, 60])
    # The constant makes the curve pass through zero, as in a MATPOWER file.
    entry = {"element": "sgen", "index": 0, "cost_per_h": -400.0}
    events = [event | {"start": "00:00", "minutes": 60}]
    load = run_directly(scenario(tmp_path, net, units=[entry], events=events)).units.iloc[2]
    assert [load.day_ahead_mw, load.delivered_mw, load.cost] == pytest.approx([-50, 0, 0], abs=0.01)


@pytest.mark.parametrize(
    ("value_per_mwh", "made_mw", "price", "cost"), [(500, 200, 42, 4300), (28, 150, 30, 2650)]
)
def test_a_dispatchable_load_is_a_buyer_in_a_study_of_market_power(
    tmp_path, value_per_mwh, made_mw, price, cost
):
    path = scenario(
        tmp_path,
        with_flexible_load([-50, 0, value_per_mwh]),
        {"strategy": "constant"},
        strategies={"constant": {"factor": 1.2}},
        negotiation={"grid": "none"},
    )
    found = run_directly(path).summary["market_power"]
    sums = [found[key] for key in ("payment", "load_payment", "cost")]
    assert sums == pytest.approx([made_mw * price, made_mw * price, cost], abs=0.1)


def test_a_dispatchable_load_gives_way_at_once_before_firm_load_is_shed(tmp_path):
    net = with_flexible_load([-50, 0, 500])
    net.load["p_mw"] = 190.0
    trip = {"kind": "unit_outage", "unit": "unit-b", "start": "00:05", "minutes": 5}
    time = {"interval_minutes": 5, "intervals": 2}
    results = run_directly(scenario(tmp_path, net, time=time, events=[trip]))
    # The slack's ramp takes it from 140 MW to just the firm load.
    assert list(results.units.delivered_mw) == pytest.approx([140, 100, -50, 190, 0, 0], abs=0.01)
    assert results.intervals.shortage_kw.max() < 1


def test_a_generator_that_is_not_controllable_keeps_its_output_until_an_entry_frees_it(tmp_path):
    net = stepped()
    net.gen["controllable"] = False
    results = run_directly(scenario(tmp_path, net))
    assert list(results.units.delivered_mw) == pytest.approx([130, 20], abs=0.01)
    assert "gen 0: not controllable" in notes_of(results)
    freed = gridparley.load_scenario(scenario(tmp_path, net, units=[{"bus": "b", "p_min_mw": 5.0}]))
    assert (freed.scenario.units[1].p_min_mw, freed.scenario.units[1].p_max_mw) == (5, 100)


@pytest.mark.parametrize(
    ("points", "fault"),
    [
        ([[0, 40, 30], [40, 100, 20]], "not convex, as its slope falls at 40 MW"),
        ([[0, 40, 20], [50, 100, 30]], "do not follow one another"),
        ([[0, 40], [40, 100]], "is not .from MW, to MW, price."),
        (None, "quadratic term is negative"),
    ],
)
def test_a_cost_that_no_market_can_follow_is_refused_until_it_is_replaced(tmp_path, points, fault):
    net = two_buses()
    pp.create_poly_cost(net, 0, "ext_grid", 20)
    if points:
        pp.create_pwl_cost(net, 0, "gen", points)
    else:
        pp.create_poly_cost(net, 0, "gen", 20, cp2_eur_per_mw2=-0.1)
    with pytest.raises(InputError, match=f"gen 0 .*{fault}"):
        gridparley.load_scenario(scenario(tmp_path, net))
    entry = {"bus": "b", "cost_per_mwh": 31.0}
    unit = gridparley.load_scenario(scenario(tmp_path, net, units=[entry])).scenario.units[1]
    assert (unit.cost_per_mwh, unit.cost_per_mw2h, unit.cost_steps) == (31, 0, None)


def test_what_the_market_leaves_out_is_named(tmp_path):
    net = stepped()
    net.ext_grid["max_q_mvar"], net.ext_grid["min_p_mw"] = 50.0, -1e9
    pp.create_pwl_cost(net, 0, "gen", [[0, 10, 1]], power_type="q")
    pp.create_storage(net, 1, 5, 10, controllable=True)
    pp.create_poly_cost(net, 0, "load", -40)
    code, output = cli(
        "validate", scenario(tmp_path, net, units=[{"bus": "b", "cost_per_mwh": 9.0}])
    )
    assert code == 0
    for note in (
        "gen 0: the cost of reactive power is left out",
        "load 0, storage 0: not dispatched",
        "ext_grid 0: the slack is not held to its reactive limits",
        "ext_grid 0: min_p_mw is unlimited",
        "gen 0: the scenario's cost replaces the file's",
    ):
        assert note in " ".join(output.split())
