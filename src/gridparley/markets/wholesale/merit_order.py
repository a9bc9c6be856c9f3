"""Clearing at one price, in closed form: no network, reserves or solver."""

import numpy as np

from gridparley.arrays import Floats
from gridparley.markets.wholesale.clearing import Dispatch, UnitOffers
from gridparley.markets.wholesale.model import RESERVES

# A flat offer is given this slope, so that the curve has one quantity at each price.
_LEAST_PER_MW2H = 1e-9


def offered_mw(units: UnitOffers, per_mwh: Floats | float) -> Floats:
    """By unit; for a column of prices, [price, unit]."""
    mw = (per_mwh - units.per_mwh) / (2 * np.maximum(units.per_mw2h, _LEAST_PER_MW2H))
    return np.minimum(np.maximum(mw, units.p_min_mw), units.p_max_mw)


def supply_curve(units: UnitOffers) -> tuple[Floats, Floats]:
    """The corners of all offers added together: rising prices per MWh, and MW."""
    slope = 2 * np.maximum(units.per_mw2h, _LEAST_PER_MW2H)
    prices = np.sort(units.per_mwh + slope * np.array([units.p_min_mw, units.p_max_mw]), axis=None)
    return prices, offered_mw(units, prices[:, None]).sum(axis=1)


def clearing_price(units: UnitOffers, demand_mw: float) -> float | None:
    """The lowest at which the offers meet the demand. None if it is not within their range."""
    prices, mw = supply_curve(units)
    above = int(mw.searchsorted(demand_mw - 1e-10))
    if not 0 < above < len(mw):
        return None
    share = (demand_mw - mw[above - 1]) / (mw[above] - mw[above - 1])
    return float(prices[above - 1] + min(share, 1.0) * (prices[above] - prices[above - 1]))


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
