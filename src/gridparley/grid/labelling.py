"""Applies a scenario's limits to a net, and describes the net to the rest of the program."""

from typing import Any

import numpy as np
import pandapower as pp
from pandapower.topology import unsupplied_buses

from gridparley.grid import pf_options, ratings, regulators, tables, unused
from gridparley.grid.bands import NO_BAND_PU, apply_limits
from gridparley.grid.layout import BranchLabel, BusLabel, Layout, TapLabel
from gridparley.scenario.placement import Outline
from gridparley.scenario.schema import Limits, Network

_UNRATED_KA = 1000.0
_UNRATED_MVA = 9900.0


def energised_buses(net: Any) -> dict[int, str]:
    dead = unsupplied_buses(net)
    return {
        int(index): name
        for index, name, in_service in zip(
            net.bus.index, tables.names(net.bus), net.bus.in_service, strict=True
        )
        if in_service and index not in dead
    }


def outline_of(net: Any) -> Outline:
    names = energised_buses(net)
    return Outline(
        names,
        _load_kw(net, list(names)),
        list(regulators.regulator_indices(net)),
        notes=_import_notes(net),
        has_controllers=bool(net.controller.in_service.any()),
    )


def _import_notes(net: Any) -> list[str]:
    notes = net.get("import_notes")
    return list(map(str, notes)) if isinstance(notes, list) else []


def _load_kw(net: Any, buses: list[int]) -> dict[int, float]:
    load_kw = tables.load_kva(net, buses).real
    return {bus: kw for bus, kw in zip(buses, load_kw.tolist(), strict=True) if kw > 0}


def apply_settings(
    net: Any, network: Network, limits: Limits, fixed_setpoints: bool = True
) -> None:
    """Write the scenario's limits, scales and regulator settings into the net."""
    apply_limits(net, limits, fixed_setpoints)
    for table in ("sgen", "asymmetric_sgen", "gen", "storage"):
        net[table]["scaling"] = net[table].scaling * network.generation_scale
    for name, changes in network.regulators.items():
        for setting, value in changes.model_dump(exclude_none=True).items():
            net.trafo.at[regulators.regulator_indices(net)[name], regulators.column(setting)] = (
                value
            )


def describe_in_role(net: Any, dispatched: bool) -> Layout:
    """Fit the net's options to its role, and describe it with the notes on that role."""
    notes = pf_options.suit_dispatch(net) if dispatched else []
    layout = describe(net)
    layout.notes += notes + unused.notes_for_role(net, dispatched)
    return layout


def describe(net: Any) -> Layout:
    lowest, highest = (
        dict(zip(net.bus.index, tables.numbers(net.bus, name).tolist(), strict=True))
        for name in ("min_vm_pu", "max_vm_pu")
    )
    buses = [
        BusLabel(
            index=index,
            name=name,
            vm_min_pu=lowest[index] if lowest[index] > NO_BAND_PU[0] else None,
            vm_max_pu=highest[index] if highest[index] < NO_BAND_PU[1] else None,
        )
        for index, name in energised_buses(net).items()
    ]
    branches = [
        label
        for table in (*ratings.BRANCH_TABLES, "switch")
        for label in _branch_labels(net, table)
    ]
    indices = [bus.index for bus in buses]
    generation_kw = tables.fixed_injection_kva(net, indices).real + tables.generator_kw(
        net, indices
    )
    notes = [*_import_notes(net), *net.get("limit_notes", [])]
    if unrated := sum(branch.max_loading_percent is None for branch in branches):
        notes.append(f"{unrated} of {len(branches)} branches have no rating, and cannot overload.")
    if dead := len(net.bus) - len(buses):
        notes.append(f"{dead} of {len(net.bus)} buses have no supply, and are left out.")
    return Layout(
        buses=buses,
        branches=branches,
        taps=[TapLabel(table=table, index=index) for table, index in tables.tap_changers(net)],
        load_kw=sum(_load_kw(net, indices).values()),
        generation_kw=float(generation_kw.sum()),
        solver="",
        notes=notes,
        network_json=pp.to_json(net),
    )


def _branch_labels(net: Any, table: str) -> list[BranchLabel]:
    frame = ratings.rated_switches(net) if table == "switch" else net[table]
    limit = tables.numbers(frame, "max_loading_percent")
    if table == "line":
        rating_ka = tables.numbers(frame, "max_i_ka")
        limit = np.where((rating_ka > 0) & (rating_ka < _UNRATED_KA), limit, np.nan)
    elif table == "trafo":
        limit = np.where(tables.numbers(frame, "sn_mva") < _UNRATED_MVA, limit, np.nan)
    elif table == "switch":
        limit = np.where(limit > 0, limit, 100.0)
    rating_kva = 1e3 * ratings.rating_mva(net, table)
    return [
        BranchLabel(
            table=table,
            index=int(index),
            name=name,
            max_loading_percent=most if most > 0 else None,
            in_service=bool(frame["closed" if table == "switch" else "in_service"][index]),
            rating_kva=kva if most > 0 else None,
        )
        for index, name, most, kva in zip(
            frame.index, tables.names(frame), limit.tolist(), rating_kva.tolist(), strict=True
        )
    ]
