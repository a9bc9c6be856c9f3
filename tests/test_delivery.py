"""The delivered state holds all that happened, and plain pandapower finds the same."""

from itertools import cycle
from types import SimpleNamespace

import numpy as np
import pandapower as pp
import pytest
from helpers import (
    assert_money_balances,
    assert_replays,
    cli,
    recorded_net,
    recorded_rows,
    run_directly,
    write_scenario,
)
from resume_cases import Unbroken, tables
from scipy.optimize import linprog
from test_regulation import AREAS, CONTRACT, FEEDERS, write
from test_resume import SHORTENED

import gridparley
from gridparley import shipped
from gridparley.negotiation.delivery import PendingCommit
from gridparley.negotiation.messages import Injections, Order, Request
from gridparley.negotiation.regulation.calls import Calls
from gridparley.results.verdict import verdict
from gridparley.scenario.files import read_checked_scenario
from gridparley.studies.measures import method_figures
from gridparley.studies.ranking import sweep_remarks
from gridparley.studies.runner import Outcome

# They are solved per phase, or not at all.
NOT_BALANCED = ("ieee13-unbalanced", "dbn-case-studies")
QUICK = ("ieee13-game", "load-following")
STRETCHES = SHORTENED | {
    "ieee13-game": {"start": "23:00"},
    "ieee30-large": {"intervals": 1},
    "regulation-agc": {"intervals": 7},
}
pytestmark = pytest.mark.filterwarnings("ignore:tap_dependency_table is missing")


def assert_delivery_replays(results):
    """Every network in every interval, from the results folder alone."""
    scenario = read_checked_scenario(results.folder)
    feeders = {each.name: each for each in getattr(scenario, "feeders", [])}
    for network in results.buses.network.unique():
        net = recorded_net(results, network)
        for interval in results.intervals.interval:
            broken = assert_replays(net, results, interval, network, "delivered_")
            # The recorded injections leave nothing for the sources to add.
            assert net.res_ext_grid[["p_mw", "q_mvar"]].abs().max().max() < 1e-4
            told = recorded_rows(results.violations, interval, network)
            assert broken == {
                (row.element, row.element_index, row.kind)
                for row in told.itertuples()
                if row.stage == "delivered" and row.element != "unit"
            }
            if network in feeders:
                assert_joins_its_system(net, results, interval, feeders[network])
    if hasattr(scenario, "units"):
        assert_units_are_in_the_network(results, scenario)


def assert_joins_its_system(net, results, interval, feeder):
    buses = recorded_rows(results.buses, interval)
    above = buses[~buses.network.isin(results.feeders.network)].set_index("bus")
    source = buses[buses.network == feeder.name].set_index("bus").loc[net.ext_grid.bus.iloc[0]]
    (drawn_mw,) = recorded_rows(results.feeders, interval, feeder.name).delivered_mw
    assert source.delivered_vm_pu == pytest.approx(
        feeder.substation_ratio * above.delivered_vm_pu[feeder.bus], abs=1e-4
    )
    assert feeder.copies * source.delivered_p_kw / 1e3 == pytest.approx(drawn_mw, abs=1e-5)


def assert_units_are_in_the_network(results, scenario):
    """Each bus injects what its units delivered, less what its feeders and loads took."""
    (network,) = set(results.buses.network) - {each.name for each in scenario.feeders}
    for interval in results.intervals.interval:
        buses = recorded_rows(results.buses, interval, network).set_index("bus")
        units = results.units[results.units.interval == interval].groupby("bus").delivered_mw.sum()
        net = recorded_net(results, network)
        others = {*net.load.bus, *net.sgen.bus, *(each.bus for each in scenario.feeders)}
        alone = units.index.difference(others)
        np.testing.assert_allclose(buses.delivered_p_kw[alone] / 1e3, units[alone], atol=1e-5)


@pytest.mark.parametrize(
    "name",
    [
        pytest.param(name, marks=[] if name in QUICK else [pytest.mark.long])
        for name in shipped.scenario_files()
        if name not in NOT_BALANCED
    ],
)
def test_every_shipped_delivery_replays_in_plain_pandapower(name):
    results = run_directly(name, **{"intervals": 3} | STRETCHES.get(name, {}))
    assert results.buses.delivered_vm_pu.notna().all()
    assert_delivery_replays(results)
    if not results.regulation_awards.empty:
        assert results.momentary_violations.empty
        assert not results.intervals.violations_delivered.any()


def two_buses(rating_mw):
    """A cheap slack unit at one end of a line, and a dear unit and 120 MW of load at the other."""
    net = pp.create_empty_network()
    pp.create_buses(net, 2, 132.0, min_vm_pu=0.9, max_vm_pu=1.1)
    pp.create_ext_grid(net, 0, min_p_mw=0.0, max_p_mw=300.0)
    pp.create_gen(net, 1, 10.0, min_p_mw=0.0, max_p_mw=300.0, controllable=True)
    pp.create_load(net, 1, 120.0, 10.0)
    limit_ka = rating_mw / 132 / 3**0.5
    pp.create_line_from_parameters(net, 0, 1, 15, 0.04, 0.4, 0, limit_ka, max_loading_percent=100)
    pp.create_poly_costs(net, [0, 0], ["ext_grid", "gen"], [18.0, 50.0], cp2_eur_per_mw2=0.01)
    return net


def run_two_buses(folder, rating_mw, frequency=None, **sections):
    pp.to_json(two_buses(rating_mw), str(folder / "net.json"))
    path = write(folder, frequency or {}, transmission={"source": "net.json"}, **sections)
    if frequency is None:
        path.write_text(path.read_text().replace("[frequency]", ""))
    return run_directly(path)


@pytest.mark.parametrize("grid", ["negotiate", "observe"])
def test_a_called_award_overloads_a_line_only_if_the_grid_is_ignored(tmp_path, grid):
    frequency = {
        "areas": [{"name": "all", "up_mw": 35.0, "down_mw": 5.0}],
        "disturbances": [{"bus": 1, "p_mw": 25.0, "start": "00:00"}],
    }
    results = run_two_buses(
        tmp_path,
        70.0 if grid == "negotiate" else 130.0,
        frequency,
        negotiation={"grid": grid},
        limits={"margin_loading_percent": 1.0},
    )
    assert_money_balances(results)
    # From the units' output and the scenario's loads, with no use of the recorded injections.
    net, mean_hz = recorded_net(results), results.frequency.groupby("interval").frequency_hz.mean()
    for interval, units in results.units.groupby("interval"):
        net.load["p_mw"] = 120 * mean_hz[interval] / 60 + 25
        slack_mw, net.gen["p_mw"] = units.delivered_mw
        pp.runpp(net, numba=False)
        percent = net.res_line.loading_percent[0]
        assert percent == pytest.approx(
            results.branches.delivered_loading_percent[interval], abs=0.02
        )
        assert net.res_ext_grid.p_mw[0] == pytest.approx(slack_mw, abs=0.02)
    told, last = " ".join(verdict(results.summary)), results.regulation_awards.tail(2)
    assert last.up_mw.sum() == pytest.approx(35)
    if grid == "observe":
        assert percent > 110 and f"line 0 of net at {percent:.1f} %" in told
        return
    assert 99.9 < percent < 100 and last.undeliverable_up_mw.iloc[0] > 34
    # The governors answer first, whatever was awarded.
    (peak,) = results.momentary_violations.itertuples()
    assert peak.value > results.branches.delivered_loading_percent[0] > 100
    assert peak.elapsed_s < 20 and f"{peak.value:.5g}%" in told


@pytest.mark.parametrize(
    ("kind", "unit"), [("overload", {"p_max_mw": 80.0}), ("underload", {"p_min_mw": 80.0})]
)
def test_a_unit_beyond_its_rating_is_a_violation(tmp_path, kind, unit):
    homes = {"name": "homes", "bus": 1, "count": 500, "load": {"peak_kw": 2.0}}
    street = {
        "network": {"source": "case33bw", "load_scale": 0.1},
        "market": {"mechanism": "tariff"},
        "utilities": [{"name": "utility", "tariff_per_kwh": 0.1}],
        "homes": [homes | {"forecast_error": 0.3}],
    }
    dear = {"p_max_mw": 1e6, "cost_per_mwh": 90.0, "cost_per_mw2h": 0.0}
    results = run_two_buses(
        tmp_path,
        500.0,
        street=street,
        units=[{"bus": 0} | unit | (dear if kind == "underload" else {})],
        feeders=[FEEDERS[0] | {"bus": 1, "copies": 10}],
        time={"intervals": 5},
        wholesale={"regulation_up_share": 0.0, "regulation_down_share": 0.0, "spinning_share": 0.0},
    )
    slack = results.units[results.units.bus == 0].set_index("interval").delivered_mw
    beyond = slack[slack > 80.01] if kind == "overload" else slack[slack < 79.98]
    told = results.violations.query("stage == 'delivered'").set_index("interval")
    assert 0 < len(beyond) < 5 and told.value.to_dict() == beyond.to_dict()
    assert {(*row,) for row in told[["element", "kind", "limit", "unit"]].to_numpy()} == {
        ("unit", kind, 80, "MW")
    }
    assert results.summary["intervals_with_violations"]["delivered"] == len(beyond)
    assert f"Worst {kind} as delivered: unit unit-0" in " ".join(verdict(results.summary))
    assert_delivery_replays(results)


def test_no_part_of_the_awards_overloads_a_line_in_a_mesh(tmp_path):
    frequency = {"areas": [{"name": "all", "up_mw": 50.0, "down_mw": 30.0}]}
    path = write(
        tmp_path,
        frequency,
        transmission={"source": "ieee30", "load_scale": 0.9},
        limits={"vm_min_pu": 0.9, "margin_loading_percent": 8.0},
        time={"intervals": 1},
    )
    results = run_directly(path)
    awards = results.regulation_awards.merge(results.units)
    assert results.converged and min(awards.undeliverable_up_mw.sum(), awards.up_mw.sum()) > 5
    net, rng = recorded_net(results), np.random.default_rng(0)
    net.load[["p_mw", "q_mvar"]] *= 0.9
    loadings, load_mw, units = [], net.load.p_mw.copy(), awards.set_index("bus").loc[net.gen.bus]
    for called in (*np.eye(len(awards)), *rng.integers(0, 2, (6, len(awards)))):
        for award_mw in (awards.up_mw, -awards.down_mw):
            mw = (called * award_mw).set_axis(awards.bus)
            net.gen["p_mw"] = (units.dispatch_mw + mw[net.gen.bus]).to_numpy()
            net.load["p_mw"] = load_mw * (1 + mw.sum() / load_mw.sum())
            pp.runpp(net, numba=False, enforce_q_lims=True)
            loadings.append(net.res_line.loading_percent.max())
    assert 97 < max(loadings) <= 100.01


def test_a_called_award_overloads_no_line_during_an_outage(tmp_path):
    net = two_buses(50.0)
    net.line.loc[1] = net.line.loc[0]
    net.load["p_mw"] = 5.0
    pp.create_load(net, 0, 150.0)
    pp.to_json(net, str(tmp_path / "net.json"))
    frequency = {
        "areas": [{"name": "all", "up_mw": 55.0, "down_mw": 5.0}],
        "disturbances": [{"bus": 1, "p_mw": 55.0, "start": "00:00"}],
    }
    events = [{"kind": "line_outage", "branch": 1, "start": "00:00"}]
    results = run_directly(
        write(
            tmp_path,
            frequency,
            transmission={"source": "net.json"},
            events=events,
            time={"intervals": 2},
        )
    )
    loadings = results.branches.set_index(["interval", "element_index"]).delivered_loading_percent
    assert results.regulation_awards.tail(2).up_mw.sum() == pytest.approx(55)
    assert 90 < loadings[1, 0] < 100


def test_a_breach_that_the_mean_hides_is_told_by_compare_and_sweep(tmp_path):
    frequency = {
        "areas": [{"name": "all", "up_mw": 35.0, "down_mw": 5.0}],
        "disturbances": [{"bus": 1, "p_mw": 25.0, "start": "00:00", "minutes": 1}],
    }
    results = run_two_buses(
        tmp_path, 70.0, frequency, limits={"margin_loading_percent": 8.0}, time={"intervals": 1}
    )
    assert not results.intervals.violations_delivered.any()
    (peak,) = results.momentary_violations.value
    _, told = cli("compare", results.folder, "--out", tmp_path / "compared")
    assert peak > 100 and f"{peak:.5g}%" in told
    record = {"converged": True, "measures": method_figures(results.summary), "omissions": []}
    outcome = Outcome(SimpleNamespace(labels={"variant": "a"}), None, record)
    assert "a limit is broken under 'a'" in " ".join(sweep_remarks([outcome], 0.95, False))


@pytest.mark.parametrize("seed", range(10))
def test_the_worst_call_is_that_of_a_linear_programme_and_the_limits_bound_it(seed):
    rng, buses = np.random.default_rng(seed), list(range(6))
    at = rng.integers(0, 6, 4)
    roster = SimpleNamespace(
        buses=list(at),
        names=list("abcd"),
        areas=["all"],
        area=np.zeros(4, int),
        areas_of=lambda listed: np.zeros(len(listed), int),
    )
    load_mw, local_mw = rng.uniform(1, 9, 6), rng.uniform(0, 5, (2, 6)) * rng.integers(0, 2, 6)
    calls, slope = Calls(roster, buses, load_mw, local_mw), rng.uniform(-1, 1, 6)
    spread, award_mw = slope @ load_mw / load_mw.sum(), rng.uniform(0, 8, (2, 4))

    def highest(award_mw):
        return max(
            -linprog(
                -sign * np.append(slope[at] - spread, spread - slope),
                [[-1] * 4 + [1] * 6],
                [0],
                bounds=[(0, mw) for mw in (*award_mw[side], *local_mw[side])],
            ).fun
            for side, sign in enumerate((1, -1))
        )

    assert slope @ calls.worst(award_mw, slope).change_mw == pytest.approx(highest(award_mw))
    limits = calls.limits(award_mw, slope, room := highest(award_mw) / 2)
    other_mw = rng.uniform(0, 80, (2, 4))
    share = min(1, *(each.room / max((each.per_mw * other_mw).sum(), 1e-12) for each in limits))
    assert highest(share * other_mw) <= room + 1e-9


def test_a_round_without_a_solution_has_no_count_of_violations(tmp_path):
    homes = {"name": "homes", "bus": "675", "count": 100_000, "load": {"peak_kw": 3.0}}
    path = write_scenario(tmp_path, [homes], negotiation={"grid": "observe"})
    rounds = run_directly(path, mechanism="tariff").rounds
    assert not rounds.power_flow_solved.any() and rounds.violations.isna().all()


@pytest.mark.parametrize(("voltages_pu", "solved"), [([0.98], True), ([0.98, 0.9], False)])
def test_a_voltage_that_never_settles_is_no_solution(tmp_path, voltages_pu, solved):
    system = gridparley.load_scenario(write(tmp_path, {}, feeders=FEEDERS)).scenario
    layouts = {"top": SimpleNamespace(buses=[SimpleNamespace(index=system.feeders[0].bus)])}
    orders = {"street": Order(setpoints=Injections(), source_vm_pu=1.0)}
    readings = cycle(voltages_pu)

    def ask(request):
        receipt = SimpleNamespace(delivered=SimpleNamespace(vm_pu=[next(readings)]))
        return SimpleNamespace(receipts={"top": receipt})

    commit = Request(interval=0, round=1, action="commit", orders=orders)
    answer = PendingCommit(ask, commit, system, layouts).commit()
    assert (answer.receipts["top"].delivered is not None) == solved


@pytest.mark.long
def test_all_that_moves_replays_and_resumes_over_helics(tmp_path):
    frequency = {
        "areas": [area | {"noise_mw": 0.5} for area in AREAS],
        "contracts": [CONTRACT],
        "batteries": [{"feeder": "street"}],
        "disturbances": [{"bus": "5", "p_mw": 4.0, "start": "00:07", "minutes": 10}],
    }
    events = [{"kind": "unit_outage", "unit": "unit-23", "start": "00:15"}]
    run = Unbroken(
        write(
            tmp_path,
            frequency,
            feeders=FEEDERS,
            events=events,
            voltage_control={"scheme": "voltage-setpoints"},
            time={"intervals": 4},
        )
    )
    folder = run.killed(tmp_path / "run", 3, np.random.default_rng(0))
    results = gridparley.run(folder, resume=True, mode="thread")
    assert "from the checkpoint at interval 2" in results.summary["resume_notes"][0]
    assert tables(folder) == run.tables
    assert_delivery_replays(results)
