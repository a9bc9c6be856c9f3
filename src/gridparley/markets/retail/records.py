"""The rows that retail pricing adds to the results."""

from dataclasses import dataclass

import numpy as np

from gridparley.arrays import Floats
from gridparley.markets.parties import Device, Party
from gridparley.markets.retail.customers import HVAC_KVA_PER_KW, Customers
from gridparley.markets.retail.day import Day, Plan
from gridparley.markets.retail.policies import Hold
from gridparley.markets.retail.published import Published
from gridparley.tables import Rows, Tables, one_row


@dataclass(frozen=True)
class Metered:
    """One interval, by group."""

    hvac_kw: Floats
    load_kw: Floats
    pv_kw: Floats

    @property
    def net_kw(self) -> Floats:
        return self.hvac_kw + self.load_kw - self.pv_kw


def parties(
    customers: Customers,
    day: Published,
    at: int,
    agreed_kw: Floats,
    metered: Metered,
    unmet_kwh: Floats,
) -> list[Party]:
    """`unmet_kwh` is by house."""
    unmet_kwh = customers.by_group(unmet_kwh)
    summed_c, net_kw, found = customers.by_group(day.course.room_c[at]), metered.net_kw, []
    for group, home in enumerate(customers.homes):
        hvac_kva = -HVAC_KVA_PER_KW * metered.hvac_kw[group]
        load_kva = -customers.load_kva_per_kw[group] * metered.load_kw[group]
        room_c = summed_c[group] / home.count
        devices = (
            Device(
                "hvac",
                hvac_kva.real,
                hvac_kva.imag,
                temperature_c=room_c,
                unmet_kwh=unmet_kwh[group],
            ),
            Device("load", load_kva.real, load_kva.imag),
            Device("pv", metered.pv_kw[group], 0.0),
        )
        found.append(
            Party(
                name=home.name,
                role="seller" if net_kw[group] < 0 else "buyer",
                bus=home.bus,
                agreed_kw=agreed_kw[group],
                delivered_kw=-net_kw[group],
                price_per_kwh=day.price_per_kwh[at],
                devices=[each for each in devices if getattr(home, each.device)],
                count=home.count,
                unmet_kwh=unmet_kwh[group],
            )
        )
    return found


def interval_row(
    retailer: str, day: Published, at: int, wholesale_per_kwh: float, metered: Metered
) -> Rows:
    return one_row(
        agent=retailer,
        wholesale_per_kwh=wholesale_per_kwh,
        price_per_kwh=day.price_per_kwh[at],
        hvac_kw=metered.hvac_kw.sum(),
        held_hvac_kw=day.held.kw[at].sum(),
        fixed_kw=(metered.load_kw - metered.pv_kw).sum(),
        offset_c=day.offset_c[at].mean(),
        offset_sd_c=day.offset_c[at].std(),
        room_c=day.course.room_c[at].mean(),
        held_room_c=day.held.room_c[at].mean(),
    )


def plan_tables(retailer: str, day: Day, plan: Plan, published: Published) -> Tables:
    tables = {
        "retail_plans": _plan(day, plan, published),
        "retail_hours": _hours(day, plan),
        "retail_exchanges": _exchanges(day, plan),
    }
    if (training := plan.decision.training_penalty) is not None:
        tables["retail_training"] = {"episode": np.arange(len(training)), "penalty": training}
    return {
        name: {"agent": [retailer] * len(next(iter(rows.values())))} | rows
        for name, rows in tables.items()
    }


def _plan(day: Day, plan: Plan, published: Published) -> Rows:
    prices, hold = plan.exchange.prices, Hold(day.rooms).decision
    return one_row(
        objective=day.options.objective,
        model=day.options.model,
        policy=day.options.policy,
        settled=day.settled,
        min_price_per_kwh=day.terms.low_per_kwh,
        max_price_per_kwh=day.terms.high_per_kwh,
        hours_broken_first=day.limits.broken_hours(day.first.checked_kva),
        hours_broken=day.limits.broken_hours(plan.checked_kva),
        mean_penalty=day.penalty.of_plan(plan.decision.choices, published.course.kw, prices).mean(),
        held_mean_penalty=day.penalty.of_plan(hold.choices, day.follow(hold).kw, prices).mean(),
    )


def _hours(day: Day, plan: Plan) -> Rows:
    exchange, first = plan.exchange, day.first.exchange
    return {
        "hour": np.arange(24 - len(exchange.prices), 24),
        "length_h": day.terms.lengths_h,
        "wholesale_per_kwh": day.terms.wholesale_per_kwh,
        "first_price_per_kwh": first.prices,
        "price_per_kwh": exchange.prices,
        "fixed_kw": day.terms.fixed_kw,
        "first_hvac_kw": first.hvac_kw,
        "hvac_kw": exchange.hvac_kw,
    }


def _exchanges(day: Day, plan: Plan) -> Rows:
    exchanges = [each.exchange for each in day.plans]
    return {
        "exchange": np.arange(len(exchanges)),
        "stage": [each.stage for each in exchanges],
        "payoff": [day.terms.profit(each.prices, each.hvac_kw) for each in exchanges],
        "peak_kw": [day.terms.peak_kw(each.hvac_kw) for each in exchanges],
        "error_percent": [each.error_percent for each in exchanges],
        "finished": [each.finished for each in exchanges],
        "published": [each is plan.exchange for each in exchanges],
    }
