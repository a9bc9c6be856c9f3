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
from gridparley.markets.settlement import Ledger
from gridparley.scenario.clock import parse_clock
from gridparley.scenario.schema import WHOLESALE, Scenario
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
    """Per kWh. The last three matter only to a utility that sets prices."""

    retail: float
    day_ahead: float
    real_time: float
    setter: PriceSetter | None


def tables(
    scenario: Scenario,
    step: int,
    bargain: Bargain,
    accounts: list[Account],
    prices: Prices,
    iterations: list[Residuals],
    options: BargainingOptions | None,
) -> Tables:
    ledger, time = _settle(scenario, accounts, prices), scenario.time
    found = {
        "intervals": _totals(scenario, accounts, prices),
        "agents": _agents(scenario, accounts, prices, ledger),
        "devices": stack([_devices(each) for each in accounts]),
        "microgrids": stack([_microgrid(bargain, each) for each in accounts]),
        "settlement": ledger.table(),
    }
    if prices.setter and prices.setter.lessons:
        found["learning"] = stack([one_row(**asdict(each)) for each in prices.setter.lessons])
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


def _settle(scenario: Scenario, accounts: list[Account], prices: Prices) -> Ledger:
    ledger, (utility,) = Ledger(scenario.time.interval_h), scenario.utilities

    def pay(payer: str, payee: str, kind: str, kw: float, per_hour: float) -> None:
        ledger.collect(payer, kind, kw, per_hour)
        ledger.collect(payee, kind, -kw, -per_hour)

    for kind, sign in (("purchase", 1), ("feed_in", -1)):
        kw = np.array([sign * max(sign * each.real.link_kw, 0.0) for each in accounts])
        ledger.collect_each(
            [each.outlook.spec.name for each in accounts], kind, kw, kw * prices.retail
        )
        ledger.pay_equally([utility.name], kind, float(kw.sum()), float(kw.sum()) * prices.retail)
    fee_per_h = utility.service_fee_per_day / 24
    for account in accounts:
        ledger.collect(account.outlook.spec.name, "service_fee", 0.0, fee_per_h)
    ledger.pay_equally([utility.name], "service_fee", 0.0, fee_per_h * len(accounts))
    if setter := prices.setter:
        scheduled_kw = float(setter.schedule_kw[0])
        off_kw = sum(each.real.link_kw for each in accounts) - scheduled_kw
        pay(utility.name, WHOLESALE, "day_ahead", scheduled_kw, scheduled_kw * prices.day_ahead)
        pay(utility.name, WHOLESALE, "real_time", off_kw, off_kw * prices.real_time)
        pay(utility.name, WHOLESALE, "penalty", abs(off_kw), abs(off_kw) * prices.real_time)
    ledger.check_balance()
    return ledger


def _running_cost(scenario: Scenario, account: Account) -> float:
    lost_per_h = account.real.shed_kw * scenario.market.value_of_lost_load_per_kwh
    return (account.fuel_per_h + lost_per_h) * scenario.time.interval_h


def _totals(scenario: Scenario, accounts: list[Account], prices: Prices) -> Rows:
    link_kw, hours = np.array([each.real.link_kw for each in accounts]), scenario.time.interval_h
    energy_price = prices.day_ahead if prices.setter else prices.retail
    totals = one_row(
        tariff_per_kwh=prices.retail,
        demand_kw=np.maximum(link_kw, 0).sum(),
        local_supply_kw=0.0,
        utility_supply_kw=link_kw.sum(),
        feed_in_kw=np.maximum(-link_kw, 0).sum(),
        curtailed_kw=sum(each.real.spilled_kw for each in accounts),
        shed_kw=sum(each.real.shed_kw for each in accounts),
        unmet_kwh=sum(each.missed_kwh for each in accounts),
        system_cost=sum(_running_cost(scenario, each) for each in accounts)
        + link_kw.sum() * energy_price * hours,
    )
    if (setter := prices.setter) is None:
        return totals
    return totals | one_row(
        wholesale_per_kwh=prices.day_ahead,
        day_ahead_per_kwh=setter.day_ahead_price[0],
        scheduled_kw=setter.schedule_kw[0],
        penalty=abs(link_kw.sum() - setter.schedule_kw[0]) * prices.real_time * hours,
    )


def _agents(scenario: Scenario, accounts: list[Account], prices: Prices, ledger: Ledger) -> Rows:
    rows = []
    for account in accounts:
        spec, real = account.outlook.spec, account.real
        payoff = ledger.income[spec.name] - _running_cost(scenario, account)
        rows.append(
            one_row(
                agent=spec.name,
                role="microgrid",
                bus=spec.bus,
                count=1.0,
                purchase_kw=max(real.link_kw, 0.0),
                purchase_price_per_kwh=prices.retail,
                award_kw=0.0,
                feed_in_kw=max(-real.link_kw, 0.0),
                agreed_kw=-account.agreed.link_kw,
                delivered_kw=-real.link_kw,
                generated_kw=real.generator_kw + real.unit_kva("pv").real,
                curtailed_kw=real.spilled_kw,
                shed_kw=real.shed_kw,
                income=ledger.income[spec.name],
                payoff=payoff,
                payoff_after_fixed_cost=payoff,
            )
        )
    name = scenario.utilities[0].name
    sums = dict.fromkeys(("income", "payoff", "payoff_after_fixed_cost"), ledger.income[name])
    return stack([*rows, one_row(agent=name, role="utility", **sums)])


def _devices(account: Account) -> Rows:
    spec, real = account.outlook.spec, account.real
    rows = [("load", real.shifted_kw - real.served_kw, np.nan, np.nan, np.nan)]
    if spec.shiftable_load:
        rows.append(("flexible_load", -real.shifted_kw, np.nan, np.nan, np.nan))
    for kind in spec.units:
        kva, stored_kwh, soc = real.unit_kva(kind), np.nan, np.nan
        if kind == "battery" and spec.battery:
            stored_kwh, soc = account.stored_kwh, account.stored_kwh / spec.battery.capacity_kwh
        rows.append((kind, kva.real, kva.imag, stored_kwh, soc))
    columns = ("device", "p_kw", "q_kvar", "energy_kwh", "soc")
    return {"agent": [spec.name] * len(rows)} | from_tuples(columns, rows)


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
