"""The market monitor: each slot and day of the forward markets, beside the same at cost."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from gridparley.arrays import Bools, Floats
from gridparley.markets.strategies.strategy import Offer
from gridparley.markets.wholesale.accounts import Accounts, trade_of
from gridparley.markets.wholesale.forward import Position
from gridparley.markets.wholesale.setting import Setting
from gridparley.markets.wholesale.terms import UnitOffers
from gridparley.own_code import short_name
from gridparley.tables import Rows, Tables, one_row, stack


@dataclass(frozen=True)
class Played:
    """One slot, through all its stages. Offers are as they cleared."""

    slot: int
    positions: list[Position]
    competitive: Position
    accounts: Accounts
    day_ahead_offers: list[Offer]
    offers: list[Offer]
    curves: UnitOffers
    mitigated: Bools
    pivotal: Bools


class Monitor:
    def __init__(self, setting: Setting) -> None:
        self._setting, time = setting, setting.system.time
        self._slots_of_run = range(
            setting.slot_of(time.step(0)), setting.slot_of(time.step(time.intervals - 1)) + 1
        )
        self.failures: list[str] = []
        """Of the day so far: the solves that had to be repeated."""
        self._day: list[tuple[Floats, Floats]] = []
        self._waiting: dict[str, list[Rows]] = {}

    def tables(self) -> Tables:
        """The rows that have been completed since the last call."""
        waiting, self._waiting = self._waiting, {}
        return {name: stack(parts) for name, parts in waiting.items()}

    def note(self, played: Played, own_columns: list[dict[str, float]]) -> None:
        setting, accounts = self._setting, played.accounts
        at_cost = Accounts(setting, [trade_of(setting, played.competitive)])
        dispatch, mw = accounts.final.prices, accounts.final.units_mw
        makes, draws = ~setting.is_load, setting.is_load
        totals = [
            np.maximum(mw, 0).sum(),
            *(each.income[makes].sum() for each in (accounts, at_cost)),
            *(each.load_payment - each.income[draws].sum() for each in (accounts, at_cost)),
            *(each.cost[makes].sum() for each in (accounts, at_cost)),
            dispatch.shed_mw.sum(),
            any(each.dispatch.unmet or each.dispatch.unbalanced_mw for each in played.positions),
        ]
        above_cost = played.curves.marginal_per_mwh(mw) - setting.costs.marginal_per_mwh(mw)
        by_unit = [mw, accounts.profit, at_cost.profit, played.mitigated, played.pivotal]
        factors = [offer.factor for offer in played.offers]
        self._day.append((np.array(totals), np.array([*by_unit, factors, above_cost])))
        if played.slot in self._slots_of_run:
            self._add("forward", self._forward(played))
            own = stack([one_row(unit="", **columns) for columns in own_columns])
            common = self._bids(played)
            self._add("bids", common | {key: own[key] for key in own if key not in common})
        day, of_day = divmod(played.slot, setting.slots_per_day)
        if of_day == setting.slots_per_day - 1 or played.slot == self._slots_of_run[-1]:
            self._close_day(day)

    def _add(self, table: str, rows: Rows) -> None:
        self._waiting.setdefault(table, []).append(rows)

    def _forward(self, played: Played) -> Rows:
        setting = self._setting
        columns: dict[str, Any] = {"slot": played.slot}
        for name, position in _by_stage(played).items():
            load_mw = position.native_mw + setting.at_buses(position.feeders_mw)
            weights = np.maximum(load_mw, 1e-12)
            demand = "demand_mw" if name in ("balancing", "competitive") else f"{name}_demand_mw"
            columns[demand] = load_mw.sum() - setting.bulk.fixed_mw.sum()
            columns[f"{name}_per_mwh"] = position.dispatch.lmp_per_mwh @ weights / weights.sum()
        return one_row(**columns)

    def _bids(self, played: Played) -> Rows:
        setting, final = self._setting, played.accounts.final
        system, costs = setting.system, setting.costs
        price = final.prices.lmp_per_mwh[costs.bus]
        margin = price - costs.marginal_per_mwh(final.units_mw)
        return {
            "unit": setting.names,
            "strategy": [short_name(system.strategy_of(unit)) for unit in system.units],
            "factor": [float(offer.factor) for offer in played.offers],
            "markup_per_mwh": [float(offer.markup_per_mwh) for offer in played.offers],
            "day_ahead_markup_per_mwh": [float(o.markup_per_mwh) for o in played.day_ahead_offers],
            "reserve_per_mwh": played.curves.reserve_per_mwh,
            "mitigated": played.mitigated,
            "pivotal": played.pivotal,
            **{f"{name}_mw": each.dispatch.energy_mw for name, each in _by_stage(played).items()},
            "price_per_mwh": price,
            "competitive_per_mwh": played.competitive.dispatch.lmp_per_mwh[costs.bus],
            "lerner": margin / np.where((price > 0) & (final.units_mw > 1e-6), price, np.nan),
            "profit": played.accounts.profit * setting.rules.slot_minutes / 60,
        }

    def _close_day(self, day: int) -> None:
        setting, slot_h = self._setting, self._setting.rules.slot_minutes / 60
        hours = slot_h * len(self._day)
        totals, by_unit = (slot_h * np.sum(each, axis=0) for each in zip(*self._day, strict=True))
        self._add(
            "market_days",
            one_row(
                day=day,
                warm_up=day < setting.system.wholesale.warm_up_days,
                hours=hours,
                **dict(zip(_DAY_TOTALS, totals.tolist(), strict=True)),
                solver_retries=len(self.failures),
                solver_failures="; ".join(dict.fromkeys(self.failures)),
            ),
        )
        self._add(
            "unit_days",
            {
                "day": [day] * len(setting.names),
                "unit": setting.names,
                "capacity_mw": setting.costs.p_max_mw,
                **dict(zip(_UNIT_TOTALS, by_unit, strict=False)),
                "factor": by_unit[-2] / hours,
                "above_cost_per_mwh": by_unit[-1] / hours,
            },
        )
        self._day, self.failures = [], []


_DAY_TOTALS = (
    "energy_mwh",
    "payment",
    "competitive_payment",
    "load_payment",
    "competitive_load_payment",
    "cost",
    "competitive_cost",
    "shed_mwh",
    "infeasible_hours",
)
_UNIT_TOTALS = ("energy_mwh", "profit", "competitive_profit", "mitigated_hours", "pivotal_hours")


def _by_stage(played: Played) -> dict[str, Position]:
    *ahead, balancing = played.positions
    return {each.stage: each for each in ahead} | {
        "balancing": balancing,
        "competitive": played.competitive,
    }
