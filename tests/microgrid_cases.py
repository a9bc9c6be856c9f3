"""Microgrids with known answers, written as scenarios. Arguments are in MW and per MWh."""

import tempfile
from pathlib import Path

import numpy as np
import tomli_w
from helpers import SCRATCH, assert_money_balances
from pytest import approx

import gridparley
from gridparley.markets import open_market

SHAPE = np.array([55, 52, 50, 50, 52, 58, 68, 75, 74, 70, 68, 68, 68, 67, 68, 72, 82, 93, 100, 100, 96, 86, 72, 61]) / 100  # fmt: skip
SUN = np.maximum(0, np.sin(np.pi * (np.arange(24) + 0.5 - 6) / 12))
TIME_OF_USE = np.where((np.arange(24) >= 18) & (np.arange(24) < 21), 180.0, 90.0)
FIVE = ["profit", "efficiency", "comfort", "savings", "self-sufficiency"]
# Power, a, c and ramp of the generator; link; power and energy of the battery; load; PV.
THREE = {
    "mg1": (7.2, 2.5, 32.4, 1.8, 4.5, 0.6, 2.4, 3.466 * SHAPE, 1.5 * SUN),
    "mg2": (6.0, 3.0, 27.0, 1.5, 3.75, 0.5, 2.0, 2.6 * np.roll(SHAPE, -1), SUN),
    "mg3": (4.8, 3.75, 21.6, 1.2, 3.0, 0.4, 1.6, 2.0 * np.roll(SHAPE, 1), 1.2 * SUN),
}


def microgrid(name, power, a, c, ramp, link, battery, energy, load, pv=None, *, b=20, k=14, **more):
    """Its profiles are arrays, which `write_case` moves to a file."""
    table = {
        "name": name,
        "link_kw": 1e3 * link,
        "load": {"profile": 1e3 * np.array(load), "curtailable_share": 0.2},
        "battery": {"power_kw": 1e3 * battery, "capacity_kwh": 1e3 * energy},
        "generator": {
            "power_kw": 1e3 * power,
            "cost_per_h": float(c),
            "cost_per_kwh": b / 1e3,
            "cost_per_kw2h": a / 1e6,
            "fuel_value_per_kwh": k / 1e3,
            "ramp_kw_per_min": 1e3 * ramp / 60,
        },
    }
    if pv is not None:
        table["pv"] = {"profile": 1e3 * np.array(pv)}
    for key, value in more.items():
        table[key] = table.get(key, {}) | value if isinstance(value, dict) else value
    return table


def changed(table, **sections):
    return table | {
        key: table.get(key, {}) | value if isinstance(value, dict) else value
        for key, value in sections.items()
    }


def large(load=3.466 * SHAPE, pv=2 * SUN, scheduled=None, window=("16:00", "23:00"), **more):
    if scheduled is None:
        scheduled = np.bincount([18, 19, 20], [1.5, 2, 1.5], 24)
    shiftable = {"profile": 1e3 * np.array(scheduled), "power_kw": 2000.0}
    shiftable |= dict(zip(("earliest", "deadline"), window, strict=False))
    return microgrid("town", 12, 1.5, 54, 3, 7.5, 1, 4, load, pv, shiftable_load=shiftable, **more)


def four_hours():
    """The six objectives over four slots, and its prices."""
    town = large([2.5, 3, 3.5, 3], [1, 0.5, 0, 0], [0, 1, 2, 0], (), generator={"initial_kw": 6e3})
    return [town], [70, 150, 150, 70]


def three():
    evening = {"earliest": "19:00", "deadline": "21:00"}
    return [changed(microgrid(name, *data), load=evening) for name, data in THREE.items()]


def write_case(microgrids, price, bargaining=None, operation=None, minutes=60, **sections):
    """The window is as long as `price`, from midnight."""
    folder, columns = Path(tempfile.mkdtemp(dir=SCRATCH.name)), {"price": np.array(price) / 1e3}
    tables = []
    for table in microgrids:
        tables.append(dict(table))
        for kind, device in table.items():
            if isinstance(device, dict) and isinstance(device.get("profile"), np.ndarray):
                columns[f"{table['name']}_{kind}"] = device["profile"]
                tables[-1][kind] = device | {"profile": f"{table['name']}_{kind}"}
    starts = range(0, 1440, minutes)
    lines = [["time", *columns]] + [
        [
            f"{at // 60:02d}:{at % 60:02d}",
            *(f"{each[row % len(each)]:.10f}" for each in columns.values()),
        ]
        for row, at in enumerate(starts)
    ]
    (folder / "profiles.csv").write_text("\n".join(map(",".join, lines)))
    table = {
        "profiles": "profiles.csv",
        "time": {"interval_minutes": minutes, "intervals": 1},
        "network": {"source": "three-microgrids" if len(tables) > 1 else "ieee13-microgrid"},
        "market": {"mechanism": "bargaining"},
        "mechanisms": {"bargaining": bargaining or {}},
        "operation": {"window_slots": len(price)} | (operation or {}),
        "utilities": [{"name": "utility", "tariff_per_kwh": "price"}],
        "microgrids": tables,
    }
    (folder / "scenario.toml").write_text(tomli_w.dumps(changed(table, **sections)))
    return folder


def opened(*case, **more):
    market = open_market(gridparley.load_scenario(write_case(*case, **more)))
    market.open(0)
    return market


def assert_in_balance(results, study):
    """Energy in the power flow and in the battery, ramps and ratings, and money."""
    assert_money_balances(results)
    hours = study.scenario.time.interval_h
    for spec in study.scenario.microgrids:
        own = results.microgrids.query("agent == @spec.name").set_index("interval")
        devices = results.devices.query("agent == @spec.name")
        kw = devices.pivot(index="interval", columns="device", values="p_kw")
        losses_kw = kw.sum(axis=1) + own.link_kw
        assert losses_kw.between(-1e-6, 0.1 * kw.abs().sum(axis=1) + 10).all()
        assert (own.link_kw[own.state != "connected"] == 0).all()
        assert -kw.load.to_numpy() == approx(
            (own.load_kw - own.curtailed_load_kw - own.unserved_kw).to_numpy()
        )
        assert (own.curtailed_load_kw <= spec.load.curtailable_share * own.load_kw + 1e-6).all()
        battery = devices.query("device == 'battery'")
        start_kwh = spec.battery.initial_soc * spec.battery.capacity_kwh
        assert battery.energy_kwh.to_numpy() == approx(
            start_kwh - hours * battery.p_kw.cumsum().to_numpy()
        )
        assert battery.soc.between(spec.battery.min_soc - 2e-3, spec.battery.max_soc + 2e-3).all()
        assert not (kw.generator.diff() > 1.02 * spec.generator.ramp_kw_per_min * 60 * hours).any()
        assert not (own.forming_loading_percent > 100.1).any()


class Solved:
    """One window, without a grid."""

    def __init__(self, *case, **more):
        self.bargain = opened(*case, **more).clear()
        self.x = self.bargain.problem.vector(self.bargain.plan)
        objectives = self.bargain.problem.objectives
        self.values = {each.key: each.value(self.x) for each in objectives}
        self.disagreement = {each.key: each.stake.disagreement for each in objectives}

    def mw(self, quantity, name=None):
        """Summed over the microgrids, if none is named."""
        plan = self.bargain.plan
        return (
            sum(
                plan[key]
                for key in plan
                if key[1] in (quantity, f"{quantity}_kw") and name in (None, key[0])
            )
            / 1e3
        )

    def in_mw(self, by_key):
        """Objectives in MW, where ours are in kW."""
        scales = {"schedule": 1e6, "self-sufficiency": 1e6, "resilience": 1e3}
        return [value / scales.get(goal, 1) for (_, goal), value in by_key.items()]

    @property
    def log_product(self):
        return np.log(np.subtract(self.in_mw(self.values), self.in_mw(self.disagreement))).sum()

    @property
    def profit(self):
        return sum(value for (_, goal), value in self.values.items() if goal == "profit")
