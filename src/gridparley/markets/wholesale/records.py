"""Two-settlement accounting, and the wholesale market's rows in the results."""

import numpy as np

from gridparley.arrays import Floats
from gridparley.markets.settlement import Ledger
from gridparley.markets.wholesale.clearing import Dispatch
from gridparley.markets.wholesale.model import RESERVES
from gridparley.markets.wholesale.operator import Operator
from gridparley.scenario.schema import NATIVE_LOAD, OPERATOR
from gridparley.scenario.system import System
from gridparley.tables import Tables, one_row


def settle(
    ledger: Ledger,
    system: System,
    operator: Operator,
    dispatch: Dispatch,
    made_mw: Floats,
    imports_mw: Floats,
    buyers: list[str],
) -> None:
    """Day-ahead positions at day-ahead prices, and metered deviations at real-time prices."""
    ahead = operator.position.dispatch
    names = [str(unit.name) for unit in system.units]
    # A shortage a day ahead is shared among the buyers at the bus.
    wanted_mw = operator.position.native_mw + operator.at_buses(operator.position.feeders_mw)
    served = 1 - ahead.shed_mw / np.where(wanted_mw > 0, wanted_mw, np.inf)
    native_ahead_mw = operator.position.native_mw * served - operator.fixed_mw + ahead.curtailed_mw
    native_mw = (
        operator.native_mva.real - dispatch.shed_mw - operator.fixed_mw + dispatch.curtailed_mw
    )
    feeders_ahead_mw = operator.position.feeders_mw * served[operator.feeder_buses]

    for kind, prices, units_mw, feeders_mw, loads_mw in (
        ("day_ahead_energy", ahead.lmp_per_mwh, ahead.energy_mw, feeders_ahead_mw, native_ahead_mw),
        (
            "real_time_energy",
            dispatch.lmp_per_mwh,
            made_mw - ahead.energy_mw,
            imports_mw - feeders_ahead_mw,
            native_mw - native_ahead_mw,
        ),
    ):
        ledger.collect_each(names, kind, -1e3 * units_mw, -units_mw * prices[operator.costs.bus])
        ledger.collect_each(
            buyers, kind, 1e3 * feeders_mw, feeders_mw * prices[operator.feeder_buses]
        )
        ledger.collect(NATIVE_LOAD, kind, 1e3 * loads_mw.sum(), float(loads_mw @ prices))
    # The surplus of nodal prices, from congestion and marginal losses.
    ledger.collect(OPERATOR, "network_rent", 0.0, -ledger.market_income_per_h)

    loads_mw = np.maximum(
        np.append(imports_mw, (operator.native_mva.real - dispatch.shed_mw).sum()), 1e-12
    )
    for kind, prices, held_mw in (
        ("day_ahead_reserve", ahead.reserve_per_mwh, ahead.reserve_mw),
        ("real_time_reserve", dispatch.reserve_per_mwh, dispatch.reserve_mw - ahead.reserve_mw),
    ):
        earned = prices @ held_mw
        ledger.collect_each(names, kind, 0 * earned, -earned)
        ledger.collect_each(
            [*buyers, NATIVE_LOAD], kind, 0 * loads_mw, earned.sum() * loads_mw / loads_mw.sum()
        )
    ledger.check_balance()


def tables(
    system: System,
    operator: Operator,
    dispatch: Dispatch,
    made_mw: Floats,
    ledger: Ledger,
    buses: list[int],
) -> Tables:
    ahead, costs, hours = operator.position.dispatch, operator.costs, system.time.interval_h
    names = [str(unit.name) for unit in system.units]
    cost = (costs.per_mwh + costs.per_mw2h * made_mw) * made_mw * hours
    income = np.array([ledger.income[name] for name in names])
    return {
        "intervals": one_row(
            lmp_min_per_mwh=dispatch.lmp_per_mwh.min(),
            lmp_max_per_mwh=dispatch.lmp_per_mwh.max(),
            generation_mw=dispatch.energy_mw.sum(),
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
            "day_ahead_per_mwh": ahead.lmp_per_mwh,
            "shed_mw": dispatch.shed_mw,
        },
    }
