"""One home's physics and plans, against answers worked out without the product."""

import itertools
import tomllib

import numpy as np
import pytest
from helpers import ROOT, write_scenario
from smart_home_cases import HVAC, TANK, case, market_of, run_alone, vehicle

import gridparley
from gridparley.errors import InputError
from gridparley.markets.reduction import forward_selection
from gridparley.markets.smart_homes.household import Action
from gridparley.markets.smart_homes.model import home_model
from gridparley.markets.smart_homes.options import SmartHomeOptions
from gridparley.markets.smart_homes.scheduler import Scheduler
from gridparley.markets.smart_homes.terms import Horizon
from gridparley.markets.smart_homes.tree import Tree
from gridparley.markets.smart_homes.uncertainty import Futures, reduced, sample

SHIPPED = ROOT / "cosim_configs" / "smart-homes"
ASSISTED = HVAC | {"assisted_cop": 5.0}
FOUR_HOURS = {
    "price": [0.05, 0.20, 0.20, 0.08],
    "outdoor": [30, 33, 34, 30],
    "sun": [0.3, 0.8, 0.8, 0.2],
    "draw": [1, 0.5, 2.5, 2],
}


def plan_for(house, futures, exact_slots=1):
    tree = Tree(futures.slots, len(futures.probabilities), exact_slots)
    scheduler = Scheduler([house], [home_model(house, tree)], np.ones(1), tree, 0.1)
    (plan,) = scheduler.plan(Horizon(0, futures, 1e3, restores=False)).homes
    return plan


def test_one_step_of_the_house(tmp_path):
    homes = [{"hvac": ASSISTED, "water_heater": TANK}]
    path = case(tmp_path, homes, FOUR_HOURS, time={"interval_minutes": 15, "intervals": 1})
    (house,), action = market_of(path).houses, Action(heater_kw=5, assisted_kw=4)
    assert house.scheduled_kw(0, action) == 9
    outcome = house.advance(0, action, 30.0, 0.8)
    found = outcome.solar_kw, 4 * house.tank_kw_per_assisted_kw, house.tank_c, house.room_c
    assert found == pytest.approx((2.6495, 2.6667, 50.5472, 19.5438), abs=1e-4)


def feasible_costs(modes):
    """Every on/off schedule of the four hours that keeps the bands, by the paper's equations."""
    for schedule in itertools.product(itertools.product((0, 5), modes), repeat=4):
        tank, room, cost = 41.0, 21.0, 0.0
        for (heater, (alone, assisted)), price, outdoor, sun, draw in zip(
            schedule, *FOUR_HOURS.values(), strict=True
        ):
            solar = 5 * sun * (0.7 - 1.505 / 800 * (tank - outdoor))
            tank += (heater + solar - draw - 2 / 3 * assisted - 0.00362 * (tank - room)) / 1.77
            gain = (outdoor - room) / 47.984 + 0.3 * 20.203 * sun
            room += (gain - 3 * alone - 5 * assisted) / 8.188
            cost += price * (heater + alone + assisted)
            if not (40 <= tank <= 70 and 18.5 <= room <= 21.2):
                break
        else:
            yield cost


@pytest.mark.parametrize(
    ("hvac", "modes", "feasible", "cost", "kw", "end_c"),
    [
        (ASSISTED, [(0, 0), (4, 0), (0, 4)], 102, 0.45, [9, 0, 0, 0], (42.7829, 20.2333)),
        (HVAC, [(0, 0), (4, 0)], 48, 0.52, [4, 0, 0, 4], (41.4911, 19.7373)),
    ],
)
def test_on_off_plan_is_the_best_of_all_schedules(tmp_path, hvac, modes, feasible, cost, kw, end_c):
    band = {"setpoint_c": 19.85, "tolerance_c": 1.35, "initial_c": 21.0}
    homes = [{"hvac": hvac | band, "water_heater": TANK | {"initial_c": 41.0}}]
    (house,) = market_of(case(tmp_path, homes, FOUR_HOURS, {"equipment": "on-off"})).houses
    price, outdoor, sun, _ = (np.array(each, float) for each in FOUR_HOURS.values())
    plan, costs = plan_for(house, Futures.certain(price, outdoor, sun), 4), [*feasible_costs(modes)]
    assert (len(costs), min(costs)) == (feasible, pytest.approx(cost))
    assert (plan.solver, plan.expected_cost) == ("optimal", pytest.approx(cost, abs=1e-4))
    assert plan.scheduled_kw == pytest.approx(kw, abs=1e-4)
    for hour in range(4):
        powers = ("heater_kw", "alone_kw", "assisted_kw")
        action = Action(**{name: plan.values[name][hour] for name in powers if name in plan.values})
        house.advance(hour, action, outdoor[hour], sun[hour])
    assert (house.tank_c, house.room_c) == pytest.approx(end_c, abs=1e-4)


@pytest.mark.parametrize(
    ("later", "now_kw", "cost"),
    [
        ([(0.04, 0.20), (0.20, 0.04)], 0.0, 0.132),
        ([(0.12, 0.12)], 3.3, 0.33),
        ([(0.04, 0.04), (0.20, 0.20)], 3.3, 0.33),
    ],
)
def test_scenarios_share_the_first_slot_only(tmp_path, later, now_kw, cost):
    path = case(tmp_path, [{"ev": vehicle(3.3, "03:00")}], {"price": [0.1] * 3})
    price = np.array([(0.10, *each) for each in later])
    futures = Futures(price, 0 * price, 0 * price, np.full(len(later), 1 / len(later)))
    plan = plan_for(market_of(path).houses[0], futures)
    assert (plan.action.ev_kw, plan.expected_cost) == pytest.approx((now_kw, cost), abs=1e-4)


def test_forward_selection():
    values, chances = np.array([[0.0], [1], [3], [7], [12]]), np.array([0.1, 0.3, 0.2, 0.25, 0.15])
    kept, probabilities = forward_selection(values, chances, 2)
    assert (values[kept, 0].tolist(), probabilities) == ([3, 7], pytest.approx([0.6, 0.4]))
    twins = np.repeat(np.random.default_rng(0).random((2, 9)), [1, 3], axis=0)
    assert forward_selection(twins, np.full(4, 0.25), 3)[1] == pytest.approx([0.75, 0.25])


def test_errors_have_their_distributions_and_spare_the_first_slot():
    forecast = Futures.certain(*np.array([[0.1] * 40, [25.0] * 40, [0.45] * 40]))
    drawn = sample(forecast, SmartHomeOptions(), np.random.default_rng(0))
    price, outdoor, sun = drawn.series[..., 1:]
    assert np.abs(price - 0.1).max() <= 0.03
    assert (np.abs(price - 0.1) < 0.003).mean() == pytest.approx(
        np.pi / 4 / np.arctan(10), abs=0.01
    )
    assert (outdoor.mean(), outdoor.std()) == pytest.approx((25, 1), abs=0.02)
    # Half of a Beta(18, 2).
    assert (sun.mean(), sun.var()) == pytest.approx((0.45, 36 / 400 / 21 / 4), rel=0.03)
    few = reduced(drawn, 10)
    assert few.probabilities.sum() == pytest.approx(1)
    assert (few.series[..., 0] == forecast.series[..., 0]).all()


@pytest.mark.parametrize(
    ("settings", "costs"),
    [
        ({}, [2.1823, 1.7508, 1.3806]),
        ({"homes.*.water_heater.capacitance_kwh_per_c": 0.372}, [2.3640, 1.7664, 1.4391]),
        ({"homes.*.hvac.tolerance_c": 2.0}, [1.1991]),
        ({"homes.*.water_heater.max_c": 52.0}, [1.5298]),
        ({"homes.hybrid.water_heater.collector.area_m2": 1.0}, [1.8516]),
    ],
)
def test_day_with_a_perfect_forecast_costs_what_an_independent_model_found(settings, costs):
    market = market_of("smart-homes", settings=settings | {"mechanisms.smart-homes.scenarios": 1})
    market.open(0)
    plans = market.clear().plans[-len(costs) :]
    assert [plan.expected_cost for plan in plans] == pytest.approx(costs, rel=2e-3)


@pytest.mark.parametrize(
    ("options", "most", "slack_c"),
    [
        ({"samples": 50}, 1.05, 1e-5),
        ({"equipment": "on-off", "scenarios": 1, "relative_gap": 0.01}, 1.15, 0.03),
    ],
)
@pytest.mark.long
def test_rolling_day_costs_little_more_than_foresight(tmp_path, options, most, slack_c):
    table = tomllib.loads((SHIPPED / "scenario.toml").read_text(encoding="utf-8"))
    table |= {"homes": table["homes"][-1:], "profiles": str(SHIPPED / "profiles.csv")}
    table["homes"][0].pop("load")
    table["mechanisms"]["smart-homes"] |= options
    rows = run_alone(market_of(write_scenario(tmp_path, **table)))["smart_homes"]
    assert 1.3806 <= rows.cost_per_home.sum() <= most * 1.3806
    assert rows.room_c.between(19 - slack_c, 21 + slack_c).all()
    assert rows.tank_c.between(40, 70).all()
    assert rows.ev_kw.sum() / 200 / 4 * 0.9 == pytest.approx(12)


@pytest.mark.parametrize(
    ("options", "kw", "cost"),
    [
        ({}, [7, 1, 1], 1.2),
        ({"connection_kw": 5.0}, [5, 3, 1], 1.4),
        ({"hourly_kwh": 2.5}, [3.5, 3.5, 2], 1.65),
        ({"block_kw": 3.0, "block_surcharge_per_kwh": 0.15}, [5, 3, 1], 1.7),
    ],
)
def test_limits_and_the_block_rate_spread_the_charging(tmp_path, options, kw, cost):
    homes = [{"ev": vehicle(6, "03:00", 7.0), "load": {"peak_kw": 1.0}}]
    time = {"interval_minutes": 20, "intervals": 9}
    path = case(tmp_path, homes, {"price": [0.1, 0.2, 0.3]}, options, time=time)
    tables = run_alone(market_of(path))
    assert tables["smart_homes"].metered_kw.to_numpy().reshape(3, 3).mean(1) == pytest.approx(kw)
    paid = tables["settlement"]
    assert paid.amount[paid.payer == "home"].sum() == pytest.approx(cost)
    assert tables["smart_homes"].cost_per_home.sum() == pytest.approx(cost)


@pytest.mark.parametrize(("delay", "start"), [({}, 1), ({"max_delay_minutes": 60}, 23)])
def test_appliance_runs_unbroken_once_a_night(tmp_path, delay, start):
    washer = {"name": "washer", "power_kw": 2.0, "minutes": 90, "earliest": "22:00"}
    price = [0.3, 0.1, 0.1, *[0.05] * 19, 0.4, 0.2]
    homes = [{"appliances": [washer | {"deadline": "03:00"} | delay]}]
    time = {"start": "12:00", "interval_minutes": 60, "intervals": 48}
    rows = run_alone(market_of(case(tmp_path, homes, {"price": price}, time=time)))["smart_homes"]
    day = np.roll([2, 1, *[0] * 22], start - 12)
    assert rows.appliances_kw.tolist() == pytest.approx([*day, *day])


@pytest.mark.parametrize("seed", range(6))
def test_random_homes_keep_their_ratings_and_conserve_heat(tmp_path, seed):
    rng = np.random.default_rng(seed)
    heats, least_kw = seed % 2, [0.0, 1.5, 4.0][seed % 3]
    hvac = ASSISTED | {"mode": ["cooling", "heating"][heats], "min_kw": min(least_kw, 1.5)}
    hvac |= {"window_m2": rng.uniform(0, 10), "occupied_from": "03:00", "occupied_until": "22:00"}
    tank = TANK | {"max_c": 58.0, "collector": {"area_m2": rng.uniform(0, 20)}}
    bounds = {"price": (0, 0.3), "outdoor": (-10, 0) if heats else (25, 35), "sun": (0, 1)}
    series = {name: rng.uniform(*each, 8) for name, each in (bounds | {"draw": (0, 2)}).items()}
    options = {"scenarios": 2, "samples": 20, "connection_kw": 10.0}
    options |= {"equipment": "on-off"} if least_kw == 4 else {}
    homes = [{"hvac": hvac, "water_heater": tank, "ev": vehicle(9, "06:00")}]
    tables = run_alone(market_of(case(tmp_path, homes, series, options, seed=seed)))
    rows = tables["smart_homes"]

    assert ((rows.hvac_kw == 0) | rows.hvac_kw.between(least_kw, 4)).all()
    assert ((rows.assisted_kw == 0) | (rows.assisted_kw == rows.hvac_kw)).all()
    assert rows.metered_kw.max() <= 10 + 1e-6
    assert rows.ev_kw[:6].sum() == pytest.approx(9)
    assert rows.room_c[2:].between(19 - 1e-6, 21 + 1e-6).all()
    assert rows.tank_c.between(40 - 1e-6, 58 + 1e-6).all()
    tank_c, room_c = rows.tank_c.shift(fill_value=50), rows.room_c.shift(fill_value=20)
    lost_kw = series["draw"] + 2 / 3 * rows.assisted_kw + 0.00362 * (tank_c - room_c)
    np.testing.assert_allclose(
        1.77 * (rows.tank_c - tank_c), rows.heater_kw + rows.solar_kw - lost_kw, atol=1e-6
    )
    pumped_kw = (2 * heats - 1) * (3 * rows.hvac_kw + 2 * rows.assisted_kw)
    gain_kw = (series["outdoor"] - room_c) / 47.984 + 0.3 * hvac["window_m2"] * series["sun"]
    np.testing.assert_allclose(8.188 * (rows.room_c - room_c), gain_kw + pumped_kw, atol=1e-6)


WASHER = {"name": "washer", "power_kw": 1.0, "minutes": 90, "earliest": "10:30"}


@pytest.mark.parametrize(
    ("home", "options", "place"),
    [
        ({"pv": {"peak_kw": 3.0}}, {}, "homes.0.pv"),
        ({"forecast_error": 0.1}, {}, "homes.0.forecast_error"),
        ({"ev": vehicle(3, "05:00") | {"v2g": True}}, {}, "homes.0.ev.v2g"),
        ({"hvac": ASSISTED}, {}, "homes.0.hvac.assisted_cop"),
        ({"hvac": HVAC | {"capacitance_kwh_per_c": 0.01}}, {}, "hvac.capacitance_kwh_per_c"),
        ({"appliances": [WASHER | {"deadline": "12:00"}]}, {}, "homes.0.appliances.0"),
        ({"appliances": [WASHER | {"deadline": "18:00"}] * 2}, {}, "appliances.1.name"),
        ({}, {"block_kw": 3.0}, "block_surcharge_per_kwh"),
        ({}, {"scenarios": 5, "samples": 4}, "at most samples"),
    ],
)
def test_bad_input_is_refused_with_its_place(tmp_path, home, options, place):
    with pytest.raises(InputError, match=place):
        gridparley.load_scenario(case(tmp_path, [home], FOUR_HOURS, options))
