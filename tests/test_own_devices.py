"""Users' own devices in the homes' merit order."""

import numpy as np
import pytest
from helpers import assert_balanced, assert_replays_within_limits, run_directly, write_scenario
from own_cases import EXAMPLE, FUEL_CELL, class_in

import gridparley
from gridparley import InputError
from gridparley.devices import Blocks, Device, Usage
from gridparley.studies.likeness import differences, setting_of
from gridparley.studies.run import Run

FuelCell = class_in(FUEL_CELL, "FuelCell")
MECHANISMS = ["tariff", "game", "double-auction", "bargaining", "dlmp"]
MECHANISMS.append(f"{EXAMPLE}/fair_share.py:FairShare")
UTILITY = [{"name": "utility", "tariff_per_kwh": 0.15, "feed_in_per_kwh": 0.05}]


class Pump(Device):
    class Options(Device.Options):
        kw: float = 4.0
        worth_per_kwh: float = 0.4

    def offer(self, now):
        kw = self.options.kw * now.profile
        return Blocks(-kw, [(kw, self.options.worth_per_kwh)])

    def advance(self, now, kw):
        forgone_kwh = (self.options.kw * now.profile + kw) * now.interval_h
        return Usage(forgone_kwh * self.options.worth_per_kwh, {"hour": now.hour})


class Erratic(Device):
    def offer(self, now):
        steps = self.random.uniform(0, [2, 0.3], (self.random.integers(4), 2))
        self.blocks = Blocks(-self.random.uniform(0, 3), steps)
        return self.blocks

    def advance(self, now, kw):
        most_kw = self.blocks.lowest_kw + self.blocks.steps[:, 0].sum()
        assert self.blocks.lowest_kw - 1e-9 <= kw <= most_kw + 1e-9


def run(folder, homes, devices, mechanism="tariff", settings=None, **sections):
    path = write_scenario(folder, homes, utilities=UTILITY, **sections)
    changes = {"mechanism": mechanism, "settings": devices | (settings or {})}
    results = run_directly(path, **changes)
    assert_balanced(results, gridparley.load_scenario(path, **changes))
    return results


@pytest.mark.parametrize("mechanism", MECHANISMS, ids=lambda name: name[-9:])
def test_a_cell_with_fuel_to_spare_does_just_what_a_generator_does(tmp_path, mechanism):
    maker = {"name": "a", "bus": "634", "count": 150, "load": {"peak_kw": 1.0}}
    homes = [maker, {"name": "b", "bus": "671", "count": 400, "load": {"peak_kw": 2.0}}]
    sizes = {"power_kw": 7.0, "cost_per_kwh": 0.02}
    cell = {"name": "cell", "kind": FuelCell, "options": sizes | {"tank_kwh": 1e3}}
    common = {"homes.*.forecast_error": 0.2}
    own = run(tmp_path, homes, {"homes.a.devices": [cell]}, mechanism, common)
    ours = run(tmp_path, homes, {"homes.a.generator": sizes}, mechanism, common)
    assert own.converged and (own.intervals.violations_first > 0).all()
    for table, columns in (
        ("agents", ["agreed_kw", "delivered_kw", "charge_per_kwh", "income", "payoff"]),
        ("intervals", ["system_cost", "offer_cost"]),
    ):
        np.testing.assert_allclose(
            getattr(own, table)[columns], getattr(ours, table)[columns], atol=1e-5
        )
    np.testing.assert_allclose(
        own.devices.query("device == 'cell'").p_kw,
        ours.devices.query("device == 'generator'").p_kw,
        atol=1e-5,
    )


def test_the_tank_empties_and_the_fuel_is_paid_for(tmp_path):
    homes = [{"name": "a", "count": 3, "bus": "671", "load": {"peak_kw": 5.0}}]
    cell = {"name": "cell", "kind": FuelCell, "options": {"tank_kwh": 5.0}}
    hours = {"interval_minutes": 60, "intervals": 4}
    results = run(tmp_path, homes, {"homes.a.devices": [cell]}, time=hours)
    rows = results.devices.query("device == 'cell'")
    np.testing.assert_allclose(rows.p_kw, [6, 6, 3, 0], atol=1e-9)
    np.testing.assert_allclose(rows.fuel_kwh, [3, 1, 0, 0], atol=1e-9)
    home = results.agents.query("agent == 'a'")
    np.testing.assert_allclose(home.income - home.payoff, [0.48, 0.48, 0.24, 0], atol=1e-9)


def test_congestion_stops_the_load_that_is_worth_least(tmp_path):
    homes = [{"name": "a", "bus": "634", "count": 60}]
    pumps = [
        {"name": name, "kind": Pump, "options": {"worth_per_kwh": worth}}
        for name, worth in (("dear", 0.9), ("cheap", 0.4))
    ]
    results = run(tmp_path, homes, {"homes.a.devices": pumps})
    dear_kw, cheap_kw = results.devices.p_kw
    assert results.converged and dear_kw == pytest.approx(-240) and -240 < cheap_kw < 0
    assert 0.15 + results.agents.charge_per_kwh[0] == pytest.approx(0.4, abs=0.01 * 0.15)
    assert results.intervals.shed_kw[0] == 0
    assert_replays_within_limits(results, [0])


def test_a_profile_and_the_clock_reach_the_device(tmp_path):
    (tmp_path / "p.csv").write_text("time,wet\n00:00,0.25\n12:00,0.5\n")
    pump = {"name": "pump", "kind": Pump, "profile": "wet"}
    time = {"start": "11:00", "interval_minutes": 60, "intervals": 2}
    homes = [{"name": "a", "bus": "671"}]
    results = run(tmp_path, homes, {"homes.a.devices": [pump]}, time=time, profiles="p.csv")
    assert results.devices[["hour", "p_kw"]].to_numpy().tolist() == [[11, -1], [12, -2]]


@pytest.mark.parametrize("mechanism", ["game", "dlmp"])
def test_random_offers_balance_beside_every_other_device(mechanism):
    devices = [{"name": name, "kind": Erratic} for name in "xy"]
    settings = {"homes.0.devices": devices, "homes.3.devices": devices[:1]}
    changes = {"mechanism": mechanism, "start": "17:30", "intervals": 10, "settings": settings}
    results = run_directly("ieee13-game", **changes)
    assert results.converged and results.devices.query("device == 'y'").p_kw.nunique() == 10
    assert_balanced(results, gridparley.load_scenario("ieee13-game", **changes))


def test_runs_are_alike_if_their_devices_files_are(tmp_path):
    homes = [{"name": "a", "devices": [{"name": "cell", "kind": "cell.py:FuelCell"}]}]
    settings = []
    for source in (FUEL_CELL, FUEL_CELL, FUEL_CELL.replace("min(", "0.5 * min(")):
        (tmp_path / "cell.py").write_text(source)
        settings.append(setting_of(Run(run_directly(write_scenario(tmp_path, homes)).folder).study))
    assert differences(*settings[:2]) == ""
    assert differences(*settings[1:]) == "the data of homes.a.devices.cell.kind"


@pytest.mark.parametrize(
    ("scenario", "changes", "expected"),
    [
        ("smart-homes", {}, "homes.0.devices: 'smart-homes' plans with its own models"),
        ("retail-demand-response", {}, "'retail-pricing' plans with its own models"),
        ("ieee13-game", {"name": "battery"}, "homes.0.devices.0.name: 'battery' is taken"),
        ("ieee13-game", {"kind": "pump"}, "devices.0.kind: no device 'pump'"),
        ("ieee13-game", {"kind": "os:getcwd"}, "must extend gridparley.devices.Device"),
        ("ieee13-game", {"options": {"kv": 1}}, "options.kv: unknown key. Valid choices: kw"),
        ("ieee13-game", {"profile": "rain"}, "devices.0.profile: no profile 'rain'"),
        ("ieee13-game", {"kw": 1}, "devices.0.kw: unknown key.*options"),
    ],
)
def test_what_cannot_run_is_refused(scenario, changes, expected):
    settings = {"homes.0.devices": [{"name": "pump", "kind": Pump} | changes]}
    with pytest.raises(InputError, match=expected):
        gridparley.load_scenario(scenario, settings=settings)
