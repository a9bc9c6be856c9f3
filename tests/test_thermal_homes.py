"""Thermal loads and appliances under the mechanisms that any homes can use, and their weather."""

import numpy as np
import pytest
from helpers import (
    assert_money_balances,
    assert_replays_within_limits,
    cli,
    run_directly,
    write_scenario,
)
from pytest import approx

import gridparley

ROOM = {
    "power_kw": 5.6,
    "cop": 2.5,
    "resistance_c_per_kw": 2.0,
    "capacitance_kwh_per_c": 10.0,
    "setpoint_c": 19.0,
}
TANK = {"power_kw": 3.0, "capacitance_kwh_per_c": 0.372, "draw": {"peak_kw": 0.6}}
PRICES = [0.08] * 14 + [0.3] * 4 + [0.08] * 6


def day(folder, homes, weather, minutes=30, **sections):
    (folder / "p.csv").write_text(
        "time,price\n" + "".join(f"{h:02d}:00,{p}\n" for h, p in enumerate(PRICES))
    )
    defaults = {
        "profiles": "p.csv",
        "time": {"interval_minutes": minutes, "intervals": 1440 // minutes},
        "utilities": [{"name": "utility", "tariff_per_kwh": "price"}],
        "market": {"mechanism": "tariff"},
    }
    return write_scenario(folder, homes, weather=weather, **defaults | sections)


@pytest.mark.parametrize("mechanism", ["tariff", "game", "bargaining", "dlmp"])
def test_a_room_is_cooled_ahead_of_the_dear_hours_and_obeys_its_physics(tmp_path, mechanism):
    homes = [{"name": "a", "bus": "671", "hvac": ROOM, "water_heater": TANK}]
    results = run_directly(day(tmp_path, homes, {"outdoor_c": 32.0}), mechanism=mechanism)
    assert results.converged
    assert_money_balances(results)
    room, tank = (results.devices.query("device == @kind") for kind in ("hvac", "water_heater"))
    assert room.temperature_c.between(18 - 1e-6, 20 + 1e-6).all()
    assert tank.temperature_c.between(40 - 1e-6, 70 + 1e-6).all()
    assert room.temperature_c.iloc[27] == approx(18, abs=0.05)
    assert -room.p_kw.iloc[28:36].mean() < 0.3 * -room.p_kw.mean()

    room_c, tank_c = 19.0, 50.0
    for cooling_kw, heating_kw, *recorded_c in zip(
        -room.p_kw, -tank.p_kw, room.temperature_c, tank.temperature_c, strict=True
    ):
        for _ in range(100):
            tank_c += 0.005 / 0.372 * (heating_kw - 0.6 - 0.00362 * (tank_c - room_c))
            room_c += 0.005 / 10 * ((32 - room_c) / 2 - 2.5 * cooling_kw)
        assert recorded_c == [approx(room_c, abs=1e-3), approx(tank_c, abs=0.1)]


def test_heat_pumps_give_way_to_an_overload(tmp_path):
    homes = [{"name": "a", "bus": "634", "count": 90, "hvac": ROOM | {"mode": "heating"}}]
    results = run_directly(day(tmp_path, homes, {"outdoor_c": 6.0}))
    assert results.converged
    crowded = results.intervals.query("violations_first > 0")
    assert len(crowded)
    assert results.intervals[["shed_kw", "unmet_kwh"]].sum().sum() == 0
    assert_replays_within_limits(results, crowded.interval[:3])


def test_lost_comfort_is_the_electricity_that_would_have_held_the_band(tmp_path):
    homes = [{"name": "a", "bus": "671", "hvac": ROOM | {"power_kw": 1.0}}]
    results = run_directly(day(tmp_path, homes, {"outdoor_c": 40.0}))
    last_c = results.devices.temperature_c.iloc[-1]
    assert last_c > 25
    # Holding 20 C takes 4 kW. The room had 1 kW, and one degree in store.
    assert results.summary["energy_kwh"]["unmet"] == approx(24 * (4 - 1) - 10 / 2.5, rel=0.01)


def test_the_sun_heats_the_water_and_an_appliance_runs_at_once(tmp_path):
    washer = {
        "name": "washer",
        "power_kw": 0.5,
        "minutes": 75,
        "earliest": "23:30",
        "deadline": "06:00",
    }
    homes = [
        {
            "name": "a",
            "bus": "671",
            "water_heater": TANK | {"collector": {"area_m2": 5.0}},
            "appliances": [washer],
        }
    ]
    results = run_directly(day(tmp_path, homes, {"outdoor_c": 25.0, "irradiance_kw_per_m2": 0.5}))
    tank, load = (results.devices.query("device == @kind") for kind in ("water_heater", "load"))
    assert tank.p_kw.to_numpy() == approx(0, abs=1e-6)
    assert tank.temperature_c.max() == approx(70)
    assert -load.p_kw.to_numpy() == approx(np.bincount([47, 0, 1], [0.5, 0.5, 0.25]))


@pytest.mark.parametrize(
    ("titles", "values"),
    [
        ("out,sun", "-5,0.4"),
        ("out (°F),sun (W/m²)", "23,400"),
        ("out [K],sun [kW/m2]", "268.15,0.4"),
    ],
)
def test_weather_is_read_in_its_usual_units(tmp_path, titles, values):
    (tmp_path / "w.csv").write_text(
        f"time,{titles}\n00:00,{values}\n12:00,{values}\n", encoding="utf-8"
    )
    weather = {"outdoor_c": "out", "irradiance_kw_per_m2": "sun"}
    study = gridparley.load_scenario(
        day(tmp_path, [{"name": "a", "hvac": ROOM}], weather, profiles=["p.csv", "w.csv"])
    )
    outdoor_c, sun = study.profiles.weather(study.scenario.weather)
    assert (outdoor_c, sun) == (approx(-5), approx(0.4))


def test_weather_in_unnamed_units_is_refused(tmp_path):
    (tmp_path / "w.csv").write_text("time,out,sun\n00:00,75,0\n12:00,95,800\n")
    weather = {"outdoor_c": "out", "irradiance_kw_per_m2": "sun"}
    code, output = cli(
        "validate",
        day(tmp_path, [{"name": "a", "hvac": ROOM}], weather, profiles=["p.csv", "w.csv"]),
    )
    assert code == 2
    assert "Fahrenheit" in output
    assert "W/m2" in output
    assert (
        "[weather]" in cli("validate", write_scenario(tmp_path, [{"name": "a", "hvac": ROOM}]))[1]
    )


def test_thermal_loads_can_come_from_a_table(tmp_path):
    titles = (
        "name,water_heater.power_kw,water_heater.capacitance_kwh_per_c,water_heater.draw.peak_kw"
    )
    (tmp_path / "homes.csv").write_text(f"{titles}\na,3,0.372,0.6\n")
    from_table, written = (
        gridparley.load_scenario(day(tmp_path, homes, {"outdoor_c": 5.0}, **more)).scenario.homes
        for homes, more in (
            ([], {"homes_table": "homes.csv"}),
            ([{"name": "a", "water_heater": TANK}], {}),
        )
    )
    assert from_table == written
