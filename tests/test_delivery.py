"""The delivered state holds all that happened, and plain pandapower finds the same."""

import numpy as np
import pytest
from helpers import assert_replays, recorded_net, recorded_rows, run_directly
from test_resume import SHORTENED

from gridparley import shipped
from gridparley.scenario.files import read_checked_scenario

# They are solved per phase, or not at all.
NOT_BALANCED = ("ieee13-unbalanced", "dbn-case-studies")
QUICK = ("ieee13-game", "load-following")
STRETCHES = SHORTENED | {
    "ieee13-game": {"start": "23:00"},
    "ieee30-large": {"intervals": 1},
    "regulation-agc": {"intervals": 7},
}
SMALL_HOMES = {"name": "homes", "bus": 1, "count": 5000, "load": {"peak_kw": 2.0}}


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


@pytest.mark.filterwarnings("ignore:tap_dependency_table is missing")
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
