"""One window of bargaining, against exact cases and independent solvers."""

from dataclasses import replace

import numpy as np
import pytest
from microgrid_cases import (
    FIVE,
    SHAPE,
    THREE,
    TIME_OF_USE,
    Solved,
    changed,
    four_hours,
    large,
    microgrid,
    three,
)
from pytest import approx

from gridparley.markets.bargaining.front import trace_front
from gridparley.markets.bargaining.newton import Ascent, bargaining_weights
from gridparley.markets.bargaining.problem import Stake
from gridparley.markets.microgrids import resilience

CLUSTER = {"shared_limits": [{"name": "cluster", "import_kw": 1e4, "export_kw": 1e4}]}


@pytest.fixture(scope="module")
def six():
    return Solved(*four_hours())


def test_savings_against_comfort_has_a_closed_form():
    solved = Solved([large()], [90.0] * 3, {"objectives": ["comfort", "savings"]})
    assert solved.mw("curtailed") / (0.2 * 3.466 * SHAPE[:3]) == approx(0.53555, abs=1e-5)


def test_profit_against_self_sufficiency_has_a_closed_form():
    free = microgrid("free", 12, 0, 0, 99, 7.5, 1, 4, [1.0], b=0)
    threats = {"profit": 0.0, "self-sufficiency": -(7500.0**2)}
    solved = Solved([free | {"disagreement": threats}], [90.0], {"objectives": list(threats)})
    assert solved.mw("link") == approx(-7.5 / np.sqrt(3), abs=1e-6)


def test_the_islanded_case_of_three_objectives():
    island = microgrid(
        "island", 0.35, 106, 8.802, 0.06, 0.105, 0.1, 0.85, [0.3, 0.42, 0.48], [0.08, 0.03, 0], b=102, k=60,
        generator={"initial_kw": 200.0}, events=[{"kind": "islanding", "start": "00:00"}],
    )  # fmt: skip
    solved = Solved(
        [changed(island, load={"curtailable_share": 0.25})],
        [90.0] * 3,
        {"objectives": ["profit-and-savings", "efficiency", "comfort"]},
    )
    assert 1e3 * solved.mw("generator") == approx([260, 320, 323.7994], abs=1e-3)
    assert 1e3 * solved.mw("battery") == approx([-86.5501, 4.8298, 81.7204], abs=1e-3)
    assert 1e3 * solved.mw("curtailed") == approx([46.5501, 65.1702, 74.4802], abs=1e-3)
    assert solved.in_mw(solved.disagreement) == approx(
        [-166.222044, -0.003679, 32.185608], abs=1e-6
    )
    assert solved.in_mw(solved.values) == approx([-130.969170, 0.367088, 33.145147], abs=1e-4)
    assert solved.log_product == approx(2.529062, abs=1e-5)


def test_the_case_of_six_objectives(six):
    exact = {
        "generator": [4.8393, 5.5167, 6.6354, 5.5167],
        "battery": [-1, 0.6410, 1, -0.6410],
        "link": [-1.6172, -3.7096, -3.2504, -1.2191],
        "curtailed": [0.1615, 0.1900, 0.2299, 0.2068],
        "shifted": [0.8836, 0.1381, 1.1149, 0.8634],
    }
    for quantity, mw in exact.items():
        assert six.mw(quantity) == approx(mw, abs=1e-4)
    assert six.in_mw(six.disagreement) == approx(
        [-2809.35, -0.003684, 309.016731, -13.13, -455.12, -227.25], abs=1e-6
    )
    assert six.in_mw(six.values) == approx(
        [383.9114, 0.366892, 319.4106, -3.052423, -221.4716, -28.4281], rel=1e-5
    )
    assert six.log_product == approx(22.473857, abs=1e-5)


def test_highs_takes_the_same_steps(six):
    assert Ascent(six.bargain.problem.arrays(), solver="highs").climb(0 * six.x) == approx(
        six.x, abs=0.1
    )


@pytest.mark.parametrize("at", range(6))
def test_an_objectives_units_do_not_matter(six, at):
    arrays = six.bargain.problem.arrays()
    objectives, own = list(arrays.objectives), arrays.objectives[at]

    def terms(x):
        values, slopes, curvatures = own.terms(x)
        return 37 * values + 5 / values.size, 37 * slopes, 37 * curvatures

    objectives[at] = replace(
        own, terms=terms, stake=Stake(37 * own.stake.disagreement + 5, 37 * own.stake.span)
    )
    assert Ascent(replace(arrays, objectives=objectives)).climb(0 * six.x) == approx(
        six.x, abs=0.01
    )


def test_the_front_passes_through_the_bargain_and_no_point_beats_it(six):
    arrays, worst = six.bargain.problem.arrays(), np.array(list(six.disagreement.values()))
    best = np.array(list(six.values.values())) - worst
    ratios = {
        (varied.key[1], factor): np.array([each.value(x) for each in arrays.objectives] - worst)
        / best
        for varied, factor, x in trace_front(arrays, six.x)
    }
    for (_, factor), ratio in ratios.items():
        assert ratio.prod() <= 1 + 1e-9
        assert ratio == approx(1, abs=1e-5) if factor == 1 else ratio.min() < 1 - 1e-6
    for at, (_, goal) in enumerate(six.values):
        own = [ratio[at] for (varied, _), ratio in ratios.items() if varied == goal]
        assert (np.diff(own) > -1e-7).all()
        assert own[-1] > own[0] + 1e-3


def test_a_whole_day_of_the_large_microgrid():
    flat, peaky = (Solved([large()], price) for price in ([90.0] * 24, TIME_OF_USE))
    for solved, log_product, export, share, made, profit in (
        (flat, 26.51782, 3.629, 0.539, 119.20, 2328.9),
        (peaky, 27.21360, 4.912, 0.470, 119.28, 3537.1),
    ):
        assert solved.log_product == approx(log_product, abs=1e-5)
        assert -solved.mw("link").min() == approx(export, rel=0.005)
        assert solved.mw("curtailed").sum() / (0.2 * 3.466 * SHAPE.sum()) == approx(
            share, rel=0.005
        )
        assert solved.mw("generator").sum() == approx(made, rel=0.005)
        assert solved.profit == approx(profit, rel=0.005)
        arrays = solved.bargain.problem.arrays()
        weighted = Ascent(arrays, bargaining_weights(arrays.objectives, solved.x))
        assert weighted.score(weighted.climb(0 * solved.x)) - weighted.score(solved.x) < 1e-6
    assert flat.mw("shifted")[18:21] == approx([1.5, 2, 1.5], abs=0.02)
    assert peaky.mw("shifted")[18:21].sum() == approx(2.84, rel=0.005)
    assert peaky.mw("shifted") @ TIME_OF_USE == approx(705.7, rel=0.005)

    problem, scheduled_kw = peaky.bargain.problem, peaky.bargain.window.outlooks[0].scheduled_kw
    unshifted = problem.changed(
        {("town", "shifted_kw"): dict.fromkeys(("lower", "upper"), scheduled_kw)}
    )
    assert problem.objectives[0].value(Ascent(unshifted.arrays()).climb(peaky.x)) == approx(
        3527.9, abs=0.1
    )

    goals = ["profit", "efficiency", "comfort", "schedule", "savings"]
    unrestrained = Solved([large()], TIME_OF_USE, {"objectives": goals})
    assert unrestrained.mw("link") == approx(-7.5, abs=1e-3)
    assert unrestrained.profit == approx(9322.3, rel=0.005)


@pytest.mark.parametrize(
    ("limit", "links", "generators", "log_product"),
    [
        (10, [[-0.3935, -1.5655], [-0.3278, -1.1678]], [[3.2029, 4.0861], [2.0551, 2.5517]], 24.514063),
        (2, [[-0.4101, -1.0463], [-0.3368, -0.9537]], [[3.2138, 3.5708], [2.0620, 2.3390]], 24.496064),
    ],
)  # fmt: skip
def test_two_microgrids_under_a_shared_limit(limit, links, generators, log_product):
    pair = [
        microgrid("mg1", *THREE["mg1"][:7], [2.5, 3.5]),
        microgrid("mg3", *THREE["mg3"][:7], [1.5, 2]),
    ]
    shared = [{"name": "cluster", "import_kw": 1e3 * limit, "export_kw": 1e3 * limit}]
    solved = Solved(pair, [40, 70], {"objectives": FIVE}, {"shared_limits": shared})
    for name, link, generator in zip(("mg1", "mg3"), links, generators, strict=True):
        assert solved.mw("link", name) == approx(link, abs=1e-4)
        assert solved.mw("generator", name) == approx(generator, abs=1e-4)
    assert solved.in_mw(solved.disagreement) == approx(
        [-484.86, -0.003684, 156.780547, -0.69, -40.905, -292.94, -0.003684, 90.887274, -0.4, -18.18], abs=1e-6
    )  # fmt: skip
    assert solved.log_product == approx(log_product, abs=1e-5)


def test_a_line_limit_binds_only_the_microgrids_behind_it():
    line = {"name": "line", "factors": {"mg2": 1.0, "mg3": 0.5}, "export_kw": 900.0}
    free, held = (
        Solved(three(), [90.0] * 3, {"objectives": FIVE}, {"shared_limits": limits})
        for limits in ([], [line])
    )
    assert held.mw("link", "mg2") + 0.5 * held.mw("link", "mg3") == approx(-0.9, abs=1e-6)
    assert held.mw("link", "mg1") == approx(free.mw("link", "mg1"), abs=1e-5)


@pytest.mark.parametrize(("price", "export"), [(10, 11.0), (30, 35.2), (50, 84.4), (200, 110.1)])
def test_the_clusters_price_response_saturates(price, export):
    solved = Solved(three(), [float(price)] * 24, {"objectives": FIVE}, CLUSTER)
    assert -solved.mw("link").sum() == approx(export, abs=0.06)


@pytest.mark.parametrize(
    ("threat", "generator", "battery", "link", "curtailed", "reserve", "log_product"),
    [
        (None, 4.0, -0.2206, [0.1911, 0.1911], [0.5295, 0.5883], None, 14.774994),
        ("islanding", 3.9545, -0.4875, [0.5307, 0], [0.5023, 0.5581], (2.930711, -2.826), 16.500811),
        ("generator_failure", 3.4041, -0.2220, [0.8143, 0.8143], [0.5037, 0.5596], (0.428561, -3.717), 15.971192),
    ],
)  # fmt: skip
def test_a_threatened_microgrid(threat, generator, battery, link, curtailed, reserve, log_product):
    threats = [{"kind": threat, "start": "01:00", "probability": 0.9}] if threat else []
    own = microgrid("mg", 4, 1.5, 6, 2, 3, 1, 4, [4.5, 5], k=10, threats=threats)
    solved = Solved([own], [90, 90], {"objectives": FIVE + ["resilience"] * bool(threat)})
    assert solved.mw("generator") == approx(generator, abs=1e-4)
    assert solved.mw("battery") == approx([battery, -battery], abs=1e-4)
    assert solved.mw("link") == approx(link, abs=1e-4)
    assert solved.mw("curtailed") == approx(curtailed, abs=1e-4)
    assert solved.log_product == approx(log_product, abs=1e-5)
    if reserve:
        assert (solved.in_mw(solved.values)[-1], solved.in_mw(solved.disagreement)[-1]) == approx(
            reserve, abs=1e-5
        )


def threatened(threat, names, **options):
    microgrids = [each | {"threats": [threat] * (each["name"] in names)} for each in three()]
    operation = CLUSTER | {"background_probability": 0.001}
    return Solved(
        microgrids, [90.0] * 24, {"objectives": [*FIVE, "resilience"]} | options, operation
    )


def test_the_day_of_a_threatened_blackout():
    threat = {"kind": "islanding", "start": "16:00", "minutes": 300, "probability": 0.9}
    plain, ready = (
        Solved(three(), [90.0] * 24, {"objectives": FIVE}, CLUSTER),
        threatened(threat, THREE),
    )
    assert (plain.profit, ready.profit) == approx((1228.5, 1146.6), rel=0.01)
    assert [each.mw("stored")[16:21].mean() for each in (plain, ready)] == approx(
        [3.759, 4.386], rel=0.01
    )
    assert [-each.mw("link")[16:21].mean() for each in (plain, ready)] == approx(
        [3.711, 3.660], rel=0.01
    )
    assert resilience.probabilities(ready.bargain.window.outlooks[0]).sum(axis=0) == approx(1)

    as_printed = threatened(threat, THREE, grid_reserve=True)
    assert [-each.mw("link").sum() for each in (plain, as_printed)] == approx(
        [102.7, 124.1], rel=0.01
    )


def test_the_day_of_a_threatened_generator():
    threat = {"kind": "generator_failure", "start": "18:00", "minutes": 240, "probability": 0.9}
    ready = threatened(threat, ["mg1"])
    assert ready.mw("generator", "mg1")[18:22].mean() == approx(2.589, rel=0.01)
    assert ready.mw("link", "mg1")[18:22].mean() == approx(0.329, abs=0.01)
    assert -ready.mw("link")[18:22].mean() == approx(1.886, rel=0.01)


def test_in_an_emergency_load_is_curtailed_only_once_the_generator_is_full():
    events = [
        {"kind": "islanding", "start": "00:00"},
        {"kind": "battery_failure", "start": "00:00"},
    ]
    island = microgrid("mg1", 3.0, *THREE["mg1"][1:], events=events)
    tight = {"limits": {"margin_loading_percent": 1e-6}, "negotiation": {"tolerance_kw": 1e-6}}
    solved = Solved([island], [90.0] * 24, {"objectives": FIVE}, {"emergency_mode": True}, **tight)
    assert solved.mw("curtailed") == approx(
        np.bincount([17, 18, 19, 20], [0.028, 0.466, 0.466, 0.327], 24), abs=6e-4
    )
    assert not solved.mw("shed").any()


def test_bargaining_for_resilience_raises_reserves_and_cuts_the_expected_deficit():
    def without_and_with(threat, names):
        return threatened(threat, names, objectives=FIVE), threatened(threat, names)

    def reserve_mw(solved, name):
        power, _, _, ramp, _, battery, energy, load, _ = THREE[name]
        curtailable = 0.2 * load * np.isin(range(24), [19, 20])
        return (
            np.minimum(power - solved.mw("generator", name), ramp)
            + np.minimum(
                battery - solved.mw("battery", name), solved.mw("stored", name) - 0.3 * energy
            )
            + curtailable
            - solved.mw("curtailed", name)
        )

    def deficit_mwh(solved, outlook):
        output = [solved.mw(each, outlook.spec.name) for each in ("link", "generator", "battery")]
        return (resilience.probabilities(outlook) * np.maximum(resilience.LOST @ output, 0)).sum()

    blackout = {"kind": "islanding", "start": "16:00", "minutes": 300, "probability": 0.9}
    reserves = [
        sum(reserve_mw(each, name)[16:21].mean() for name in THREE)
        for each in without_and_with(blackout, THREE)
    ]
    assert reserves == approx([5.502, 5.951], rel=0.01)

    failure = {"kind": "generator_failure", "start": "18:00", "minutes": 240, "probability": 0.9}
    deficits = [
        sum(deficit_mwh(each, own) for own in each.bargain.window.outlooks)
        for each in without_and_with(failure, ["mg1"])
    ]
    assert deficits == approx([15.33, 9.52], rel=0.01)
