"""Strategic offers, mitigation and studies without the grid, against worked cases."""

import numpy as np
import pandapower as pp
import pytest
import tomli_w
from helpers import assert_money_balances, cli, run_directly
from pandas.testing import assert_frame_equal

import gridparley
from gridparley.errors import SolverError
from gridparley.markets.strategies import Call, Offer, Outcome, Plant, Strategy
from gridparley.markets.strategies.q_learning import QTable
from gridparley.markets.strategies.registry import find_strategy
from gridparley.results.verdict import verdict
from gridparley.solver import quadratic

FACTORS = [1.0, 1.04, 1.08, 1.12, 1.16]
PROFITS = {
    "supplier": [281.25, 361.27, 419.33, 457.14, 476.25],
    "owner": [3281.25, 2879.58, 2469.33, 2051.66, 1627.60],
}
SERVES = {"buses": ["3"], "share": 400 / 450, "rate_per_mwh": 55.0}
NO_RESERVES = {f"{kind}_share": 0.0 for kind in ("regulation_up", "regulation_down", "spinning")}
MARKED_UP = {"strategy": "constant", "options": {"factor": 1.16}}


@pytest.fixture(scope="module")
def triangle(tmp_path_factory):
    """Writes scenarios of three units and equal lines, with 450 MW at bus 3 and 200 MW on 1-3."""
    net = pp.create_empty_network()
    pp.create_buses(net, 3, 345, name=["1", "2", "3"])
    for ends, limit_mw in (((0, 1), 900), ((1, 2), 900), ((0, 2), 200)):
        rating_ka = limit_mw / 345 / np.sqrt(3)
        pp.create_line_from_parameters(net, *ends, 1, 1e-4, 1, 0, rating_ka)
    pp.create_ext_grid(net, 0)
    pp.create_gens(net, [1, 2], 100)
    pp.create_load(net, 2, 450)
    folder = tmp_path_factory.mktemp("triangle")
    pp.to_json(net, str(folder / "triangle.json"))

    def write(second=None, third=None, wholesale=None, **sections):
        costs = zip("123", (20.0, 30.0, 40.0), (0.01, 0.02, 0.05), (400, 300, 200), strict=True)
        keys = ("bus", "cost_per_mwh", "cost_per_mw2h", "p_max_mw")
        table = {
            "time": {"interval_minutes": 60, "intervals": 1},
            "transmission": {"source": "triangle.json"},
            "negotiation": {"grid": "none"},
            "wholesale": NO_RESERVES | {"day_ahead_minutes": 240} | (wholesale or {}),
            "units": [
                dict(zip(keys, cost, strict=True)) | (own or {})
                for cost, own in zip(costs, (None, second, third), strict=True)
            ],
        } | sections
        (folder / "case.toml").write_text(tomli_w.dumps(table))
        return folder / "case.toml"

    return write


UNMITIGATED = [237.189, 125.622, 87.189], [24.7438, 40.6289, 56.5139], 13258.30, 15900.23
MITIGATED = [233.007, 133.987, 83.007], [24.6602, 38.8954, 53.1307], 13246.48, 15367.65


@pytest.mark.parametrize(
    ("rule", "expected", "flags"),
    [
        ({"enabled": False}, UNMITIGATED, [False] * 3),
        ({"competitive_lines": ["1-3"]}, UNMITIGATED, [False] * 3),
        ({"competitive_lines": ["1-2"]}, MITIGATED, [False, True, True]),
    ],
)
def test_three_run_mitigation(triangle, rule, expected, flags):
    results = run_directly(triangle(MARKED_UP, MARKED_UP, {"mitigation": rule}))
    units, (day,) = results.units, results.market_days.itertuples()
    assert list(units.dispatch_mw) == pytest.approx(expected[0], abs=0.01)
    assert list(results.lmps.lmp_per_mwh) == pytest.approx(expected[1], abs=0.001)
    assert (units.cost.sum(), units.income.sum()) == pytest.approx(expected[2:], abs=0.05)
    assert list(results.bids.mitigated) == flags
    sums = [day.cost, day.payment, day.competitive_cost, day.competitive_payment]
    assert np.divide(sums, day.hours) == pytest.approx([*expected[2:], 13237.5, 14475], abs=0.05)
    measures = results.summary["market_power"]
    assert measures["payment_rise_percent"] == pytest.approx(expected[3] / 144.75 - 100, abs=1e-3)
    assert measures["capacity_hhi"] == pytest.approx(29 / 81)
    assert results.bids.lerner[2] == pytest.approx(1 - 1 / (1.1 if any(flags) else 1.16))


def test_without_the_bottleneck_one_price_holds_and_a_unit_that_it_lowers_is_not_flagged(triangle):
    free = run_directly(triangle(MARKED_UP, MARKED_UP, limits={"line_loading_percent": 300.0}))
    assert list(free.units.dispatch_mw) == pytest.approx([400, 50, 0], abs=0.01)
    assert list(free.lmps.lmp_per_mwh) == pytest.approx([37.12] * 3, abs=0.001)
    everyone = {"strategy": "constant", "mitigation": {}}
    path = triangle(wholesale=everyone, strategies={"constant": {"factor": 1.16}})
    assert list(run_directly(path).bids.factor) == [1.16, 1.1, 1.1]


def test_the_q_update():
    table, entries = QTable(2, 2, 0.7, 0.77), []
    for step in ((0, 0, 10, 1), (1, 1, 4, 0), (0, 0, 6, 1), (0, 1, 8, 0), (0, 0, 12, 0)):
        table.update(*step)
        entries.append(table.values[step[:2]])
    assert entries == pytest.approx([10, 11, 12.169745, 16.518821, 17.059320], abs=1e-6)
    assert table.probabilities(0, 2.0) == pytest.approx([0.5672, 0.4328], abs=1e-4)
    assert list(table.probabilities(0, 1e-13)) == [1, 0]


class Rising(Strategy):
    def offer(self, call):
        return [Offer(FACTORS[slot % 5]) for slot in call.slots]


@pytest.mark.parametrize("role", PROFITS)
def test_profits_of_a_supplier_and_of_an_owner_that_serves_load(triangle, role):
    third = {"strategy": "test_strategies:Rising"}
    third |= {"serves": SERVES} if role == "owner" else {}
    time = {"interval_minutes": 60, "intervals": 5}
    results = run_directly(triangle(None, third, {"day_ahead_minutes": 60}, time=time))
    for table in (results.bids, results.units):
        assert list(table.profit[table.unit == "unit-3"]) == pytest.approx(PROFITS[role], abs=0.05)
    paid = results.settlement
    assert paid.amount[paid.payee == "market"].sum() == pytest.approx(
        paid.amount[paid.payer == "market"].sum()
    )


ONE_STATE = {"reserve_prices_per_mwh": [3.0], "load_levels": 1, "price_cuts": []}


@pytest.mark.parametrize("role", PROFITS)
def test_the_greedy_action_ends_at_the_best_factor(role):
    kind, found = find_strategy("q-learning"), 0
    for seed in range(40):
        random = np.random.default_rng(seed)
        bidder = kind(Plant("third", 0, 200, 40, 0.05), kind.Options(**ONE_STATE), random)
        for day in range(184):
            (offer,) = bidder.offer(Call("day_ahead", range(day, day + 1), 1, np.ones(1), 1e3))
            profit = PROFITS[role][FACTORS.index(offer.factor)]
            bidder.learn(Outcome(day, offer, 75, 50, profit, 450, 1e3, 47.5))
        found += bidder.table.values.argmax() == np.argmax(PROFITS[role])
    assert found >= 0.85 * 40


@pytest.mark.long
@pytest.mark.parametrize(
    ("name", "options", "learns"),
    [
        ("q-learning", ONE_STATE | {"cooling_days": 60, "temperature": 0.01}, True),
        ("random", {}, False),
        ("constant", {"factor": 1.16}, False),
        ("truthful", {}, False),
    ],
)
def test_only_the_learner_bids_high_as_a_supplier_and_low_as_an_owner(
    triangle, name, options, learns
):
    late = []
    for own in ({}, {"serves": SERVES}):
        third = {"strategy": name, "options": options} | own
        days = run_directly(triangle(None, third, {"warm_up_days": 70})).unit_days
        late.append(days.factor[(days.unit == "unit-3") & (days.day >= 55)].mean())
    assert (late[0] > 1.12 and late[1] < 1.02) == learns


def test_states_follow_load_and_the_price_of_the_last_similar_day():
    kind = find_strategy("q-learning")
    options = kind.Options(load_range_mw=[100.0, 500.0])
    bidder, states = kind(Plant("", 0, 1, 1, 1), options, np.random.default_rng(0)), []
    for day, (load_mw, price) in enumerate([(450, 55), (150, 53), (499, 50), (110, 0), (600, 0)]):
        call = Call("day_ahead", range(day, day + 1), 1, np.array([load_mw]), 1e3)
        (offer,) = bidder.offer(call)
        states.append(bidder.learn(Outcome(day, offer, 1, price, 1, load_mw, 1e3, 50))["q_state"])
    assert states == [10, 1, 12, 2, 10]
    assert options.offers[11 - 1] == Offer(1.12, 0, 6, 2)


class ByStage(Strategy):
    def offer(self, call):
        return [Offer(markup_per_mwh=2.0 if call.stage == "day_ahead" else 5.0)] * len(call.slots)

    def learn(self, outcome):
        market = outcome.market
        return {"seen": outcome.profit_per_h, "same": market.price_at(outcome.mw - 1e-3)}


def test_three_stages_settle_what_each_changed(triangle):
    wholesale = {"hour_ahead": True, "load_noise": {"sigma": 0.02}, "day_ahead_minutes": 60}
    results = run_directly(triangle(None, {"strategy": "test_strategies:ByStage"}, wholesale))
    bid, load_mw = results.bids.iloc[2], results.forward.demand_mw[0]

    def third(markup, load_mw):
        """The line fixes 2 P1 + P2 = 600, and prices rise in equal steps from bus to bus."""
        first_mw = (2 * 54 - 20 - 40 - markup - 0.1 * (load_mw - 600)) / (0.02 + 0.16 + 0.1)
        mw = load_mw - 600 + first_mw
        return mw, 40 + markup + 0.1 * mw

    mw, price = np.transpose([third(2, 450), third(5, 450), third(5, load_mw)])
    assert abs(load_mw - 450) > 0.1
    assert [bid.day_ahead_mw, bid.hour_ahead_mw, bid.balancing_mw] == pytest.approx(mw)
    profit = np.diff(mw, prepend=0) @ price - (40 + 0.05 * mw[2]) * mw[2]
    assert [bid.seen, results.units.profit[2]] == pytest.approx([profit] * 2)
    assert bid.same == pytest.approx(price[2], abs=1e-3)
    assert {f"{stage}_energy" for stage in ("day_ahead", "hour_ahead", "real_time")} < set(
        results.settlement.kind
    )


@pytest.mark.parametrize("grid", ["none", pytest.param("negotiate", marks=pytest.mark.long)])
def test_offers_reach_real_time_and_prices_stop_at_the_cap(triangle, grid):
    high = {"strategy": "constant", "options": {"markup_per_mwh": 100.0}}
    sections = {"negotiation": {"grid": grid}, "transmission": {"source": "triangle.json"}}
    sections["transmission"]["load_scale"] = 1.2
    results = run_directly(triangle(None, high, {"price_cap_per_mwh": 90.0}, **sections))
    assert results.converged
    assert results.lmps.lmp_per_mwh.max() == results.lmps.day_ahead_per_mwh.max() == 90
    assert list(results.units.dispatch_mw) == pytest.approx([150, 300, 90], abs=0.5)
    assert list(results.bids.pivotal) == [True, False, False]


@pytest.mark.long
def test_the_grid_and_its_feeders_change_no_forward_price():
    # What a tank will need depends on how it has been run so far.
    tank = {"power_kw": 3.0, "capacitance_kwh_per_c": 0.2, "initial_c": 40.0}
    tank["draw"] = {"peak_kw": 1.0, "profile": "household"}
    settings = {
        "feeders.village.settings": {"homes.solar.water_heater": tank, "weather.outdoor_c": 15.0},
        "time": {"interval_minutes": 60, "start": "22:00", "intervals": 4},
        "wholesale.strategy": "q-learning",
        "wholesale.hour_ahead": True,
        "wholesale.day_ahead_minutes": 120,
        "wholesale.warm_up_days": 1,
        "wholesale.load_noise.sigma": 0.02,
        "wholesale.mitigation.proxy_factor": 1.0,
    }
    together = run_directly("ieee30-tdt", settings=settings)
    alone = run_directly("ieee30-tdt", settings=settings | {"negotiation.grid": "none"})
    for table in ("forward", "bids", "market_days", "unit_days"):
        assert_frame_equal(getattr(together, table), getattr(alone, table), check_exact=True)
    assert together.lmps.day_ahead_per_mwh.equals(alone.lmps.day_ahead_per_mwh)
    assert together.bids.factor.nunique() > 2
    assert together.converged
    assert_money_balances(together)
    # The AC network carries the noisy load: what was made went to it, the feeders and losses.
    buses = together.buses[together.buses.network == "ieee30"]
    lost_mw = buses.groupby("interval").p_kw.sum() / 1e3
    feeders = together.feeders.groupby("interval")[["p_mw", "day_ahead_mw"]].sum()
    native_mw = together.intervals.generation_mw - lost_mw - feeders.p_mw
    expected_mw = together.forward.demand_mw.repeat(2).to_numpy() - feeders.day_ahead_mw
    assert native_mw.to_numpy().reshape(2, 2).mean(axis=1) == pytest.approx(
        expected_mw[::2].to_numpy(), abs=0.01
    )


@pytest.mark.long
def test_a_run_after_warm_up_replays_a_day_of_the_long_study(triangle):
    def run(date, warm_up_days, start, intervals, grid):
        path = triangle(
            wholesale={"strategy": "q-learning", "warm_up_days": warm_up_days}
            | {"load_noise": {"sigma": 0.01}},
            time={"date": date, "interval_minutes": 60, "start": start, "intervals": intervals},
            transmission={"source": "triangle.json", "load_profile": "load"},
            profiles="load.csv",
            negotiation={"grid": grid},
        )
        rows = [f"2030-01-{13 + at // 2} {12 * (at % 2)}:00,{0.7 + at / 30}\n" for at in range(8)]
        (path.parent / "load.csv").write_text("time,load\n" + "".join(rows))
        return run_directly(path)

    study, replay = (
        run("2030-01-13", 0, "00:00", 96, "none"),
        run("2030-01-16", 3, "19:00", 2, "negotiate"),
    )
    for table, rows in (("forward", 2), ("bids", 6), ("market_days", 4)):
        whole, part = (
            getattr(each, table).drop(columns=["interval", "warm_up"], errors="ignore")
            for each in (study, replay)
        )
        assert_frame_equal(whole.tail(rows).reset_index(drop=True), part)
    with pytest.raises(gridparley.InputError, match="warm-up days need earlier data"):
        run("2030-01-16", 4, "19:00", 2, "none")


def test_failed_solves_are_retried_and_reported_and_never_become_prices(triangle, monkeypatch):
    import clarabel

    path = triangle(wholesale={"strategy": "random", "spinning_share": 0.03, "warm_up_days": 2})
    clean, run_highs, calls = run_directly(path), quadratic.run_highs, []

    def highs_fails_on_day_1(highs, cost, *bounds):
        calls.append(None)
        if len(calls) not in (3, 4):
            return run_highs(highs, cost, *bounds)
        run_highs(highs, -cost, *bounds)
        return "Iteration limit reached"

    monkeypatch.setattr(quadratic, "run_highs", highs_fails_on_day_1)
    retried = run_directly(path)
    assert list(retried.market_days.solver_retries) == [0, 2, 0]
    assert retried.market_days.solver_failures[1] == "HiGHS: Iteration limit reached"
    assert retried.summary["market_power"]["solver_retry_days"] == [1]
    assert list(retried.market_days.payment) == pytest.approx(list(clean.market_days.payment), 1e-5)
    assert "2 solves on 1 day failed" in " ".join(verdict(retried.summary))

    calls.clear()
    solver = clarabel.DefaultSolver

    def out_of_steps(*data):
        data[-1].max_iter = 1
        return solver(*data)

    monkeypatch.setattr(clarabel, "DefaultSolver", out_of_steps)
    with pytest.raises(SolverError, match="on day 1 of the study, every try failed"):
        run_directly(path)


class Faulty(Strategy):
    def offer(self, call):
        return [Offer(np.nan)] * len(call.slots)


def test_a_faulty_offer_names_its_unit(triangle):
    with pytest.raises(ValueError, match=r"'unit-3' answered .* numbers must be finite"):
        run_directly(triangle(None, {"strategy": "test_strategies:Faulty"}))


@pytest.mark.parametrize(
    ("changes", "expected"),
    [
        ({"third": {"strategy": "qlearning"}}, "units.2.strategy: no strategy 'qlearning'. Did"),
        ({"wholesale": {"strategy": "os:getcwd"}}, "wholesale.strategy: 'os:getcwd' must extend"),
        ({"third": MARKED_UP | {"options": {"facter": 2}}}, "units.2.options.facter: unknown"),
        ({"strategies": {"q-learning": {"price_cuts": [2.0, 1.0]}}}, "from low to high"),
        ({"third": {"strategy": "price-range"}}, "needs a [customer_auction]"),
        ({"third": {"serves": SERVES | {"buses": ["2"]}}}, "bus 2 has no load"),
        ({"second": {"serves": SERVES}, "third": {"serves": SERVES}}, "more than once over"),
        ({"wholesale": {"mitigation": {"competitive_lines": ["1-4"]}}}, "matches 0 lines"),
        ({"wholesale": {"price_cap_per_mwh": 2e3}}, "lies above shortage_per_mwh"),
        (
            {"events": [{"kind": "price_spike", "factor": 2.0, "start": "00:00"}]},
            "events: needs the grid",
        ),
    ],
)
def test_faulty_bidding_is_refused(triangle, changes, expected):
    code, output = cli("validate", triangle(**changes))
    assert code == 2
    assert expected in " ".join(output.split())


@pytest.mark.long
def test_feeders_settle_under_a_price_cap_that_binds():
    settings = {"wholesale.price_cap_per_mwh": 30.0}
    results = run_directly("ieee30-tdt", start="19:00", intervals=1, settings=settings)
    assert results.converged
    assert set(results.feeders.lmp_per_mwh) == {30}
    # The slack makes what it was told, so the market counted on what the feeders then drew.
    buses = results.buses[results.buses.network == "ieee30"]
    assert buses.p_kw[buses.bus == 0].sum() / 1e3 == pytest.approx(
        results.units.dispatch_mw[0], abs=0.005
    )
