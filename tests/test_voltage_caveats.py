"""What a run says of setpoints it changed, of sellers, of dear awards and of feeders it harmed."""

import copy

import pandapower as pp
import pytest
from helpers import write_scenario
from test_delivery import two_buses
from test_voltage_loadings import far_load
from voltage_cases import SCHEMES, add_line, add_unit, breaches, new_net, run_net, solve

from gridparley.results.verdict import verdict


def said(results):
    return " ".join(verdict(results.summary))


@pytest.mark.parametrize(
    ("own_pu", "control", "start_pu"),
    [
        (1.06, {"scheme": "none"}, 1.0499),
        (1.0, {"setpoint_min_pu": 1.01}, 1.01),
        (1.02, {}, 1.02),
    ],
)
def test_a_setpoint_is_kept_or_its_change_is_named(tmp_path, own_pu, control, start_pu):
    net = far_load(30, 20.0, 5.0)
    net.gen["vm_pu"], net.bus["max_vm_pu"] = own_pu, 1.05
    results = run_net(tmp_path, net, control)
    assert results.voltage_units.vm_pu[0] == pytest.approx(start_pu)
    note = f"starts with unit-1 at {start_pu:g} pu, not {own_pu:g}."
    assert (note in said(results)) == (own_pu != start_pu)


@pytest.mark.parametrize("has_rival", [False, True])
def test_a_seller_whom_only_a_rating_needs_is_pivotal(tmp_path, has_rival):
    net = far_load(20, 20.0, 30.0, max_i_ka=0.12)
    net.bus["min_vm_pu"] = 0.8
    withheld = copy.deepcopy(net)
    withheld.gen["in_service"] = False
    beyond_pu, beyond_percent = breaches(net, solve(withheld))
    assert beyond_pu == 0 and beyond_percent > 10
    if has_rival:
        add_unit(net, 2, 0.0)
    # The rival could stand in, though at its price the auction would rather leave the overload.
    offers = [{"unit": "unit-2", "per_mvarh": 500.0}] * has_rival
    results = run_net(tmp_path, net, SCHEMES["auction"] | {"auction": {"offers": offers}})
    assert results.converged and results.voltage_units.sold_mvar[0] > 10
    assert results.voltage_units.pivotal.tolist() == ([False, False] if has_rival else [True])


@pytest.mark.parametrize(("max_i_ka", "outcome"), [(0.2, "cleared"), (0.5, "saturated")])
def test_awards_for_a_bus_that_is_no_longer_short_carry_a_caveat(tmp_path, max_i_ka, outcome):
    net = far_load(100, 50.0, 10.0)
    net.line.loc[1, "max_i_ka"] = max_i_ka
    heavy = {"source": "net.json", "load_scale": 4.0}
    results = run_net(tmp_path, net, SCHEMES["auction"], transmission=heavy)
    is_past = outcome == "cleared"
    assert results.converged and results.voltage_areas.outcome.tolist() == [outcome]
    assert (results.voltage_buses.vm_pu[2] > 1.0) == is_past
    assert results.voltage_areas.past_shortage.tolist() == [is_past]
    assert ("dearer than needed" in said(results)) == is_past


@pytest.mark.parametrize(("control", "harms"), [({}, True), ({"setpoint_max_pu": 1.04}, False)])
def test_control_that_lifts_a_feeder_too_high_is_named_with_a_remedy(tmp_path, control, harms):
    feeder = new_net(2)
    add_line(feeder, 0, 1, 1.0)
    pp.to_json(feeder, str(tmp_path / "feeder.json"))
    homes = [{"name": "a", "bus": "1", "load": {"peak_kw": 1.0}}]
    write_scenario(tmp_path, homes, network={"source": "feeder.json"})
    net = two_buses(1000)
    net.gen["p_mw"] = 115.0
    net.line["length_km"], net.line["max_i_ka"] = 500.0, 0.2
    feeders = [{"name": "town", "bus": 1, "scenario": "case.toml"}]
    results = run_net(tmp_path, net, control, feeders=feeders)
    assert results.converged != harms
    assert (results.feeders.source_vm_pu[0] > 1.05) == harms
    assert ("stayed broken: town in 1 interval" in said(results)) == harms
