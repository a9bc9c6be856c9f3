"""Clearing energy alone without a solver: at one price, and under the limits of a network."""

import numpy as np

from gridparley.arrays import Floats
from gridparley.markets.wholesale.model import RESERVES
from gridparley.markets.wholesale.terms import Dispatch, UnitOffers

# A flat offer is given this slope, so that the curve has one quantity at each price.
_LEAST_PER_MW2H = 1e-9
_NEWTON_STEPS, _HALVINGS = 15, 12
_EXACT_MW = 1e-7


def offered_mw(units: UnitOffers, per_mwh: Floats | float) -> Floats:
    """By unit; for a column of prices, [price, unit]."""
    slope = 2 * np.maximum(units.per_mw2h, _LEAST_PER_MW2H)
    spare_per_mwh = per_mwh - units.per_mwh
    mw = spare_per_mwh / slope
    for step_mw, rise_per_mwh in zip(units.step_mw.T, units.rise_per_mwh.T, strict=True):
        spare_per_mwh = spare_per_mwh - rise_per_mwh
        mw = np.minimum(mw, np.maximum(spare_per_mwh / slope, step_mw))
    return np.minimum(np.maximum(mw, units.p_min_mw), units.p_max_mw)


def marginal_corners(units: UnitOffers, least_per_mw2h: float = 0.0) -> tuple[Floats, Floats]:
    """Prices per MWh and outputs, each as [unit, corner]: both ends of every straight piece."""
    lowest, highest = units.p_min_mw[:, None], units.p_max_mw[:, None]
    mw = np.hstack([lowest, np.clip(units.step_mw, lowest, highest).repeat(2, axis=1), highest])
    rises = np.hstack([np.zeros((len(units.rise_per_mwh), 1)), units.rise_per_mwh.cumsum(axis=1)])
    slope = 2 * np.maximum(units.per_mw2h, least_per_mw2h)
    return units.per_mwh[:, None] + rises.repeat(2, axis=1) + slope[:, None] * mw, mw


def supply_curve(units: UnitOffers) -> tuple[Floats, Floats]:
    """The corners of all offers added together: rising prices per MWh, and MW."""
    prices = np.sort(marginal_corners(units, _LEAST_PER_MW2H)[0], axis=None)
    return prices, offered_mw(units, prices[:, None]).sum(axis=1)


def clearing_price(units: UnitOffers, demand_mw: float) -> float | None:
    """The lowest at which the offers meet the demand. None if it is not within their range."""
    prices, mw = supply_curve(units)
    above = int(mw.searchsorted(demand_mw - 1e-10))
    if not 0 < above < len(mw):
        return None
    share = (demand_mw - mw[above - 1]) / (mw[above] - mw[above - 1])
    return float(prices[above - 1] + min(share, 1.0) * (prices[above] - prices[above - 1]))


def shadow_prices(units: UnitOffers, rows: Floats, right: Floats, price: float) -> Floats | None:
    """The duals y of `rows @ mw >= right`, where the first row is the balance and holds exactly.

    Newton's method from the uniform price; each unit then sells what it offers at `y @ rows`.
    The conditions of optimality are checked, and None says that a solver must take over.
    """

    def at(duals: Floats) -> tuple[float, Floats, Floats]:
        mw = offered_mw(units, duals @ rows)
        short_mw = right - rows @ mw
        return float(units.cost_per_h(mw).sum() + duals @ short_mw), mw, short_mw

    duals, floor = np.zeros((2, len(right)))
    duals[0], floor[0] = price, -np.inf
    value, mw, short_mw = at(duals)
    for _ in range(_NEWTON_STEPS):
        active = duals > floor
        is_optimal = max(short_mw.max(), np.abs(short_mw[active]).max()) < _EXACT_MW
        # One limit joins at a time, because those of parallel paths are often alike.
        active[np.where(active, -np.inf, short_mw).argmax()] |= (
            short_mw[~active] > _EXACT_MW
        ).any()
        free = (mw > units.p_min_mw) & (mw < units.p_max_mw)
        own = rows[active]
        curvature = own * (free / (2 * units.per_mw2h)) @ own.T
        if is_optimal:
            are_unique = np.linalg.eigvalsh(curvature)[0] > 1e-6
            return duals if are_unique else None
        step = np.zeros(len(right))
        step[active] = np.linalg.solve(curvature + 1e-9 * np.eye(len(own)), short_mw[active])
        step /= max(np.abs(step).max() / (abs(price) + 1), 1.0)
        for _ in range(_HALVINGS):
            trial = np.maximum(duals + step, floor)
            if (found := at(trial))[0] >= value - 1e-13 * abs(value):
                break
            step /= 2
        duals, (value, mw, short_mw) = trial, found
    return None


def uniform_dispatch(
    units: UnitOffers, energy_mw: Floats, demand_mw: Floats, per_mwh: float
) -> Dispatch:
    """Energy alone, at one price. `demand_mw` is by bus, net of fixed generation."""
    by_bus, by_kind = np.zeros(len(demand_mw)), np.zeros(len(RESERVES))
    return Dispatch(
        energy_mw=energy_mw,
        spill_mw=np.zeros(len(energy_mw)),
        reserve_mw=np.zeros((len(RESERVES), len(energy_mw))),
        reserve_short_mw=by_kind,
        reserve_per_mwh=by_kind,
        shed_mw=by_bus,
        curtailed_mw=by_bus,
        unbalanced_mw=0.0,
        injection_mw=np.bincount(units.bus, energy_mw, len(demand_mw)) - demand_mw,
        lmp_per_mwh=by_bus + per_mwh,
        energy_per_mwh=per_mwh,
        loss_per_mwh=by_bus,
        unmet=frozenset(),
    )
