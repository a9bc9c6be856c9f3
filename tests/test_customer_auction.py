"""The customer auction in a scenario: users' histories, bad input, and the grid."""

from datetime import UTC, datetime, timedelta
from zoneinfo import ZoneInfo

import numpy as np
import pytest
from helpers import cli, run_directly

import gridparley
from gridparley.errors import InputError
from gridparley.markets.customer_auction.history import read_history
from gridparley.scenario.customer_auction import CustomerAuction
from gridparley.scenario.schema import Time

NAME = "customer-supplier-auction"
SHORT = {"wholesale.warm_up_days": 2, "time.start": "17:00", "time.intervals": 3}
NO_GRID = {"negotiation.grid": "none"}
THREE_DAYS = {"recent_days": 3, "season_years": 0}
PRICES = 100 * np.arange(1, 6)[:, None] + np.arange(24)


def write_history(path, header="date,hour,price,load", row="2024-03-0{0},{2},{3},1"):
    """Five days. `row` gets the day, the hour from 0, the hour from 1, and the price."""
    rows = [
        row.format(day + 1, hour, hour + 1, price) for (day, hour), price in np.ndenumerate(PRICES)
    ]
    path.write_text("\n".join([header, *rows]))
    return path.name


def history_of(folder, files, lead_days=0, **time):
    parties = {"customers": [{"name": "c"}], "suppliers": [{"name": "s", "units": ["u"]}]}
    rules = CustomerAuction.model_validate(parties | THREE_DAYS | {"history": files})
    return read_history(rules, Time(**time), folder, lead_days)


@pytest.mark.parametrize(
    ("header", "row"),
    [
        ("date,hour,price,load", "2024-03-0{0},{2},{3},1"),
        ("Date;Hour;Price ($/MWh)", "0{0}.03.2024;{1};{3},0"),
        ("time,price (ct/kWh)", "2024-03-0{0} {1}:00,{3}e-1"),
    ],
)
def test_a_history_is_read_as_people_write_it(tmp_path, header, row):
    file = write_history(tmp_path / "h.csv", header, row)
    assert history_of(tmp_path, file) == pytest.approx(PRICES[2:])


def test_a_history_ends_where_the_warm_up_begins(tmp_path):
    file = write_history(tmp_path / "h.csv")
    assert history_of(tmp_path, file, 2, date="2024-03-06") == pytest.approx(PRICES[:3])
    with pytest.raises(InputError, match="2024-03-01 to 2024-03-05, but 2024-03-04 to 2024-03-06"):
        history_of(tmp_path, file, date="2024-03-07")


def test_several_histories_are_weighted_by_their_loads(tmp_path):
    files = [
        write_history(tmp_path / "a.csv"),
        write_history(tmp_path / "b.csv", "date,hour,price,load (kW)", "2024-03-0{0},{2},0,3000"),
    ]
    assert history_of(tmp_path, files) == pytest.approx(PRICES[2:] / 4)


@pytest.mark.parametrize("start", ["2024-03-28", "2024-10-24"])
@pytest.mark.parametrize("zone", [None, "Europe/Berlin"])
def test_hours_keep_their_place_when_the_clocks_change(tmp_path, start, zone):
    first = datetime.fromisoformat(start).replace(tzinfo=UTC)
    times = [
        (first + timedelta(minutes=30 * n)).astimezone(ZoneInfo("Europe/Berlin"))
        for n in range(240)
    ]
    stamps = [(each.replace(tzinfo=None) if zone else each).isoformat() for each in times]
    rows = [
        f"{stamp},{each.hour + each.minute / 30}" for stamp, each in zip(stamps, times, strict=True)
    ]
    (tmp_path / "h.csv").write_text("\n".join(["time,price", *rows]))
    assert history_of(tmp_path, "h.csv", zone=zone) == pytest.approx(
        np.tile(np.arange(24) + 0.5, (3, 1))
    )


@pytest.mark.parametrize(
    ("header", "row", "message"),
    [
        ("date,hour,lmp", "2024-03-0{0},{2},{3}", "no columns 'price'.*price_column.*lmp"),
        ("date,hour,price (MW)", "2024-03-0{0},{2},{3}", r"is in MW, but is used as a price"),
        ("date,hour,price", "2024-03-0{0},{2},n/a", "row 2, column 'price'"),
    ],
)
def test_a_faulty_history_is_explained(tmp_path, header, row, message):
    with pytest.raises(InputError, match=message):
        history_of(tmp_path, write_history(tmp_path / "h.csv", header, row))


@pytest.mark.parametrize(
    ("key", "value", "message"),
    [
        ("customer_auction.customer_blocks", [0.5, 0.2, 0.2], "add up to 0.9"),
        ("customer_auction.customers.SCE.buses", ["8"], 'no customer buys for bus "2", "7"'),
        ("customer_auction.customers.ANHM.buses", ["4"], "'ANHM' has bus \"4\" already"),
        ("customer_auction.customers.ANHM.buses", ["1"], "there is no load here"),
        ("customer_auction.customers.ANHM.buses", [], "no load is left for it"),
        ("customer_auction.customers.ANHM.feeders", ["town"], "no feeder 'town'"),
        ("customer_auction.suppliers.S1.units", ["unit-3"], "no unit 'unit-3'"),
        ("customer_auction.suppliers.S1.units", ["unit-2"], "'S1' has 'unit-2' already"),
        ("customer_auction.suppliers.S1.name", "SCE", "'SCE' is taken"),
        ("customer_auction.history", "missing.csv", "missing.csv"),
        ("wholesale.day_ahead_minutes", 120, "is hourly"),
        (
            "units",
            [{"bus": "1", "options": {"level": 1}}, {"bus": "23", "options": {"level": 2}}],
            "differ in strategy or options",
        ),
    ],
)
def test_bad_input_is_explained(key, value, message):
    with pytest.raises(InputError, match=message):
        gridparley.load_scenario(NAME, settings={key: value})


@pytest.fixture(scope="module")
def on_the_grid():
    return run_directly(NAME, settings=SHORT)


def test_the_grid_serves_essential_load_and_what_was_bought(on_the_grid):
    results = on_the_grid
    assert results.converged
    bids = results.auction_bids.query("role == 'customer'")
    drawn_mw = np.maximum(bids.award_mw, 0.8 * bids.need_mw)
    assert bids.imbalance_mw.max() > 1 and bids.curtailed_mw.max() > 1
    np.testing.assert_allclose(bids.need_mw - bids.curtailed_mw, drawn_mw)
    np.testing.assert_allclose(bids.award_mw + bids.imbalance_mw, drawn_mw)
    # ANHM is alone at these two buses.
    at_buses_kw = results.buses.query("bus in (2, 28)").groupby("interval").p_kw.sum()
    np.testing.assert_allclose(-at_buses_kw / 1e3, drawn_mw[bids.agent == "ANHM"], atol=1e-6)


def test_awards_are_settled_at_the_auctions_price(on_the_grid):
    results = on_the_grid
    paid, bids = results.settlement.query("kind == 'auction_energy'"), results.auction_bids
    hours = results.auction_hours.query("day == 0 and 17 <= hour < 20")
    turnover = (hours.price_per_mwh * hours.volume_mw).sum()
    assert turnover > 0
    bills = bids[bids.role == "customer"].groupby("agent").amount.sum()
    assert bills.sum() == pytest.approx(turnover)
    assert dict(paid.groupby("payer").amount.sum()) == pytest.approx({**bills, "market": turnover})
    later = results.settlement.query("kind == 'real_time_energy' and payer == 'SCE'")
    assert later.energy_kwh.sum() / 1e3 == pytest.approx(
        bids.imbalance_mw[bids.agent == "SCE"].sum()
    )
    assert paid.amount[paid.payee.isin(["unit-1", "unit-23"])].sum() == pytest.approx(
        bids.amount[bids.agent == "S1"].sum()
    )


def test_a_study_without_the_grid_has_the_same_auctions(on_the_grid):
    alone = run_directly(NAME, settings=SHORT | NO_GRID)
    assert alone.auction_hours.equals(on_the_grid.auction_hours)
    unwarmed = run_directly(
        NAME, settings=NO_GRID | {"wholesale.warm_up_days": 0, "time.intervals": 49}
    )
    np.testing.assert_array_equal(
        unwarmed.auction_hours.price_per_mwh, alone.auction_hours.price_per_mwh
    )
    other = run_directly(NAME, seed=2, settings=SHORT | NO_GRID)
    assert not other.auction_hours.equals(alone.auction_hours)


def test_a_users_history_sets_the_prices_and_stays_with_the_results(tmp_path):
    path = tmp_path / write_history(tmp_path / "h.csv")
    keys = THREE_DAYS | {"history": str(path), "passive_customers": True}
    settings = {f"customer_auction.{key}": value for key, value in keys.items()}
    results = run_directly(
        NAME, settings=settings | SHORT | NO_GRID | {"strategies.price-range.constant": True}
    )
    first_day = results.auction_hours.query("day == -2")
    np.testing.assert_allclose(first_day.price_per_mwh, 1.05 * PRICES[2:].mean(axis=0))
    path.unlink()
    assert cli("validate", results.folder)[0] == 0


def test_truthful_suppliers_offer_their_costs():
    results = run_directly(NAME, settings=SHORT | NO_GRID | {"wholesale.strategy": "truthful"})
    offer = results.auction_bids.query("agent == 'S1'").iloc[0]
    # In case30, the unit at bus 1 costs 2 P + 0.02 P^2, and runs alone up to 25 MW.
    cheap = np.linspace(0, offer.block1_mw, 10_001)
    other = offer.block1_mw - cheap
    least = (2 * cheap + 0.02 * cheap**2 + 3 * other + 0.025 * other**2).min()
    assert offer.block1_per_mwh * offer.block1_mw == pytest.approx(15 * least)


def test_a_price_cap_holds_in_the_auction():
    results = run_directly(NAME, settings=SHORT | NO_GRID | {"wholesale.price_cap_per_mwh": 60.0})
    prices = results.auction_hours.price_per_mwh
    assert prices.min() < 50 and prices.max() == 60


def test_a_customer_buys_for_its_feeder():
    feeder = {"name": "town", "bus": "21", "copies": 2, "scenario": "ieee13-game"}
    settings = {
        "feeders": [feeder],
        "customer_auction.customers": [{"name": "city", "feeders": ["town"]}, {"name": "rest"}],
        "time.intervals": 1,
    }
    results = run_directly(NAME, settings=SHORT | settings)
    city = results.auction_bids.set_index("agent").loc["city"]
    assert city.need_mw == pytest.approx(results.feeders.p_mw[0], rel=0.3)
    assert city.curtailed_mw == 0
    assert results.feeders.day_ahead_mw[0] == pytest.approx(city.award_mw)


def test_hours_without_trade_have_no_price_and_still_a_report(tmp_path):
    settings = SHORT | NO_GRID | {"strategies.price-range.margin_share": 0.5, "time.start": "18:00"}
    results = run_directly(NAME, settings=settings)
    assert results.intervals.auction_price_per_mwh.isna().all()
    assert results.lmps.day_ahead_per_mwh.isna().all()
    assert results.settlement.query("kind == 'auction_energy'").empty
    assert results.summary["customer_auction"]["hours_without_trade"] > 48
    assert cli("report", results.folder)[0] == 0
    assert "The auction from day to day" in (results.folder / "report.html").read_text()
