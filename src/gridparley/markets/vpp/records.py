"""The virtual power plant's rows in the results."""

import numpy as np

from gridparley.markets.curtailment import Curtailment
from gridparley.markets.parties import Device, Party, party_tables
from gridparley.markets.supply import SupplyPoint
from gridparley.markets.vpp.billing import Contract, Usage
from gridparley.markets.vpp.core import Allocation
from gridparley.markets.vpp.scheduler import Schedule
from gridparley.markets.vpp.sharing import Sharing
from gridparley.scenario.clock import format_clock
from gridparley.scenario.schema import Scenario
from gridparley.tables import Rows, Tables, one_row, stack


def day_tables(
    plan: Schedule,
    sharing: Sharing,
    contract: Contract,
    minutes: list[int],
    waived: tuple[int, ...],
) -> Tables:
    """`minutes` are those at which the plan's slots start."""
    game, outlook, limits = sharing.core.game, plan.outlook, plan.access.limits
    purchase_kw, slots = plan.outcome.kw["purchase"], len(minutes)
    excess_kw = plan.excess_kw(limits)
    splits = [(rule, 0, each) for rule, each in sharing.by_rule.items()]
    splits += [("front-point", at, each) for at, each in enumerate(sharing.front)]
    return {
        "vpp_days": one_row(
            hours=float(outlook.hours.sum()),
            count=1,  # Under a transmission system it becomes the feeder's copies.
            rule=sharing.rule,
            no_front=sharing.no_front,
            joint_cost=game.total,
            alone_cost=float(game.alone.sum()),
            expected_cost=float(outlook.probabilities @ plan.outcome.scenario_costs),
            worst_cost=float(plan.outcome.scenario_costs.max()),
            settling_cost=plan.settling_cost(),
            scenarios=len(outlook.probabilities),
            coalitions=game.everyone - 1,
            coalitions_solved=game.costed - 1,
            rows_generated=sharing.core.generated,
        ),
        "vpp_plan": {
            "plan_time": [format_clock(each) for each in minutes],
            "bid_kw": plan.bid_kw,
            "expected_kw": outlook.mean(purchase_kw),
            "least_kw": purchase_kw.min(axis=1),
            "most_kw": purchase_kw.max(axis=1),
            "flexible_kw": plan.expected_kw("blocks").sum(axis=(1, 2)),
            "limits_watched": np.bincount(limits.slot, minlength=slots),
            "limits_unmet": np.bincount(limits.slot[excess_kw > 1e-3], minlength=slots)
            + np.array(waived or 0),
        },
        "vpp_members": {
            "agent": game.members,
            "alone_cost": game.alone,
            "alone_distress_cost": sharing.distress_alone,
            "shared_cost": sharing.shares,
            "quota_percent": 100 * contract.quotas,
        },
        "vpp_rules": stack([_judged(*each) for each in splits]),
        "vpp_shares": stack([_shares(sharing, *each) for each in splits]),
    }


def _judged(rule: str, point: int, split: Allocation) -> Rows:
    return one_row(
        rule=rule,
        point=point,
        least_saving=split.least_saving,
        spread_percent=100 * split.spread,
        in_core=split.in_core,
        keenest=" + ".join(split.keenest),
    )


def _shares(sharing: Sharing, rule: str, point: int, split: Allocation) -> Rows:
    game = sharing.core.game
    return {
        "rule": [rule] * len(game.members),
        "point": [point] * len(game.members),
        "agent": game.members,
        "shared_cost": split.shares,
        "saving_percent": 100 - 100 * split.shares / np.where(game.alone > 0, game.alone, np.nan),
    }


def interval_tables(
    scenario: Scenario,
    usage: Usage,
    contract: Contract,
    supply: SupplyPoint,
    dispatch: Schedule,
    curtailment: list[Curtailment],
) -> Tables:
    members, outlook, hours = dispatch.terms.members, dispatch.outlook, usage.hours
    ledger = contract.settle(members.names, usage, supply)
    inflexible_kw = dispatch.demand_kw[0] - usage.flexible_kw

    def devices(k: int) -> list[Device]:
        demands = {"load": inflexible_kw[k], "flexible_load": usage.flexible_kw[k]}
        loads = [Device(name, -kw, -kw * members.kvar_per_kw[k]) for name, kw in demands.items()]
        return [*loads, Device("renewable", usage.output_kw[k], 0.0)]

    parties = [
        Party(
            name=each.name,
            role="aggregator",
            bus=each.bus,
            agreed_kw=-usage.draw_kw[k],
            delivered_kw=-usage.draw_kw[k],
            price_per_kwh=np.nan,  # It pays a share, and no price.
            devices=devices(k),
            running_cost=usage.own_cost_per_h[k] * hours,
            curtailment=curtailment[k],
            load_curtailed_kw=usage.reduced_kw[k],
            shed_kw=usage.shed_kw[k],
            unmet_kwh=usage.unmet_kwh[k],
            columns={"reduced_kw": usage.reduced_kw[k]},
        )
        for k, each in enumerate(scenario.aggregators)
    ]
    real_time, bill = float(outlook.real_time_per_kwh[0, 0]), usage.bill_per_h * hours
    return party_tables(parties, supply.utility, ledger, real_time, bill) | {
        "vpp_dispatch": one_row(
            bid_kw=usage.bill["day_ahead"][0],
            purchase_kw=float(usage.draw_kw.sum()),
            day_ahead_per_kwh=float(outlook.day_ahead_per_kwh[0, 0]),
            real_time_per_kwh=real_time,
            billed_cost=bill,
            deviation_cost=usage.bill["deviation_penalty"][1] * hours,
            realised_cost=bill + float(usage.own_cost_per_h.sum()) * hours,
            settling_cost=dispatch.settling_cost(),
            within_contract=dispatch.is_within_contract,
        )
    }
