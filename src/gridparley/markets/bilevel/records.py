"""The bills and rows of an interval."""

from dataclasses import replace

import numpy as np

from gridparley.markets.bilevel.balancing import state_after
from gridparley.markets.bilevel.day import Plan
from gridparley.markets.bilevel.outlook import need_kwh
from gridparley.markets.curtailment import Curtailment, split_at_limit
from gridparley.markets.parties import Device, Party, party_tables
from gridparley.markets.planning import Moment
from gridparley.markets.settlement import Ledger
from gridparley.markets.supply import SupplyPoint
from gridparley.scenario.schema import Scenario
from gridparley.tables import Tables


def interval_tables(
    scenario: Scenario,
    supply: SupplyPoint,
    moment: Moment,
    plan: Plan,
    slot: int,
    done: Plan,
    spill_without_limits_kw: float,
) -> Tables:
    """`done` is the interval as delivered."""
    now, hours = done.day, scenario.time.interval_h
    ledger, names = Ledger(hours), [each.name for each in scenario.aggregators]
    load_kw, shed_kw = done.load_kw[:, 0], done.shed_kw[:, 0]
    served_kw = now.inflexible_kw[:, 0] - shed_kw
    supply.bill(ledger, names, "flexible_load", load_kw, load_kw * done.price_per_kwh[:, 0])
    supply.bill(ledger, names, "inflexible_load", served_kw, served_kw * now.retail_per_kwh)
    supply.bill(ledger, names, "lost_load", -shed_kw, -shed_kw * now.lost_load_per_kwh)
    supply.bill_fees(ledger, names, np.ones(len(names)))

    planned_kw = float(plan.import_kw[slot])
    off_kw = float(done.import_kw[0]) - planned_kw
    import_per_h = supply.buy(
        ledger,
        day_ahead=(planned_kw, now.wholesale_per_kwh[0]),
        real_time=(off_kw, moment.real_time_per_kwh),
    )

    parties = _aggregators(scenario, done)
    if moment.step % scenario.time.steps_per_day == 0:
        parties = [
            replace(party, unmet_kwh=round(need_kwh(spec, plan.day.hours) - each.energy_kwh, 6))
            for party, spec, each in zip(
                parties, scenario.aggregators, plan.day.followers, strict=True
            )
        ]
    parties.append(_units(supply.utility, done, spill_without_limits_kw))
    return party_tables(
        parties, supply.utility, ledger, moment.real_time_per_kwh, import_per_h * hours
    )


def _aggregators(scenario: Scenario, done: Plan) -> list[Party]:
    now, parties = done.day, []
    for d, (spec, follower) in enumerate(zip(scenario.aggregators, now.followers, strict=True)):
        load_kw, shed_kw, net_kw = done.load_kw[d, 0], done.shed_kw[d, 0], done.injection_kw[d, 0]
        lost_per_h = shed_kw * now.lost_load_per_kwh - follower.utility_per_h(done.load_kw[d])[0]
        loads_kw = {"flexible_load": -load_kw, "load": net_kw + load_kw}
        parties.append(
            Party(
                spec.name,
                "aggregator",
                spec.bus,
                net_kw,
                net_kw,
                done.price_per_kwh[d, 0],
                [Device(name, kw, kw * follower.kvar_per_kw) for name, kw in loads_kw.items()],
                running_cost=lost_per_h * now.hours[0],
                shed_kw=shed_kw,
            )
        )
    return parties


def _units(name: str, done: Plan, spill_without_limits_kw: float) -> Party:
    """Renewables are spilled only for a limit: the feeder's, or one from `[lse]`."""
    now, stored_kwh = done.day, state_after(done).stored_kwh
    devices = [
        Device(f"{kind}-{at + 1}", kw, 0.0)
        for kind, each_kw in (("renewable", done.renewable_kw), ("generator", done.generator_kw))
        for at, kw in enumerate(each_kw[:, 0])
    ] + [
        Device(f"battery-{at + 1}", done.battery_kw[at, 0], 0.0, kwh, kwh / unit.capacity_kwh)
        for at, (unit, kwh) in enumerate(zip(now.lse.batteries, stored_kwh, strict=True))
    ]
    net_kw = float(sum(each.p_kw for each in devices))
    own = Party(name, "utility", None, net_kw, net_kw, np.nan, devices)
    spilled_kw = float(done.spilled_kw[0])
    by_limit_kw, own_kw = split_at_limit(spilled_kw, spilled_kw, spill_without_limits_kw)
    curtailment = Curtailment(by_limit_kw, by_connection_kw=own_kw)
    return replace(own, running_cost=done.unit_cost, curtailment=curtailment)
