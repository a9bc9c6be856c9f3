"""The microgrids' payments, and their rows in the results."""

from dataclasses import asdict, dataclass

import numpy as np

from gridparley.devices.microgrid import Dispatch, Outlook
from gridparley.markets.bargaining.agents import Residuals
from gridparley.markets.bargaining.front import trace_front
from gridparley.markets.bargaining.options import BargainingOptions
from gridparley.markets.microgrids.planner import Bargain
from gridparley.markets.microgrids.resilience import exposure
from gridparley.markets.microgrids.utility import PriceSetter
from gridparley.markets.parties import Device, Party, party_tables
from gridparley.markets.settlement import Ledger
from gridparley.markets.supply import SupplyPoint
from gridparley.scenario.clock import parse_clock
from gridparley.scenario.microgrids import StorageUnit
from gridparley.scenario.schema import Scenario
from gridparley.tables import Rows, Tables, from_tuples, one_row, stack

_MOST_ITERATIONS_KEPT = 100
# Each column, with the slack that it sums over the window.
_RELAXED_KWH = {
    "relaxed_final_charge_kwh": "lacking_charge",
    "relaxed_pv_kwh": "spilled_kw",
    "relaxed_shift_kwh": "missed_shift_kw",
    "relaxed_ramp_kwh": "past_ramp_kw",
    "relaxed_load_kwh": "shed_kw",
}


@dataclass(frozen=True)
class Account:
    outlook: Outlook
    agreed: Dispatch
    real: Dispatch
    stored_kwh: float
    missed_kwh: float

    @property
    def fuel_per_h(self) -> float:
        if (unit := self.outlook.generator) is None or self.outlook.is_dark:
            return 0.0
        kw = self.real.generator_kw
        return unit.cost_per_h + kw * (unit.cost_per_kwh + kw * unit.cost_per_kw2h)


@dataclass(frozen=True)
class Prices:
    """Per kWh. The wholesale ones matter only to a utility that sets prices."""

    retail: float
    day_ahead: float
    real_time: float
    setter: PriceSetter | None
    supply: SupplyPoint


def tables(
    scenario: Scenario,
    step: int,
    bargain: Bargain,
    accounts: list[Account],
    prices: Prices,
    iterations: list[Residuals],
    options: BargainingOptions | None,
) -> Tables:
    time, import_kw = scenario.time, sum(each.real.link_kw for each in accounts)
    energy_price = prices.day_ahead if prices.setter else prices.retail
    found = party_tables(
        [_party(scenario, each, prices.retail) for each in accounts],
        prices.supply.utility,
        _settle(accounts, prices, time.interval_h),
        prices.retail,
        import_kw * energy_price * time.interval_h,
    ) | {"microgrids": stack([_microgrid(bargain, each) for each in accounts])}
    if setter := prices.setter:
        found["intervals"] |= one_row(
            wholesale_per_kwh=prices.day_ahead,
            day_ahead_per_kwh=setter.day_ahead_price[0],
            scheduled_kw=setter.schedule_kw[0],
            penalty=abs(import_kw - setter.schedule_kw[0]) * prices.real_time * time.interval_h,
        )
        if setter.lessons:
            found["learning"] = stack([one_row(**asdict(each)) for each in setter.lessons])
    if options is None:
        return found
    found["objectives"] = _objectives(bargain)
    if options.solver != "central":
        found["iterations"] = _iterations(iterations)
        found["intervals"] |= one_row(
            iterations=len(iterations), central_gap_kw=bargain.central_gap_kw
        )
    slots_traced = [parse_clock(clock) // time.interval_minutes for clock in options.front_at]
    if step % time.steps_per_day in slots_traced and bargain.problem.objectives:
        found["front"] = _front(bargain)
    return found


def _settle(accounts: list[Account], prices: Prices, hours: float) -> Ledger:
    ledger, supply = Ledger(hours), prices.supply
    names = [each.outlook.spec.name for each in accounts]
    link_kw = np.array([each.real.link_kw for each in accounts])
    for kind, kw in (("purchase", np.maximum(link_kw, 0)), ("feed_in", np.minimum(link_kw, 0))):
        supply.bill(ledger, names, kind, kw, kw * prices.retail)
    supply.bill_fees(ledger, names, np.ones(len(names)))
    if setter := prices.setter:
        scheduled_kw = float(setter.schedule_kw[0])
        off_kw = float(link_kw.sum()) - scheduled_kw
        supply.pay_wholesale(ledger, "day_ahead", scheduled_kw, scheduled_kw * prices.day_ahead)
        supply.pay_wholesale(ledger, "real_time", off_kw, off_kw * prices.real_time)
        supply.pay_wholesale(ledger, "penalty", abs(off_kw), abs(off_kw) * prices.real_time)
    return ledger


def _party(scenario: Scenario, account: Account, price: float) -> Party:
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
        curtailed_kw=real.spilled_kw,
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


def _objectives(bargain: Bargain) -> Rows:
    x = bargain.problem.vector(bargain.plan)
    rows = [
        (
            *each.key,
            value,
            each.stake.disagreement,
            100 * (value - each.stake.disagreement) / each.stake.span,
        )
        for each in bargain.problem.objectives
        for value in [each.value(x)]
    ]
    return from_tuples(("agent", "objective", "value", "disagreement", "gain_percent"), rows)


def _iterations(history: list[Residuals]) -> Rows:
    kept = np.unique(
        np.linspace(0, len(history) - 1, min(len(history), _MOST_ITERATIONS_KEPT)).round()
    )
    rows = [(at + 1, *asdict(history[at]).values()) for at in kept.astype(int).tolist()]
    return from_tuples(("iteration", "disagreement_kw", "remaining_kw"), rows)


def _front(bargain: Bargain) -> Rows:
    problem = bargain.problem
    at_bargain = problem.vector(bargain.plan)
    rows = [
        (*varied.key, factor, *each.key, value, (value - worst) / (each.value(at_bargain) - worst))
        for varied, factor, x in trace_front(problem.arrays(), at_bargain)
        for each in problem.objectives
        for value, worst in [(each.value(x), each.stake.disagreement)]
    ]
    columns = (
        "varied_agent",
        "varied",
        "weight_factor",
        "agent",
        "objective",
        "value",
        "gain_ratio",
    )
    return from_tuples(columns, rows)
