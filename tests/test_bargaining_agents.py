"""Agents that reach the bargain by messages, and homes that bargain over the gains of trade."""

from dataclasses import replace

import numpy as np
import pytest
from helpers import assert_balanced, assert_replays_within_limits, run_directly, write_scenario
from microgrid_cases import FIVE, TIME_OF_USE, four_hours, opened, three
from pytest import approx

import gridparley
from gridparley.markets import open_market
from gridparley.markets.bargaining.agents import part_for
from gridparley.markets.bargaining.distributed import Memory, deliberate, graph_of
from gridparley.markets.bargaining.options import BargainingOptions

ROLES = {"town": ["link", "demand", "generator", "battery"]}
POWERS = ("generator_kw", "battery_kw", "link_kw", "curtailed_kw", "shifted_kw")


@pytest.fixture(scope="module")
def central():
    return opened(*four_hours()).clear()


def talk(central, tolerance_kw, start=None, **options):
    options = BargainingOptions(**options)
    talks = deliberate(
        central.problem, graph_of(ROLES, options), options, tolerance_kw, Memory(start or {})
    )
    return talks, max(
        np.abs(talks.memory.estimate["town", each] - central.plan["town", each]).max()
        for each in POWERS
    )


@pytest.mark.parametrize(
    "graph",
    [
        "complete",
        "ring",
        "star",
        [["generator", "battery"], ["battery", "demand"], ["demand", "link"]],
    ],
)
def test_admm_reaches_the_central_dispatch_on_any_graph(central, graph):
    talks, error_kw = talk(central, 1.0, solver="admm", graph=graph)
    assert talks.converged
    assert error_kw < 10


@pytest.mark.long
def test_admm_reaches_it_for_three_microgrids_under_a_limit_that_binds():
    case = three(), TIME_OF_USE
    limits = {"shared_limits": [{"name": "cluster", "export_kw": 3000.0}]}
    by_agents = {"objectives": FIVE, "solver": "admm", "cluster_graph": "line"}
    best, found = (
        opened(*case, options, limits, negotiation={"tolerance_kw": 1.0}).clear()
        for options in ({"objectives": FIVE}, by_agents)
    )
    assert best.exchange_kw.min() == approx(-3000)
    assert found.talks.converged
    error_kw = max(
        np.abs(found.plan[key] - best.plan[key]).max() for key in best.plan if key[1] in POWERS
    )
    assert found.central_gap_kw == approx(error_kw, abs=0.01)
    assert error_kw < 10


@pytest.mark.long
def test_the_gradient_method_closes_in_slowly(central):
    arrays = central.problem.arrays()
    centre = central.problem.named((arrays.lower + arrays.upper) / 2)
    # 300 MW squared, over four slots and a size of 12 MW.
    talks, error_kw = talk(
        central, 1.0, centre, solver="gradient", step_gain=300 / 4 / 144, iterations_per_round=1000
    )
    assert 10 < error_kw < 100
    assert not talks.converged


def test_agreement_alone_is_not_convergence(central):
    talks, error_kw = talk(
        central, 10.0, solver="gradient", step_gain=0.002, iterations_per_round=200
    )
    assert talks.history[-1].disagreement_kw < 1
    assert error_kw > 1000
    assert not talks.converged


def test_an_agent_knows_nothing_of_the_others_units():
    def known(role, **changes):
        (town,), price = four_hours()
        town = town | {kind: town[kind] | change for kind, change in changes.items()}
        part = part_for(("town", role), opened([town], price).clear().problem).arrays()
        x = np.linspace(100, 400, len(part.lower))
        return np.concatenate(
            [
                part.lower,
                part.upper,
                part.right,
                *part.entries,
                [each.value(x) for each in part.objectives],
            ]
        )

    changes = {
        "generator": {"generator": {"cost_per_kwh": 0.03, "ramp_kw_per_min": 20.0}},
        "battery": {"battery": {"capacity_kwh": 3000.0, "power_kw": 800.0}},
        "demand": {"load": {"comfort_exponent": 2.0, "curtailable_share": 0.1}},
    }
    for role in ROLES["town"]:
        before = known(role)
        for owner, change in changes.items():
            assert np.array_equal(known(role, **change), before) == (owner != role)


def test_messages_travel_only_along_the_graph(central):
    """News of the generator's cost takes as many iterations as there are links to cross."""
    line = [["generator", "demand"], ["demand", "link"], ["link", "battery"]]
    objectives = [
        replace(each, stake=replace(each.stake, disagreement=-1000.0))
        if each.key[1] == "profit"
        else each
        for each in central.problem.objectives
    ]
    other = replace(central, problem=replace(central.problem, objectives=objectives))
    for iterations, has_heard in ((3, False), (4, True)):
        first, second = (
            talk(
                each, 1e-9, central.plan, solver="admm", graph=line, iterations_per_round=iterations
            )[0].memory.estimate["town", "battery_kw"]
            for each in (central, other)
        )
        assert np.array_equal(first, second) != has_heard


def test_homes_split_the_gains_of_trade_equally(tmp_path):
    """Sellers give 4 kW at a cost of 0.05 to buyers who would pay the tariff for 6."""
    homes = [
        {"name": "sellers", "bus": "671", "count": 2, "generator": {"power_kw": 2.0, "cost_per_kwh": 0.05}, "sale_cost": [0.0]},
        {"name": "buyers", "bus": "671", "count": 3, "load": {"peak_kw": 2.0}},
    ]  # fmt: skip
    payoffs = {}
    for mechanism in ("tariff", "bargaining"):
        market = open_market(
            gridparley.load_scenario(write_scenario(tmp_path, homes), mechanism=mechanism)
        )
        market.open(0)
        clearing = market.clear()
        payoffs[mechanism] = (
            12
            * np.array(market.commit(clearing, market.deliver(clearing))["agents"]["payoff"][:2])
            / [2, 3]
        )
    assert payoffs["tariff"] == approx([0, -0.3])
    assert payoffs["bargaining"] - payoffs["tariff"] == approx(4 * (0.15 - 0.05) / 5, abs=3e-4)


def test_homes_bargain_within_the_feeders_limits():
    changes = {"mechanism": "bargaining", "start": "23:00", "intervals": 6}
    results = run_directly("ieee13-game", **changes)
    assert results.converged
    assert results.intervals.violations_first.any()
    assert_balanced(results, gridparley.load_scenario("ieee13-game", **changes))
    assert_replays_within_limits(results, [0, 5])
    each = (results.agents.gain_per_h / results.agents["count"]).groupby(results.agents.interval)
    assert each.min().to_numpy() == approx(each.max().to_numpy())
    assert (each.min() > 0).all()
