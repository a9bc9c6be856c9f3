"""Transmission, wholesale market and feeders together."""

import importlib.util
import subprocess
import sys

import numpy as np
import pandapower as pp
import pytest
import tomli_w
from helpers import (
    BIN,
    ROOT,
    assert_balanced,
    assert_same_tables,
    cli,
    command,
    run_directly,
    write_scenario,
)
from pandapower.toolbox import merge_nets

import gridparley
from gridparley.grid.feeder import OperatingPoint
from gridparley.grid.labelling import apply_settings
from gridparley.grid.transmission import TransmissionGrid
from gridparley.launch.broker import reserve_ports
from gridparley.scenario.schema import Limits, Network

EXAMPLE = ROOT / "examples/outside"
EVENING = {"start": "19:00", "intervals": 2}


def write_system(folder, **sections):
    table = {
        "time": {"intervals": 1},
        "transmission": {"source": "ieee30", "load_scale": 0.8},
        "limits": {"vm_min_pu": 0.9, "vm_max_pu": 1.1},
        "wholesale": {"cost_scale": 10.0},
    } | sections
    (folder / "system.toml").write_text(tomli_w.dumps(table))
    return folder / "system.toml"


@pytest.fixture(scope="module")
def peak():
    copies = {
        "feeders.suburb.copies": 3,
        "feeders.rural.copies": 2,
        "feeders.village.copies": 2,
        "transmission.load_scale": 0.9,
    }
    return gridparley.load_scenario("ieee30-tdt", **EVENING, settings=copies), run_directly(
        "ieee30-tdt", **EVENING, settings=copies
    )


def test_the_co_simulation_equals_one_merged_power_flow(peak):
    """Only setpoints come from the results. Voltages, losses and imports are solved anew."""
    study, results = peak
    step, now = study.scenario.time.step(1), "interval == 1"
    assert results.converged
    merged = pp.from_json(str(results.folder / "networks/ieee30.json"))
    merged.load["scaling"] = study.load_scales[step]
    merged.gen["p_mw"] = results.units.query(now).dispatch_mw.to_numpy()[1:]
    buses, links = {"ieee30": merged.bus.index.to_numpy()}, {}
    start_pu = dict.fromkeys(merged.bus.index, 1.0)
    for feeder in study.scenario.feeders:
        net, own = (
            pp.from_json(str(results.folder / f"networks/{feeder.name}.json")),
            f"{now} and network == '{feeder.name}'",
        )
        net.load["scaling"] *= study.feeders[feeder.name].load_scales[step]
        homes = results.buses.query(own)
        pp.create_sgens(
            net, homes.bus, homes.homes_p_kw.to_numpy() / 1e3, homes.homes_q_kvar.to_numpy() / 1e3
        )
        for tap in results.taps.query(own).itertuples():
            net.trafo.at[tap.trafo, "tap_pos"] = tap.tap_pos
        # Newton diverges from a flat start across these stiff transformers.
        net.ext_grid["vm_pu"] = feeder.substation_ratio
        pp.runpp(net, numba=False)
        # One net has one frequency.
        net.line["c_nf_per_km"] *= net.f_hz / merged.f_hz
        source, net.ext_grid, net.poly_cost = (
            net.ext_grid.bus[0],
            net.ext_grid[:0],
            net.poly_cost[:0],
        )
        # merge_nets refuses a flag that only one of the nets has.
        for table in ("sgen", "load", "gen", "ext_grid", "trafo"):
            for each in (merged, net):
                each[table] = each[table].drop(
                    columns=["controllable", "tap_phase_shifter"], errors="ignore"
                )
        for _ in range(feeder.copies):
            merged, lookup = merge_nets(
                merged,
                net,
                validate=False,
                return_net2_reindex_lookup=True,
                net2_reindex_log_level=None,
            )
            buses[feeder.name] = np.array([lookup["bus"].get(bus, bus) for bus in homes.bus])
            start_pu |= dict(zip(buses[feeder.name], net.res_bus.vm_pu[homes.bus], strict=True))
            head = lookup["bus"].get(source, source)
            links.setdefault(feeder.name, []).append(
                pp.create_transformer_from_parameters(
                    merged,
                    feeder.bus,
                    head,
                    100,
                    135,
                    merged.bus.vn_kv[head] * feeder.substation_ratio,
                    0,
                    1e-3,
                    0,
                    0,
                )
            )
    pp.runpp(
        merged,
        numba=False,
        enforce_q_lims=True,
        tolerance_mva=1e-7,
        init_vm_pu=np.array([start_pu[bus] for bus in merged.bus.index]),
        init_va_degree="dc",
    )
    for name, indices in buses.items():
        recorded = results.buses.query(f"{now} and network == '{name}'").vm_pu
        assert merged.res_bus.vm_pu[indices].to_numpy() == pytest.approx(
            recorded.to_numpy(), abs=1e-5
        )
    for row in results.feeders.query(now).itertuples():
        drawn = merged.res_trafo.loc[links[row.network], ["p_hv_mw", "q_hv_mvar"]].sum()
        assert complex(*drawn) == pytest.approx(complex(row.p_mw, row.q_mvar), rel=1e-3)
    assert merged.res_ext_grid.p_mw[0] == pytest.approx(
        results.units.query(now).dispatch_mw.iloc[0], abs=1e-3
    )
    assert 99 < merged.res_line.loading_percent[:41].max() <= 100


def test_money_balances_across_all_levels(peak):
    study, results = peak
    assert_balanced(results, study)
    paid = results.settlement.query("interval == 1 and network == 'ieee30'")
    received = paid.amount * np.where(paid.payer == "market", 1, -1)
    lmps, units = (table.query("interval == 1") for table in (results.lmps, results.units))
    assert lmps.lmp_per_mwh.to_numpy() == pytest.approx(
        lmps.energy_per_mwh + lmps.congestion_per_mwh + lmps.loss_per_mwh
    )

    unit, at = units.iloc[3], lmps.set_index("bus").loc[units.bus.iloc[3]]
    of_unit = received[
        ((paid.payer == unit.unit) | (paid.payee == unit.unit)) & paid.kind.str.endswith("energy")
    ]
    assert abs(unit.delivered_mw - unit.day_ahead_mw) > 1
    expected = (
        unit.day_ahead_mw * at.day_ahead_per_mwh
        + (unit.delivered_mw - unit.day_ahead_mw) * at.lmp_per_mwh
    )
    assert of_unit.sum() == pytest.approx(expected / 12)

    # The operator's rent is what nodal prices make of the injections. Day-ahead prices are equal
    # everywhere and its network is lossless, so only deviations from it earn or cost anything.
    assert np.ptp(lmps.day_ahead_per_mwh) < 1e-3
    by_bus = lmps.set_index("bus").lmp_per_mwh
    feeders = results.feeders.query("interval == 1")
    load_mw = pp.from_json(str(results.folder / "networks/ieee30.json")).load.set_index("bus").p_mw
    step = study.scenario.time.step(1)
    load_change = study.load_scales[step] - study.load_scales[step - 1 : step + 11].mean()
    rent = (
        (feeders.delivered_mw - feeders.day_ahead_mw) @ by_bus[feeders.bus].to_numpy()
        + load_change * load_mw @ by_bus[load_mw.index]
        - (units.delivered_mw - units.day_ahead_mw) @ by_bus[units.bus].to_numpy()
    )
    assert received[paid.kind == "network_rent"].item() == pytest.approx(rent / 12, abs=1e-3)


def test_real_time_prices_match_pandapowers_ac_opf(tmp_path):
    """With generator voltages fixed, as ours are."""
    no_reserve = dict.fromkeys(
        ("regulation_up_share", "regulation_down_share", "spinning_share"), 0.0
    )
    results = run_directly(
        write_system(
            tmp_path, transmission={"source": "ieee30", "load_scale": 0.95}, wholesale=no_reserve
        )
    )
    assert results.converged
    assert results.intervals.violations_first[0] > 0
    net = pp.from_json(str(results.folder / "networks/ieee30.json"))
    net.load[["p_mw", "q_mvar"]] *= 0.95
    net.bus.loc[[*net.gen.bus, *net.ext_grid.bus], ["min_vm_pu", "max_vm_pu"]] = 1 - 1e-7, 1 + 1e-7
    pp.runopp(
        net,
        numba=False,
        init="pf",
        **dict.fromkeys(("PDIPM_COSTTOL", "PDIPM_GRADTOL", "PDIPM_COMPTOL"), 1e-9),
    )
    assert results.intervals.generation_cost[0] * 12 == pytest.approx(net.res_cost, rel=1e-4)
    assert results.lmps.lmp_per_mwh.to_numpy() == pytest.approx(
        net.res_bus.lam_p.to_numpy(), rel=3e-3
    )


@pytest.mark.parametrize("outages", [(), (("line", 39), ("gen", 2))])
def test_the_fast_flow_keeps_reactive_limits_as_runpp_does(outages):
    net = gridparley.load_network("ieee30")
    apply_settings(net, Network(source="ieee30"), Limits())
    net.gen["max_q_mvar"] = 25.0
    feeder = TransmissionGrid(net).under(frozenset(outages))
    for table, index in outages:
        net[table].at[index, "in_service"] = False
    dispatch_kw = np.bincount(net.gen.bus, 1e3 * net.gen.p_mw * net.gen.in_service, 30)
    state = feeder.solve(OperatingPoint(1.1, dispatch_kw + 0j), ())
    net.load["scaling"] = 1.1
    pp.runpp(net, numba=False, enforce_q_lims=True, tolerance_mva=1e-10)
    assert feeder.layout.solver == "fast"
    assert (net.res_gen.q_mvar > 24.999).any()
    assert state.vm_pu == pytest.approx(net.res_bus.vm_pu.to_numpy(), abs=1e-8)


@pytest.mark.parametrize("mechanism", ["tariff", "game", "double-auction", "dlmp"])
def test_stepwise_offers_and_a_large_flexible_feeder_settle(tmp_path, mechanism):
    """Without a bid, the price would jump between the two steps and the generators with it."""
    homes = [
        {
            "name": "a",
            "bus": "671",
            "count": 300,
            "load": {"peak_kw": 5.0},
            "generator": {"power_kw": 4.0, "cost_per_kwh": 0.13},
        }
    ]
    write_scenario(tmp_path, homes)
    units = [
        {"bus": bus, "cost_per_mw2h": 0.0, "cost_per_mwh": 30.0 if bus in (0, 1) else 90.0}
        for bus in (0, 1, 12, 21, 22, 26)
    ]
    feeders = [{"name": "f", "bus": "2", "copies": 30, "scenario": "case.toml"}]
    path = write_system(
        tmp_path,
        units=units,
        feeders=feeders,
        transmission={"source": "ieee30", "load_scale": 0.45},
    )
    results = run_directly(path, mechanism=mechanism)
    assert results.converged
    assert results.feeders.lmp_per_mwh[0] == pytest.approx(50, abs=10)
    assert 0.05 < results.devices.query("device == 'generator'").p_kw.item() / (30 * 300 * 4) < 0.95


def test_a_shortage_is_priced_and_reported(tmp_path):
    units = [{"bus": bus, "p_max_mw": 20.0} for bus in (0, 1, 12, 21, 22, 26)]
    results = run_directly(write_system(tmp_path, units=units))
    row = results.intervals.iloc[0]
    assert row.status == "converged"
    assert row.shortage_kw / 1e3 == pytest.approx(0.8 * 189.2 + row.losses_kw / 1e3 - 120, abs=0.01)
    assert row.lmp_min_per_mwh > 950
    assert results.summary["energy_kwh"]["shortage"] == pytest.approx(row.shortage_kw / 12)


def test_every_generator_at_a_bus_is_a_unit(tmp_path):
    no_reserve = dict.fromkeys(
        ("regulation_up_share", "regulation_down_share", "spinning_share"), 0.0
    )
    network = {"source": "case24_ieee_rts", "load_scale": 0.9}
    results = run_directly(write_system(tmp_path, transmission=network, wholesale=no_reserve))
    net = gridparley.load_network("case24_ieee_rts")
    net.load["p_mw"] *= 0.9
    pp.rundcopp(net)
    assert results.converged
    assert len(results.units) == 33
    assert results.lmps.day_ahead_per_mwh.to_numpy() == pytest.approx(
        net.res_bus.lam_p.to_numpy(), abs=0.01
    )
    assert results.units.delivered_mw.sum() == pytest.approx(
        net.load.p_mw.sum() + results.intervals.losses_kw[0] / 1e3
    )


def test_fixed_generation_that_has_nowhere_to_go_is_spilled(tmp_path):
    net = gridparley.load_network("ieee30")
    pp.create_sgen(net, 1, 60.0)
    net.bus.loc[12, "in_service"] = False
    pp.to_json(net, str(tmp_path / "net.json"))
    results = run_directly(
        write_system(tmp_path, transmission={"source": "net.json", "load_scale": 0.2})
    )
    row = results.intervals.iloc[0]
    assert (row.status, len(results.units)) == ("converged", 5)
    assert row.spill_kw + row.losses_kw == pytest.approx(
        1e3 * (60 + row.generation_mw - 0.2 * 189.2), abs=1
    )


def test_feeders_beyond_all_supply_are_infeasible(tmp_path):
    write_scenario(tmp_path, [{"name": "a", "bus": "671"}])
    units = [{"bus": bus, "p_max_mw": 1.0} for bus in (0, 1, 12, 21, 22, 26)]
    results = run_directly(
        write_system(
            tmp_path,
            units=units,
            feeders=[{"name": "f", "bus": "2", "copies": 10, "scenario": "case.toml"}],
        )
    )
    assert list(results.intervals.status) == ["infeasible"]
    assert results.intervals.unbalanced_kw[0] > 7000


def test_a_home_joins_the_game_when_congestion_raises_the_tariff(tmp_path):
    homes = [
        {"name": "buyers", "bus": "671", "count": 20, "load": {"peak_kw": 3.0}},
        {
            "name": "sellers",
            "bus": "671",
            "count": 5,
            "generator": {"power_kw": 5.0, "cost_per_kwh": 0.2},
        },
    ]
    write_scenario(tmp_path, homes)
    events = [
        {"kind": "line_outage", "branch": "8-28", "start": "00:00"},
        {"kind": "price_spike", "factor": 2.0, "start": "09:00"},
    ]
    feeders = [{"name": "f", "bus": "8", "scenario": "case.toml"}]
    results = run_directly(
        write_system(
            tmp_path,
            feeders=feeders,
            events=events,
            transmission={"source": "ieee30", "load_scale": 0.9},
        )
    )
    assert results.converged
    assert (results.feeders.sellers[0], results.feeders.local_supply_kw[0] > 10) == (5, True)
    assert (
        "price_spike on day 0 at 09:00 lies outside"
        in results.summary["networks"]["ieee30"]["notes"][-1]
    )


def test_a_feeders_own_generation_counts_a_day_ahead(tmp_path):
    net = gridparley.load_network("ieee13")
    pp.create_sgen(net, 8, 1.0)
    pp.to_json(net, str(tmp_path / "net.json"))
    write_scenario(
        tmp_path, [{"name": "a", "bus": "671"}], network={"source": "net.json", "load_scale": 0.5}
    )
    row = run_directly(
        write_system(tmp_path, feeders=[{"name": "f", "bus": "2", "scenario": "case.toml"}])
    ).feeders.iloc[0]
    assert row.day_ahead_mw == pytest.approx(row.p_mw, abs=0.02)


def test_networks_whose_profiles_start_on_different_days_are_refused(tmp_path):
    for name, day in (("june", "2025-06-20"), ("january", "2025-01-01")):
        (tmp_path / f"{name}.csv").write_text(f"time,x\n{day} 00:00,1\n{day} 12:00,1\n")
    write_scenario(tmp_path, [{"name": "a"}], profiles="january.csv")
    path = write_system(
        tmp_path, profiles="june.csv", feeders=[{"name": "f", "bus": "2", "scenario": "case.toml"}]
    )
    assert "Set time.date" in cli("validate", path)[1]


def test_a_per_phase_feeder_follows_the_transmission_voltage(tmp_path):
    if not importlib.util.find_spec("opendssdirect"):
        pytest.skip("the extra opendss is not installed")
    results = run_directly(
        write_system(tmp_path, feeders=[{"name": "f", "bus": "8", "scenario": "ieee13-unbalanced"}])
    )
    at_bus_8 = results.buses.query("network == 'ieee30' and name == '8'").vm_pu.item()
    assert at_bus_8 < 0.98
    assert list(results.buses.query("network == 'f' and name == '650'").vm_pu) == pytest.approx(
        [at_bus_8] * 3, abs=1e-4
    )


@pytest.mark.parametrize(
    ("sections", "expected"),
    [
        (
            {"events": [{"kind": "line_outage", "branch": "25-26", "start": "00:00"}]},
            "cut off bus 26",
        ),
        ({"events": [{"kind": "line_outage", "branch": "1-30", "start": "00:00"}]}, "1-2, 1-3"),
        ({"events": [{"kind": "unit_outage", "unit": "unit-1", "start": "00:00"}]}, "is the slack"),
        ({"events": [{"kind": "load_step", "start": "00:00"}]}, "needs bus and p_mw"),
        (
            {
                "time": {"intervals": 3},
                "events": [{"kind": "price_spike", "factor": 2.0, "start": "00:01", "minutes": 2}],
            },
            "between two",
        ),
        ({"units": [{"bus": "8"}]}, "matches 0 generators"),
        (
            {"feeders": [{"name": "f", "bus": "8", "scenario": "system.toml"}]},
            "has a transmission system",
        ),
        (
            {"feeders": [{"name": "f", "bus": "8", "scenario": "ieee13-game", "mechanism": "x"}]},
            "feeders.0: market.mechanism",
        ),
        ({"feeders": [{"name": "../f", "bus": "8", "outside": "held"}]}, "letters, digits"),
        ({"transmission": {"source": "ieee13"}}, "no p_max_mw or cost_per_mwh"),
    ],
)
def test_a_faulty_system_is_refused(tmp_path, sections, expected):
    code, output = cli("validate", write_system(tmp_path, **sections))
    assert (code, expected in output) == (2, True), output


def test_helics_run_gives_the_same_numbers(tmp_path):
    window = ["ieee30-tdt", "--start", "19:00", "--intervals", "2"]
    assert command("export", *window, "--out", tmp_path / "exported").returncode == 0
    assert (
        subprocess.run(
            [BIN / "helics", "run", "--path", tmp_path / "exported/runner.json"], timeout=300
        ).returncode
        == 0
    )
    assert cli("run", *window, "--mode", "thread", "--out", tmp_path / "threads")[0] == 0
    assert_same_tables(tmp_path / "exported/results", gridparley.load_results(tmp_path / "threads"))


def run_beside(outsiders, scenario, port, folder):
    """Runs the scenario while the given commands join it."""
    started = [subprocess.Popen(each, cwd=folder) for each in outsiders]
    try:
        results = gridparley.run(
            scenario, out=folder / "results", mode="thread", settings={"federation.port": port}
        )
        assert [each.wait(30) for each in started] == [0] * len(started)
        return results
    finally:
        for each in started:
            each.kill()


def helics_app(name, port, *arguments):
    from helics.bin import BIN_DIR

    return [
        f"{BIN_DIR}/helics_{name}",
        *map(str, arguments),
        "--broker_address=127.0.0.1",
        f"--brokerport={port}",
    ]


def test_outside_feeders_and_helics_own_player_and_recorder(tmp_path):
    source = (EXAMPLE / "feeder.py").read_text()
    assert "import gridparley" not in source
    with reserve_ports() as port:
        (tmp_path / "feeder.py").write_text(source.replace("23700", str(port)))
        outsiders = [
            [sys.executable, "feeder.py"],
            helics_app("player", port, EXAMPLE / "depot.txt"),
            helics_app("recorder", port, EXAMPLE / "recorder.json", "--output=recorded.txt"),
        ]
        results = run_beside(outsiders, EXAMPLE, port, tmp_path)
    assert results.converged
    mill, depot = (results.feeders.query(f"network == '{name}'") for name in ("mill", "depot"))
    assert list(depot.p_mw) == [2, 2, 3.5, 3.5]
    assert mill.lmp_per_mwh.min() > 41
    assert mill.p_mw.to_numpy() == pytest.approx(
        6 * mill.source_vm_pu**2 * (1.2 - mill.lmp_per_mwh / 200)
    )
    recorded = [
        line.split()
        for line in (tmp_path / "recorded.txt").read_text().splitlines()
        if "mill/lmp" in line
    ]
    assert len(recorded) == results.intervals.rounds.sum() + 4
    assert float(recorded[-1][-1].strip('"')) == pytest.approx(mill.lmp_per_mwh.iloc[-1], abs=1e-5)


def test_a_played_price_becomes_the_tariff(tmp_path):
    (tmp_path / "prices.txt").write_text("0 prices/retail d 0.11\n300 prices/retail d 0.35\n")
    homes = [
        {"name": "a", "load": {"peak_kw": 2.0}, "generator": {"power_kw": 2.0, "cost_per_kwh": 0.2}}
    ]
    path = write_scenario(
        tmp_path,
        homes,
        time={"intervals": 3},
        market={"tariff_key": "prices/retail"},
        federation={"outside_federates": 1},
    )
    with reserve_ports() as port:
        results = run_beside([helics_app("player", port, "prices.txt")], path, port, tmp_path)
    assert list(results.intervals.tariff_per_kwh) == [0.11, 0.35, 0.35]
    assert list(results.intervals.demand_kw) == [2, 0, 0]


def test_an_outside_feeder_that_falls_silent_stops_the_run(tmp_path):
    (tmp_path / "once.txt").write_text("0 f/p d 2\n0 f/q d 0\n")
    feeders = [{"name": "f", "bus": "8", "outside": "every-round"}]
    path = write_system(tmp_path, feeders=feeders, federation={"outside_federates": 1})
    with reserve_ports() as port, pytest.raises(gridparley.RunError, match="did not publish f/p"):
        run_beside([helics_app("player", port, "once.txt")], path, port, tmp_path)
