"""Bilevel pricing in the negotiation with a feeder."""

import numpy as np
import pytest
import tomli_w
from helpers import (
    assert_money_balances,
    assert_replays_within_limits,
    cli,
    recorded_net,
    replay,
    run_directly,
)

import gridparley
from gridparley.errors import InputError
from gridparley.results.methods.bilevel import views
from gridparley.results.verdict import verdict

NAME = "bilevel-pricing"
PROFILES = "time,wholesale,load,worth\n" + "".join(
    f"{at // 2:02d}:{at % 2 * 30:02d},{0.03 + 0.04 * (at in (42, 43, 44, 45))},"
    f"{0.9 + 0.1 * (at % 2)},{1.2 if at in (44, 45) else 1}\n"
    for at in range(48)
)


def write_case(folder, aggregator=(), lse=(), **sections):
    """One aggregator behind the 500 kVA transformer, for the last three hours of a day."""
    table = {
        "profiles": "profiles.csv",
        "time": {"start": "21:00", "interval_minutes": 60, "intervals": 3},
        "network": {"source": "ieee13", "load_scale": 0.3},
        "limits": {"margin_loading_percent": 1.5},
        "market": {"mechanism": NAME, "value_of_lost_load_per_kwh": 1.0},
        "utilities": [{"name": "lse", "tariff_per_kwh": 0.03}],
        "lse": {"retail_per_kwh": 0.06} | dict(lse),
        "aggregators": [
            {
                "name": "works",
                "bus": "634",
                "blocks_kw": [150, 150],
                "utility_per_kwh": [0.055, 0.05],
                "utility_profile": "worth",
                "daily_energy_kwh": 8 * 450,
                "load": {"peak_kw": 100},
            }
            | dict(aggregator)
        ],
    } | sections
    (folder / "profiles.csv").write_text(PROFILES, encoding="utf-8")
    (path := folder / "case.toml").write_text(tomli_w.dumps(table), encoding="utf-8")
    return path


def assert_accounts_agree(results):
    assert_money_balances(results)
    agents = results.agents.set_index(["interval", "agent"])
    device_kw = results.devices.groupby(["interval", "agent"]).p_kw.sum()
    np.testing.assert_allclose(
        device_kw.reindex(agents.index, fill_value=0), agents.delivered_kw, atol=1e-6
    )
    np.testing.assert_allclose(
        results.buses.groupby("interval").homes_p_kw.sum(),
        agents.agreed_kw.groupby("interval").sum(),
        atol=1e-6,
    )


@pytest.fixture(scope="module")
def day():
    return run_directly(NAME)


def test_the_shipped_day_clears_its_cable_without_shedding(day):
    assert day.converged
    first = day.violations.query("stage == 'plan' and round == 0")
    assert set(first.name) == {"692-675"}
    assert first.value.max() > 110
    assert day.intervals[["violations_final", "shed_kw"]].sum().sum() == 0
    assert_replays_within_limits(day, range(16, 24))
    assert_accounts_agree(day)


def test_what_was_planned_is_what_is_settled(day):
    own = day.summary["bilevel"]["lse"]
    assert own["settled_profit"] == pytest.approx(own["agreed"]["profit"], rel=2e-3)
    assert own["worst"]["profit"] < own["agreed"]["profit"] < own["profit_bound"]
    flexible = day.devices.query("device == 'flexible_load'").groupby("agent").p_kw.sum()
    assert list(-flexible) == pytest.approx([5760, 5760, 8640])
    # A tenth of the paper's payoff at the flat tariff.
    assert own["flat"]["aggregators_payoff"] == pytest.approx(-22.94, abs=0.005)
    assert "not proven optimal (solver: search)" in " ".join(verdict(day.summary))
    assert len(views(day)[0].parts) == 6


@pytest.mark.long
def test_the_flat_tariff_has_to_shed_what_was_estimated(day):
    flat = run_directly(NAME, variant="flat")
    assert flat.converged
    estimate = day.summary["bilevel"]["lse"]["flat"]["shed_kwh"]
    assert flat.intervals.shed_kw.sum() == pytest.approx(estimate, rel=0.05)
    assert estimate > 1000


def test_a_discount_alone_clears_an_overload(tmp_path):
    results = run_directly(write_case(tmp_path))
    assert results.converged
    first = results.violations.query("interval == 0 and round == 0")
    assert "XFM-1" in set(first.name)
    assert results.intervals.shed_kw.sum() == 0
    assert_replays_within_limits(results, range(3))
    assert list(results.bilevel_plans.status) == ["optimal"]
    assert "prices are proven optimal" in " ".join(verdict(results.summary))


def test_an_overload_beyond_prices_and_units_is_reported(tmp_path):
    results = run_directly(write_case(tmp_path, {"blocks_kw": [450, 50], "min_kw": 450}))
    assert set(results.intervals.status) == {"infeasible"}
    net = recorded_net(results)
    replay(net, results, 1)
    assert net.res_trafo.loading_percent.max() > 110
    # Shedding could not have cleared it.
    assert results.intervals.shed_kw.sum() == 0
    text = " ".join(verdict(results.summary))
    assert "no feasible plan" in text
    assert "optimal" not in text


def test_many_limits_that_cannot_be_met_shed_nothing_either(tmp_path):
    case = write_case(
        tmp_path, {"bus": "17"}, network={"source": "case33bw"}, limits={"vm_min_pu": 0.97}
    )
    results = run_directly(case, intervals=1)
    assert list(results.intervals.status) == ["infeasible"]
    assert results.violations.name.nunique() > 20
    assert results.bilevel_schedules.shed_kw.sum() == results.intervals.shed_kw.sum() == 0


def test_a_day_beyond_the_exchange_limit_ends_with_a_report(tmp_path):
    case = write_case(tmp_path, {"min_kw": 150}, {"max_exchange_kw": 100})
    code, output = cli("run", case, "--mode", "thread", "--out", tmp_path / "out")
    assert code == 3
    assert "max_exchange_kw or one of its lines is exceeded by up to 5" in output
    assert "The prices of lse" in (tmp_path / "out/report.html").read_text(encoding="utf-8")


def test_short_intervals_from_mid_hour_across_midnight(tmp_path):
    generator = {"bus": "671", "min_kw": 40, "cost_per_h": 1.6, "blocks_kw": [60]}
    generator |= {"cost_per_kwh": [0.04], "min_up_hours": 4, "ramp_kw_per_min": 0.5}
    battery = {"bus": "671", "power_kw": 20, "capacity_kwh": 100, "round_trip_efficiency": 0.81}
    results = run_directly(
        write_case(
            tmp_path,
            {"load": {"peak_kw": 100, "profile": "load"}, "ramp_down_kw_per_min": 1.0},
            {"generators": [generator], "batteries": [battery]},
            time={"start": "21:30", "interval_minutes": 30, "intervals": 11},
            utilities=[{"name": "lse", "tariff_per_kwh": "wholesale"}],
            mechanisms={NAME: {"solver": "search"}},
        )
    )
    assert results.converged
    assert list(results.bilevel_plans.hours) == [2.5, 24]
    assert_accounts_agree(results)
    assert_replays_within_limits(results, [2, 3])
    kw = results.devices.pivot(index="interval", columns="device", values="p_kw")
    assert -kw.flexible_load[:5].sum() / 2 >= 150 * 2.5 - 1e-6
    assert kw.flexible_load.diff().max() <= 60 + 1e-6
    # Started at 21:30, it must run until 01:30, and so through that hour, at a loss.
    assert list(kw["generator-1"] > 0) == [True] * 9 + [False] * 2
    assert kw["generator-1"][:9].diff().abs().max() <= 30 + 1e-6
    stored = results.devices.query("device == 'battery-1'").energy_kwh.to_numpy()
    gain = -kw["battery-1"] * np.where(kw["battery-1"] < 0, 0.9, 1 / 0.9) / 2
    np.testing.assert_allclose(stored, 50 + gain.cumsum(), atol=1e-6)
    assert stored.min() < 40 < 50 - 1e-6 <= stored[4]


def test_a_peak_within_the_hour_is_met_by_a_running_generator(tmp_path):
    generator = {"bus": "634", "min_kw": 10, "blocks_kw": [90], "cost_per_kwh": [0.1]}
    results = run_directly(
        write_case(
            tmp_path,
            {"load": {"peak_kw": 200, "profile": "load"}, "min_kw": 150},
            {"generators": [generator], "max_exchange_kw": 320},
            time={"start": "23:00", "interval_minutes": 30, "intervals": 2},
        )
    )
    assert results.converged
    assert results.intervals.shed_kw.sum() == 0
    made_kw = results.devices.query("device == 'generator-1'").p_kw.to_numpy()
    assert made_kw[1] - made_kw[0] == pytest.approx(10, abs=0.5)
    assert results.intervals.utility_supply_kw.max() < 320


def test_its_own_lines_bind_by_the_names_of_the_feeders_buses(tmp_path):
    lines = [
        {"from_bus": a, "to_bus": b, "reactance_ohm": 1.0, "limit_kw": 180.0}
        for a, b in (("650", "634"), ("650", "632"), ("632", "634"))
    ]
    results = run_directly(write_case(tmp_path, lse={"lines": lines}))
    assert results.converged
    # The direct line takes two thirds.
    assert results.intervals.utility_supply_kw.max() == pytest.approx(270)


def test_live_prices_come_from_the_transmission_market(tmp_path):
    system = {
        "time": {"start": "22:00", "interval_minutes": 30, "intervals": 3},
        "transmission": {"source": "ieee30", "load_scale": 0.7},
        "limits": {"vm_min_pu": 0.92, "vm_max_pu": 1.06},
        "wholesale": {"cost_scale": 10.0},
        "feeders": [
            {"name": "town", "bus": "7", "copies": 2, "scenario": write_case(tmp_path).name}
        ],
    }
    (path := tmp_path / "system.toml").write_text(tomli_w.dumps(system), encoding="utf-8")
    results = run_directly(path)
    assert results.converged
    assert_money_balances(results)
    planned = results.bilevel_schedules.query("agent == 'town/utility' and case == 'agreed'")
    ahead = results.lmps.set_index("interval").groupby("interval").day_ahead_per_mwh.mean()
    assert list(1e3 * planned.price_per_kwh) == pytest.approx(list(ahead[[0, 2]]))
    feeders = results.feeders
    assert list(1e3 * feeders.tariff_per_kwh) == pytest.approx(list(feeders.lmp_per_mwh))
    assert "Profit of town/utility" in views(results)[0].parts[0].columns[0][1]


def test_on_another_network_the_plan_counts_its_losses(tmp_path):
    results = run_directly(write_case(tmp_path), network="case33bw")
    assert results.converged
    own = results.summary["bilevel"]["lse"]
    assert results.bilevel_schedules.losses_kw.min() > 1
    assert own["settled_profit"] == pytest.approx(own["agreed"]["profit"], abs=1e-3)


LINE = {"from_bus": "650", "to_bus": "632", "reactance_ohm": 1.0, "limit_kw": 1.0}


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"aggregator": {"max_import_kw": 5}}, "max_import_kw: bilevel-pricing does not model it"),
        ({"aggregator": {"reducible_share": 0.1}}, "reducible_share: bilevel-pricing does not"),
        ({"aggregator": {"initial_kw": 0, "ramp_up_kw_per_min": 1}}, "allows 360 of the 450 kWh"),
        ({"aggregator": {"initial_kw": 0, "ramp_up_kw_per_min": 1, "min_kw": 70}}, "reach min_kw"),
        (
            {"aggregator": {"blocks_kw": [], "utility_per_kwh": [], "daily_energy_kwh": 0}},
            "no flexible",
        ),
        ({"lse": {"retail_per_kwh": 60}}, "check that prices are per kWh"),
        ({"lse": {"retail_per_kwh": 0}}, "lse.retail_per_kwh: is zero at 00:00"),
        ({"lse": {"lines": [LINE]}}, "bus: must be a bus of lse.lines"),
        ({"lse": {"lines": [LINE, LINE | {"from_bus": "634", "to_bus": "633"}]}}, "is cut off"),
        ({"lse": {"generators": [{"blocks_kw": [1, 1], "cost_per_kwh": [2, 1]}]}}, "lowest cost"),
        (
            {"lse": {"batteries": [{"power_kw": 1, "capacity_kwh": 1, "max_soc": 0.4}]}},
            "initial_soc",
        ),
        ({"time": {"interval_minutes": 45}}, "divides 60"),
    ],
)
def test_bad_input_is_refused_with_its_remedy(tmp_path, changes, message):
    with pytest.raises(InputError, match=message):
        gridparley.load_scenario(write_case(tmp_path, **changes))
