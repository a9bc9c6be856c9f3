"""Scenarios built in Python."""

import copy

import numpy as np
import pandapower as pp
import pandas as pd
import pytest
from helpers import assert_replays_within_limits, assert_same_tables

import gridparley


@pytest.fixture(scope="module")
def net():
    net = pp.create_empty_network("My street / north")
    buses = pp.create_buses(net, 3, 0.4, name=["source", "middle", "end"])
    pp.create_ext_grid(net, buses[0])
    pp.create_lines(net, buses[:-1], buses[1:], 0.3, "NAYY 4x50 SE")
    pp.create_load(net, buses[1], 0.005)
    return net


def street(net, **changes):
    hours = pd.date_range("2030-06-01", periods=24, freq="h")
    return {
        "time": {"start": "12:00", "intervals": np.int64(2)},
        "network": {"source": net},
        "profiles": pd.DataFrame({"sun": np.where(hours.hour == 12, 1.0, 0.0)}, hours),
        "utilities": [{"name": "utility", "tariff_per_kwh": 0.2, "feed_in_per_kwh": 0.05}],
        "homes": [
            {
                "name": "solar",
                "bus": "end",
                "count": 8,
                "pv": {"peak_kw": np.float32(8), "profile": "sun"},
            }
        ],
    } | changes


def test_a_scenario_of_objects_runs_twice_and_leaves_them_alone(net, tmp_path):
    before = copy.deepcopy(net)
    first, second = (
        gridparley.run(street(net), out=tmp_path / mode, mode=mode) for mode in ("thread", "direct")
    )
    assert first.converged
    assert (first.intervals.violations_first > 0).all()
    assert_replays_within_limits(first, [0])
    assert_same_tables(second.folder, first)
    assert pp.toolbox.nets_equal(net, before)
    assert set(first.buses.network) == {"My-street-north"}
    assert "gridparley-objects" not in (first.folder / "scenario.toml").read_text()
    assert_same_tables(
        gridparley.run(first.folder, out=tmp_path / "again", mode="direct").folder, first
    )


def test_objects_serve_as_changes_and_as_feeders(net):
    moved = gridparley.load_scenario("ieee13-game", network=net)
    assert {home.bus for home in moved.scenario.homes} == {1}
    homes = pd.DataFrame({"bus": ["end", "middle"], "load.peak_kw": [1.0, 2.5]}, ["a", "b"])
    feeder = street(net, homes=None, homes_table=homes)
    system = gridparley.load_scenario(
        {
            "transmission": {"source": "case9"},
            "time": {"intervals": 1},
            "feeders": [{"name": "street", "bus": 4, "scenario": feeder}],
        }
    )
    assert [
        (home.name, home.bus, home.load.peak_kw) for home in system.feeders["street"].scenario.homes
    ] == [("a", 2, 1.0), ("b", 1, 2.5)]


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"seed": {1, 2}}, "^scenario: seed: cannot be a set"),
        ({"homes": [{"name": "a", "bus": "nowhere"}]}, "^scenario: homes.0.bus: no energised bus"),
        ({"profiles": pd.DataFrame({"sun": ["high"]})}, "^profiles"),
    ],
)
def test_faults_name_the_object(net, changes, message):
    with pytest.raises(gridparley.InputError, match=message):
        gridparley.load_scenario(street(net, **changes))
