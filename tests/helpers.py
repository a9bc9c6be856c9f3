"""Ways to write, run and replay scenarios that several test files share."""

import subprocess
import sys
import tempfile
from pathlib import Path

import numpy as np
import pandapower as pp
import tomli_w
from pandapower.topology import unsupplied_buses
from typer.testing import CliRunner

import gridparley
from gridparley.cli.commands import app
from gridparley.launch import direct
from gridparley.results import regression
from gridparley.results.folder import create_results
from gridparley.results.names import TABLE_KEYS
from gridparley.results.summary import update_summary
from gridparley.scenario.files import SystemStudy, read_checked_scenario
from gridparley.scenario.regression import Regression

ROOT = Path(__file__).resolve().parents[1]
BIN = Path(sys.executable).parent
SCRATCH = tempfile.TemporaryDirectory()
COMMAND = [str(BIN / "gridparley")]
INJECTING = ("load", "sgen", "shunt", "storage", "gen", "ward", "xward", "motor", "asymmetric_load")


def write_scenario(folder, homes, **sections):
    """One interval at a flat tariff on the 13-node feeder, unless `sections` say otherwise."""
    table = {
        "time": {"intervals": 1},
        "network": {"source": "ieee13", "load_scale": 0.4},
        "utilities": [{"name": "utility", "tariff_per_kwh": 0.15}],
        "homes": homes,
    } | sections
    path = Path(folder) / "case.toml"
    path.write_text(tomli_w.dumps(table), encoding="utf-8")
    return path


def run_directly(scenario, **changes):
    """The same sides as in a federation, joined by function calls."""
    study = gridparley.load_scenario(scenario, **changes)
    folder = create_results(study, Path(tempfile.mkdtemp(dir=SCRATCH.name)), overwrite=False)
    direct.run_directly(folder, lambda interval: None)
    update_summary(folder, "complete")
    return gridparley.load_results(folder)


def cli(*arguments):
    """The command, in this process: its exit code and all that it printed."""
    result = CliRunner().invoke(app, list(map(str, arguments)), catch_exceptions=False)
    return result.exit_code, result.output


def command(*arguments, cwd=None, env=None):
    return subprocess.run(
        [*COMMAND, *map(str, arguments)],
        capture_output=True,
        text=True,
        cwd=cwd,
        env=env,
        timeout=300,
    )


def recorded_net(results, network=None):
    (path,) = (results.folder / "networks").glob(f"{network or '*'}.json")
    return pp.from_json(str(path))


def recorded_rows(table, interval, network=None):
    if table.empty:
        return table
    return table[(table.interval == interval) & ((table.network == network) | (network is None))]


def replay(net, results, interval, network=None, prefix=""):
    """Solve a recorded interval in plain pandapower, and return the recorded bus rows.

    The prefix `delivered_` takes the state as delivered, and not as agreed.
    """
    buses = recorded_rows(results.buses, interval, network)
    vm_pu, p_kw, q_kvar = (
        buses.set_index("bus")[prefix + column] for column in ("vm_pu", "p_kw", "q_kvar")
    )
    for table in INJECTING:
        net[table]["in_service"] = False
    pp.create_sgens(net, buses.bus, p_kw.to_numpy() / 1e3, q_kvar.to_numpy() / 1e3)
    for tap in recorded_rows(results.taps, interval, network).itertuples():
        net[tap.element].at[tap.trafo, "tap_pos"] = float(tap.tap_pos)
    for branch in recorded_rows(results.branches, interval, network).itertuples():
        if "in_service" in net[branch.element]:
            net[branch.element].at[branch.element_index, "in_service"] = branch.in_service
    # An island that has a voltage needs a bus to hold it.
    net.ext_grid = net.ext_grid[net.ext_grid.name != "island"]
    while islanded := unsupplied_buses(net) & set(vm_pu.index[vm_pu > 0]):
        pp.create_ext_grid(net, min(islanded), name="island")
    net.ext_grid["vm_pu"] = net.ext_grid.bus.map(vm_pu).fillna(net.ext_grid.vm_pu)
    pp.runpp(net, numba=False, tolerance_mva=1e-9)
    return buses


def assert_replays(net, results, interval, network=None, prefix=""):
    """Voltages and loadings are as recorded. Returns the limits that pandapower finds broken."""
    buses = replay(net, results, interval, network, prefix)
    limits = read_checked_scenario(results.folder).limits
    vm_pu, bands = net.res_bus.vm_pu[buses.bus], net.bus.loc[buses.bus]
    np.testing.assert_allclose(vm_pu.fillna(0), buses[prefix + "vm_pu"], rtol=0, atol=1e-6)
    beyond = {
        ("bus", "undervoltage"): vm_pu < bands.min_vm_pu - limits.tolerance_vm_pu,
        ("bus", "overvoltage"): vm_pu > bands.max_vm_pu + limits.tolerance_vm_pu,
    }
    for table, rows in recorded_rows(results.branches, interval, network).groupby("element"):
        percent = net[f"res_{table}"].loading_percent[rows.element_index].fillna(0)
        rated = net[table].max_loading_percent[rows.element_index]
        np.testing.assert_allclose(percent, rows[prefix + "loading_percent"].fillna(0), atol=1e-3)
        beyond[table, "overload"] = percent > rated + limits.tolerance_loading_percent
    return {(table, at, kind) for (table, kind), hit in beyond.items() for at in hit.index[hit]}


def assert_replays_within_limits(results, intervals):
    net = recorded_net(results)
    for interval in intervals:
        assert assert_replays(net, results, interval) == set()


def assert_balanced(results, study):
    """Energy, state of charge and money, from the tables and the scenario alone."""
    hours, homes, copies = study.scenario.time.interval_h, {}, {}
    if isinstance(study, SystemStudy):
        copies = {feeder.name: feeder.copies for feeder in study.scenario.feeders}
        for name, feeder in study.feeders.items():
            homes |= {
                f"{name}/{home.name}": home.model_copy(update={"count": home.count * copies[name]})
                for home in feeder.scenario.homes
            }
    else:
        homes = {home.name: home for home in study.scenario.homes}
    agents = results.agents[results.agents.role != "utility"].set_index(["interval", "agent"])
    device_kw = results.devices.groupby(["interval", "agent"]).p_kw.sum()
    np.testing.assert_allclose(
        device_kw.reindex(agents.index, fill_value=0), agents.delivered_kw, atol=1e-6
    )
    traded_kw = agents.award_kw + agents.feed_in_kw - agents.purchase_kw
    np.testing.assert_allclose(traded_kw, agents.agreed_kw, atol=1e-6)
    buses = results.buses
    on_grid_kw = (
        (buses.homes_p_kw * buses.network.map(lambda name: copies.get(name, 1)))
        .groupby(buses.interval)
        .sum()
    )
    np.testing.assert_allclose(on_grid_kw, agents.agreed_kw.groupby("interval").sum(), atol=1e-6)

    for (name, kind), rows in results.devices.dropna(subset="soc").groupby(["agent", "device"]):
        device, count = getattr(homes[name], kind), homes[name].count
        one_way = getattr(device, "round_trip_efficiency", 1.0) ** 0.5
        gain_kwh = (
            -rows.p_kw * np.where(rows.p_kw < 0, one_way, 1 / one_way) * hours - rows.used_kwh
        )
        before_kwh = rows.energy_kwh.shift()
        if kind != "flexible_load":
            before_kwh = before_kwh.fillna(device.initial_soc * device.capacity_kwh * count)
        assert not ((rows.energy_kwh - before_kwh - gain_kwh).abs() > 1e-6).any()
        assert rows.soc.between(-1e-9, 1 + 1e-9).all()
        assert (rows.p_kw.abs() <= device.power_kw * count + 1e-6).all()

    assert_money_balances(results)


def assert_money_balances(results):
    paid = results.settlement
    to_market = paid.amount * ((paid.payee == "market") * 1 - (paid.payer == "market"))
    np.testing.assert_allclose(
        to_market.astype(float).groupby([paid.interval, paid.get("network", paid.interval)]).sum(),
        0,
        atol=1e-6,
    )
    income = (
        paid.groupby("payee").amount.sum().sub(paid.groupby("payer").amount.sum(), fill_value=0)
    )
    if results.agents.empty:
        return
    recorded = results.agents.groupby("agent").income.sum()
    np.testing.assert_allclose(
        income.reindex(recorded.index, fill_value=0).astype(float), recorded, atol=1e-6
    )


def assert_matches_stored(results, name, variant=None):
    folder = regression.reference_folder(ROOT / "cosim_configs" / name / "scenario.toml", variant)
    settings = read_checked_scenario(results.folder).regression or Regression()
    found = regression.compare(results, regression.load_reference(folder), settings)
    assert list(map(str, found)) == []


def assert_same_tables(folder, reference):
    for name in filter(lambda name: not getattr(reference, name).empty, TABLE_KEYS):
        assert (folder / f"{name}.csv").read_bytes() == (
            reference.folder / f"{name}.csv"
        ).read_bytes()
