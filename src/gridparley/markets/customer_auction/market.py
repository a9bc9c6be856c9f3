"""The customer auction as the forward market of a transmission system."""

import numpy as np

from gridparley.arrays import Floats
from gridparley.markets.customer_auction import records
from gridparley.markets.customer_auction.auction import Auction
from gridparley.markets.customer_auction.customers import own_random
from gridparley.markets.customer_auction.estimate import days_needed
from gridparley.markets.customer_auction.history import HOURS, read_history
from gridparley.markets.customer_auction.suppliers import open_seller
from gridparley.markets.customer_auction.synthetic import synthetic_history
from gridparley.markets.wholesale.forward import FeederForecast, Position, Standing
from gridparley.markets.wholesale.merit_order import uniform_dispatch
from gridparley.markets.wholesale.setting import Setting
from gridparley.scenario.files import SystemStudy
from gridparley.scenario.schema import NATIVE_LOAD
from gridparley.tables import Tables, stack


class AuctionMarket:
    def __init__(self, setting: Setting, study: SystemStudy) -> None:
        system, rules = study.scenario, study.scenario.customer_auction
        assert rules
        self._setting, self._rules = setting, rules
        # Who buys for what, as [customer, bus] and [customer, feeder].
        self._buses, self._feeders = (
            np.array(owned, dtype=float)
            for owned in (
                [[bus in each.buses for bus in setting.bulk.buses] for each in rules.customers],
                [
                    [feeder.name in each.feeders for feeder in system.feeders]
                    for each in rules.customers
                ],
            )
        )
        owners = {bus: each.name for each in rules.customers for bus in each.buses}
        self._payers = [owners.get(bus, NATIVE_LOAD) for bus in setting.bulk.buses]
        self._units = [list(map(setting.names.index, each.units)) for each in rules.suppliers]
        history = (
            read_history(rules, system.time, study.folder, system.wholesale.warm_up_days)
            if rules.history
            else self._synthetic_history()
        )
        sellers = [open_seller(system, each) for each in rules.suppliers]
        self._auction = Auction(
            rules, sellers, history, system.seed, setting.rules.price_cap_per_mwh
        )
        self._unreported: list[Tables] = []

    def _synthetic_history(self) -> Floats:
        setting = self._setting
        load_mw = np.maximum(
            [setting.profile_mva(setting.steps_of(hour)).real for hour in range(HOURS)], 0
        )
        total_mw = load_mw.sum(axis=1)
        return synthetic_history(
            total_mw / total_mw.mean() if total_mw.any() else np.ones(HOURS),
            self._buses @ load_mw.mean(axis=0),
            days_needed(self._rules),
            own_random(setting.system.seed, "history"),
        )

    def _close_up_to(self, step: int, feeders_mw: FeederForecast) -> None:
        setting, auction = self._setting, self._auction
        while (day := auction.days_closed) <= setting.slot_of(step) // HOURS:
            hours = [setting.steps_of(day * HOURS + hour) for hour in range(HOURS)]
            # What feeds in is not for a customer to sell, and is settled in real time.
            self._native_mw = np.maximum([setting.native_mva(each).real for each in hours], 0).T
            self._feeders_mw = np.maximum(list(map(feeders_mw, hours)), 0).T
            native_mw = self._buses @ self._native_mw
            self._usual_mw = native_mw + self._feeders @ self._feeders_mw
            self._day = closed = auction.run_day(self._usual_mw)
            essential_mw = self._rules.customer_blocks[0] * closed.need_mw
            self._drawn_mw = np.clip(closed.customers.award_mw, essential_mw, closed.need_mw)
            # A feeder has its own market, which decides what it draws.
            self._curtailed_mw = (closed.need_mw - self._drawn_mw) * self._of_usual(native_mw)
            number = day - setting.system.wholesale.warm_up_days
            self._unreported.append(records.of_day(number, auction, closed, self._curtailed_mw))

    def _of_usual(self, mw: Floats) -> Floats:
        return mw / np.where(self._usual_mw > 0, self._usual_mw, np.inf)

    def plan_day(self, step: int, feeders_mw: FeederForecast) -> Floats:
        self._close_up_to(step, feeders_mw)
        by_step = self._day.pool_per_mwh.repeat(self._setting.slot_steps)
        return np.outer(by_step, np.ones(len(self._setting.bulk.buses)))

    def stand(self, step: int, feeders_mw: FeederForecast) -> Standing:
        self._close_up_to(step, feeders_mw)
        setting, day = self._setting, self._day
        self._hour = hour = setting.slot_of(step) % HOURS
        bought = self._of_usual(day.customers.award_mw)[:, hour]
        native_mw = bought @ self._buses * self._native_mw[:, hour]
        imports_mw = bought @ self._feeders * self._feeders_mw[:, hour]
        units_mw = np.zeros(len(setting.names))
        for seller, units, mw in zip(
            self._auction.sellers, self._units, day.suppliers.award_mw[:, hour], strict=True
        ):
            units_mw[units] = seller.split(mw)
        # Without trade nothing is settled at this price.
        dispatch = uniform_dispatch(
            setting.costs,
            units_mw,
            native_mw + setting.at_buses(imports_mw),
            day.pool_per_mwh[hour],
        )
        forgone = self._of_usual(self._usual_mw - self._drawn_mw)[:, hour] @ self._buses
        return Standing(
            [Position(dispatch, native_mw + setting.bulk.fixed_mw, imports_mw, "auction")],
            setting.costs,
            forgone * np.maximum(setting.native_mva(range(step, step + 1)).real, 0),
            load_parties=self._payers,
        )

    def tables(self) -> Tables:
        days, self._unreported = self._unreported, []
        closed = {name: stack([each[name] for each in days]) for name in (days[0] if days else ())}
        hours = self._setting.system.time.interval_h
        return closed | records.of_interval(
            self._hour, hours, self._auction, self._day, self._curtailed_mw
        )
