"""The customers and suppliers of the auction, with no network."""

import runpy

import numpy as np
import pytest
from helpers import ROOT

from gridparley.checkpoints.snapshot import Keeper
from gridparley.markets.customer_auction import customers, suppliers
from gridparley.markets.customer_auction.auction import Auction
from gridparley.markets.customer_auction.estimate import price_range, thin, windows
from gridparley.markets.customer_auction.options import PriceRangeOptions
from gridparley.markets.customer_auction.suppliers import PriceRange, Seller
from gridparley.markets.customer_auction.synthetic import synthetic_history
from gridparley.markets.strategies.strategy import Offer, Plant, Strategy
from gridparley.scenario.customer_auction import CustomerAuction

STUDY = runpy.run_path(str(ROOT / "benchmarks/customer_auction.py"))


def figures(text):
    return np.array(text.split(), dtype=float)


PAPER_DAY_PER_MWH = figures("""
    25.46 20.85 17.70 13.01 12.42 13.71 13.59 13.55 16.04 21.67 24.59 26.12
    26.69 24.19 23.46 21.48 25.49 38.35 41.64 40.59 37.98 35.13 29.32 24.58""")
NEW_ENGLAND_MW = figures("""
    11014 11257 11307 11688 11721 11915 11919 12011 12011 12195 12208 12355
    12380 12405 12768 12817 13335 13403 13578 14439 14516 14570 14638 14753
    14770 14799 14964 15614 15686 15930 16378 16412 16548 16976 17179 17282
    17453 17549 17679 17805 17860 17976 18046 18166 18265 18276 18389 18415""")
NEW_ENGLAND_PER_MWH = figures("""
    39.73 45.76 40.33 48.39 48.73 50.60 31.82 36.14 31.72 34.65 42.77 37.12
    42.54 44.94 50.70 54.04 39.23 45.72 43.65 45.70 46.35 45.65 48.03 47.96
    45.84 50.31 47.91 55.54 68.73 61.19 59.97 56.05 77.12 63.75 81.18 67.55
    78.09 88.47 95.39 83.13 81.81 86.64 90.21 89.27 93.58 93.00 93.34 94.29""")


def rules_for(buyers="a", sellers="s", **keys):
    parties = {
        "customers": [{"name": name} for name in buyers],
        "suppliers": [{"name": name, "units": [name]} for name in sellers],
    }
    return CustomerAuction.model_validate(parties | keys)


def auction_on(
    history, buyers="a", sellers="s", options=None, most_mw=None, kind=PriceRange, **keys
):
    """`history` is a price for all days and one hour, or an array."""
    plants = [Plant(name, 0, (most_mw or {}).get(name, 1000), 0, 0) for name in sellers]
    own = PriceRangeOptions(**options or {})
    return Auction(
        rules_for(buyers, sellers, **{"need_noise_share": 0.0} | keys),
        [Seller(kind(each, own, customers.own_random(1, each.name)), [each]) for each in plants],
        history * np.ones((730, 1)),
        seed=1,
    )


def play(auction, days, need_mw=100.0):
    usual_mw = np.full((len(auction.buyers), auction.pool.shape[1]), need_mw)
    return [auction.run_day(usual_mw) for _ in range(days)]


class Noiseless:
    standard_normal = staticmethod(np.zeros)


def test_the_synthetic_history_follows_the_line_through_the_papers_sample():
    shape = NEW_ENGLAND_MW / NEW_ENGLAND_MW.mean()
    line = np.polyfit(shape, NEW_ENGLAND_PER_MWH, 1)
    assert line == pytest.approx([109.6296, -50.3664], abs=0.01)
    assert np.corrcoef(shape, NEW_ENGLAND_PER_MWH)[0, 1] ** 2 == pytest.approx(0.812, abs=1e-3)
    history = synthetic_history(np.append(shape, 0.4), np.ones(2), 730, Noiseless)
    assert history[365] * 1.03 == pytest.approx([*np.polyval(line, shape), 0], abs=0.01)
    assert history[0] * 1.03 == pytest.approx(history[365])


@pytest.mark.parametrize(
    ("level", "expected"),
    [(10, (13.585, 24.385, 38.026)), (5, (15.941, 24.585, 31.499)), (1, (24.808, 25.46, 34.85))],
)
def test_the_range_that_each_level_sees_in_the_papers_day(level, expected):
    kept = thin(PAPER_DAY_PER_MWH[:, None], level)
    assert price_range(kept, np.array([0.75])).ravel() == pytest.approx(expected, abs=1e-3)


def test_the_windows_are_the_last_days_and_the_same_season():
    recent, season = windows(np.arange(-800, 0), rules_for())
    assert list(recent) == list(range(-1, -61, -1))
    assert list(season) == [*range(-365, -335), *range(-730, -700)]


def test_customers_take_the_lower_window_and_suppliers_the_higher():
    history = np.full((730, 2), 50.0)
    history[-60:] = [40, 60]
    (day,) = play(auction_on(history), 1)
    assert day.customers.per_mwh[0, 0] == pytest.approx([40 * 0.97, 50 * 0.97])
    assert day.suppliers.per_mwh[0, 0] == pytest.approx([50 * 1.03, 60 * 1.03])
    assert day.customers.mw[0, :, 0] == pytest.approx([80, 10, 10])
    assert day.suppliers.mw[0, :, 0] == pytest.approx([66, 22, 22])


@pytest.mark.parametrize("price", [100.0, -100.0])
def test_both_sides_give_way_after_a_loss_and_then_forget_it(price):
    auction = auction_on(price)
    days = play(auction, 6)
    bid, offer = price - 3, price + 3
    raised, cut = bid + 0.1 * abs(bid), offer - 0.03 * abs(offer)
    assert [day.customers.per_mwh[0, 0, 0] for day in days] == pytest.approx(
        [bid, raised, raised, raised, bid, raised]
    )
    assert [day.suppliers.per_mwh[0, 0, 0] for day in days[:3]] == pytest.approx(
        [offer, cut, offer]
    )
    assert np.isnan(days[0].price_per_mwh).all()
    assert auction.pool[-6:-4, 0] == pytest.approx([price, cut])


def test_the_switches():
    (passive,) = play(auction_on(100.0, passive_customers=True), 1)
    assert set(passive.customers.per_mwh.ravel()) == {1000}
    assert passive.customers.award_mw == pytest.approx(100)

    days = play(auction_on(100.0, options={"constant": True, "daily_increase_per_mwh": 0.1}), 11)
    assert days[0].suppliers.per_mwh.ravel() == pytest.approx([95, 100, 105])
    assert days[10].suppliers.per_mwh.ravel() == pytest.approx([96, 101, 106])

    assert not any(day.customers.won for day in play(auction_on(100.0, fallback_share=0.0), 4))

    auction = auction_on(100.0, vagueness_share=0.1)
    (vague,) = play(auction, 1)
    assert vague.suppliers.per_mwh.ravel() / 1.03 == pytest.approx([92.5, 100, 107.5], abs=2)
    assert vague.customers.per_mwh.ravel() == pytest.approx(97)
    assert set(auction.pool[:-1, 0]) == {100}

    walk = [day.customers.mw.sum() for day in play(auction_on(100.0, quantity_walk_share=0.02), 60)]
    assert 0.015 < np.abs(np.diff(walk) / walk[:-1]).max() <= 0.02
    assert np.abs(np.array(walk) - 100).max() > 4


def test_a_small_supplier_leaves_its_part_to_the_others():
    (day,) = play(auction_on(100.0, sellers="stu", most_mw={"t": 10}), 1)
    assert day.suppliers.mw.sum(axis=(1, 2)) == pytest.approx([50, 10, 50])


def test_the_order_of_the_agents_changes_nothing():
    history = np.random.default_rng(0).normal(50, 5, (730, 2))
    keys = {"need_noise_share": 0.03, "vagueness_share": 0.05}
    days = play(auction_on(history, "abc", "st", **keys), 10)
    for day, turned in zip(days, play(auction_on(history, "cba", "ts", **keys), 10), strict=True):
        np.testing.assert_array_equal(day.price_per_mwh, turned.price_per_mwh)
        assert day.customers.award_mw == pytest.approx(turned.customers.award_mw[::-1])
        assert day.suppliers.award_mw == pytest.approx(turned.suppliers.award_mw[::-1])


def test_a_supplier_runs_its_cheapest_units_first():
    units = [Plant("flat", 0, 10, 30, 0), Plant("sloped", 0, 40, 20, 0.5)]
    seller = Seller(PriceRange(units[0], PriceRangeOptions(), None), units)
    for mw, expected in {0: (0, 0), 6: (0, 6), 15: (5, 10), 30: (10, 20), 50: (10, 40)}.items():
        assert seller.split(mw) == pytest.approx(expected)


@pytest.mark.parametrize("steps", [((2000, 5),), ((-1, 5),), ((1, np.nan),), ((1, 5),) * 4])
def test_an_impossible_offer_names_its_supplier(steps):
    class Wrong(Strategy):
        def offer(self, call):
            return [Offer(steps=steps)]

    with pytest.raises(ValueError, match="the strategy of 's' offered"):
        play(auction_on(100.0, kind=Wrong), 1)


def constant_estimate(pool, level, rules, random):
    return np.array([[[55.0], [59.0], [63.0]]])


def random_estimate(pool, level, rules, random):
    return np.sort(random.uniform(40, 80, (1, 3, 1)), axis=1)


POLICIES = pytest.mark.parametrize("stand_in", [None, constant_estimate, random_estimate])


@POLICIES
def test_only_suppliers_that_learn_ratchet_up_the_price(stand_in, monkeypatch):
    if stand_in:
        monkeypatch.setattr(suppliers, "estimate", stand_in)
    means = STUDY["study"](3, passive_customers=True)
    assert (1.25 <= means["last"] / means["first"] <= 1.5) == (stand_in is None)


@POLICIES
def test_only_customers_that_learn_follow_a_rising_market(stand_in, monkeypatch):
    if stand_in:
        monkeypatch.setattr(customers, "estimate", stand_in)
    options = {"constant": True, "daily_increase_per_mwh": 0.25}
    days = play(auction_on(59.0, options=options, season_years=0, recent_days=10), 150)
    assert (np.mean([day.customers.won for day in days[-30:]]) > 0.7) == (stand_in is None)


@pytest.mark.long
@POLICIES
def test_only_learners_meet_the_gates_of_the_study(stand_in, monkeypatch):
    if stand_in:
        monkeypatch.setattr(customers, "estimate", stand_in)
    names = ("passive", "both learn", "constant, level 1", "constant, level 10")
    means = {name: STUDY["study"](10, **STUDY["CASES"][name]) for name in names}
    assert all(holds for _, holds in STUDY["gates"](means)) == (stand_in is None)


def test_an_auction_goes_on_from_a_checkpoint():
    history = np.random.default_rng(0).normal(50, 5, (730, 2))
    keys = {"need_noise_share": 0.03, "vagueness_share": 0.05, "quantity_walk_share": 0.02}
    first, second = (auction_on(history, "ab", "st", **keys) for _ in range(2))
    keeper = Keeper(first)
    play(first, 6)
    Keeper(second).restore(keeper.save())
    for day, again in zip(play(first, 8), play(second, 8), strict=True):
        np.testing.assert_array_equal(day.price_per_mwh, again.price_per_mwh)
        np.testing.assert_array_equal(day.customers.award_mw, again.customers.award_mw)
