"""The one clearing rule, on the paper's example, against an LP, and for homes."""

import numpy as np
import pytest
from scipy.optimize import linprog

import gridparley
from gridparley.devices.curves import Curves
from gridparley.markets.congestion import LimitPricer, net_marginal_cost
from gridparley.markets.customer_auction.blocks import Blocks, clear_blocks
from gridparley.markets.double_auction import cross
from gridparley.markets.home_market import HomeMarket

HOUR_1 = [[148, 117, 108], [230, 218, 208]], [[22, 33, 41], [25, 28, 32]]
HOUR_2 = [[130, 120, 110], [200, 180, 170]], [[30, 35, 40], [30, 38, 40]]
S1, S2, S3 = [275, 350, 400], [65, 125, 185], [200, 250, 300]


def blocks(mw, per_mwh):
    return Blocks(np.array(mw, dtype=float), np.array(per_mwh, dtype=float))


def filled(side, awards_mw, buying):
    """Each award spread over its party's blocks, best first."""
    order = np.argsort(-side.per_mwh if buying else side.per_mwh, axis=1)
    mw, prices = (np.take_along_axis(each, order, 1) for each in (side.mw, side.per_mwh))
    return np.clip(awards_mw[:, None] - mw.cumsum(axis=1) + mw, 0, mw), mw, prices


def welfare(bids, offers, closing):
    bought, _, values = filled(bids, closing.bought_mw, True)
    sold, _, costs = filled(offers, closing.sold_mw, False)
    return (bought * values).sum() - (sold * costs).sum()


@pytest.mark.parametrize(
    ("demand", "supply", "price", "bought", "sold", "gain"),
    [
        (
            HOUR_1,
            ([S1, S2, S3], [[30, 35, 40], [25, 26, 28], [27, 32, 35]]),
            28,
            [117, 218],
            [0, 135, 200],
            2796,
        ),
        (
            HOUR_2,
            ([S1, S2, S3], [[35, 40, 45], [28, 29, 31], [29, 35, 39]]),
            30,
            [128.333, 196.667],
            [0, 125, 200],
            3320,
        ),
        (HOUR_2, ([S1, S3], [[35, 40, 45], [29, 35, 39]]), 35, [120, 180], [84.615, 215.385], 2630),
    ],
)
def test_the_papers_example(demand, supply, price, bought, sold, gain):
    bids, offers = Blocks.from_cumulative(*demand, True), Blocks.from_cumulative(*supply, False)
    closing = clear_blocks(bids, offers)
    assert closing.price_per_mwh == price
    assert closing.bought_mw == pytest.approx(bought, abs=1e-3)
    assert closing.sold_mw == pytest.approx(sold, abs=1e-3)
    assert welfare(bids, offers, closing) == pytest.approx(gain, abs=1e-3)


def test_tied_offers_share_pro_rata():
    closing = clear_blocks(blocks([[100]], [[50]]), blocks([[80], [70]], [[30], [30]]))
    assert (closing.price_per_mwh, *closing.sold_mw.round()) == (30, 53, 47)


def test_curves_that_do_not_meet_give_no_price():
    closing = clear_blocks(blocks([[100]], [[29]]), blocks([[80]], [[30]]))
    assert (closing.price_per_mwh, *closing.bought_mw, *closing.sold_mw) == (None, 0, 0)


@pytest.mark.parametrize(
    ("mw", "per_mwh"),
    [
        ([[1, 2]], [[10, 20]]),
        ([[2, 1]], [[20, 10]]),
        ([[2, -1]], [[10, 20]]),
        ([[2, 1]], [[10, np.nan]]),
        ([[2, 1]], [[10]]),
    ],
)
def test_a_malformed_bid_is_refused(mw, per_mwh):
    with pytest.raises(ValueError, match="quantities"):
        Blocks.from_cumulative(mw, per_mwh, buying=True)


def test_random_books_clear_as_an_lp_does_whatever_their_order():
    random, idle = np.random.default_rng(7), 0
    for _ in range(200):
        # Few distinct values, so that ties, empty blocks and shared steps are common.
        bids, offers = (
            blocks(0.1 * random.integers(0, 5, size), random.integers(-2, 6, size))
            for size in random.integers(1, 4, (2, 2))
        )
        closing = clear_blocks(bids, offers)
        best = linprog(
            np.append(-bids.per_mwh - 1e-4, offers.per_mwh),
            A_eq=[[1] * bids.mw.size + [-1] * offers.mw.size],
            b_eq=[0],
            bounds=[(0, mw) for mw in np.append(bids.mw, offers.mw)],
        )
        assert best.status == 0
        volume = best.x.sum() / 2
        assert (closing.bought_mw.sum(), closing.sold_mw.sum()) == pytest.approx((volume, volume))
        assert welfare(bids, offers, closing) == pytest.approx(-best.fun - 1e-4 * volume, abs=1e-9)
        if volume < 1e-9:
            assert closing.price_per_mwh is None
            idle += 1
            continue
        bought, wanted, values = filled(bids, closing.bought_mw, True)
        sold, _, costs = filled(offers, closing.sold_mw, False)
        assert closing.price_per_mwh == max(
            *costs[sold > 1e-9], *values[bought < wanted - 1e-9], -9
        )
        assert closing.price_per_mwh <= values[bought > 1e-9].min()

        turned = clear_blocks(*(Blocks(np.flip(s.mw), np.flip(s.per_mwh)) for s in (bids, offers)))
        assert turned.price_per_mwh == closing.price_per_mwh
        assert turned.bought_mw[::-1] == pytest.approx(closing.bought_mw)
        assert turned.sold_mw[::-1] == pytest.approx(closing.sold_mw)
    assert 10 < idle < 100


def test_sloped_curves_cross_between_their_knots():
    # Supply is p and demand is 12 - 2p.
    crossing = cross(Curves(np.array([[0.0, 10], [-12, 0]]), np.array([[0.0, 10], [0, 6]])))
    assert (crossing.price, *crossing.sold) == pytest.approx((4, 4, -4))


def test_demand_that_no_price_can_meet_is_an_error():
    with pytest.raises(ValueError, match="no price balances"):
        cross(Curves(np.array([[0.0, 1], [-3, -2]]), np.array([[0.0, 1], [0, 1]])))


def test_homes_clear_by_the_same_rule_at_the_price_of_the_qp(monkeypatch):
    market = HomeMarket(gridparley.load_scenario("ieee13-game", mechanism="double-auction"))
    prices = set()
    for interval in range(0, 288, 12):
        book = market.open(interval)
        costs = net_marginal_cost(book, 0.0, book.supply.marginal)
        expected = LimitPricer(book).price(costs, None, balance=True)
        with monkeypatch.context() as without_qp:
            without_qp.delattr(LimitPricer, "_solve")
            clearing = market.clear()
        assert clearing.utility_price == pytest.approx(expected.energy_price, abs=1e-7)
        assert clearing.net_kw == pytest.approx(expected.net_kw, abs=1e-4)
        prices.add(clearing.utility_price)
    assert len(prices) > 4
