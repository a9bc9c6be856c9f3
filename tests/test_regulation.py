"""Regulation and load following in a whole run."""

import json
import subprocess
import time

import numpy as np
import pandapower as pp
import pytest
import tomli_w
from helpers import (
    BIN,
    COMMAND,
    assert_balanced,
    assert_money_balances,
    assert_same_tables,
    recorded_net,
    replay,
    run_directly,
    write_scenario,
)

import gridparley
from gridparley.launch.broker import reserve_ports
from gridparley.markets.home_market import HomeMarket
from gridparley.results.report.data import report_data
from gridparley.results.verdict import verdict

HOURS = 5 / 60
BATTERY = {"power_kw": 5.0, "capacity_kwh": 10.0, "wear_cost_per_kwh": 0.01}
STREET = {
    "network": {"source": "case33bw", "load_scale": 0.4},
    "limits": {"vm_min_pu": 0.93, "vm_max_pu": 1.02},
    "market": {"mechanism": "tariff"},
    "utilities": [{"name": "utility", "tariff_per_kwh": 0.1}],
    "homes": [
        {
            "name": "far",
            "bus": 17,
            "count": 300,
            "load": {"peak_kw": 0.5},
            "battery": BATTERY,
            "forecast_error": 0.2,
        },
        {
            "name": "near",
            "bus": 18,
            "count": 100,
            "load": {"peak_kw": 0.5},
            "battery": BATTERY | {"initial_soc": 0.02},
        },
    ],
}
AREAS = [
    {"name": "1", "buses": ["1", "2", "3", "4", "5", "6", "7", "8"], "up_mw": 6.0, "down_mw": 6.0},
    {"name": "2", "up_mw": 6.0, "down_mw": 6.0},
]
CONTRACT = {
    "name": "mill",
    "unit": "unit-2",
    "bus": "21",
    "p_mw": 4.0,
    "price_per_mwh": 50.0,
    "start": "00:01",
}
FEEDERS = [{"name": "street", "bus": "7", "copies": 2, "scenario": "street.toml"}]


def write(folder, frequency, street=STREET, **sections):
    table = {
        "time": {"intervals": 2},
        "transmission": {"source": "ieee30", "load_scale": 0.7},
        "limits": {"vm_min_pu": 0.9},
        "wholesale": {"cost_scale": 10.0, "day_ahead_minutes": 240},
        "frequency": frequency,
    } | sections
    (folder / "street.toml").write_text(tomli_w.dumps(street))
    (folder / "scenario.toml").write_text(tomli_w.dumps(table))
    return folder / "scenario.toml"


def paid(results, party, kind):
    rows = results.settlement[results.settlement.kind == kind]
    return rows.amount[rows.payee == party].sum() - rows.amount[rows.payer == party].sum()


@pytest.fixture(scope="module")
def batteries(tmp_path_factory):
    frequency = {
        "areas": [{"name": "all", "up_mw": 8.0, "down_mw": 8.0, "noise_mw": 0.5}],
        "batteries": [{"feeder": "street"}],
        "disturbances": [
            {"bus": "5", "p_mw": 6.0, "start": "00:01", "minutes": 2},
            {"bus": "5", "p_mw": -6.0, "start": "00:03", "minutes": 4},
        ],
    }
    path = write(tmp_path_factory.mktemp("batteries"), frequency, feeders=FEEDERS)
    return run_directly(path), gridparley.load_scenario(path)


def test_batteries_offer_no_more_than_their_feeder_carries(batteries):
    results, _ = batteries
    own = results.regulation_awards.set_index("unit").loc["street/batteries"].iloc[0]
    assert results.converged and min(own.barred_up_mw, own.barred_down_mw) > 0.2
    assert (own.up_mw, own.down_mw) == pytest.approx((own.offered_up_mw, own.offered_down_mw))
    net = pp.from_json(str(results.folder / "networks/street.json"))
    buses = results.buses.query("network == 'street' and interval == 0")
    net.load.in_service = False
    net.ext_grid.vm_pu = results.feeders.source_vm_pu[0]
    pp.create_sgens(net, buses.bus, buses.p_kw.to_numpy() / 1e3, buses.q_kvar.to_numpy() / 1e3)
    # The batteries near the substation are not cut. Nearly empty, they can give only what they hold.
    near_kw = results.agents.set_index("agent").agreed_kw["street/near"].iloc[0] / 2 + 50
    near_up_mw, near_down_mw = (100 * 0.2 * 0.9**0.5 / HOURS - near_kw) / 1e3, (500 + near_kw) / 1e3
    added = pp.create_sgens(net, [17, 18], 0.0)

    def vm_pu(far_mw, near_mw):
        net.sgen.loc[added, "p_mw"] = [far_mw, near_mw]
        pp.runpp(net, numba=False)
        return net.res_bus.vm_pu

    assert 1.018 < vm_pu(own.up_mw / 2 - near_up_mw, near_up_mw).max() <= 1.02
    assert 0.93 <= vm_pu(near_down_mw - own.down_mw / 2, -near_down_mw).min() < 0.932


def test_batteries_account_for_the_energy_of_every_step(batteries):
    results, study = batteries
    assert_balanced(results, study)
    steps = results.agc[results.agc.unit == "street/batteries"]
    awards = (
        results.regulation_awards.set_index("unit").loc["street/batteries"].set_index("interval")
    )
    assert steps.output_mw.max() == pytest.approx(awards.up_mw[0], rel=1e-3)
    assert steps.output_mw.between(-awards.down_mw.max() - 1e-9, awards.up_mw.max() + 1e-9).all()
    cells = results.devices.query("device == 'battery' and interval == 0")
    # Both directions were used, so that cycling lost energy.
    first_kw = 1e3 * steps.output_mw[steps.interval == 0]
    assert 0 < cells.used_kwh.sum() <= abs(first_kw).mean() / 2 * HOURS * (0.9**-0.5 - 0.9**0.5)
    # Homes with no forecast error deviate by their regulation alone, and pay no imbalance for it.
    near = results.agents[results.agents.agent == "street/near"]
    assert abs(near.delivered_kw - near.agreed_kw).min() > 1
    assert paid(results, "street/near", "import_imbalance") == pytest.approx(0, abs=1e-9)
    assert paid(results, "street/near", "export_imbalance") == pytest.approx(0, abs=1e-9)


def test_a_home_keeps_its_award_free_when_its_forecast_misses(tmp_path):
    home = {
        "name": "home",
        "bus": "675",
        "load": {"peak_kw": 20.0},
        "battery": BATTERY,
        "forecast_error": 0.5,
    }
    market = HomeMarket(gridparley.load_scenario(write_scenario(tmp_path, [home])))
    used = []
    for interval in range(8):
        market.open(interval)
        clearing = market.clear()
        free_kw = market.deliver(clearing).stores_kw[0, 0]
        held_kw = 0.9 * market.battery_room_kw(clearing)
        market.hold_batteries(held_kw)
        delivery = market.deliver(clearing)
        reach_kw = np.array([1, -1]) * held_kw[:, 0]
        assert abs(delivery.stores_kw[0, 0] + reach_kw).max() <= 5 + 1e-9
        used.append(abs(free_kw + reach_kw).max())
        market.regulate(np.resize(reach_kw[[0, 0, 1]], (150, 1)), np.zeros(1), 0.0)
        assert 0 <= market.commit(clearing, delivery)["devices"]["soc"][1] <= 1
    assert max(used) > 5.5


def test_homes_get_all_that_their_batteries_earn(batteries):
    results, _ = batteries
    own = results.regulation_awards.set_index("unit").loc["street/batteries"]
    for kind, earned in (
        ("regulation_capacity", own.capacity_payment),
        ("regulation_energy", own.energy_payment),
    ):
        assert sum(
            paid(results, f"street/{home}", kind) for home in ("far", "near")
        ) == pytest.approx(earned.sum())
        assert abs(earned.sum()) > 0.1


def test_no_capacity_is_sold_twice(batteries):
    results, study = batteries
    units = results.units.merge(results.regulation_awards, on=["interval", "unit"])
    limits = {unit.name: unit for unit in study.scenario.units}
    assert (units.reserve_up_mw + units.reserve_down_mw).max() == 0 < units.reserve_spin_mw.max()
    assert (
        units.dispatch_mw + units.reserve_spin_mw + units.up_mw
        <= [limits[name].p_max_mw + 1e-6 for name in units.unit]
    ).all()
    np.testing.assert_allclose(
        results.regulation_awards.groupby("interval")[["up_mw", "down_mw"]].sum(), 8
    )


def test_the_report_and_the_verdict_tell_of_it(batteries):
    results, _ = batteries
    assert len(json.loads(json.dumps(report_data(results)["views"], allow_nan=False))) == 4
    assert [each["p_mw"] for each in results.summary["regulation"]["disturbances"]] == [6, -12, 6]
    assert "cut its batteries' regulation offer in 2 intervals" in " ".join(
        verdict(results.summary)
    )


@pytest.mark.parametrize("control", ["bilateral", "third-party"])
def test_a_contract_across_areas_is_followed_carried_and_paid(tmp_path, control):
    frequency = {
        "areas": AREAS,
        "contracts": [CONTRACT],
        "agc": {"load_following": control, "integral_gain_per_s": 0.05},
    }
    results = run_directly(write(tmp_path, frequency, units=[{"bus": "2", "p_max_mw": 30.0}]))
    last, steps = results.frequency.tail(2), results.agc.tail(6).set_index("unit").output_mw
    np.testing.assert_allclose(
        [*last.export_mw, *last.frequency_hz, *last.ace_mw], [4, -4, 60, 60, 0, 0], atol=1e-3
    )
    np.testing.assert_allclose(steps, 4 * (steps.index == "unit-2"), atol=1e-3)
    # The unit would sell all that it has. The market gets the rest, and the network carries both.
    seller = results.units[results.units.unit == "unit-2"].iloc[1]
    assert seller.dispatch_mw + seller.reserve_spin_mw == pytest.approx(26, abs=1e-3)
    assert seller.delivered_mw == pytest.approx(seller.dispatch_mw + 4, abs=0.01)
    buses = results.buses[results.buses.interval == 1].set_index("bus").p_kw / 1e3
    assert [buses[1], buses[20]] == pytest.approx(
        [seller.dispatch_mw + 4 - 0.7 * 21.7, -4 - 0.7 * 17.5], abs=1e-3
    )
    assert (
        paid(results, "unit-2", "contract")
        == pytest.approx(4 * 50 * 9 / 60)
        == -paid(results, "mill", "contract")
    )
    kinds = results.settlement.kind.unique()
    assert [
        paid(results, "market", kind) for kind in kinds if "regulation" in kind
    ] == pytest.approx([0, 0, 0], abs=1e-6)
    lmps = results.lmps.pivot(index="interval", columns="bus", values="lmp_per_mwh")
    assert paid(results, "operator", "wheeling") == pytest.approx(
        4 * (lmps[20] - lmps[1]) @ [4 / 60, 5 / 60]
    )
    assert (results.regulation_awards.query("unit == 'unit-2'").offered_down_mw.max() > 0) == (
        control == "bilateral"
    )
    assert results.converged and not results.control_areas.exhausted_s.any()


def test_events_strike_at_once_and_no_energy_is_paid_twice(tmp_path):
    events = [
        {"kind": "unit_outage", "unit": "unit-23", "start": "00:05"},
        {"kind": "load_step", "bus": "7", "p_mw": 2.0, "start": "00:05"},
    ]
    frequency = {"market": {"requirement_share": 0.2}}
    shops = {
        "name": "shops",
        "bus": 1,
        "count": 300,
        "load": {"peak_kw": 3.0},
        "forecast_error": 0.3,
    }
    results = run_directly(
        write(
            tmp_path,
            frequency,
            STREET | {"homes": [shops]},
            feeders=FEEDERS,
            events=events,
            time={"intervals": 3},
        )
    )
    assert_money_balances(results)
    lost_mw = results.units.query("unit == 'unit-23'").dispatch_mw.iloc[0] + 2
    (trip,) = results.summary["regulation"]["disturbances"]
    assert (trip["elapsed_s"], trip["p_mw"]) == (300, pytest.approx(lost_mw)) and lost_mw > 5
    # Droop alone would hold the fall there. The swing overshoots it a little.
    assert 1 < -trip["deviation_hz"] / (60 * lost_mw / (305 / 0.05 + 140)) < 1.6
    assert not results.agc.query("unit == 'unit-23' and interval > 0").output_mw.any()
    # What the units are paid for in all is what the power flow needed, less the load's damping.
    delivered_mw = results.units.groupby("interval").delivered_mw.sum()
    errors_mw = (results.feeders.delivered_mw - results.feeders.p_mw).to_numpy()
    relief_mw = 140 * (results.frequency.groupby("interval").frequency_hz.mean() / 60 - 1)
    buses = results.buses.query("network == 'ieee30'")
    added_losses_mw = (buses.delivered_p_kw - buses.p_kw).groupby(buses.interval).sum() / 1e3
    np.testing.assert_allclose(
        delivered_mw,
        results.intervals.generation_mw + errors_mw + relief_mw + added_losses_mw,
        atol=0.005,
    )
    assert abs(errors_mw).max() > 0.15


@pytest.mark.parametrize("grid", ["negotiate", "observe"])
def test_awards_are_tried_at_full_deployment(tmp_path, grid):
    areas = [AREAS[0] | {"up_mw": 25.0}, AREAS[1] | {"up_mw": 25.0}]
    path = write(
        tmp_path,
        {"areas": areas},
        time={"intervals": 1},
        transmission={"source": "ieee30", "load_scale": 0.9},
        negotiation={"grid": grid},
    )
    results = run_directly(path)
    awards, tried = results.regulation_awards.merge(results.units), results.regulation_deployment
    assert tried.area.astype(str).tolist() == ["1", "2", "all areas"] * 2
    for row in tried.itertuples():
        net, sign = recorded_net(results), 1 if row.direction == "up" else -1
        replay(net, results, 0)
        for area, loads in net.load.groupby(np.where(net.load.bus < 8, "1", "2")):
            if str(row.area) in (area, "all areas"):
                own = awards[awards.area.astype(str) == area]
                mw = sign * own[f"{row.direction}_mw"].to_numpy()
                pp.create_sgens(net, own.bus, mw)
                pp.create_sgens(net, loads.bus, -mw.sum() * loads.p_mw.values / loads.p_mw.sum())
        # Generators hold their voltages in place of their reactive power.
        net.sgen.loc[net.sgen.bus.isin(net.gen.bus), "q_mvar"] = 0.0
        net.gen[["in_service", "p_mw"]] = True, 0.0
        pp.runpp(net, numba=False)
        loading = net.res_line.loading_percent
        assert row.loading_max_percent == pytest.approx(loading.max(), abs=1e-3)
        assert row.violations == (loading > net.line.max_loading_percent).sum()
    told, observed = " ".join(verdict(results.summary)), grid == "observe"
    assert results.converged != observed == tried.violations.any()
    assert ("would break a transmission limit in 1 interval" in told) == observed
    assert ("kept regulation offers from winning in 1 interval" in told) != observed


def test_a_shortfall_and_a_collapse_are_reported(tmp_path):
    frequency = {
        "market": {"design": "response-based"},
        "record_units": False,
        "disturbances": [
            {"bus": "5", "p_mw": 250.0, "start": "00:01"},
            {"bus": "5", "p_mw": 1.0, "start": "09:00"},
        ],
    }
    results = run_directly(write(tmp_path, frequency, time={"intervals": 1}))
    told = " ".join(verdict(results.summary))
    assert results.agc.empty and len(report_data(results)["views"]) == 2
    for part in (
        "fell short in 1 interval",
        "do not rely on the frequency",
        "not settled",
        "ran out of regulation in 1 interval",
        "09:00 lies outside the run",
    ):
        assert part in told


TIES = [{"areas": ["1", "2"], "mw_per_rad": 100.0}]


@pytest.mark.parametrize(
    ("frequency", "sections", "fault"),
    [
        ({}, {"wholesale": {"regulation_up_share": 0.02}}, "regulation_up_share.*a second time"),
        ({"step_s": 7.0}, {}, "step_s.*divide a minute"),
        ({"step_s": 0.1}, {"negotiation": {"max_rounds": 50}}, "outlast the rounds"),
        ({"areas": AREAS[:1]}, {}, "no area has bus 9"),
        (
            {"areas": [*AREAS, {"name": "2", "buses": ["8"]}]},
            {},
            "(?s)listed twice.*bus 8 is in '1' too",
        ),
        (
            {"areas": [*AREAS, {"name": "3", "buses": ["30"]}], "ties": TIES},
            {},
            "no tie leads from '1' to '3'",
        ),
        (
            {"areas": [{"name": "1", "buses": ["30"]}, AREAS[1]], "ties": TIES},
            {},
            "area '1' has no inertia",
        ),
        ({"units": [{"name": "unit-3"}]}, {}, "units.0.name.*Did you mean"),
        (
            {"contracts": [CONTRACT | {"p_mw": 50.0}, CONTRACT | {"name": "b", "p_mw": 50.0}]},
            {},
            "sells 100 MW",
        ),
        (
            {"contracts": [CONTRACT | {"name": "market", "bus": "99"}]},
            {},
            "(?s)no energised bus.*name of its own",
        ),
        ({"batteries": [{"feeder": "road"}]}, {}, "no feeder 'road'"),
        ({"agc": {"integral_gain_per_s": 1.5}}, {}, "frequency.agc.*unstable"),
        ({"machines": {"governor_s": 2.0, "turbine_s": 3.0}}, {}, "frequency.machines.*unstable"),
    ],
)
def test_bad_settings_are_refused_before_the_run(tmp_path, frequency, sections, fault):
    with pytest.raises(gridparley.InputError, match=fault):
        gridparley.load_scenario(write(tmp_path, frequency, **sections))


def test_a_unit_takes_the_machines_keys_that_it_leaves_open(tmp_path):
    frequency = {"machines": {"inertia_s": 7.0}, "units": [{"name": "unit-2", "on_agc": False}]}
    (unit,) = gridparley.load_scenario(write(tmp_path, frequency)).scenario.frequency.units
    assert (unit.inertia_s, unit.on_agc) == (7, False)


@pytest.mark.long
def test_a_federation_gives_the_same_tables_and_publishes_every_step(tmp_path):
    frequency = {"areas": AREAS, "contracts": [CONTRACT], "batteries": [{"feeder": "street"}]}
    reference = run_directly(write(tmp_path, frequency, feeders=FEEDERS))
    with reserve_ports() as port:
        pass
    keys = [f"gridparley/area/2/{name}" for name in ("frequency", "ace")]
    path = write(
        tmp_path, frequency, feeders=FEEDERS, federation={"port": port, "outside_federates": 1}
    )
    (tmp_path / "recorder.json").write_text(
        json.dumps({"subscriptions": [{"key": key, "type": "double"} for key in keys]})
    )
    with subprocess.Popen([*COMMAND, "run", path, "--out", tmp_path / "out"]) as run:
        # The recorder gives up on a broker that is slow to start.
        while run.poll() is None and not (tmp_path / "out/summary.json").exists():
            time.sleep(0.1)
        recorder = [BIN / "helics_recorder", "recorder.json", "--output=recorded.json"]
        subprocess.run(
            [*recorder, "--broker_address=127.0.0.1", f"--brokerport={port}"],
            cwd=tmp_path,
            timeout=250,
            check=True,
        )
    assert run.returncode == 0
    assert_same_tables(tmp_path / "out", reference)
    points, own = (
        json.loads((tmp_path / "recorded.json").read_text())["points"],
        reference.frequency.query("area == '2'"),
    )
    for key, column in zip(keys, ("frequency_hz", "ace_mw"), strict=True):
        recorded = [(each["time"], float(each["value"])) for each in points if each["key"] == key]
        np.testing.assert_allclose(recorded, own[["elapsed_s", column]], atol=1e-5)
