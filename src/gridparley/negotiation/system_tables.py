"""Puts the feeders' markets and the wholesale market into one set of tables."""

from dataclasses import dataclass

import numpy as np

from gridparley.markets import curtailment
from gridparley.markets.settlement import Ledger
from gridparley.scenario.schema import MARKET
from gridparley.scenario.system import Feeder
from gridparley.tables import Rows, Tables, one_row, stack

_SUMMED = (
    "demand_kw",
    "local_supply_kw",
    "utility_supply_kw",
    "feed_in_kw",
    *curtailment.COLUMNS,
    "shed_kw",
    "unmet_kwh",
)
_PARTIES = ("agent", "varied_agent", "payer", "payee")
_TOTALS = (
    "count",
    "sellers",
    "amount",
    "income",
    "payoff",
    "payoff_after_fixed_cost",
    "system_cost",
    "offer_cost",
    "fuel_cost",
    "penalty",
)


@dataclass(frozen=True)
class FeederAccount:
    feeder: Feeder
    tables: Tables | None
    """None for an outside feeder."""
    other_load_kw: float
    agreed_kva: complex
    delivered_mw: float
    day_ahead_mw: float
    source_vm_pu: float
    lmp_per_mwh: float


def system_tables(
    network: str, of_wholesale: Tables, ledger: Ledger, accounts: list[FeederAccount], hours: float
) -> Tables:
    own = {
        each.feeder.name: _for_all_copies(each, each.tables, ledger, hours)
        for each in accounts
        if each.tables
    }
    feeders = [
        one_row(
            network=each.feeder.name,
            bus=each.feeder.bus,
            copies=each.feeder.copies,
            p_mw=each.agreed_kva.real / 1e3,
            q_mvar=each.agreed_kva.imag / 1e3,
            delivered_mw=each.delivered_mw,
            day_ahead_mw=each.day_ahead_mw,
            source_vm_pu=each.source_vm_pu,
            lmp_per_mwh=each.lmp_per_mwh,
        )
        | own.get(each.feeder.name, {}).get("intervals", {})
        for each in accounts
    ]
    sums = {
        name: sum(float(tables["intervals"][name][0]) for tables in own.values())
        for name in _SUMMED
    }
    settlements = [
        in_network(network, ledger.table()),
        *(each["settlement"] for each in own.values()),
    ]
    merged = {
        name: stack([each[name] for each in own.values() if name in each])
        for name in {name for each in own.values() for name in each}
    }
    merged |= {"feeders": stack(feeders)} if feeders else {}
    return (
        of_wholesale
        | merged
        | {
            "intervals": of_wholesale["intervals"] | one_row(**sums),
            "settlement": stack(settlements),
        }
    )


def in_network(network: str, rows: Rows) -> Rows:
    return {"network": [network] * len(next(iter(rows.values())))} | rows


def _for_all_copies(
    account: FeederAccount, tables: Tables, wholesale: Ledger, hours: float
) -> Tables:
    """Names carry the feeder's, sums count every copy, and the utility gets its other dealings."""
    name, copies = account.feeder.name, account.feeder.copies
    retail, tariff = Ledger(hours), float(tables["intervals"]["tariff_per_kwh"][0])
    for party, sign in (("other-load", 1), ("utility", -1)):
        retail.collect(
            party, "retail", sign * account.other_load_kw, sign * account.other_load_kw * tariff
        )
    tables = tables | {"settlement": stack([tables["settlement"], retail.table()])}

    scaled: Tables = {}
    for table, rows in tables.items():
        scaled[table] = dict(rows) if table == "intervals" else in_network(name, rows)
        for column, values in rows.items():
            if column in _PARTIES:
                scaled[table][column] = [
                    party if party == MARKET else f"{name}/{party}" for party in values
                ]
            elif column in _TOTALS or (column.endswith(("_kw", "_kwh")) and "_per_" not in column):
                scaled[table][column] = copies * np.array(values, dtype=float)
    elsewhere = copies * retail.income["utility"] + wholesale.income[f"{name}/utility"]
    for column in ("income", "payoff", "payoff_after_fixed_cost"):
        values = np.array(scaled["agents"][column])
        values[-1] += elsewhere
        scaled["agents"][column] = values
    return scaled
