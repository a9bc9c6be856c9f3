"""The microgrids' rows in the results."""

from dataclasses import asdict, replace

import numpy as np

from gridparley.arrays import Floats
from gridparley.markets.curtailment import Curtailment, split_at_limit
from gridparley.markets.mechanism import Review
from gridparley.markets.microgrids.payments import Account, Prices, settle
from gridparley.markets.microgrids.resilience import exposure
from gridparley.markets.microgrids.window import Bargain, Deal
from gridparley.markets.parties import Device, Party, party_tables
from gridparley.scenario.microgrids import StorageUnit
from gridparley.scenario.schema import Scenario
from gridparley.tables import Rows, Tables, from_tuples, one_row, stack

# Each column, with the slack that it sums over the window.
_RELAXED_KWH = {
    "relaxed_final_charge_kwh": "lacking_charge",
    "relaxed_pv_kwh": "spilled_kw",
    "relaxed_shift_kwh": "missed_shift_kw",
    "relaxed_ramp_kwh": "past_ramp_kw",
    "relaxed_load_kwh": "shed_kw",
}


def tables(
    scenario: Scenario,
    bargain: Bargain,
    accounts: list[Account],
    prices: Prices,
    review: Review,
    spill_without_limits_kw: Floats,
) -> Tables:
    hours, deal = scenario.time.interval_h, bargain.deal
    import_kw = sum(each.real.link_kw for each in accounts)
    energy_price = prices.retail if import_kw > 0 else prices.feed_in
    parties = [
        _party(scenario, each, prices.retail, _curtailment(each, kw))
        for each, kw in zip(accounts, spill_without_limits_kw, strict=True)
    ]
    if deal:
        parties = [
            _trading(
                each, deal.sold_kw[at], deal.price[at], {k: v[at] for k, v in review.agents.items()}
            )
            for at, each in enumerate(parties)
        ]
    found = party_tables(
        parties,
        prices.supply.utility,
        settle(accounts, prices, deal, hours),
        prices.retail,
        import_kw * (prices.day_ahead if prices.setter else energy_price) * hours,
    ) | {"microgrids": stack([_microgrid(bargain, each) for each in accounts])}
    columns = dict(review.interval)
    if deal:
        columns["feed_in_per_kwh"] = prices.feed_in
        columns["local_supply_kw"] = np.maximum(deal.sold_kw, 0).sum()
        columns["feed_in_kw"] = sum(float(each.columns["feed_in_kw"]) for each in parties)
        if deal.nodal_prices:
            found["nodal_prices"] = _nodal_prices(accounts, deal)
    if scenario.pricing:
        columns["wholesale_per_kwh"] = prices.day_ahead if prices.setter else prices.retail
    if setter := prices.setter:
        columns |= {
            "day_ahead_per_kwh": setter.day_ahead_price[0],
            "scheduled_kw": setter.schedule_kw[0],
            "penalty": abs(import_kw - setter.schedule_kw[0]) * prices.real_time * hours,
        }
        if setter.lessons:
            found["learning"] = stack([one_row(**asdict(each)) for each in setter.lessons])
    found["intervals"] |= one_row(**columns)
    return found


def _trading(party: Party, sold_kw: float, price: float, own: dict[str, float]) -> Party:
    """Its purchase price is the mean over what it took from neighbours and from the utility."""
    bought_kw, rest_kw = max(-sold_kw, 0.0), party.delivered_kw - sold_kw
    local_share = bought_kw / (bought_kw + max(-rest_kw, 0.0)) if bought_kw else 0.0
    columns: dict[str, float | str] = {
        "purchase_kw": bought_kw + max(-rest_kw, 0.0),
        "award_kw": max(sold_kw, 0.0),
        "award_price_per_kwh": price if sold_kw > 0 else np.nan,
        "feed_in_kw": max(rest_kw, 0.0),
    }
    mean = party.price_per_kwh + local_share * (price - party.price_per_kwh)
    return replace(party, price_per_kwh=mean, columns=columns | own)


def _nodal_prices(accounts: list[Account], deal: Deal) -> Rows:
    rows = {
        bus: (spec.name, bus, price)
        for spec in (each.outlook.spec for each in accounts)
        for bus, price in zip(
            spec.connection_buses, deal.nodal_prices.get(spec.name, ()), strict=False
        )
    }
    return from_tuples(("agent", "bus", "price_per_kwh"), list(rows.values()))


def _curtailment(account: Account, without_limits_kw: float) -> Curtailment:
    """A microgrid spills PV only where it must, so never for a price."""
    spilled_kw = account.real.spilled_kw
    if account.outlook.is_dark:
        return Curtailment(by_connection_kw=spilled_kw)
    planned_kw = min(account.agreed.spilled_kw, spilled_kw)
    by_limit_kw, own_kw = split_at_limit(planned_kw, account.agreed.spilled_kw, without_limits_kw)
    return Curtailment(by_limit_kw, by_forecast_kw=spilled_kw - planned_kw, by_connection_kw=own_kw)


def _party(scenario: Scenario, account: Account, price: float, curtailment: Curtailment) -> Party:
    spec, real, stored_kwh = account.outlook.spec, account.real, account.stored_kwh
    devices = [Device("load", real.shifted_kw - real.served_kw)]
    if spec.shiftable_load:
        devices.append(Device("flexible_load", -real.shifted_kw))
    for kind, unit in spec.units.items():
        kva = real.unit_kva(kind)
        stored = (
            (stored_kwh, stored_kwh / unit.capacity_kwh) if isinstance(unit, StorageUnit) else ()
        )
        devices.append(Device(kind, kva.real, kva.imag, *stored))
    per_hour = account.fuel_per_h + real.shed_kw * scenario.market.value_of_lost_load_per_kwh
    return Party(
        name=spec.name,
        role="microgrid",
        bus=spec.bus,
        agreed_kw=-account.agreed.link_kw,
        delivered_kw=-real.link_kw,
        price_per_kwh=price,
        devices=devices,
        running_cost=per_hour * scenario.time.interval_h,
        curtailment=curtailment,
        load_curtailed_kw=real.curtailed_kw,
        shed_kw=real.shed_kw,
        unmet_kwh=account.missed_kwh,
    )


def _microgrid(bargain: Bargain, account: Account) -> Rows:
    outlook, real, spec = account.outlook, account.real, account.outlook.spec
    loading_percent = np.nan
    if former := outlook.former:
        kva = real.unit_kva(former)
        shares = abs(kva) / outlook.rating_kva[former], abs(kva.real) / outlook.range_kw(former)[1]
        loading_percent = 100 * max(shares)
    relaxed_kwh = {
        column: outlook.hours * float(np.sum(bargain.plan.get((spec.name, slack), 0.0)))
        for column, slack in _RELAXED_KWH.items()
    }
    return one_row(
        agent=spec.name,
        state="dark" if outlook.is_dark else "islanded" if outlook.islanded else "connected",
        failed=" ".join(kind for kind in spec.units if f"{kind}_failure" in outlook.mishaps),
        forming_unit=former,
        forming_bus=outlook.forming_bus,
        forming_loading_percent=loading_percent,
        planned_link_kw=account.agreed.link_kw,
        link_kw=real.link_kw,
        load_kw=real.load_kw,
        curtailed_load_kw=real.curtailed_kw,
        scheduled_kw=float(outlook.scheduled_kw[0]),
        shifted_kw=real.shifted_kw,
        unserved_kw=real.shed_kw,
        fuel_cost=account.fuel_per_h * outlook.hours,
        **asdict(exposure(outlook, account.agreed)),
        **relaxed_kwh,
        imbalance_kva=float(bargain.imbalance_kva(outlook)),
    )
