"""A study that has a solution finds it, and one that has none says why."""

import pandapower as pp
import pandapower.networks
import pytest
import tomli_w
from helpers import assert_replays_within_limits, run_directly, write_scenario
from limit_cases import chain, home, run_on, said

# Behind 0.04 ohm at 400 V, the most that can be drawn is V^2 / 4R = 1,000 kW, and 0.95 pu is
# reached at 0.95 * 0.05 * V^2 / R = 190 kW.
AT_LIMIT_KW = 190.0


@pytest.mark.parametrize("mechanism", ["game", "dlmp"])
@pytest.mark.parametrize("kw", [900.0, 1100.0, 50_000.0])
def test_a_proposal_without_a_solution_is_backed_off(tmp_path, kw, mechanism):
    results = run_on(tmp_path, chain(), [home(kw=kw)], market={"mechanism": mechanism})
    assert results.converged
    assert results.rounds.violations.isna()[0] == (kw > 1000)
    assert kw - results.intervals.shed_kw[0] == pytest.approx(AT_LIMIT_KW, rel=2e-3)
    assert_replays_within_limits(results, [0])


def test_it_is_not_backed_off_while_the_grid_is_only_observed(tmp_path):
    results = run_on(tmp_path, chain(), [home(kw=1100.0)], negotiation={"grid": "observe"})
    assert list(results.intervals.status) == ["diverged"]
    assert "Likeliest cause: a at bus b2, with 1,100 kW drawn" in said(results)


def test_what_still_diverges_is_named_and_counted_as_broken(tmp_path):
    net = chain()
    pp.create_load(net, 1, 0.01, name="shop")
    pp.create_load(net, 2, 0.05, name="mill")
    (tmp_path / "p.csv").write_text("time,spike\n00:00,0.02\n08:00,1\n16:00,0.02\n")
    results = run_on(
        tmp_path,
        net,
        [home("b1")],
        network={"load_profile": "spike", "load_scale": 50.0},
        profiles="p.csv",
        time={"start": "07:00", "interval_minutes": 60, "intervals": 2},
    )
    assert list(results.intervals.status) == ["converged", "diverged"]
    assert results.buses.query("interval == 1").vm_pu.isna().all()
    assert results.intervals.violations_final.isna()[1]
    assert results.intervals.shed_kw[1] == 0
    assert results.summary["intervals_with_violations"]["delivered"] == 1
    assert "In interval 1 (08:00), net has no power-flow solution" in said(results)
    assert "the network's own load mill, with 2,500 kW drawn" in said(results)


def test_taps_that_settled_on_the_first_proposal_settle_again(tmp_path):
    """On the taps that 5 MW of load asks for, the voltage is too high once that load is shed."""
    crowd = {"name": "crowd", "bus": "671", "count": 2500, "load": {"peak_kw": 2.0}}
    path = write_scenario(tmp_path, [crowd], network={"source": "ieee13", "load_scale": 0.6})
    free, held = (run_directly(path, settings={"network.hold_taps": on}) for on in (False, True))
    assert free.converged
    assert held.converged
    assert free.intervals.shed_kw[0] <= 1.001 * held.intervals.shed_kw[0]
    assert_replays_within_limits(free, [0])


def test_taps_that_would_shed_more_load_do_not_bind(tmp_path):
    """Each settling lowers the taps, since less is drawn, and the lower taps shed more."""
    crowd = {"name": "crowd", "bus": "680", "count": 2500, "load": {"peak_kw": 2.0}}
    path = write_scenario(
        tmp_path,
        [crowd],
        network={"source": "ieee13", "load_scale": 0.3},
        limits={"vm_min_pu": 0.99, "line_loading_percent": 300.0},
    )
    results = run_directly(path)
    assert results.converged
    # What release 0.1 shed, which never settled the taps again.
    assert results.intervals.shed_kw[0] == pytest.approx(1519.1, abs=1)
    assert_replays_within_limits(results, [0])


@pytest.mark.parametrize(("generator_kw", "is_ordered"), [(0.5, False), (20.0, True)])
def test_relief_is_ordered_only_if_it_lessens_the_breach(tmp_path, generator_kw, is_ordered):
    net = chain()
    pp.create_load(net, 2, (AT_LIMIT_KW + 60) / 1e3)
    owner = home(generator={"power_kw": generator_kw, "cost_per_kwh": 0.2})
    results = run_on(tmp_path, net, [owner])
    row = results.intervals.iloc[0]
    assert (row.status, row.violations_base, row.violations_final) == ("infeasible", 1, 1)
    assert results.violations.preexisting.all()
    # Nothing is shed for a lost cause, and the charge is bounded.
    assert row.shed_kw == 0
    assert (0 < row.charge_max_per_kwh <= 0.5 + 1e-6) == is_ordered
    generated_kw = results.devices.query("device == 'generator'").p_kw.item()
    assert generated_kw == pytest.approx(generator_kw * is_ordered, abs=1e-6)
    assert set(results.obstacles.relief) == {"ordered" if is_ordered else "futile"}
    assert ("no relief was ordered" in said(results)) != is_ordered


def test_homes_are_not_curtailed_for_a_voltage_that_the_source_sets(tmp_path):
    net = chain(source_pu=1.051, ohm=[1e-4, 0.02])
    pp.create_load(net, 2, 0.1)
    results = run_on(
        tmp_path,
        net,
        [home(pv={"peak_kw": 30.0})],
        utilities=[{"name": "utility", "tariff_per_kwh": 0.15, "feed_in_per_kwh": 0.05}],
    )
    assert list(results.intervals.status) == ["infeasible"]
    assert list(results.violations.query("stage == 'final'").name) == ["b1"]
    assert results.intervals.curtailed_kw[0] == 0
    assert "no relief was ordered" in said(results)


def run_above(folder, net, load_scale=1.0, **sections):
    pp.to_json(net, str(folder / "above.json"))
    transmission = {"source": "above.json", "load_scale": load_scale}
    system = {"time": {"intervals": 1}, "transmission": transmission} | sections
    (folder / "system.toml").write_text(tomli_w.dumps(system), encoding="utf-8")
    return run_directly(folder / "system.toml")


def test_the_slack_is_not_blamed_where_generators_hold_every_voltage(tmp_path):
    net = pp.create_empty_network()
    pp.create_buses(net, 2, 132.0)
    pp.create_ext_grid(net, 0, min_p_mw=0.0, max_p_mw=300.0)
    pp.create_gen(net, 1, 10.0, min_p_mw=0.0, max_p_mw=30.0, min_q_mvar=-99.0, max_q_mvar=99.0)
    pp.create_load(net, 1, 120.0)
    pp.create_line_from_parameters(net, 0, 1, 15, 0.04, 0.4, 0, 5.0)
    pp.create_poly_costs(net, [0, 0], ["ext_grid", "gen"], [18.0, 50.0], cp2_eur_per_mw2=0.01)
    step = {"kind": "load_step", "bus": 1, "start": "00:00", "p_mw": 1.0, "q_mvar": 2e4}
    results = run_above(tmp_path, net, events=[step], negotiation={"grid": "observe"})
    assert list(results.intervals.status) == ["diverged"]
    assert list(results.obstacles.query("kind == 'no_solution'").bus) == [1]


def test_a_surplus_of_reactive_power_is_not_blamed_on_a_units_output(tmp_path):
    results = run_above(tmp_path, pandapower.networks.case39(), load_scale=0.5)
    assert list(results.obstacles.kind) == ["reactive_surplus"]
    assert "more reactive power than the generators can absorb" in said(results)
