"""Mechanisms that do the same get the same score, and no winner is named without cause."""

import json
from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest
from helpers import cli, run_directly, write_scenario
from pytest import approx

from gridparley.devices.comfort import RoomComfort
from gridparley.results.verdict import verdict
from gridparley.scenario.thermal import Hvac
from gridparley.studies.comparison import Comparison
from gridparley.studies.comparison_page import sentences
from gridparley.studies.measures import measure
from gridparley.studies.ranking import sweep_remarks
from gridparley.studies.run import Run
from gridparley.studies.runner import Outcome

ROOM = {
    "power_kw": 1.5,
    "cop": 3.0,
    "resistance_c_per_kw": 2.0,
    "capacitance_kwh_per_c": 2.0,
    "setpoint_c": 22.0,
    "initial_c": 22.0,
}
TANK = {"power_kw": 1.0, "capacitance_kwh_per_c": 0.2, "loss_kw_per_c": 0.005}
CAR = {
    "power_kw": 2.0,
    "capacity_kwh": 50.0,
    "initial_soc": 0.2,
    "departure_soc": 0.8,
    "round_trip_efficiency": 0.81,
    "arrive": "18:00",
    "depart": "04:00",
    "trip_kwh": 5.0,
}
WASHER = {"name": "washer", "power_kw": 2.0, "minutes": 120}
ALIKE = {"spread": 0.0, "setpoint_spread_c": 0.0, "policy": "hold", "probes": 6}
OPTIONS = {"smart-homes": {"scenarios": 1, "checked_hours": 0}, "retail-pricing": ALIKE}
PAIR = ("tariff", "smart-homes")


def compared(folder, devices, names=PAIR, hours=6, minutes=60, outdoor_c=38.0, **sections):
    usual = {
        "time": {"interval_minutes": minutes, "intervals": hours * 60 // minutes, "start": "00:00"},
        "weather": {"outdoor_c": outdoor_c},
        "mechanisms": OPTIONS,
        "planning": {} if "retail-pricing" in names else {"horizon_hours": 12},
    }
    homes = [{"name": "house", "bus": "671", "count": 10} | devices]
    path = write_scenario(folder, homes, **usual | sections)
    return Comparison([Run(run_directly(path, mechanism=name).folder, name) for name in names])


def swept(run, **labels):
    totals = measure(run).totals
    measures = {name: None if np.isnan(value) else value for name, value in totals.items()}
    record = {"converged": run.converged, "measures": measures}
    return Outcome(SimpleNamespace(labels=labels), run.results.folder, record)


def assert_a_tie(comparison, unmet_kwh):
    totals = comparison.totals
    assert totals.unmet_kwh.to_numpy() == approx(unmet_kwh, rel=1e-4, abs=1e-4)
    assert totals.lost_load_cost.to_numpy() == approx(10 * unmet_kwh, rel=1e-4, abs=1e-3)
    assert sentences(comparison)[0].startswith("Welfare is the same")
    assert totals.welfare_noise.max() < 0.01 * abs(totals.welfare.max()) + 0.01
    # Bills do differ: a retailer sets its own prices, and smart homes do not pay for losses.
    own = comparison.parties.query("party == 'house'")
    assert np.ptp(own.surplus + own.bill) <= totals.welfare_noise.max()


def test_an_air_conditioner_that_is_too_small(tmp_path):
    """It has 1.5 kW where 23 C takes 2.5 kW, and a degree in store is worth 2/3 kWh."""
    comparison = compared(tmp_path, {"hvac": ROOM}, (*PAIR, "retail-pricing"), minutes=60)
    totals = comparison.totals
    # The thermostat of retail pricing waits for the room to warm, so it draws a little less.
    drawn_kwh = [-run.results.devices.p_kw.sum() for run in comparison.runs]
    assert drawn_kwh[:2] == approx([90, 90])
    assert (totals.unmet_kwh + drawn_kwh).to_numpy() == approx(10 * (6 * 2.5 - 2 / 3))
    assert_a_tie(Comparison(comparison.runs[:2]), 10 * (6 - 2 / 3))
    for run in comparison.runs:
        assert run.results.summary["energy_kwh"]["unmet"] == approx(totals.unmet_kwh[run.name])


def test_a_heat_pump_that_is_too_small(tmp_path):
    room = ROOM | {"mode": "heating", "initial_c": 21.0}
    mechanisms = ("dlmp", "smart-homes", "retail-pricing")
    comparison = compared(tmp_path, {"hvac": room}, mechanisms, hours=2, minutes=30, outdoor_c=0.0)
    assert_a_tie(comparison, 10 * 2 * (21 / 6 - 1.5))


def test_a_water_heater_that_is_too_small(tmp_path):
    tank = TANK | {"initial_c": 40.0, "draw": {"peak_kw": 1.4}}
    assert_a_tie(compared(tmp_path, {"water_heater": tank}), 10 * 6 * (1.4 + 0.005 * 20 - 1))


@pytest.mark.parametrize("hours", [2, 4, 6])
def test_a_vehicle_that_cannot_be_filled_counts_once_wherever_the_run_ends(tmp_path, hours):
    assert_a_tie(compared(tmp_path, {"ev": CAR}, hours=hours), 10 * (30 - 4 * 2 * 0.9))


@pytest.mark.parametrize("hours", [2, 4, 6])
def test_so_does_a_flexible_load_that_the_grid_holds_back(tmp_path, hours):
    task = {"power_kw": 10.0, "energy_kwh": 40.0, "earliest": "00:00", "deadline": "04:00"}
    home = {"bus": "634", "count": 100, "flexible_load": task}
    (run,) = compared(tmp_path, home, ["tariff"], hours=hours).runs
    totals, drawn_kwh = measure(run).totals, -run.results.devices.p_kw.sum()
    assert drawn_kwh < 500 * min(hours, 4)
    assert totals["unmet_kwh"] == approx(1000 * min(hours, 4) - drawn_kwh)
    assert totals["lost_load_cost"] == approx(10 * totals["unmet_kwh"])
    assert (totals["shed_kwh"], totals["running_cost"]) == approx((0, 0), abs=1e-5)


def test_shed_load_does_not_hide_a_vehicle_that_went_short(tmp_path):
    home = {"bus": "634", "count": 100, "ev": CAR, "load": {"peak_kw": 6.0}}
    (run,) = compared(tmp_path, home, ["tariff"], hours=4).runs
    drawn_kwh = -run.results.devices.groupby("device").p_kw.sum()
    lacking_kwh = 100 * 30 - 0.9 * drawn_kwh.ev
    assert drawn_kwh.load < 2000
    assert measure(run).totals["lost_load_cost"] == approx(
        10 * (2400 - drawn_kwh.load + lacking_kwh)
    )


def test_an_appliance_put_off_past_the_end_is_no_gain(tmp_path):
    (tmp_path / "p.csv").write_text("time,price\n00:00,0.2\n06:00,0.1\n12:00,0.2\n18:00,0.2\n")
    comparison = compared(
        tmp_path,
        {"appliances": [WASHER | {"earliest": "00:00", "deadline": "10:00"}]},
        hours=2,
        profiles="p.csv",
        utilities=[{"name": "utility", "tariff_per_kwh": "price"}],
    )
    assert comparison.totals.stored_kwh.tolist() == approx([0, -40])
    # What is left is the loss in the lines, which the washer has yet to cause.
    assert comparison.totals.welfare.to_numpy() == approx(-40 * 0.2, rel=0.03)
    assert "rests on the value" in sentences(comparison)[0]


@pytest.mark.parametrize("seed", range(5))
def test_a_room_in_its_band_lacks_nothing_and_a_hot_one_what_it_did_not_draw(seed):
    rng, hours = np.random.default_rng(seed), 0.25
    held, starved = (RoomComfort.of(Hvac(**ROOM | {"initial_c": 23.0})) for _ in range(2))
    for outdoor_c in rng.uniform(30, 40, 96):
        needed_kw, share = (outdoor_c - 23) / 6, rng.uniform(0, 1)
        # Even where the mechanism's own room has strayed.
        assert held.advance(hours, outdoor_c, 0.0, needed_kw, 23.1) == approx(0, abs=1e-9)
        assert starved.advance(hours, outdoor_c, 0.0, share * needed_kw, 25.0) == approx(
            (1 - share) * needed_kw * hours
        )


@pytest.mark.parametrize(("mode", "outdoor_c"), [("cooling", 38.0), ("heating", 6.0)])
def test_a_thermostat_that_swings_past_the_edge_loses_no_comfort(tmp_path, mode, outdoor_c):
    room = ROOM | {"mode": mode, "power_kw": 4.0, "tolerance_c": 0.3}
    (run,) = compared(tmp_path, {"hvac": room}, ["retail-pricing"], 2, 5, outdoor_c).runs
    away_c = run.results.devices.temperature_c - 22
    assert min(away_c.max(), -away_c.min()) > 0.4
    assert measure(run).totals["lost_load_cost"] == 0


def test_the_deadband_does_not_move_the_count_of_a_room_without_a_thermostat():
    """Each hour without power lacks 2.5 kWh; the hours between leave the room too warm."""
    for deadband_c in (0.1, 2.0):
        comfort = RoomComfort.of(Hvac(**ROOM | {"initial_c": 26.0, "deadband_c": deadband_c}))
        unmet_kwh = [comfort.advance(1.0, 38.0, 0.0, kw, 26.0) for kw in (0, 4, 0, 4)]
        assert unmet_kwh == approx([2.5, 0, 2.5, 0])


@pytest.mark.parametrize("power_factor", [1.0, 0.95, 0.7])
def test_the_reactive_power_of_chargers_makes_no_winner(tmp_path, power_factor):
    """Every car needs all four hours at full power."""
    load = {"peak_kw": 1.0, "power_factor": power_factor}
    home = {"count": 100, "ev": CAR | {"initial_soc": 0.656}, "load": load}
    comparison = compared(tmp_path, home, hours=4)
    assert sentences(comparison)[0].startswith("Welfare is the same")
    assert (comparison.totals.welfare_noise.max() < 0.05) == (power_factor == 1)


@pytest.mark.parametrize("power_factor", [1.0, 0.95])
def test_nor_does_it_where_it_takes_up_a_limit(tmp_path, power_factor):
    load = {"peak_kw": 0.1, "power_factor": power_factor}
    home = {"bus": "634", "count": 300, "ev": CAR, "load": load}
    lines = sentences(compared(tmp_path, home, hours=1))
    assert ("reactive power that smart-homes gives" in lines[1]) == (power_factor < 1)
    assert lines[0].startswith("These runs do not compare") == (power_factor < 1)


def test_a_home_without_a_store_may_stand_beside_one_with_a_room(tmp_path):
    homes = [
        {"name": "cooled", "bus": "675", "hvac": ROOM},
        {"name": "plain", "bus": "671", "load": {"peak_kw": 2.0}},
    ]
    path = write_scenario(tmp_path, homes, weather={"outdoor_c": 38.0})
    agents = run_directly(path, mechanism="tariff").agents
    assert agents.query("agent == 'plain'").delivered_kw.to_numpy() == approx(-2)


def test_one_home_does_not_bear_the_noise_of_its_neighbours(tmp_path):
    """Its washer moves 4 kWh from a price of 0.3 to one of 0.1."""
    prices = "".join(f"{hour:02}:00,{0.3 if hour < 2 else 0.1}\n" for hour in range(0, 24, 2))
    (tmp_path / "p.csv").write_text("time,price\n" + prices)
    washer = WASHER | {"earliest": "00:00", "deadline": "04:00"}
    homes = [
        {"name": "flats", "bus": "675", "count": 300, "hvac": ROOM},
        {"name": "house", "bus": "671", "appliances": [washer]},
    ]
    path = write_scenario(
        tmp_path,
        homes,
        time={"interval_minutes": 60, "intervals": 4, "start": "00:00"},
        weather={"outdoor_c": 38.0},
        mechanisms=OPTIONS,
        profiles="p.csv",
        utilities=[{"name": "utility", "tariff_per_kwh": "price"}],
    )
    comparison = Comparison([Run(run_directly(path, mechanism=name).folder, name) for name in PAIR])
    house = comparison.parties.set_index(["run", "party"]).loc["smart-homes", "house"]
    assert comparison.totals.welfare_noise.max() > 5
    assert (house.gain, house.outcome) == (approx(0.8, rel=0.05), "gains")


def test_an_empty_house_lacks_nothing_until_people_come_in(tmp_path):
    room = ROOM | {"occupied_from": "05:00", "occupied_until": "09:00"}
    for run in compared(tmp_path, {"hvac": room}).runs:
        unmet_kwh = run.intervals.unmet_kwh
        assert unmet_kwh[:4].sum() == 0
        assert unmet_kwh[4] > 20
        assert unmet_kwh[5] == approx(10)


@pytest.mark.parametrize(
    ("mechanism", "home", "sections", "reason"),
    [
        ("tariff", {}, {"mechanisms": {"retail-pricing": {"probes": 6}}}, "at random"),
        ("tariff", {"pv": {"peak_kw": 5.0}}, {}, "worth of exports"),
        (
            "smart-homes",
            {},
            {"utilities": [{"name": "u", "tariff_per_kwh": 0.2, "real_time_per_kwh": 0.1}]},
            "real_time_per_kwh",
        ),
    ],
)
def test_no_winner_where_mechanisms_model_the_scenario_differently(
    tmp_path, mechanism, home, sections, reason
):
    comparison = compared(
        tmp_path, {"hvac": ROOM} | home, ("retail-pricing", mechanism), 1, **sections
    )
    lines = sentences(comparison)
    assert lines[0].startswith("These runs do not compare")
    assert reason in lines[1]
    outcomes = [swept(run, mechanism=run.name) for run in comparison.runs]
    assert any(reason in line for line in sweep_remarks(outcomes, 0.95, False))


def test_no_winner_against_results_that_did_not_count_comfort(tmp_path):
    new, old = compared(tmp_path, {"hvac": ROOM}, hours=2).runs
    for name in ("agents.csv", "devices.csv"):
        path = old.results.folder / name
        pd.read_csv(path).drop(columns="unmet_kwh").to_csv(path, index=False)
    summary = old.results.folder / "summary.json"
    entries = json.loads(summary.read_text())
    summary.write_text(json.dumps({key: entries[key] for key in entries if key != "tables"}))
    code, text = cli("compare", new.results.folder, old.results.folder, "--out", tmp_path / "out")
    assert (code, "undercounted lost comfort" in text, "is highest" in text) == (0, True, False)
    assert "behind" not in text
    for name in ("compare.html", "compare.csv", "compare.json"):
        assert "Welfare leaves out the worth" in (tmp_path / "out" / name).read_text()
    assert "Welfare leaves out the worth" in text


def test_a_limit_broken_only_on_delivery_is_said(tmp_path):
    home = {"bus": "634", "count": 100, "load": {"peak_kw": 6.0}, "forecast_error": 0.2}
    lines = sentences(compared(tmp_path, home, ("tariff", "dlmp"), hours=3))
    assert any("as delivered. Its welfare counts no harm" in line for line in lines)
    assert any("Worst overload as delivered: trafo XFM-1" in line for line in lines)
    assert any("one draw of the forecast errors" in line for line in lines)


@pytest.mark.parametrize("stages", [["delivered"], ["final", "delivered"]])
def test_an_interval_without_a_solution_is_never_clean(tmp_path, stages):
    clean, run = compared(tmp_path, {"load": {"peak_kw": 1.0}}, ("dlmp", "tariff"), hours=2).runs
    run.intervals.loc[1, [f"violations_{stage}" for stage in stages]] = np.nan
    comparison = Comparison([clean, run])
    row, lines = comparison.totals.loc["tariff"], sentences(comparison)
    assert (row.intervals_broken_delivered, row.intervals_unsolved) == (1, 1)
    assert np.isnan(row.welfare)
    assert np.isnan(row.loading_max_percent) == ("final" in stages)
    assert lines[0].startswith("These runs do not compare")
    assert "tariff: 1 of 2 intervals have no power-flow solution, and count as broken." in lines
    remarks = sweep_remarks([swept(clean, variant="a"), swept(run, variant="b")], 0.95, False)
    assert remarks[0].startswith("A limit is broken under 'b'.")
    assert remarks[1].startswith("A power flow has no solution under 'b'.")


@pytest.mark.parametrize("mechanism", ["dlmp", "bargaining", "game"])
@pytest.mark.parametrize("bought_kw", [0.0, 20.0])
def test_only_what_a_neighbour_buys_is_sold_locally(tmp_path, mechanism, bought_kw):
    homes = [{"name": "roofs", "bus": "671", "count": 10, "pv": {"peak_kw": 5.0}}]
    homes += [{"name": "flats", "bus": "675", "load": {"peak_kw": bought_kw}}] * bool(bought_kw)
    utilities = [{"name": "utility", "tariff_per_kwh": 0.3, "feed_in_per_kwh": 0.1}]
    results = run_directly(
        write_scenario(tmp_path, homes, utilities=utilities), mechanism=mechanism
    )
    row = results.intervals.iloc[0]
    assert (row.local_supply_kw, row.feed_in_kw) == approx((bought_kw, 50 - bought_kw), abs=0.01)
    assert any("locally" in line for line in verdict(results.summary)) == bool(bought_kw)


@pytest.mark.long
def test_customers_lose_what_they_bid_for_what_they_went_without():
    settings = {"negotiation.grid": "none"}
    learning, passive = (
        Run(run_directly("customer-supplier-auction", variant=name, settings=settings).folder)
        for name in (None, "passive")
    )
    found = measure(learning)
    assert found.totals["unmet_kwh"] == approx(531e3, rel=1e-3)
    assert found.parties.lost_load_cost[["ANHM", "COTP", "SDGE", "SCE"]].sum() == approx(
        29_898, abs=1
    )
    assert found.totals["welfare"] - measure(passive).totals["welfare"] == approx(-2631, abs=2)
    assert "531 MWh, worth 29,898 at their own bids" in " ".join(verdict(learning.results.summary))


@pytest.mark.parametrize(
    ("second", "is_tie"),
    [
        ([-100.001, -200.001, -300.001], True),
        ([-101.0, -201.1, -300.9], False),
        ([-90.0, -220.0, -305.0], True),
    ],
)
def test_a_sweep_says_when_a_lead_is_within_noise_or_chance(second, is_tie):
    outcomes = [
        Outcome(
            SimpleNamespace(labels={"variant": name, "seed": str(seed)}),
            None,
            {
                "converged": True,
                "measures": {
                    "welfare": welfare,
                    "welfare_noise": 0.01,
                    "intervals_broken_delivered": name == "a",
                },
                "omissions": ["Left out."],
            },
        )
        for name, figures in (("a", [-100.0, -200.0, -300.0]), ("b", second))
        for seed, welfare in enumerate(figures)
    ]
    lines = sweep_remarks(outcomes, 0.95, False)
    assert ("cannot be told" in lines[0]) == is_tie
    assert lines[-2:] == [
        "A limit is broken under 'a'. Welfare counts no harm from that.",
        "Left out.",
    ]
