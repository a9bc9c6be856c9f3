"""The allocation rules on plain games, against answers found by hand or by full enumeration."""

from itertools import combinations, permutations

import numpy as np
import pytest
from scipy.optimize import linprog

from gridparley.markets.vpp import Core, CostGame, NoFront, shapley_value

THREE = {"A": 100, "B": 80, "C": 60, "AB": 130, "AC": 150, "BC": 132, "ABC": 184}
RUNWAYS = {"A": 12, "B": 24, "C": 48, "D": 96}


def assert_is(split, shares, least_saving, spread):
    found = [*split.shares, split.least_saving, split.spread]
    assert found == pytest.approx([*shares, least_saving, spread], abs=1e-4)
    assert split.in_core == (least_saving >= 0)


def test_every_rule_on_a_game_of_three():
    core = Core(CostGame.from_table(THREE))
    fairest, middle, stablest = core.front(3)
    assert_is(fairest, [72.2222, 57.7778, 54], 0, 0.177778)
    assert_is(middle, [71.3889, 57.1111, 55.5], 1.5, 0.211111)
    assert_is(core.on_front(0.5), [71.3889, 57.1111, 55.5], 1.5, 0.211111)
    assert_is(stablest, [70.5556, 56.4444, 57], 3, 0.244444)
    assert_is(core.nucleolus(), [72.5, 54.5, 57], 3, 0.268750)
    assert_is(core.assess(shapley_value(core.game)), [74, 55, 55], 1, 0.229167)
    proportional = core.assess(core.game.alone * 184 / 240)
    assert_is(proportional, [76.6667, 61.3333, 46], -8, 0)
    assert proportional.keenest == ("A", "B")


def test_airport_game_whose_proportional_split_is_in_the_core():
    core = Core(CostGame(RUNWAYS, lambda planes: max(RUNWAYS[each] for each in planes)))
    fairest, middle, stablest = core.front(3)
    assert_is(fairest, [6.4, 12.8, 25.6, 51.2], 3.2, 0)
    assert (middle.spread, middle.least_saving) == pytest.approx((0.03125, 4.6))
    assert_is(stablest, [6, 12, 24, 54], 6, 0.0625)
    assert core.nucleolus().shares == pytest.approx([6, 9, 16.5, 64.5])
    assert shapley_value(core.game) == pytest.approx([3, 7, 19, 67])


def test_an_empty_core_is_reported_as_such():
    core = Core(CostGame("ABC", lambda members: (10, 12, 21)[len(members) - 1]))
    assert core.is_empty
    assert_is(core.least_core, [7, 7, 7], -2, 0)
    assert_is(core.nucleolus(), [7, 7, 7], -2, 0)
    with pytest.raises(NoFront, match=r"core is empty.* 2 or more"):
        core.front()


@pytest.mark.parametrize(
    ("estate", "awards"), [(100, [100 / 3] * 3), (200, [50, 75, 75]), (300, [50, 100, 150])]
)
def test_the_talmud_divides_an_estate_by_the_nucleolus_though_no_front_exists(estate, awards):
    claims = {"A": 100, "B": 200, "C": 300}
    game = CostGame(claims, lambda group: -max(estate - 600 + sum(map(claims.get, group)), 0))
    assert -Core(game).nucleolus().shares == pytest.approx(awards)
    with pytest.raises(NoFront, match=r"no relative saving\. Use the nucleolus"):
        Core(game).front()


def test_the_nucleolus_charges_nobody_more_than_it_would_pay_alone():
    table = {"A": 10, "B": 10, "C": 10, "AB": 10, "AC": 20, "BC": 20, "ABC": 28}
    core = Core(CostGame.from_table(table))
    assert core.least_core.shares[2] == pytest.approx(14)
    assert core.nucleolus().shares == pytest.approx([9, 9, 10])


def random_game(seed, count):
    """The cost is the highest of some sums, which is also a floor. Odd seeds break that rule."""
    random, names = np.random.default_rng(seed), "ABCDEFG"[:count]
    sums = random.integers(1, 9, (4, count)) * 10.0 ** random.integers(-4, 7)
    inside = np.array(
        [
            [k in each for k in range(count)]
            for size in range(1, count + 1)
            for each in combinations(range(count), size)
        ],
        dtype=float,
    )
    costs = (inside @ sums.T).max(axis=1) * (random.uniform(0.7, 1, len(inside)) if seed % 2 else 1)

    def cost(group):
        own = np.array([name in group for name in names], dtype=float)
        value = costs[(inside == own).all(axis=1)][0]
        return value if seed % 2 else (value, sums[(sums @ own).argmax()])

    return CostGame(names, cost), inside, costs


@pytest.mark.parametrize("seed", range(24))
def test_row_generation_agrees_with_all_rows_at_once(seed):
    game, inside, costs = random_game(seed, count := 3 + seed % 5)
    core, unit = Core(game), costs.max()
    whole = linprog(
        [0] * count + [-1],
        np.column_stack([inside[:-1], np.ones(len(inside) - 1)]),
        costs[:-1] / unit,
        [[1] * count + [0]],
        [costs[-1] / unit],
        (None, None),
    )
    assert core.least_core.least_saving / unit == pytest.approx(-whole.fun, abs=1e-7)
    assert core.is_empty == (whole.fun > 1e-7)
    if core.is_empty:
        return
    front = core.front(4)
    for split in (*front, core.on_front(0.0), core.on_front(1.0), core.nucleolus()):
        least = (costs - inside @ split.shares)[:-1].min()
        assert split.least_saving == pytest.approx(least, abs=1e-7 * unit)
        assert least > -1e-7 * unit
    assert np.diff([each.least_saving for each in front]).min(initial=0) > -1e-7 * unit

    # Kohlberg's test: at every level, the coalitions that save no more are a balanced collection.
    savings = (costs - inside @ core.nucleolus().shares)[:-1] / unit
    for level in np.unique(savings.round(7))[:8]:
        rows = inside[:-1][savings <= level + 2e-7]
        balance = np.column_stack([rows.T, -np.ones(count)])
        assert linprog(
            np.zeros(len(rows) + 1), A_eq=balance, b_eq=np.zeros(count), bounds=(1, None)
        ).success


def test_shapley_value_is_the_mean_over_all_orders():
    game, _, _ = random_game(1, 5)
    total = np.zeros(5)
    for order in permutations(range(5)):
        masks = np.cumsum([0, *(1 << k for k in order)])
        total[list(order)] += np.diff([game.cost(mask) for mask in masks])
    assert shapley_value(game) == pytest.approx(total / 120)


def test_like_members_pay_alike_on_the_front():
    size = {"A": 5, "B": 5, "C": 5, "D": 1, "E": 30}
    shares = (
        Core(CostGame(size, lambda group: sum(map(size.get, group)) ** 0.7)).on_front(0.8).shares
    )
    assert shares[:3] == pytest.approx([shares[0]] * 3)


@pytest.mark.parametrize(
    ("attempt", "fault"),
    [
        (lambda: CostGame.from_table({"A": 1, "B": 1}), r"no cost for \['A', 'B'\]"),
        (lambda: CostGame.from_table({"A": 1, "B": 1, "AB": 1, "BA": 2}), "twice"),
        (lambda: CostGame("A", len), "2 to 20 members"),
        (lambda: CostGame("AB", lambda group: np.nan), "finite"),
        (lambda: Core(CostGame.from_table(THREE)).assess([1, 2, 3]), "adding up to 184"),
        (lambda: Core(CostGame.from_table(THREE)).on_front(2), "from 0 to 1"),
        (lambda: Core(CostGame.from_table(THREE)).front(1), "2 points"),
    ],
)
def test_bad_games_and_questions_are_refused(attempt, fault):
    with pytest.raises(ValueError, match=fault):
        attempt()
