"""The rows that the planning mechanisms make of the grid's limits."""

import numpy as np
import pytest

from gridparley.markets.limit_rows import LimitRows
from gridparley.markets.mechanism import GridFeedback


def feedback(per_kw, per_kvar, room, at_kva=0j):
    at_kva = at_kva + np.zeros(per_kw.shape[1])
    return GridFeedback(at_kva.real, at_kva.imag, [*range(len(room))], per_kw, per_kvar, room)


@pytest.mark.parametrize("seed", range(3))
def test_a_row_is_exceeded_as_far_as_its_limit_in_kw_at_the_strongest_power(seed):
    random = np.random.default_rng(seed)
    at_kva, fixed_kva, *columns = random.normal(size=(4, 3, 2)) @ [1, 1j]
    grid = feedback(*random.normal(size=(2, 5, 3)), random.normal(size=5), at_kva)
    kva_per_kw, kw = np.transpose(columns), random.normal(size=2)

    def overshoot(kw):
        change = kva_per_kw @ kw + fixed_kva - at_kva
        return grid.per_kw @ change.real + grid.per_kvar @ change.imag - grid.room

    reach = np.abs([overshoot(kw + step) - overshoot(kw) for step in np.eye(2)]).max(axis=0)
    rows = LimitRows.heard(grid, 1, kva_per_kw, fixed_kva)
    assert rows.excess_kw(np.array([0 * kw, kw])) == pytest.approx(overshoot(kw) / reach)


def test_only_a_slots_movable_unmet_limits_share_its_fallback_charge():
    per_kw = np.array([[1.0], [2.0], [0.0], [3.0]])
    grid = feedback(per_kw, 0 * per_kw, -np.ones(4))
    first, second = (LimitRows.heard(grid, slot, np.ones((1, 1))) for slot in (0, 1))
    assert first.excess_kw(np.array([[-9.0]]))[2] > 0
    unmet = frozenset([*first.key[:3], second.key[0]])
    prices = (first + second).breach_per_kwh(unmet, 0.5, 1.0)
    assert list(prices) == [0.25, 0.25, 0.25, 10, 0.5, 10, 10, 10]
