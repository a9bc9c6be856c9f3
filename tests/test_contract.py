"""All of our classes keep the contract, and each rule catches a class that breaks it."""

import re
from dataclasses import replace

import numpy as np
import pytest
from own_cases import CREEP, EXAMPLE, FUEL_CELL, class_in
from own_mechanisms import Learner, Secretive, Unsavable

from gridparley import InputError
from gridparley.devices import Blocks, Usage
from gridparley.markets import Congestion, Review
from gridparley.markets.registry import MECHANISMS
from gridparley.markets.strategies import Offer
from gridparley.markets.strategies.registry import STRATEGIES
from gridparley.markets.tariff import TariffMechanism
from gridparley.testing import check_device, check_mechanism, check_strategy

long = pytest.mark.long
SHORT = {"time.intervals": 2}
PLANNING = {
    "retail-pricing": "retail-demand-response",
    "bilevel-pricing": "bilevel-pricing",
    "smart-homes": "smart-homes",
    "vpp": "vpp-cost-sharing",
}
Creep, FuelCell = class_in(CREEP, "Creep"), class_in(FUEL_CELL, "FuelCell")


def broken_rules(check, kind, **keywords):
    with pytest.raises(AssertionError, match="breaks the contract") as caught:
        check(kind, **keywords)
    return dict(re.findall(r"^- (.*?): (.*)", str(caught.value), re.MULTILINE))


@long
@pytest.mark.parametrize("name", [name for name in MECHANISMS.built_in if name not in PLANNING])
def test_our_mechanisms_for_homes_keep_it(name):
    assert len(check_mechanism(name, scenario=EXAMPLE, settings=SHORT)) == 11


@long
@pytest.mark.parametrize("name", PLANNING)
def test_our_planning_mechanisms_keep_it(name):
    options = {"scenarios": 2} if name == "vpp" else None
    kept = check_mechanism(name, options, scenario=PLANNING[name], settings=SHORT)
    assert {"survives a checkpoint", "honours the grid's limits"} <= set(kept)


@long
@pytest.mark.parametrize("name", STRATEGIES.built_in)
def test_our_strategies_keep_it(name):
    settings = {"time.start": "22:00", "time.intervals": 3}
    assert len(check_strategy(name, settings=settings)) == 5


def test_a_learner_keeps_it_and_a_rule_that_was_not_put_to_the_test_is_not_listed():
    kept = check_mechanism(Learner, scenario=EXAMPLE, settings=SHORT | {"homes.solar.count": 5})
    assert "clear does not learn" in kept and "honours the grid's limits" not in kept


def test_options_are_checked_and_used():
    name = f"{EXAMPLE}/fair_share.py:FairShare"
    with pytest.raises(InputError, match="seller_share: must be less"):
        check_mechanism(name, {"seller_share": 2.0})
    with pytest.raises(InputError, match="factor: must be greater"):
        check_strategy("constant", {"factor": -1.0})
    with pytest.raises(AssertionError, match=r"Keep prices from 0 to 2\.5"):
        check_device(FuelCell, {"cost_per_kwh": 3.0})


def changing(**changes):
    class Changed(TariffMechanism):
        def clear(self, book, grid):
            clearing = super().clear(book, grid)
            return replace(clearing, **{key: how(clearing) for key, how in changes.items()})

    return Changed


class Careless(Unsavable):
    calls = 0

    def clear(self, book, grid):
        self.calls += 1
        fair = super().clear(book, None)
        swapped = {"award_kw": fair.award_kw - 1, "feed_in_kw": fair.feed_in_kw + 1}
        return replace(fair, award_price=fair.purchase_price, **swapped)

    def commit(self, book, clearing, delivered_kw):
        return Review({f"in_{book.interval}": self.learn(), "system_cost": self.calls})


class Restless(Secretive):
    def clear(self, book, grid):
        return replace(super().clear(book, grid), converged=False)


class Unseeded(TariffMechanism):
    def commit(self, book, clearing, delivered_kw):
        return Review({"x": np.random.default_rng().random()})


class Arbitrage(TariffMechanism):
    def clear(self, book, grid):
        Congestion().relieve(book, grid, book.feed_in, book.tariff)


CARELESS = {
    "valid clearings": "award_kw is negative",
    "honours the grid's limits": "interval 0 ended infeasible",
    "steady columns": "in_0, in_1",
    "own column names": "system_cost",
    "clear does not learn": "system_cost of intervals.csv",
    "survives a checkpoint": "numbers, a generator",
}


@pytest.mark.parametrize(
    ("kind", "expected"),
    [
        (Arbitrage, {"runs": r"sale_price is above.*test_contract\.py, line \d+"}),
        (changing(award_price=lambda c: 0.1), {"valid clearings": "award_price as a numpy array"}),
        (changing(charge=lambda c: c.charge * np.nan), {"valid clearings": "not finite"}),
        (changing(feed_in_kw=lambda c: c.feed_in_kw + 50), {"within reach": "'solar'"}),
        (changing(purchase_price=lambda c: c.purchase_price / 2), {"money balances": "buyers must"}),
        (Careless, CARELESS),
        (Restless, {"comes to rest": "round_limit", "survives a checkpoint": "learnt of .* interval 1"}),
        (Unseeded, {"deterministic": "x of intervals.csv"}),
    ],
)  # fmt: skip
def test_a_broken_mechanism_fails_just_the_rules_that_it_breaks(kind, expected):
    found = broken_rules(check_mechanism, kind, scenario=EXAMPLE, settings=SHORT)
    assert found.keys() == expected.keys()
    for rule, words in expected.items():
        assert re.search(words, found[rule])


def varied(base, **methods):
    return type("Varied", (base,), methods)


def with_a_counter(self, *arguments):
    super(type(self), self).__init__(*arguments)
    self.numbers = (number for number in range(10**6))


@pytest.mark.parametrize(
    ("methods", "rule"),
    [
        ({"offer": lambda self, call: Offer()}, "valid offers"),
        ({"learn": lambda self, outcome: {f"in_{outcome.slot}": 1}}, "steady columns"),
        ({"learn": lambda self, outcome: {"x": np.random.default_rng().random()}}, "deterministic"),
        ({"__init__": with_a_counter, "learn": lambda self, _: {"x": next(self.numbers)}}, "survives a checkpoint"),
    ],
)  # fmt: skip
def test_a_broken_strategy_fails_that_rule_alone(methods, rule):
    assert list(broken_rules(check_strategy, varied(Creep, **methods), settings=SHORT)) == [rule]


def overdrawn(self, now):
    return Blocks(steps=[(2.0 if self.fuel_kwh > 0 else self.fuel_kwh - 1, 1.0)])


@pytest.mark.parametrize(
    ("methods", "rule"),
    [
        ({"offer": lambda self, now: None}, "valid offers"),
        ({"offer": lambda self, now: Blocks(1.0)}, "valid offers"),
        ({"offer": lambda self, now: Blocks(0, (1.0, 0.1))}, "valid offers"),
        ({"offer": lambda self, now: Blocks(0, [(np.nan, 0.1)])}, "valid offers"),
        ({"advance": lambda self, now, kw: Usage(np.inf)}, "valid usage"),
        ({"advance": lambda self, now, kw: Usage(0, {"p_kw": 1})}, "valid usage"),
        ({"advance": lambda self, now, kw: Usage(0, {f"at_{now.hour > 0}": 1})}, "steady columns"),
        ({"advance": lambda self, now, kw: Usage(np.random.default_rng().random())}, "deterministic"),
        ({"__init__": with_a_counter, "advance": lambda self, *_: Usage(next(self.numbers))}, "survives a checkpoint"),
        ({"offer": overdrawn}, "holds what it offers"),
    ],
)  # fmt: skip
def test_a_broken_device_fails_that_rule_alone(methods, rule):
    assert list(broken_rules(check_device, varied(FuelCell, **methods), settings=SHORT)) == [rule]
