"""The market's rows in the results. Powers and sums are totals over each group of homes."""

from dataclasses import dataclass

import numpy as np

from gridparley.arrays import Floats
from gridparley.devices.curves import evaluate
from gridparley.devices.delivery import Delivery
from gridparley.devices.fleet import Fleet
from gridparley.devices.own_fleet import OwnUsage
from gridparley.markets.book import Book
from gridparley.markets.curtailment import Curtailment
from gridparley.markets.mechanism import Clearing, Review
from gridparley.markets.settlement import Ledger, Metering, utility_supply_kw
from gridparley.markets.utilities import Utilities
from gridparley.tables import Rows, Tables, one_row, stack

_NOT_STORES = ("load", "pv", "wind", "generator")


@dataclass(frozen=True)
class Outcome:
    book: Book
    clearing: Clearing
    delivery: Delivery
    curtailment: Curtailment
    """By group."""
    metering: Metering
    ledger: Ledger
    review: Review
    used_kwh: Floats
    unmet_kwh: Floats
    own: OwnUsage | None = None


class Records:
    def __init__(self, fleet: Fleet, utilities: Utilities) -> None:
        self._fleet, self._utilities = fleet, utilities
        self._names = [home.name for home in fleet.homes]
        devices = (*_NOT_STORES, *fleet.stores.kinds)
        self._owned = np.array(
            [[bool(getattr(home, kind)) for kind in devices] for home in fleet.homes]
        )
        self._owned[:, 0] |= [bool(home.appliances) for home in fleet.homes]
        owners, kinds = np.nonzero(self._owned)
        self._device_labels: Rows = {
            "agent": [self._names[owner] for owner in owners],
            "device": [devices[kind] for kind in kinds],
        }

    def tables(self, outcome: Outcome) -> Tables:
        running_cost = self._running_cost(outcome)
        return {
            "intervals": self._totals(outcome, running_cost),
            "agents": self._agents(outcome, running_cost),
            "devices": stack([self._devices(outcome), *self._own_devices(outcome)]),
            "settlement": outcome.ledger.table(),
        }

    def _running_cost(self, outcome: Outcome) -> Floats:
        fleet, delivery = self._fleet, outcome.delivery
        export_kw = np.maximum(delivery.net_kw, 0)
        per_hour = (
            delivery.generator_kw * fleet.generator_per_kwh
            + (delivery.discharge_kw * fleet.stores.wear_per_kwh).sum(axis=1)
            + evaluate(fleet.sale_cost[1:], export_kw) * export_kw
            + delivery.shed_kw * outcome.book.value_of_lost_load
        )
        cost = fleet.count * per_hour * fleet.time.interval_h
        if own := outcome.own:
            cost += fleet.count * np.bincount(own.owner, own.cost, len(fleet))
        return cost

    def _totals(self, outcome: Outcome, running_cost: Floats) -> Rows:
        book, clearing, delivery = outcome.book, outcome.clearing, outcome.delivery
        count = book.count
        demand_kw, awarded_kw = count @ clearing.purchase_kw, count @ clearing.award_kw
        # What no other participant bought went to the utility, whatever the mechanism calls it.
        exported_kw = awarded_kw - demand_kw if awarded_kw > (1 + 1e-6) * demand_kw else 0.0
        import_cost = _import_cost(book, delivery.net_kw, outcome.metering.added_losses_kw)
        return one_row(
            tariff_per_kwh=book.tariff,
            feed_in_per_kwh=book.feed_in,
            purchase_price_per_kwh=_mean(clearing.purchase_price, count * clearing.purchase_kw),
            award_price_per_kwh=_mean(clearing.award_price, count * clearing.award_kw),
            charge_min_per_kwh=clearing.charge.min(),
            charge_max_per_kwh=clearing.charge.max(),
            demand_kw=demand_kw,
            local_supply_kw=awarded_kw - exported_kw,
            utility_supply_kw=utility_supply_kw(book, clearing) + exported_kw,
            feed_in_kw=count @ clearing.feed_in_kw + exported_kw,
            imbalance_kw=count @ (delivery.net_kw - clearing.net_kw),
            **{name: kw.sum() for name, kw in outcome.curtailment.columns().items()},
            load_curtailed_kw=0.0,
            shed_kw=count @ delivery.shed_kw,
            unmet_kwh=count @ outcome.unmet_kwh.sum(axis=1),
            system_cost=running_cost.sum() + import_cost * self._fleet.time.interval_h,
            offer_cost=_offer_cost(outcome) * self._fleet.time.interval_h,
        ) | one_row(**outcome.review.interval)

    def _agents(self, outcome: Outcome, running_cost: Floats) -> Rows:
        fleet, clearing, delivery = self._fleet, outcome.clearing, outcome.delivery
        count, utilities = fleet.count, self._utilities.names
        names = [*self._names, *utilities]
        income = np.array([outcome.ledger.income[name] for name in names])
        buying, selling = clearing.purchase_kw > 0, clearing.award_kw > 0
        roles = np.where(buying, "buyer", np.where(clearing.net_kw > 0, "seller", "idle"))
        of_homes = {
            "count": count,
            "purchase_kw": count * clearing.purchase_kw,
            "purchase_price_per_kwh": np.where(buying, clearing.purchase_price, np.nan),
            "award_kw": count * clearing.award_kw,
            "award_price_per_kwh": np.where(selling, clearing.award_price, np.nan),
            "feed_in_kw": count * clearing.feed_in_kw,
            "charge_per_kwh": clearing.charge,
            "agreed_kw": count * clearing.net_kw,
            "delivered_kw": count * delivery.net_kw,
            "generated_kw": count * (delivery.pv_kw + delivery.wind_kw + delivery.generator_kw),
            **outcome.curtailment.columns(),
            "load_curtailed_kw": 0 * count,
            "shed_kw": count * delivery.shed_kw,
            "missed_charging_kw": count * delivery.missed_charging_kw,
            **outcome.review.agents,
        }
        blank, free = np.full(len(utilities), np.nan), np.zeros(len(utilities))
        payoff = income - np.concatenate([running_cost, free])
        fixed_cost = np.concatenate([count * fleet.sale_cost[0] * fleet.time.interval_h, free])
        return {
            "agent": names,
            "role": [*roles.tolist(), *["utility"] * len(utilities)],
            "bus": [*(home.bus for home in fleet.homes), *[None] * len(utilities)],
            "phase": [*(home.phase for home in fleet.homes), *[None] * len(utilities)],
            **{name: np.concatenate([values, blank]) for name, values in of_homes.items()},
            "income": income,
            "payoff": payoff,
            "payoff_after_fixed_cost": payoff - fixed_cost,
        }

    def _devices(self, outcome: Outcome) -> Rows:
        fleet, delivery = self._fleet, outcome.delivery
        count, stores = fleet.count[:, None], fleet.stores
        not_a_store = np.full((len(fleet), len(_NOT_STORES)), np.nan)

        def of_stores(values: Floats) -> Floats:
            return np.hstack([not_a_store, values])[self._owned]

        power_kw = np.column_stack(
            [
                -delivery.load_kw,
                delivery.pv_kw,
                delivery.wind_kw,
                delivery.generator_kw,
                delivery.stores_kw,
            ]
        )
        temperature_c = stores.temperature_c
        return self._device_labels | {
            "p_kw": (count * power_kw)[self._owned],
            "energy_kwh": of_stores(count * stores.energy_kwh),
            "soc": of_stores(stores.energy_kwh / np.maximum(stores.capacity_kwh, 1e-300)),
            "used_kwh": of_stores(count * outcome.used_kwh),
            "unmet_kwh": of_stores(count * outcome.unmet_kwh),
            **({} if temperature_c is None else {"temperature_c": of_stores(temperature_c)}),
        }

    def _own_devices(self, outcome: Outcome) -> list[Rows]:
        """Their own columns are for one device, since we cannot tell which of them add up."""
        if (own := outcome.own) is None:
            return []
        labels: Rows = {"agent": [self._names[at] for at in own.owner], "device": own.names}
        return [{**labels, "p_kw": self._fleet.count[own.owner] * own.kw, **own.columns}]


def _import_cost(book: Book, net_kw: Floats, added_losses_kw: float) -> float:
    import_kw = added_losses_kw - float(book.count @ net_kw)
    return import_kw * (book.tariff if import_kw > 0 else book.feed_in)


def _offer_cost(outcome: Outcome) -> float:
    """Per hour: the agreed dispatch at the homes' own offers, which value stored energy too."""
    clearing = outcome.clearing
    book, net_kw = outcome.book.with_shed(clearing.shed_kw), clearing.net_kw
    own = book.own_cost_per_h(net_kw) + clearing.shed_kw * book.value_of_lost_load
    return float(book.count @ own) + _import_cost(
        book, net_kw, outcome.metering.agreed_added_losses_kw
    )


def _mean(values: Floats, weights: Floats) -> float:
    return float(values @ weights / weights.sum()) if weights.sum() > 0 else np.nan
