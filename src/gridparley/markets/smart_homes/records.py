"""An interval's bills and rows."""

from dataclasses import dataclass

import numpy as np

from gridparley.devices.thermal import heat_sign
from gridparley.markets.parties import Device, Party, party_tables
from gridparley.markets.planning import Moment
from gridparley.markets.settlement import Ledger
from gridparley.markets.smart_homes.household import EV, Household, Outcome
from gridparley.markets.smart_homes.kinds import Kind
from gridparley.markets.smart_homes.plans import Offer, Plan
from gridparley.markets.supply import SupplyPoint
from gridparley.scenario.schema import Home, Scenario
from gridparley.tables import Rows, Tables, one_row, stack


@dataclass(frozen=True)
class Account:
    """One home of a kind, after the interval."""

    kind: Kind
    house: Household
    plan: Plan
    appliances_kw: list[float]
    overdrawn_kw: float
    outcome: Outcome

    def load_kw(self, step: int) -> float:
        return float(self.house.load_kw.take(step, mode="wrap"))

    def metered_kw(self, step: int) -> float:
        return float(self.plan.scheduled_kw[0]) + self.load_kw(step)

    def block(self, step: int) -> tuple[float, float]:
        """The power in the dearer block, and the surcharge on it per hour."""
        options = self.house.options
        if options.block_kw is None or options.block_surcharge_per_kwh is None:
            return 0.0, 0.0
        kw = max(self.metered_kw(step) - options.block_kw, 0.0)
        return kw, kw * options.block_surcharge_per_kwh


def tables(
    scenario: Scenario,
    moment: Moment,
    supply: SupplyPoint,
    offer: Offer,
    accounts: list[Account],
    is_end: bool,
) -> Tables:
    homes, hours, price = scenario.homes, scenario.time.interval_h, moment.real_time_per_kwh
    account_of = {at: each for each in accounts for at in each.kind.groups}
    parties = [_party(home, account_of[at], moment) for at, home in enumerate(homes)]
    names, count = [home.name for home in homes], np.array([home.count for home in homes], float)
    kw = -np.array([party.delivered_kw for party in parties])
    block_kw, surcharge = count * np.transpose(
        [account_of[at].block(moment.step) for at in range(len(homes))]
    )

    ledger = Ledger(hours)
    supply.bill(ledger, names, "purchase", kw, kw * price)
    supply.bill(ledger, names, "block_surcharge", block_kw, surcharge)
    supply.bill_fees(ledger, names, count)
    import_per_h = supply.buy(ledger, supply=(kw.sum(), price))
    own = [
        _row(each, sum(homes[at].count for at in each.kind.groups), moment, first_kw)
        | _plan_columns(each, offer, is_end)
        for each, first_kw in zip(accounts, offer.first_kw, strict=True)
    ]
    standard = party_tables(parties, supply.utility, ledger, price, import_per_h * hours)
    return standard | {"smart_homes": stack(own)}


def _party(home: Home, account: Account, moment: Moment) -> Party:
    house, action, count = account.house, account.plan.action, home.count

    def device(name: str, kw: float, **state: float) -> Device:
        state["unmet_kwh"] = count * account.outcome.unmet_kwh.get(name, np.nan)
        return Device(name, -count * kw, -count * kw * house.kvar_per_kw, **state)

    devices = [device("load", account.load_kw(moment.step))] if home.load else []
    if home.hvac:
        pump_kw = action.alone_kw + action.assisted_kw
        devices.append(device("hvac", pump_kw, temperature_c=house.room_c))
    if home.water_heater:
        devices.append(device("water_heater", action.heater_kw, temperature_c=house.tank_c))
    if home.ev:
        kwh = float(house.stores.energy_kwh[EV])
        soc = kwh / home.ev.capacity_kwh
        devices.append(device("ev", action.ev_kw, energy_kwh=count * kwh, soc=soc))
    devices += map(device, [each.name for each in home.appliances], account.appliances_kw)
    injection_kw = -count * account.metered_kw(moment.step)
    return Party(
        name=home.name,
        role="buyer",
        bus=home.bus,
        agreed_kw=injection_kw,
        delivered_kw=injection_kw,
        price_per_kwh=moment.real_time_per_kwh,
        devices=devices,
        count=count,
        unmet_kwh=count * sum(account.outcome.unmet_kwh.values()),
    )


def _row(account: Account, count: int, moment: Moment, first_kw: float) -> Rows:
    """Powers are for all homes of the kind, and consumption is positive."""
    house, action, outcome = account.house, account.plan.action, account.outcome
    heater, hours, step = house.home.water_heater, house.time.interval_h, moment.step
    pump_kw, price = action.alone_kw + action.assisted_kw, moment.real_time_per_kwh
    low_c, high_c = (c if np.isfinite(c) else np.nan for c in house.room_band_c(np.array(step)))
    one_home_kw = {
        "first": first_kw + account.load_kw(step),
        "metered": account.metered_kw(step),
        "hvac": pump_kw,
        "assisted": action.assisted_kw,
        "heater": action.heater_kw,
        "ev": action.ev_kw,
        "appliances": float(sum(account.appliances_kw)),
        "solar": outcome.solar_kw,
        "spilled": outcome.spilled_kw,
        "overdrawn": account.overdrawn_kw,
    }
    return one_row(
        agent=account.kind.name,
        system=house.system,
        count=count,
        **{f"{name}_kw": count * kw for name, kw in one_home_kw.items()},
        room_c=house.room_c if house.home.hvac else np.nan,
        room_min_c=low_c,
        room_max_c=high_c,
        room_miss_c=outcome.room_miss_c,
        tank_c=house.tank_c,
        tank_min_c=heater.min_c if heater else np.nan,
        tank_max_c=heater.max_c if heater else np.nan,
        tank_miss_c=outcome.tank_miss_c,
        cost_per_home=(account.metered_kw(step) * price + account.block(step)[1]) * hours,
        thermal_cost_per_home=(pump_kw + action.heater_kw) * price * hours,
    )


def _plan_columns(account: Account, offer: Offer, is_end: bool) -> Rows:
    house, plan, misses_c = account.house, account.plan, [0.0]
    if hvac := house.home.hvac:
        misses_c.append(heat_sign(hvac) * (hvac.setpoint_c - house.room_c))
    if heater := house.home.water_heater:
        misses_c.append(heater.initial_c - house.tank_c)
    return one_row(
        end_miss_c=max(misses_c) if is_end else np.nan,
        planned_cost_per_home=plan.expected_cost,
        solver="unrevised" if plan.values and not offer.is_solved else plan.solver,
        gap_percent=100 * plan.gap,
        friction_percent=100 * offer.friction,
        later_slots_broken=len(offer.hopeless_steps),
    )
