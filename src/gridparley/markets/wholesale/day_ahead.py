"""The clearing of the forward markets, on a DC network."""

import itertools
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from gridparley.arrays import Bools, Floats
from gridparley.markets.unmet import UnmetLimits
from gridparley.markets.wholesale.clearing import clear
from gridparley.markets.wholesale.merit_order import (
    clearing_price,
    offered_mw,
    shadow_prices,
    uniform_dispatch,
)
from gridparley.markets.wholesale.terms import Dispatch, NetworkRows, Rules, Slot, UnitOffers

_SLACK_MW = 1e-5
_MOST_JOININGS = 4
_PRICES = ("per_mwh", "per_mw2h", "rise_per_mwh", "reserve_per_mwh", "down_per_mwh")


@dataclass(frozen=True)
class DcNetwork:
    """Branch flows are `per_mw @ injection + offset_mw`, and may be `limit_mw` either way."""

    per_mw: Floats
    offset_mw: Floats
    limit_mw: Floats

    def only(self, rows: Bools) -> "DcNetwork":
        return DcNetwork(self.per_mw[rows], self.offset_mw[rows], self.limit_mw[rows])

    def room_mw(self, dispatch: Dispatch) -> Floats:
        """To each limit: all forwards, then all backwards."""
        flows_mw = self.per_mw @ dispatch.injection_mw + self.offset_mw
        return np.concatenate([self.limit_mw - flows_mw, self.limit_mw + flows_mw])


@dataclass(frozen=True)
class Forecast:
    demand_mw: Floats
    sheddable_mw: Floats
    required_mw: Floats
    curtailable_mw: Floats | float = 0.0


@dataclass(frozen=True)
class _Schedule:
    dispatches: list[Dispatch]

    @property
    def unmet(self) -> frozenset[int]:
        return frozenset().union(*(each.unmet for each in self.dispatches))


def clear_day_ahead(
    units: UnitOffers | Sequence[UnitOffers],
    forecasts: Sequence[Forecast],
    network: DcNetwork,
    rules: Rules,
    previous_mw: Floats | None = None,
    failures: list[str] | None = None,
) -> list[Dispatch]:
    """Slot by slot, and again together only for the slots between which that breaks a ramp.

    Prices may differ from slot to slot. Solves that had to be repeated are noted in `failures`.
    """
    offers = [units] * len(forecasts) if isinstance(units, UnitOffers) else units
    market = _DcMarket(network, rules, failures)
    dispatches = list(map(market.clear_alone, offers, forecasts))
    ramp_mw = offers[0].ramp_mw_per_min * rules.slot_minutes + _SLACK_MW
    start_mw = np.full(len(ramp_mw), np.nan) if previous_mw is None else previous_mw
    joined = np.zeros(len(forecasts), dtype=bool)
    """Whether each slot is tied to the one before."""
    for joining in itertools.count():
        path = np.array([start_mw, *(each.energy_mw for each in dispatches)])
        broken = (np.abs(path[1:] - path[:-1]) > ramp_mw).any(axis=1) & ~joined
        if not broken.any():
            break
        joined |= broken | (joining == _MOST_JOININGS)
        for first, end in itertools.pairwise([0, *np.flatnonzero(~joined[1:]) + 1, len(joined)]):
            if broken[first:end].any():
                prices = {
                    key: np.array([getattr(each, key) for each in offers[first:end]])
                    for key in _PRICES
                }
                dispatches[first:end] = market.clear_within_limits(
                    replace(offers[0], **prices),
                    forecasts[first:end],
                    start_mw if joined[first] else None,
                )
    return dispatches


class _DcMarket:
    def __init__(self, network: DcNetwork, rules: Rules, failures: list[str] | None) -> None:
        self._network, self._rules, self._failures = network, rules, failures
        # Few limits ever bind, so each joins the problem only once it has been broken.
        self._watched: set[int] = set()
        self._known: dict[bytes, Dispatch] = {}

    def clear_alone(self, units: UnitOffers, forecast: Forecast) -> Dispatch:
        data = [getattr(units, key) for key in _PRICES] + list(vars(forecast).values())
        key = b"".join(np.asarray(each).tobytes() for each in data)
        if key not in self._known:
            self._known[key] = (
                self._in_closed_form(units, forecast)
                or self.clear_within_limits(units, [forecast], None)[0]
            )
        return self._known[key]

    def _in_closed_form(self, units: UnitOffers, forecast: Forecast) -> Dispatch | None:
        """Energy alone. Where that will not do, it still tells which limits to watch."""
        demand_mw, network, rules = forecast.demand_mw, self._network, self._rules
        price = clearing_price(units, float(demand_mw.sum()))
        if price is None or units.rise_per_mwh.any() or not (units.per_mw2h > 1e-7).all():
            return None
        paid = min(price, rules.price_cap_per_mwh)
        dispatch = uniform_dispatch(units, offered_mw(units, price), demand_mw, paid)
        broken = self._broken(dispatch)
        self._watched |= broken
        if forecast.required_mw.any():
            return None
        if not broken:
            return dispatch if abs(price) < rules.shortage_per_mwh else None
        rows = np.vstack([np.ones(len(demand_mw)), -network.per_mw, network.per_mw])
        right = rows @ demand_mw
        right[1:] += np.concatenate([network.offset_mw, -network.offset_mw])
        right[1:] -= np.concatenate([network.limit_mw, network.limit_mw])
        duals = shadow_prices(units, rows[:, units.bus], right, price)
        if duals is None or np.abs(duals).max() >= rules.shortage_per_mwh:
            return None
        lmp = duals @ rows
        if np.abs(lmp).max() >= rules.shortage_per_mwh:
            return None
        paid = min(float(duals[0]), rules.price_cap_per_mwh)
        dispatch = uniform_dispatch(units, offered_mw(units, lmp[units.bus]), demand_mw, paid)
        return replace(dispatch, lmp_per_mwh=np.minimum(lmp, rules.price_cap_per_mwh))

    def _broken(self, dispatch: Dispatch) -> set[int]:
        return set((self._network.room_mw(dispatch) < -_SLACK_MW).nonzero()[0].tolist())

    def clear_within_limits(
        self, units: UnitOffers, forecasts: Sequence[Forecast], start_mw: Floats | None
    ) -> list[Dispatch]:
        def attempt(slots: list[Slot], unmet: frozenset[int]) -> _Schedule:
            return _Schedule(
                clear(units, slots, self._rules, start_mw, unmet, failures=self._failures)
            )

        network = self._network
        while True:
            ids = sorted(self._watched)
            backwards, at = np.divmod(np.array(ids, dtype=np.intp), max(len(network.limit_mw), 1))
            sign = 1.0 - 2 * backwards
            rows = NetworkRows(
                sign[:, None] * network.per_mw[at],
                network.limit_mw[at] - sign * network.offset_mw[at],
                ids,
            )
            slots = [
                Slot(
                    each.demand_mw,
                    each.sheddable_mw,
                    rows,
                    each.required_mw,
                    (),
                    each.curtailable_mw,
                )
                for each in forecasts
            ]
            dispatches = UnmetLimits().solve(partial(attempt, slots)).dispatches
            broken = set().union(*map(self._broken, dispatches))
            if broken <= self._watched:
                return dispatches
            self._watched |= broken
