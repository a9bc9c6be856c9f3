"""The clearing of the forward markets, on a DC network."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from gridparley.arrays import Bools, Floats
from gridparley.markets.unmet import UnmetLimits
from gridparley.markets.wholesale.clearing import (
    Dispatch,
    NetworkRows,
    Rules,
    Slot,
    UnitOffers,
    clear,
)
from gridparley.markets.wholesale.merit_order import clearing_price, offered_mw, uniform_dispatch

_SLACK_MW = 1e-5
_PRICES = ("per_mwh", "per_mw2h", "reserve_per_mwh", "down_per_mwh")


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
    """Slot by slot, and again as one problem only if that breaks a ramp.

    Prices may differ from slot to slot. Solves that had to be repeated are noted in `failures`.
    """
    offers = [units] * len(forecasts) if isinstance(units, UnitOffers) else units
    market = _DcMarket(network, rules, failures)
    dispatches = list(map(market.clear_alone, offers, forecasts))
    path = np.array(
        [*([] if previous_mw is None else [previous_mw])] + [each.energy_mw for each in dispatches]
    )
    ramp_mw = offers[0].ramp_mw_per_min * rules.slot_minutes
    if (np.abs(path[1:] - path[:-1]) > ramp_mw + _SLACK_MW).any():
        by_slot = {key: np.array([getattr(each, key) for each in offers]) for key in _PRICES}
        return market.clear_within_limits(replace(offers[0], **by_slot), forecasts, previous_mw)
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
        if forecast.required_mw.any() or not (units.per_mw2h > 1e-7).all():
            return None
        price = clearing_price(units, float(forecast.demand_mw.sum()))
        if price is None or abs(price) >= self._rules.shortage_per_mwh:
            return None
        paid = min(price, self._rules.price_cap_per_mwh)
        dispatch = uniform_dispatch(units, offered_mw(units, price), forecast.demand_mw, paid)
        broken = self._broken(dispatch)
        self._watched |= broken
        return None if broken else dispatch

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
