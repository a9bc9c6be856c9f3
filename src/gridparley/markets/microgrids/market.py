"""A market of microgrids: plan a window, apply its first slot, settle, and move on by one."""

from dataclasses import dataclass, replace

import numpy as np

from gridparley.arrays import Complexes, Floats
from gridparley.devices.microgrid import Dispatch, Outlook, Plant, injections_kva
from gridparley.markets.bargaining.agents import Residuals
from gridparley.markets.bargaining.distributed import Memory
from gridparley.markets.bargaining.newton import falls_short
from gridparley.markets.bargaining.options import BargainingOptions
from gridparley.markets.bargaining.problem import Named, advanced
from gridparley.markets.damping import SAFE_WEIGHT
from gridparley.markets.local import Stance
from gridparley.markets.mechanism import GridFeedback
from gridparley.markets.microgrids import records
from gridparley.markets.microgrids.grid_limits import GridLimits
from gridparley.markets.microgrids.model import dispatch_of
from gridparley.markets.microgrids.planner import Bargain, Planner, Watch, Window
from gridparley.markets.microgrids.utility import Ask, PriceSetter
from gridparley.markets.settlement import Metering
from gridparley.markets.supply import SupplyPoint
from gridparley.scenario.files import Study
from gridparley.scenario.microgrids import Operation
from gridparley.tables import Tables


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
        self._plants = [Plant(study, at) for at in range(len(scenario.microgrids))]
        self._supply, pricing = SupplyPoint(study), scenario.pricing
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
        fresh, standing = self._planner.window(outlooks, price), self._standing
        if standing is None or not np.array_equal(standing.window.price[2:], price[1:]):
            return fresh
        return self._planner.continued(fresh, standing)

    def expect(self, tariff: Floats, feed_in: Floats) -> None:
        """Microgrids buy and sell at the one price."""
        self._supply.expect(tariff)

    def reprice(self, tariff: float, feed_in: float | None = None) -> None:
        if self._setter:
            self.book = replace(self.book, wholesale_per_kwh=tariff)
        else:
            price = np.concatenate([[max(tariff, 0.0)], self.book.window.price[1:]])
            self.book = replace(self.book, window=replace(self.book.window, price=price))

    def forecast_kw(self, steps: range) -> float:
        """Their least cost is not what they aim at, so the bargain itself is the forecast."""
        price = self._supply.day_ahead_per_kwh(steps.start, len(steps))
        outlooks = [plant.outlook(steps.start, len(steps), intact=True) for plant in self._plants]
        unramped = [replace(each, last_generator_kw=None) for each in outlooks]
        return float(
            self._planner.solve(self._planner.window(unramped, price), {}).exchange_kw.mean()
        )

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
        bargain = self._planner.solve(window, self._start, limits, self._watch)
        self._start, self._outlooks = bargain.plan, bargain.window.outlooks
        if (options := self._planner.options) and options.solver != "central":
            bargain = self._planner.by_agents(bargain, self._memory)
            if talks := bargain.talks:
                self._memory = talks.memory
                self._iterations += talks.history
        if grid and (weight := self._watch.damping.weight) > SAFE_WEIGHT:
            # A move that only the damping keeps small is no rest.
            moved_kw = np.abs(self.agreed_kva(bargain).real - grid.at_kw).max()
            if moved_kw * weight / SAFE_WEIGHT > self._scenario.negotiation.tolerance_kw:
                return replace(bargain, settled=False)
        return bargain

    def _own_use_kva(self, imports_kva: Complexes, injected_kva: Complexes) -> list[complex]:
        firsts = np.cumsum([0, *(len(plant.spec.connection_buses) for plant in self._plants)])
        return (imports_kva + np.add.reduceat(injected_kva, firsts[:-1])).tolist()

    def agreed(self, clearing: Bargain) -> list[Dispatch]:
        """The first slot of each microgrid's plan."""
        return [dispatch_of(each, clearing.plan) for each in clearing.window.outlooks]

    def stance(self, clearing: Bargain) -> Stance:
        outlooks, x = clearing.window.outlooks, clearing.problem.vector(clearing.plan)
        demanding = {(each.spec.name, goal) for each in outlooks for goal in each.spec.disagreement}
        agreed = self.agreed(clearing)
        return Stance(
            powers_kw=np.ravel(list(map(_at_the_source, outlooks, agreed))),
            prices=clearing.window.price[:1],
            converged=clearing.settled,
            balanced=not any(clearing.imbalance_kva(each) for each in outlooks)
            and not any(
                falls_short(each, each.value(x))
                for each in clearing.problem.objectives
                if each.key in demanding
            ),
            islands={at: each.forming_bus for at, each in enumerate(outlooks) if each.islanded},
            wants_voltages=self._operation.plan_voltages,
        )

    def agreed_kva(self, clearing: Bargain) -> Complexes:
        return self.delivered_kva(self.agreed(clearing))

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
                self._plants, clearing.window.outlooks, self.agreed(clearing), strict=True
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
                else _as_metered(outlook, delivery[at], imports_kva[at])
            )
            measured_kva = None if own_use_kva is None or outlook.is_dark else own_use_kva[at]
            missed_kwh = plant.advance(self._step, outlook, real, measured_kva)
            accounts.append(
                records.Account(
                    outlook, dispatch_of(outlook, clearing.plan), real, plant.stored_kwh, missed_kwh
                )
            )
        prices = records.Prices(
            float(clearing.window.price[0]),
            float(self._supply.day_ahead_per_kwh(self._step, 1)[0]),
            self.book.wholesale_per_kwh,
            self._setter,
            self._supply,
        )
        tables = records.tables(
            self._scenario,
            self._step,
            clearing,
            accounts,
            prices,
            self._iterations,
            self._planner.options,
        )
        if self._setter:
            self._setter.advance()
        day_goes_on = self._operation.window == "day" and len(clearing.window.price) > 1
        self._standing = clearing if day_goes_on else None
        return tables


def _at_the_source(outlook: Outlook, dispatch: Dispatch) -> tuple[float, float]:
    """What must rest besides the setpoints. A rating drops out as its island goes dark."""
    if former := outlook.former:
        return dispatch.unit_kva(former).imag, outlook.rating_kva[former]
    return dispatch.link_kw, 0.0


def _as_metered(outlook: Outlook, dispatch: Dispatch, import_kva: complex) -> Dispatch:
    """The link carries what the power flow found. In an island, the forming unit does."""
    if (former := outlook.former) is None:
        return replace(dispatch, link_kw=float(import_kva.real))
    output_kva = dispatch.unit_kva(former) + complex(import_kva)
    return replace(dispatch, **{f"{former}_kw": output_kva.real, f"{former}_kvar": output_kva.imag})
