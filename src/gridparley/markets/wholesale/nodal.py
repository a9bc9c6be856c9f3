"""The nodal forward markets: a day ahead, an hour ahead, and the balancing that bidders learn from.

All clear on the DC network and see no event, so a study gives the same with and without the grid.
"""

from dataclasses import dataclass, replace

import numpy as np

from gridparley.arrays import Bools, Floats
from gridparley.errors import SolverError
from gridparley.markets.strategies.strategy import Offer, Outcome, Stage
from gridparley.markets.wholesale.accounts import Accounts, trade_of
from gridparley.markets.wholesale.bidders import Bidders, LastClearing, UnitView
from gridparley.markets.wholesale.day_ahead import DcNetwork, Forecast, clear_day_ahead
from gridparley.markets.wholesale.forward import FeederForecast, Position, Standing
from gridparley.markets.wholesale.mitigation import Cleared, ThreeRuns
from gridparley.markets.wholesale.monitor import Monitor, Played
from gridparley.markets.wholesale.setting import Setting
from gridparley.markets.wholesale.terms import Dispatch, UnitOffers
from gridparley.tables import Tables


@dataclass(frozen=True)
class _Staged:
    """One slot of one stage. The offers are as they cleared."""

    position: Position
    offers: list[Offer]
    curves: UnitOffers
    mitigated: Bools


class NodalMarket:
    def __init__(self, setting: Setting) -> None:
        self._setting, wholesale = setting, setting.system.wholesale
        self.bidders, self._monitor = Bidders(setting), Monitor(setting)
        self._is_study = setting.system.is_market_study
        self._forecaster = None
        if wholesale.load_forecast == "learned":
            from gridparley.markets.strategies.dbn.forecaster import LoadForecaster

            self._forecaster = LoadForecaster(setting.slots_per_day)
        self._rule = None
        if (rule := wholesale.mitigation) and rule.enabled:
            named = {("line", each) for each in rule.competitive_lines}
            named |= {("trafo", each) for each in rule.competitive_trafos}
            competitive = np.array([each in named for each in setting.bulk.branches], dtype=bool)
            self._rule = ThreeRuns(setting.costs, rule.proxy_factor, setting.bulk.dc, competitive)
        self._slot = -1
        self._day_ahead: list[_Staged] = []
        self._competitive: list[Position] = []
        self._standing: Standing | None = None

    def plan_day(self, step: int, feeders_mw: FeederForecast) -> Floats:
        self.stand(step, feeders_mw)
        prices = [each.position.dispatch.lmp_per_mwh for each in self._day_ahead]
        return np.repeat(prices, self._setting.slot_steps, axis=0)

    def stand(self, step: int, feeders_mw: FeederForecast) -> Standing:
        while self._slot < self._setting.slot_of(step):
            self._slot += 1
            day, of_day = divmod(self._slot, self._setting.slots_per_day)
            try:
                if of_day == 0:
                    self._open_day(feeders_mw)
                self._standing = self._play(of_day)
            except SolverError as error:
                raise SolverError(
                    f"on day {day} of the study, every try failed: {error}"
                ) from error
        assert self._standing
        return self._standing

    def tables(self) -> Tables:
        return self._monitor.tables() if self._is_study else {}

    def _open_day(self, feeders_mw: FeederForecast) -> None:
        setting, before = self._setting, self._day_ahead
        slots = range(self._slot, self._slot + setting.slots_per_day)
        feeders = [feeders_mw(setting.steps_of(slot)) for slot in slots]
        previous_mw = before[-1].position.dispatch.energy_mw if before else None
        self._day_ahead = self._hold("day_ahead", slots, feeders, previous_mw)
        if self._is_study:
            native = [setting.native_mva(setting.steps_of(slot)).real for slot in slots]
            dispatches = self._clear(
                [setting.costs] * len(slots),
                list(map(setting.forecast, native, feeders)),
                self._competitive[-1].dispatch.energy_mw if self._competitive else None,
            )
            self._competitive = list(map(Position, dispatches, native, feeders))

    def _clear(
        self,
        curves: list[UnitOffers],
        forecasts: list[Forecast],
        previous_mw: Floats | None,
        network: DcNetwork | None = None,
    ) -> list[Dispatch]:
        setting, failures = self._setting, self._monitor.failures
        return clear_day_ahead(
            curves, forecasts, network or setting.bulk.dc, setting.rules, previous_mw, failures
        )

    def _expected_mw(self, slot: int, stage: Stage) -> Floats:
        """The operator's forecast of the native load."""
        setting = self._setting
        total_mw = self._forecaster.predict(slot, stage) if self._forecaster else None
        profile_mw = setting.profile_mva(setting.steps_of(slot)).real
        if total_mw is None or profile_mw.sum() <= 0:
            return profile_mw
        return profile_mw * max(total_mw, 0.0) / profile_mw.sum()

    def _hold(
        self, stage: Stage, slots: range, feeders: list[Floats], previous_mw: Floats | None
    ) -> list[_Staged]:
        native = [self._expected_mw(slot, stage) for slot in slots]
        forecasts = list(map(self._setting.forecast, native, feeders))
        offers = self.bidders.call(stage, slots, forecasts)
        curves, rule = list(map(self.bidders.curves, offers)), self._rule

        def run(curves: list[UnitOffers], network: DcNetwork | None) -> list[Dispatch]:
            return self._clear(curves, forecasts, previous_mw, network)

        if rule:
            cleared = rule.clear(curves, run)
            offers = [
                [
                    replace(offer, factor=rule.proxy_factor, markup_per_mwh=0.0) if cut else offer
                    for offer, cut in zip(own, each.mitigated.tolist(), strict=True)
                ]
                for own, each in zip(offers, cleared, strict=True)
            ]
        else:
            none = [np.zeros(len(offers[0]), dtype=bool)] * len(slots)
            cleared = list(map(Cleared, curves, run(curves, None), none))
        return [
            _Staged(Position(each.dispatch, *loads, stage), own, each.offers, each.mitigated)
            for each, own, loads in zip(
                cleared, offers, zip(native, feeders, strict=True), strict=True
            )
        ]

    def _play(self, of_day: int) -> Standing:
        setting, slot, stages = self._setting, self._slot, [self._day_ahead[of_day]]
        if not self._is_study:
            return Standing([stages[0].position], stages[0].curves)
        actual, last = self._competitive[of_day], self._standing and self._standing.balancing
        previous_mw = last.dispatch.energy_mw if last else None
        if setting.system.wholesale.hour_ahead:
            slots = range(slot, slot + 1)
            stages += self._hold("hour_ahead", slots, [actual.feeders_mw], previous_mw)
        latest, positions = stages[-1], [each.position for each in stages]
        forecast = setting.forecast(actual.native_mw, actual.feeders_mw)
        if (latest.position.native_mw == actual.native_mw).all():
            dispatch = latest.position.dispatch
        else:
            (dispatch,) = self._clear([latest.curves], [forecast], previous_mw)
        balancing = Position(dispatch, actual.native_mw, actual.feeders_mw, "real_time")
        capacity_mw = setting.costs.p_max_mw
        demand_mw = float(forecast.demand_mw.sum())
        played = Played(
            slot,
            [*positions, balancing],
            actual,
            Accounts(setting, [trade_of(setting, each) for each in (*positions, balancing)]),
            stages[0].offers,
            latest.offers,
            latest.curves,
            latest.mitigated,
            pivotal=capacity_mw.sum() - capacity_mw < demand_mw,
        )
        view = LastClearing(setting, latest.curves, forecast, dispatch, self._monitor.failures)
        self._monitor.note(played, self._teach(played, view, demand_mw))
        if self._forecaster:
            self._forecaster.observe(slot, float(actual.native_mw.sum()))
        return Standing(positions, latest.curves, balancing=balancing)

    def _teach(
        self, played: Played, last: LastClearing, demand_mw: float
    ) -> list[dict[str, float]]:
        bus, cap = self._setting.costs.bus, self.bidders.price_cap_per_mwh
        columns = (
            last.dispatch.energy_mw,
            last.dispatch.lmp_per_mwh[bus],
            played.accounts.profit,
            played.competitive.dispatch.lmp_per_mwh[bus],
            played.pivotal,
        )
        mw, price, profit, competitive, pivotal = (each.tolist() for each in columns)
        return [
            strategy.learn(
                Outcome(
                    played.slot,
                    played.offers[at],
                    mw[at],
                    price[at],
                    profit[at],
                    demand_mw,
                    cap,
                    competitive[at],
                    pivotal[at],
                    UnitView(last, at),
                )
            )
            or {}
            for at, strategy in enumerate(self.bidders.strategies)
        ]
