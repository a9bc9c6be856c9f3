"""The forward markets of a run: which they are, what they are told, and a run of them alone."""

from collections.abc import Callable

import numpy as np

from gridparley.arrays import Floats
from gridparley.grid.layout import Layout, TransmissionLayout
from gridparley.markets.settlement import Ledger
from gridparley.markets.wholesale import records
from gridparley.markets.wholesale.accounts import trade_of
from gridparley.markets.wholesale.day_ahead import DcNetwork, clear_day_ahead
from gridparley.markets.wholesale.forward import FeederForecast, ForwardMarket, Position, Standing
from gridparley.markets.wholesale.nodal import NodalMarket
from gridparley.markets.wholesale.operator import Operator
from gridparley.markets.wholesale.setting import BulkSystem, Setting
from gridparley.negotiation.area import Area
from gridparley.negotiation.retailer import Retailer
from gridparley.negotiation.system_tables import in_network
from gridparley.scenario.clock import MINUTES_PER_DAY, format_clock
from gridparley.scenario.files import SystemStudy
from gridparley.scenario.warm_up import from_first_day
from gridparley.tables import Tables, one_row, side_by_side


class ForwardSide:
    def __init__(
        self, study: SystemStudy, layouts: dict[str, Layout], layout: TransmissionLayout
    ) -> None:
        system, self._name = study.scenario, study.network_name
        whole = from_first_day(study)
        bulk = BulkSystem(
            buses=[bus.index for bus in layout.buses],
            load_mva=np.array(layout.load_mw) + 1j * np.array(layout.load_mvar),
            load_scales=whole.load_scales,
            fixed_mw=np.array(layout.fixed_mw),
            dc=DcNetwork(
                np.reshape(layout.dc.per_mw, (-1, len(layout.buses))),
                np.array(layout.dc.offset_mw),
                np.array(layout.dc.limit_mw),
            ),
            branches=layout.dc.branches,
        )
        self.setting = Setting(system, bulk)
        self.market: ForwardMarket
        if system.customer_auction:
            from gridparley.markets.customer_auction.market import AuctionMarket

            self.market = AuctionMarket(self.setting, study)
        else:
            self.market = NodalMarket(self.setting)
        self._fixed_mw = self._forecast_once(whole, layouts) if system.is_market_study else None
        self._last: Position | None = None

    def _forecast_once(self, whole: SystemStudy, layouts: dict[str, Layout]) -> list[Floats]:
        """By feeder and slot, from homes that have not traded, so the grid has no say in it."""
        forecasts, size = [], self.setting.slot_steps
        for feeder in whole.scenario.feeders:
            own = whole.feeders.get(feeder.name)
            retailer = Retailer(feeder, 0, Area(own) if own else None, layouts.get(feeder.name))
            starts = range(0, own.profiles.steps if own else size, size)
            forecasts.append(
                np.array([retailer.forecast_mw(range(at, at + size)) for at in starts])
            )
        return forecasts

    def _fixed_forecast_mw(self, steps: range) -> Floats:
        slot = self.setting.slot_of(steps.start)
        return np.array([each[slot % len(each)] for each in self._fixed_mw or []])

    def _told(self, live: FeederForecast) -> FeederForecast:
        return live if self._fixed_mw is None else self._fixed_forecast_mw

    def warm_up(self, on_day: Callable[[], object]) -> None:
        """Play the days before the run one by one, so that it is not taken for hung."""
        for step in range(self.setting.first_step, 0, self.setting.system.time.steps_per_day):
            self.market.plan_day(step, self._fixed_forecast_mw)
            on_day()

    def plan_day(self, step: int, live: FeederForecast) -> Floats:
        return self.market.plan_day(step, self._told(live))

    def stand(self, step: int, live: FeederForecast) -> Standing:
        return self.market.stand(step, self._told(live))

    def run_alone(self, interval: int, operator: Operator) -> Tables:
        """Real time clears on the DC network, and feeders draw their forecast."""
        setting, time = self.setting, self.setting.system.time
        step = time.step(interval)
        if interval == 0 or step % time.steps_per_day == 0:
            self.market.plan_day(step, self._fixed_forecast_mw)
        standing = self.market.stand(step, self._fixed_forecast_mw)
        operator.open(interval, standing)
        failures: list[str] = []
        if standing.balancing is None and (self._last is None or step % setting.slot_steps == 0):
            self._last = self._balance(standing, setting.steps_of(setting.slot_of(step)), failures)
        final = standing.balancing or self._last
        assert final
        metered, ledger = trade_of(setting, final), Ledger(time.interval_h)
        records.settle(ledger, operator, metered)
        tables = side_by_side([records.tables(operator, metered, ledger), self.market.tables()])
        minutes = step * time.interval_minutes
        unmet = final.dispatch.unmet or final.dispatch.unbalanced_mw
        outcome = one_row(
            day=minutes // MINUTES_PER_DAY,
            time=format_clock(minutes),
            rounds=0,
            status="infeasible" if unmet else "converged",
            **{f"violations_{stage}": None for stage in ("base", "first", "final", "delivered")},
            **({} if standing.balancing else {"solver_retries": len(failures)}),
        )
        return tables | {
            "intervals": outcome | tables["intervals"],
            "settlement": in_network(self._name, ledger.table()),
        }

    def _balance(self, standing: Standing, steps: range, failures: list[str]) -> Position:
        setting = self.setting
        native_mw = setting.native_mva(steps).real - standing.forgone_mw
        feeders_mw = self._fixed_forecast_mw(steps)
        (dispatch,) = clear_day_ahead(
            standing.offers,
            [setting.forecast(native_mw, feeders_mw)],
            setting.bulk.dc,
            setting.rules,
            self._last.dispatch.energy_mw if self._last else None,
            failures,
        )
        return Position(dispatch, native_mw, feeders_mw, "real_time")
