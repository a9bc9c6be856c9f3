"""Completes a system's units from the network's generators and the scenario's entries."""

from collections import Counter
from typing import TYPE_CHECKING, Any

from gridparley.prepare.preparation import Preparation
from gridparley.scenario.checks import Findings
from gridparley.scenario.placement import Outline
from gridparley.scenario.schema import MARKET, NATIVE_LOAD, OPERATOR
from gridparley.scenario.system import System, Unit

if TYPE_CHECKING:
    from gridparley.grid.units import FileUnit

# For a unit with no ramp of its own: a share of its capacity each minute.
_RAMP_SHARE = 0.05


def complete_units(
    preparation: Preparation[System], outline: Outline, places: dict[str, str]
) -> Findings:
    """Fills `places` with those of the units that have an entry, by name."""
    from gridparley.grid.units import file_units, market_notes, share_voltage_control

    system = preparation.scenario
    share_voltage_control(outline.net)
    stated = file_units(outline.net)
    if [unit.element for unit in stated].count("ext_grid") != 1 or outline.net.gen.slack.any():
        yield (
            "transmission.source",
            "needs exactly one external grid as its slack. Make the others generators.",
        )
    entries = [{"name": name} for name in _default_names(stated, outline)]
    for at, given in enumerate(system.units):
        try:
            wanted = given.model_dump(include={"element", "index"}, exclude_none=True)
            wanted |= {} if given.bus is None else {"bus": outline.find_bus(given.bus)}
        except ValueError as error:
            yield f"units.{at}.bus", str(error)
            continue
        found = [
            entry
            for unit, entry in zip(stated, entries, strict=True)
            if wanted.items() <= vars(unit).items()
        ]
        if len(found) == 1:
            found[0] |= {
                key: value
                for key, value in given
                if key in given.model_fields_set and value is not None
            }
            places[found[0]["name"]] = f"units.{at}"
        else:
            listed = ", ".join(
                f"{each.element} {each.index} at bus {outline.bus_names.get(each.bus)}"
                for each in stated
            )
            yield (
                f"units.{at}",
                f"matches {len(found)} generators. Give bus, or element and index: {listed}.",
            )
    units, taken = [], {MARKET, OPERATOR, NATIVE_LOAD}
    for unit, entry in zip(stated, entries, strict=True):
        keys = unit.keys(entry, system.wholesale.cost_scale)
        which = f"{unit.element} {unit.index} ('{keys['name']}')"
        if fault := _fault_in(keys, which, unit.cost.fault, system):
            yield "units", fault
        if keys["name"] in taken or "/" in keys["name"]:
            yield "units", f"{which} needs a name of its own, without a slash."
        taken.add(keys["name"])
        size_mw = max(keys.get("p_max_mw", 0), -keys["p_min_mw"])
        # A load can be switched off at once, or firm load would be shed while it ramps down.
        share = _RAMP_SHARE if keys.get("p_max_mw", 0) > 0 else 1.0
        keys.setdefault("ramp_mw_per_min", share * size_mw or 1.0)
        units.append(Unit.model_construct(**keys))
    preparation.update(units=units)
    outline.notes.extend(market_notes(outline.net, units))


def _default_names(units: list["FileUnit"], outline: Outline) -> list[str]:
    at_bus = Counter(unit.bus for unit in units)
    return [
        f"unit-{outline.bus_names.get(unit.bus) or unit.bus}".replace("/", "-")
        + f"-{unit.element}{unit.index}" * (at_bus[unit.bus] > 1)
        for unit in units
    ]


def _fault_in(keys: dict[str, Any], which: str, cost_fault: str, system: System) -> str | None:
    if cost_fault and "cost_per_mwh" not in keys:
        return (
            f"the network's cost of {which} {cost_fault}. "
            "Correct it, or give its cost_per_mwh in a [[units]] entry."
        )
    if missing := [key for key in ("p_max_mw", "cost_per_mwh") if key not in keys]:
        return f"the network gives {which} no {' or '.join(missing)}. Add a [[units]] entry for it."
    if keys["p_min_mw"] > keys["p_max_mw"]:
        return f"{which} has p_min_mw above p_max_mw. Correct one."
    if (steps := keys.get("cost_steps")) and steps[0][1] < keys["cost_per_mwh"]:
        return f"{which} has cost_steps below its cost_per_mwh. Costs must rise; correct one."
    if keys["p_max_mw"] < 0 and (system.frequency or system.customer_auction):
        return (
            f"{which} always draws power, which [frequency] and [customer_auction] do not "
            "model. Give it a p_max_mw of 0, or make it a load."
        )
    return None
