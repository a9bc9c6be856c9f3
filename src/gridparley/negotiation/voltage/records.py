"""Voltage control's rows in the results."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from gridparley.arrays import Bools, Floats
from gridparley.grid.layout import BusLabel
from gridparley.negotiation.voltage.auction import CONFIRMING_TOLERANCES, Auctioned
from gridparley.negotiation.voltage.messages import VoltageReading
from gridparley.scenario.system import Unit
from gridparley.scenario.voltage import VoltageControl
from gridparley.tables import Rows, Tables, one_row

_COLUMNS = {
    "voltage_buses": "bus name area vm_before_pu vm_pu vm_min_pu vm_max_pu",
    "voltage_units": "unit area in_service vm_setpoint_pu vm_pu q_before_mvar q_mvar saturated "
    "award_mvar unpaid_mvar sold_mvar offer_per_mvarh offer_cost payment pivotal",
    "voltage_areas": "area scheme outcome steps violations_before violations vm_min_before_pu "
    "vm_min_pu vm_max_pu q_before_mvar q_mvar sold_mvar price_per_mvarh payment pivotal_units "
    "confirmed coordinated overloads_worsened left_overloads past_shortage",
    "voltage_steps": "step round control area bus vm_before_pu vm_pu",
}


@dataclass(frozen=True)
class Settled:
    """Prices are by area, and the rest by unit."""

    auctioned: Auctioned
    prices_per_mvarh: Floats
    sold_mvar: Floats
    payment: Floats
    offer_cost: Floats
    pivotal: Bools


def voltage_tables(
    settings: VoltageControl,
    buses: list[BusLabel],
    units: list[Unit],
    reading: VoltageReading | None,
    settled: Settled | None,
) -> Tables:
    """Without a power flow there is no reading, and no row."""
    found: Tables = {}
    if reading:
        found["voltage_buses"] = _buses(buses, reading)
        found["voltage_units"] = _units(units, reading) | (_sales(settled) if settled else {})
        found["voltage_areas"] = _areas(settings, reading, settled)
        found["voltage_steps"] = _steps(buses, reading)
    tables: Tables = {}
    for name, columns in _COLUMNS.items():
        rows = found.get(name, {})
        blank = [None] * max(map(len, rows.values()), default=0)
        tables[name] = {column: rows.get(column, blank) for column in columns.split()}
    payment = float(settled.payment.sum()) if settled else 0.0
    return tables | {"intervals": one_row(reactive_power_cost=payment)}


def _buses(buses: list[BusLabel], reading: VoltageReading) -> Rows:
    rows: Rows = {
        "bus": [bus.index for bus in buses],
        "name": [bus.name for bus in buses],
        "area": reading.areas,
        "vm_pu": reading.vm_pu,
        "vm_min_pu": [bus.vm_min_pu for bus in buses],
        "vm_max_pu": [bus.vm_max_pu for bus in buses],
    }
    return rows | ({"vm_before_pu": reading.before.vm_pu} if reading.before else {})


def _units(units: list[Unit], reading: VoltageReading) -> Rows:
    own, before = reading.units, reading.before
    rows: Rows = {
        "unit": [unit.name for unit in units],
        "area": [reading.areas[unit.bus] for unit in own],
        "in_service": [unit.running for unit in own],
        "vm_setpoint_pu": [
            unit.setpoint.vm_pu if unit.running and unit.setpoint.q_mvar is None else None
            for unit in own
        ],
        "vm_pu": [reading.vm_pu[unit.bus] for unit in own],
        "q_mvar": [unit.q_mvar for unit in own],
        "saturated": [unit.saturated for unit in own],
    }
    return rows | ({"q_before_mvar": [unit.q_mvar for unit in before.units]} if before else {})


def _sales(settled: Settled) -> Rows:
    offers, q_mvar = settled.auctioned.market.offers, settled.auctioned.q_mvar
    return {
        "award_mvar": q_mvar,
        "unpaid_mvar": offers.unpaid_mvar,
        "sold_mvar": settled.sold_mvar,
        "offer_per_mvarh": offers.marginal_per_mvarh(q_mvar),
        "offer_cost": settled.offer_cost,
        "payment": settled.payment,
        "pivotal": settled.pivotal,
    }


def _areas(settings: VoltageControl, reading: VoltageReading, settled: Settled | None) -> Rows:
    """The buses that no generator reaches are listed only when they break a limit."""
    areas, before, rows = np.array(reading.areas), reading.before, []
    q_mvar = np.array([unit.q_mvar for unit in reading.units])
    for area, outcome in sorted(reading.outcomes.items()):
        if not area and outcome == "idle":
            continue
        buses = areas == area
        units = buses[[unit.bus for unit in reading.units]]
        row: dict[str, Any] = {
            "area": area,
            "scheme": settings.scheme,
            "outcome": outcome,
            "steps": sum(bool(buses[step.bus]) for step in reading.steps),
            "violations": int(buses[reading.broken].sum()),
            "vm_min_pu": np.array(reading.vm_pu)[buses].min(),
            "vm_max_pu": np.array(reading.vm_pu)[buses].max(),
            "q_mvar": q_mvar[units].sum(),
            "coordinated": reading.coordinated,
            "overloads_worsened": len(reading.worsened),
        }
        if before:
            row["violations_before"] = int(buses[before.broken].sum())
            row["vm_min_before_pu"] = np.array(before.vm_pu)[buses].min()
            row["q_before_mvar"] = np.array([unit.q_mvar for unit in before.units])[units].sum()
        # A voltage that the auction, a neighbour or an earlier round has mended.
        if outcome == "idle" and row.get("violations_before"):
            row["outcome"] = "cleared"
        if settled:
            row["coordinated"] |= settled.auctioned.market.joint and not settings.auction.joint
            missed_mvar = np.abs(settled.auctioned.q_mvar - q_mvar)[units].max(initial=0)
            row |= {
                "sold_mvar": settled.sold_mvar[units].sum(),
                "price_per_mvarh": settled.prices_per_mvarh[area],
                "payment": settled.payment[units].sum(),
                "left_overloads": settled.auctioned.leaves_overloads,
                "past_shortage": row["outcome"] == "cleared"
                and bool(buses[settled.auctioned.short_buses].any()),
                "pivotal_units": int(settled.pivotal[units].sum()),
                "confirmed": not row["violations"]
                and bool(missed_mvar <= CONFIRMING_TOLERANCES * settings.auction.tolerance_mvar),
            }
        rows.append(row)
    return {name: [row[name] for row in rows] for name in rows[0]} if rows else {}


def _steps(buses: list[BusLabel], reading: VoltageReading) -> Rows:
    steps = reading.steps
    return {
        "step": list(range(len(steps))),
        "round": [step.round for step in steps],
        "control": [step.control for step in steps],
        "area": [reading.areas[step.bus] for step in steps],
        "bus": [buses[step.bus].index for step in steps],
        "vm_before_pu": [step.before_pu for step in steps],
        "vm_pu": [step.after_pu for step in steps],
    }
