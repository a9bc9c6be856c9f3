"""Settlement stage by stage, and the wholesale market's rows in the results."""

import numpy as np

from gridparley.arrays import Floats
from gridparley.markets.settlement import Ledger
from gridparley.markets.wholesale.accounts import Accounts, Trade, trade_of
from gridparley.markets.wholesale.model import RESERVES
from gridparley.markets.wholesale.operator import Operator
from gridparley.scenario.schema import NATIVE_LOAD, OPERATOR
from gridparley.tables import Tables, one_row


def settle(ledger: Ledger, operator: Operator, metered: Trade) -> None:
    """Each forward position at its stage's prices, and metered deviations at real-time prices."""
    setting, standing = operator.setting, operator.standing
    totals = [*(trade_of(setting, each) for each in standing.positions), metered]
    accounts, names = Accounts(setting, totals), setting.names
    buyers = [f"{feeder.name}/utility" for feeder in setting.system.feeders]
    by_bus = standing.load_parties or [NATIVE_LOAD] * len(metered.native_mw)
    loads = list(dict.fromkeys(by_bus))
    owns = np.array(loads)[:, None] == by_bus

    for trade in accounts.changes:
        kind, prices = f"{trade.stage}_energy", trade.prices.lmp_per_mwh
        units_mw, feeders_mw = trade.units_mw, trade.feeders_mw
        ledger.collect_each(names, kind, -1e3 * units_mw, -units_mw * prices[setting.costs.bus])
        ledger.collect_each(
            buyers, kind, 1e3 * feeders_mw, feeders_mw * prices[setting.feeder_buses]
        )
        loads_mw = owns * (trade.native_mw - trade.fixed_mw)
        ledger.collect_each(loads, kind, 1e3 * loads_mw.sum(axis=1), loads_mw @ prices)
    # The surplus of nodal prices, from congestion and marginal losses.
    ledger.collect(OPERATOR, "network_rent", 0.0, -ledger.market_income_per_h)

    loads_mw = np.maximum(np.append(metered.feeders_mw, owns @ metered.native_mw), 1e-12)
    for trade in accounts.changes:
        kind, earned = f"{trade.stage}_reserve", trade.reserve_income
        ledger.collect_each(names, kind, 0 * earned, -earned)
        ledger.collect_each(
            [*buyers, *loads], kind, 0 * loads_mw, earned.sum() * loads_mw / loads_mw.sum()
        )
    # An owner that serves load takes over its wholesale bill, and charges it the retail rate.
    for kind, paid in (("served_load", accounts.served_bill), ("retail", -accounts.retail_income)):
        ledger.collect_each(names, kind, 1e3 * np.copysign(accounts.served_mw, paid), paid)
        ledger.collect(NATIVE_LOAD, kind, 1e3 * accounts.served_mw.sum(), -float(paid.sum()))
    ledger.check_balance()


def tables(
    operator: Operator, metered: Trade, ledger: Ledger, added_mw: Floats | float = 0.0
) -> Tables:
    """`added_mw` is what units made for other markets, which pay for it."""
    setting, system = operator.setting, operator.setting.system
    ahead, dispatch, made_mw = (
        operator.position.dispatch,
        metered.prices,
        metered.units_mw + added_mw,
    )
    names, buses = setting.names, setting.bulk.buses
    spared_per_h = setting.costs.cost_per_h(0 * made_mw) * ~operator.available
    cost = (setting.costs.cost_per_h(made_mw) - spared_per_h) * system.time.interval_h
    no_trade = system.customer_auction and not ahead.energy_mw.any()
    income = np.array([ledger.income[name] for name in names])
    return {
        "intervals": one_row(
            lmp_min_per_mwh=dispatch.lmp_per_mwh.min(),
            lmp_max_per_mwh=dispatch.lmp_per_mwh.max(),
            generation_mw=np.maximum(dispatch.energy_mw, 0).sum(),
            generation_cost=cost.sum(),
            shortage_kw=1e3 * dispatch.shed_mw.sum(),
            spill_kw=1e3 * (dispatch.spill_mw.sum() + dispatch.curtailed_mw.sum()),
            unbalanced_kw=1e3 * dispatch.unbalanced_mw,
            reserve_shortage_kw=1e3 * dispatch.reserve_short_mw.sum(),
            **{
                f"reserve_{kind}_per_mwh": dispatch.reserve_per_mwh[at]
                for at, kind in enumerate(RESERVES)
            },
        ),
        "units": {
            "unit": names,
            "bus": [unit.bus for unit in system.units],
            "in_service": operator.available,
            "day_ahead_mw": ahead.energy_mw,
            "dispatch_mw": dispatch.energy_mw,
            "delivered_mw": made_mw,
            **{f"reserve_{kind}_mw": dispatch.reserve_mw[at] for at, kind in enumerate(RESERVES)},
            "cost": cost,
            "income": income,
            "profit": income - cost,
        },
        "lmps": {
            "bus": buses,
            "lmp_per_mwh": dispatch.lmp_per_mwh,
            "energy_per_mwh": [dispatch.energy_per_mwh] * len(buses),
            "congestion_per_mwh": dispatch.congestion_per_mwh,
            "loss_per_mwh": dispatch.loss_per_mwh,
            "day_ahead_per_mwh": ahead.lmp_per_mwh + (np.nan if no_trade else 0.0),
            "shed_mw": dispatch.shed_mw,
        },
    }
