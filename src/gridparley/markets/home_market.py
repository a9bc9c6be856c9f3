"""A market of homes under one mechanism: plan, clear, deliver and settle, interval by interval."""

from dataclasses import replace

import numpy as np

from gridparley.arrays import Complexes, Floats
from gridparley.devices.delivery import Deliverer, Delivery
from gridparley.devices.fleet import Fleet
from gridparley.devices.offers import Offers
from gridparley.devices.own_fleet import OwnFleet
from gridparley.devices.planning import Planner
from gridparley.markets import records
from gridparley.markets.book import Book
from gridparley.markets.curtailment import Curtailment, split_at_limit
from gridparley.markets.form import check_form
from gridparley.markets.local import Stance
from gridparley.markets.mechanism import Clearing, GridFeedback, Mechanism
from gridparley.markets.registry import find_device, find_mechanism
from gridparley.markets.settlement import Metering, settle
from gridparley.markets.steady_slopes import SteadySlopes
from gridparley.markets.utilities import Utilities
from gridparley.own_code import ContractError
from gridparley.scenario.files import Study
from gridparley.tables import Tables


class HomeMarket:
    """For each interval in order: `open`, `clear` once or more, `deliver`, then `commit`."""

    book: Book
    _first: tuple[Floats, float, float]
    """The first round's injections, the price that a surplus then earned, and the feed-in price."""
    _cut_without_limits_kw: Floats | float
    """What homes would curtail if there were no limits. Infinite while they have heard of none."""

    def __init__(self, study: Study) -> None:
        scenario = self._scenario = study.scenario
        name = scenario.market.mechanism
        kind = find_mechanism(name)
        if not issubclass(kind, Mechanism):
            raise ValueError(f"'{name}' runs its homes itself; use `open_market`")
        self.mechanism = kind(
            scenario.homes, kind.Options.model_validate(scenario.mechanisms.get(name, {}))
        )
        self._fleet = Fleet(study)
        has_own = any(home.devices for home in scenario.homes)
        self._own = OwnFleet(study, find_device) if has_own else None
        self._is_ours = kind.__module__.startswith("gridparley.")
        self._utilities = Utilities(study)
        self._planner = Planner(self._fleet, self._utilities.forecast, scenario.planning)
        self._deliverer = Deliverer(self._fleet, scenario.delivery, scenario.seed)
        self._records = records.Records(self._fleet, self._utilities)
        self._held_kw: Floats | None = None
        self._regulation: tuple[Floats, Floats, float] | None = None

    def open(self, interval: int) -> Book:
        fleet, prices = self._fleet, self._utilities.forecast
        self._step = fleet.time.step(interval)
        now = self._step % fleet.steps
        self._planner.update(self._step)
        own = self._own.offers(self._step, prices) if self._own else None
        self.book = Book(
            interval=interval,
            count=fleet.count,
            tariff=float(prices.tariff[now]),
            feed_in=float(prices.feed_in[now]),
            price_level=prices.level,
            value_of_lost_load=prices.value_of_lost_load,
            fallback_charge=self._scenario.market.fallback_charge_per_kwh,
            offers=Offers(fleet, self._planner, prices, now, own),
            sale_cost=fleet.sale_cost,
            kvar_per_kw=fleet.kvar_per_kw,
            shed_kw=np.zeros(len(fleet)),
        )
        return self.book

    def _capped(self, prices: Floats, lowest: float = 0.0) -> Floats:
        """Homes rank their devices on the premise that energy costs far less than lost load."""
        return np.clip(prices, lowest, self._utilities.forecast.value_of_lost_load / 4)

    def _live(self, tariff: Floats, feed_in: Floats) -> tuple[Floats, Floats]:
        """Homes with no cost of selling export until the feed-in price is a little below zero."""
        lowest = 2 * self.book.offers.free_surplus_prices.min(initial=0)
        return self._capped(tariff), self._capped(feed_in, lowest)

    def expect(self, tariff: Floats, feed_in: Floats) -> None:
        """Give the homes a day of prices to plan on, from midnight. It is taken to repeat."""
        forecast = self._utilities.forecast
        forecast.tariff[:] = np.resize(self._capped(tariff), len(forecast.tariff))
        forecast.feed_in[:] = np.resize(self._capped(feed_in), len(forecast.feed_in))

    def reprice(self, tariff: float, feed_in: float | None = None) -> None:
        """Change the open interval's prices. By default the feed-in price is only capped."""
        feed_in = min(self.book.feed_in, max(tariff, 0)) if feed_in is None else feed_in
        tariff, feed_in = map(float, self._live(np.array(tariff), np.array(feed_in)))
        if (tariff, feed_in) != (self.book.tariff, self.book.feed_in):
            self.book = replace(self.book, tariff=tariff, feed_in=feed_in)

    def import_kw(self, clearing: Clearing, tariff: Floats, feed_in: Floats) -> Floats:
        book = self.book.with_shed(clearing.shed_kw)
        return self.mechanism.import_kw(book, clearing, *self._live(tariff, feed_in))

    def forecast_kw(self, steps: range) -> float:
        """The homes' mean net demand, with vehicles and flexible loads spread over the day."""
        fleet, stores = self._fleet, self._fleet.stores
        at = np.array(steps) % fleet.steps
        daily_kwh = (stores.drain_kwh.sum(axis=0) / stores.efficiency).sum(axis=1)
        thermal_kwh = np.maximum(stores.energy_kwh - stores.after_weather_kwh(steps.start), 0)
        stores_kw = daily_kwh / 24 + thermal_kwh.sum(axis=1) / fleet.time.interval_h
        return float(
            fleet.count @ ((fleet.load_kw[at] - fleet.renewable_kw[at]).mean(axis=0) + stores_kw)
        )

    def clear(self, grid: GridFeedback | None = None) -> Clearing:
        if grid is None:
            self._slopes = SteadySlopes()
        elif grid.limit_ids and self._curtails_without_cost(grid):
            grid = self._slopes.steadied(grid)
        if grid and (losses := grid.losses) and self.book.feed_in < 0 < grid.at_kw.sum():
            # A negative price would reward losses, and the rounds would swing in search of them.
            flat = replace(losses, per_kw=0 * losses.per_kw, per_kvar=0 * losses.per_kvar)
            grid = replace(grid, losses=flat)
        clearing = self.mechanism.clear(self.book, grid)
        if not self._is_ours:
            check_form(clearing, self.mechanism, len(self._fleet))
        self._check_within_reach(clearing)
        if grid is None:
            feed_in = self.book.feed_in
            price = clearing.utility_price if self.mechanism.needs_losses else feed_in
            self._first = clearing.net_kw.copy(), price, feed_in
        self._cut_without_limits_kw = (
            self.book.offers.curtailed_kw(self._without_limits_kw(grid))
            if grid and grid.limit_ids
            else np.inf
        )
        return clearing

    def _curtails_without_cost(self, grid: GridFeedback) -> bool:
        cut_kw = self.book.offers.curtailed_kw(grid.at_kw / self._fleet.count)
        return bool(cut_kw[self._fleet.sells_freely].any())

    def _without_limits_kw(self, grid: GridFeedback) -> Floats:
        """The first round's injections, moved by what losses and the wholesale price have added."""
        book, (net_kw, price, feed_in) = self.book, self._first
        now = (price + book.feed_in - feed_in) * (1 - grid.losses.per_kw if grid.losses else 1)
        return net_kw + book.export_kw(now) - book.export_kw(price)

    def _curtailment(self, clearing: Clearing, delivery: Delivery) -> Curtailment:
        count, surplus_kw = self._fleet.count, delivery.curtailed_surplus_kw
        by_limit_kw, by_price_kw = split_at_limit(
            delivery.curtailed_kw - surplus_kw,
            self.book.offers.curtailed_kw(clearing.net_kw, clearing.shed_kw),
            self._cut_without_limits_kw,
        )
        return Curtailment(count * by_limit_kw, count * by_price_kw, count * surplus_kw, 0 * count)

    def stance(self, clearing: Clearing) -> Stance:
        shed_kw = self.book.count * clearing.shed_kw
        return Stance(
            shed_kw,
            clearing.prices,
            clearing.converged,
            wants_losses=self.mechanism.needs_losses,
            shed_kw=float(shed_kw.sum()),
            turning_prices=self.book.offers.free_surplus_prices,
        )

    def _check_within_reach(self, clearing: Clearing) -> None:
        offers = self.book.offers
        devices_kw = clearing.net_kw + offers.load_kw - clearing.shed_kw
        slack_kw = 1e-6 * (1 + offers.utmost_kw - offers.lowest_kw + offers.renewable_kw)
        possible = (devices_kw >= offers.lowest_kw - slack_kw) & (
            devices_kw <= offers.utmost_kw + offers.renewable_kw + slack_kw
        )
        if not possible.all():
            home = int(possible.argmin())
            raise ContractError(
                f"the mechanism gave '{self._fleet.homes[home].name}' a net injection of "
                f"{clearing.net_kw[home]:g} kW, which its devices cannot reach",
                "within reach",
            )

    def agreed_kva(self, clearing: Clearing) -> Complexes:
        """Each group's total injection."""
        return self._total_kva(clearing.net_kw, self.book.offers.load_kw - clearing.shed_kw)

    def delivered_kva(self, delivery: Delivery) -> Complexes:
        return self._total_kva(delivery.net_kw, delivery.load_kw)

    def _total_kva(self, net_kw: Floats, load_kw: Floats) -> Complexes:
        return self._fleet.count * (net_kw - 1j * self._fleet.kvar_per_kw * load_kw)

    def battery_room_kw(self, clearing: Clearing) -> Floats:
        """[up, down] by group: the regulation that its batteries could give."""
        room_kw = self.book.offers.battery_room_kw(clearing.net_kw, clearing.shed_kw)
        return self._fleet.count * room_kw

    def hold_batteries(self, kw: Floats) -> None:
        """Before `deliver`: keep so much of each group's room free in this interval."""
        self._held_kw = kw / self._fleet.count

    def regulate(self, kw: Floats, capacity_per_h: Floats, energy_per_kwh: float) -> None:
        """Before `commit`: what each group's batteries gave, as [step, group], and their pay."""
        self._regulation = kw, capacity_per_h, energy_per_kwh

    def deliver(self, clearing: Clearing) -> Delivery:
        return self._deliverer.deliver(
            self._step, self.book.offers, clearing.net_kw, clearing.shed_kw, self._held_kw
        )

    def commit(
        self, clearing: Clearing, delivery: Delivery, metering: Metering | None = None
    ) -> Tables:
        """Advance all state, once, and return the interval's rows. No metering means no losses."""
        fleet, book = self._fleet, self.book
        metering = metering or Metering(0.0, 0.0, 0.0, 0.0)
        now = self._step % fleet.steps
        review = self.mechanism.commit(book, clearing, delivery.net_kw)
        names = [home.name for home in fleet.homes]
        ledger = settle(
            book,
            clearing,
            delivery.net_kw,
            metering,
            names,
            self._utilities,
            now,
            fleet.time.interval_h,
        )
        # Regulation is no deviation from what a home agreed, so it joins after the settlement.
        if self._regulation:
            kw, capacity_per_h, energy_per_kwh = self._regulation
            mean_kw, delivery = kw.mean(axis=0), delivery.with_regulation(kw / fleet.count)
            for kind, power_kw, per_hour in (
                ("regulation_capacity", 0 * mean_kw, capacity_per_h),
                ("regulation_energy", mean_kw, mean_kw * energy_per_kwh),
            ):
                ledger.collect_each(names, kind, -power_kw, -per_hour)
                ledger.pay_equally(self._utilities.names, kind, -power_kw.sum(), -per_hour.sum())
        self._held_kw = self._regulation = None
        used_kwh, unmet_kwh = fleet.stores.advance(now, delivery.stores_kw, delivery.cycled_kw)
        own_kw = delivery.own_kw
        own = self._own.advance(own_kw) if self._own and own_kw is not None else None
        return self._records.tables(
            records.Outcome(
                book,
                clearing,
                delivery,
                self._curtailment(clearing, delivery),
                metering,
                ledger,
                review,
                used_kwh,
                unmet_kwh,
                own,
            )
        )
