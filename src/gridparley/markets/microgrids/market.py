"""A market of microgrids: plan a window, apply its first slot, settle, and move on by one."""

from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from gridparley.arrays import Complexes, Floats
from gridparley.devices.microgrid import Dispatch, Outlook, injections_kva
from gridparley.devices.microgrid_plant import MicrogridPlant, as_metered
from gridparley.markets.bargaining.agents import Residuals
from gridparley.markets.bargaining.distributed import Memory
from gridparley.markets.bargaining.options import BargainingOptions
from gridparley.markets.bargaining.problem import Named, advanced
from gridparley.markets.damping import SAFE_WEIGHT
from gridparley.markets.local import Stance
from gridparley.markets.mechanism import GridFeedback
from gridparley.markets.microgrids import bargain_records, records
from gridparley.markets.microgrids.effects import columns_of
from gridparley.markets.microgrids.game import Game
from gridparley.markets.microgrids.grid_limits import GridLimits
from gridparley.markets.microgrids.nodal import NodalPricing
from gridparley.markets.microgrids.payments import Account, Prices
from gridparley.markets.microgrids.planner import Planner, Watch
from gridparley.markets.microgrids.stance import stance_of
from gridparley.markets.microgrids.trading import Auction, Trading
from gridparley.markets.microgrids.utility import Ask, PriceSetter
from gridparley.markets.microgrids.window import Bargain, Window
from gridparley.markets.settlement import Metering
from gridparley.markets.supply import SupplyPoint
from gridparley.scenario.files import Study
from gridparley.scenario.microgrids import Operation
from gridparley.tables import Tables, side_by_side

_TRADING = {"game": Game, "double-auction": Auction, "dlmp": NodalPricing}


@dataclass(frozen=True)
class _Book:
    window: Window
    wholesale_per_kwh: float
    """What a deviation from its schedule costs a utility that sets prices."""


class MicrogridMarket:
    """For each interval in order: `open`, `clear` once or more, `deliver`, then `commit`."""

    book: _Book
    _outlooks: list[Outlook]
    """Those of the last round."""
    _spill_without_limits_kw: Floats
    """By microgrid, in the last round that had heard of no limit."""

    def __init__(self, study: Study) -> None:
        scenario = self._scenario = study.scenario
        self._operation, time = scenario.operation or Operation(), scenario.time
        bargains = scenario.market.mechanism == "bargaining"
        options = (
            BargainingOptions.model_validate(scenario.mechanisms["bargaining"])
            if bargains
            else None
        )
        self._planner = Planner(study, options)
        self._plants = [MicrogridPlant(study, at) for at in range(len(scenario.microgrids))]
        self._trading = _TRADING.get(scenario.market.mechanism, Trading)(scenario)
        self._supply, feed_in = SupplyPoint(study), scenario.utilities[0].feed_in_per_kwh
        is_same = feed_in in (None, scenario.utilities[0].tariff_per_kwh)
        self._feed_in = None if is_same else study.profiles.price(feed_in).copy()
        """Through a day. If None, exports earn what imports cost."""
        pricing = None if self._trading.sets_prices else scenario.pricing
        self._setter = PriceSetter(pricing, time.interval_h, scenario.seed) if pricing else None
        self._start: Named = {}
        self._memory = Memory()
        self._standing: Bargain | None = None
        """With `window = "day"`: the last interval's bargain, if it was of the same day."""

    def _slots(self, step: int) -> int:
        per_day = self._scenario.time.steps_per_day
        return (
            per_day - step % per_day
            if self._operation.window == "day"
            else self._operation.window_slots
        )

    def open(self, interval: int) -> None:
        step = self._step = self._scenario.time.step(interval)
        slots = self._slots(step)
        outlooks = [plant.outlook(step, slots) for plant in self._plants]
        price = self._supply.day_ahead_per_kwh(step, slots)
        real_time = self._supply.real_time_per_kwh(step, slots)
        self._start = advanced(self._start, slots)
        self._memory, self._watch = self._memory.advanced(slots), Watch()
        self._iterations: list[Residuals] = []
        if setter := self._setter:
            if self._standing is None:
                intact = [plant.outlook(step, slots, intact=True) for plant in self._plants]
                setter.plan_day(step, self._asker(intact), price)
            expected = self._planner.solve(self._window(outlooks, setter.price), self._start)
            setter.hold_schedule(step, self._asker(outlooks), expected.exchange_kw, real_time)
            price = setter.price
        else:
            price[0] = real_time[0]
        self.book = _Book(self._window(outlooks, price), float(real_time[0]))

    def _feed_in_per_kwh(self, step: int, slots: int) -> Floats | None:
        given = self._feed_in
        return None if given is None else given.take(step + np.arange(slots), mode="wrap")

    def _asker(self, outlooks: list[Outlook]) -> Ask:
        start = self._start

        def ask(price: Floats) -> Floats:
            nonlocal start
            answer = self._planner.solve(self._planner.window(outlooks, price), start)
            start = answer.plan
            return answer.exchange_kw

        return ask

    def _window(self, outlooks: list[Outlook], price: Floats) -> Window:
        """A day's bargain stands until prices or the microgrid's state change."""
        feed_in = self._feed_in_per_kwh(self._step, len(price))
        fresh, standing = self._planner.window(outlooks, price, feed_in), self._standing
        if standing is None or not np.array_equal(standing.window.price[2:], price[1:]):
            return fresh
        return self._planner.continued(fresh, standing)

    def expect(self, tariff: Floats, feed_in: Floats) -> None:
        self._supply.expect(tariff)
        if self._feed_in is not None:
            self._feed_in[:] = np.resize(feed_in, len(self._feed_in))

    def reprice(self, tariff: float, feed_in: float | None = None) -> None:
        if self._setter:
            self.book = replace(self.book, wholesale_per_kwh=tariff)
            return
        window = self.book.window
        price, spread = window.price.copy(), window.spread.copy()
        price[0] = max(tariff, 0.0)
        if (own := self._feed_in_per_kwh(self._step, 1)) is not None:
            spread[0] = max(price[0] - (own[0] if feed_in is None else max(feed_in, 0)), 0.0)
        self.book = replace(self.book, window=replace(window, price=price, spread=spread))

    def forecast_kw(self, steps: range) -> float:
        """Their least cost is not what they aim at, so the bargain itself is the forecast."""
        price = self._supply.day_ahead_per_kwh(steps.start, len(steps))
        outlooks = [plant.outlook(steps.start, len(steps), intact=True) for plant in self._plants]
        unramped = [replace(each, last_generator_kw=None) for each in outlooks]
        window = self._planner.window(
            unramped, price, self._feed_in_per_kwh(steps.start, len(steps))
        )
        return float(self._planner.solve(window, {}).exchange_kw.mean())

    def import_kw(self, clearing: Bargain, tariff: Floats, feed_in: Floats) -> Floats:
        """They bid no response; the wholesale side learns it from the rounds."""
        return 0 * tariff

    def clear(self, grid: GridFeedback | None = None) -> Bargain:
        window, limits = self.book.window, None
        if grid and grid.imports_kva is not None:
            own_use_kva = self._own_use_kva(grid.imports_kva, grid.at_kw + 1j * grid.at_kvar)
            outlooks = [
                replace(each, own_use_kva=kva, collapsed=last.collapsed)
                for each, last, kva in zip(
                    window.outlooks, self._outlooks, own_use_kva, strict=True
                )
            ]
            window = replace(window, outlooks=outlooks)
        if grid and grid.limit_ids:
            limits = GridLimits(grid, window.outlooks)
            self._watch.damping.observe(np.concatenate([grid.at_kw, grid.at_kvar]))
        solve = partial(self._planner.solve, start=self._start, limits=limits, watch=self._watch)
        bargain = self._trading.clear(window, solve, grid, limits)
        self._watch.unmet.count(bargain)
        self._start, self._outlooks = bargain.plan, bargain.window.outlooks
        if (options := self._planner.options) and options.solver != "central":
            bargain = self._planner.by_agents(bargain, self._memory)
            if talks := bargain.talks:
                self._memory = talks.memory
                self._iterations += talks.history
        if limits is None:
            self._spill_without_limits_kw = bargain.now("spilled_kw")
        if grid and (weight := self._watch.damping.weight) > SAFE_WEIGHT:
            # A move that only the damping keeps small is no rest.
            moved_kw = np.abs(self.agreed_kva(bargain).real - grid.at_kw).max()
            if moved_kw * weight / SAFE_WEIGHT > self._scenario.negotiation.tolerance_kw:
                return replace(bargain, settled=False)
        return bargain

    def _own_use_kva(self, imports_kva: Complexes, injected_kva: Complexes) -> list[complex]:
        columns = columns_of(self.book.window.outlooks).values()
        return (
            imports_kva + np.add.reduceat(injected_kva, [own.start for own in columns])
        ).tolist()

    def stance(self, clearing: Bargain) -> Stance:
        return stance_of(clearing, self._trading.needs_losses, self._operation.plan_voltages)

    def agreed_kva(self, clearing: Bargain) -> Complexes:
        return self.delivered_kva(clearing.agreed)

    def delivered_kva(self, delivery: list[Dispatch]) -> Complexes:
        return np.concatenate(
            [
                injections_kva(plant.spec, each)
                for plant, each in zip(self._plants, delivery, strict=True)
            ]
        )

    def deliver(self, clearing: Bargain) -> list[Dispatch]:
        return [
            plant.deliver(self._step, outlook, agreed)
            for plant, outlook, agreed in zip(
                self._plants, clearing.window.outlooks, clearing.agreed, strict=True
            )
        ]

    def commit(
        self, clearing: Bargain, delivery: list[Dispatch], metering: Metering | None = None
    ) -> Tables:
        """Advance all state, once, and return the interval's rows. No metering means no losses."""
        imports_kva = metering.imports_kva if metering else None
        own_use_kva = (
            None
            if imports_kva is None
            else self._own_use_kva(imports_kva, self.delivered_kva(delivery))
        )
        accounts = []
        for at, (plant, outlook) in enumerate(
            zip(self._plants, clearing.window.outlooks, strict=True)
        ):
            real = (
                delivery[at]
                if imports_kva is None
                else as_metered(outlook, delivery[at], imports_kva[at])
            )
            measured_kva = None if own_use_kva is None or outlook.is_dark else own_use_kva[at]
            missed_kwh = plant.advance(self._step, outlook, real, measured_kva)
            accounts.append(
                Account(outlook, clearing.agreed[at], real, plant.stored_kwh, missed_kwh)
            )
        prices = Prices(
            float(clearing.window.price[0]),
            float(clearing.window.price[0] - clearing.window.spread[0]),
            float(self._supply.day_ahead_per_kwh(self._step, 1)[0]),
            self.book.wholesale_per_kwh,
            self._setter,
            self._supply,
        )
        review = self._trading.commit(clearing, np.array([-each.real.link_kw for each in accounts]))
        tables = records.tables(
            self._scenario, clearing, accounts, prices, review, self._spill_without_limits_kw
        )
        if options := self._planner.options:
            time = self._scenario.time
            own = bargain_records.tables(time, self._step, clearing, self._iterations, options)
            tables = side_by_side([tables, own])
        if self._setter:
            self._setter.advance()
        day_goes_on = self._operation.window == "day" and len(clearing.window.price) > 1
        self._standing = clearing if day_goes_on else None
        return tables
