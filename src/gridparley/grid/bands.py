"""Decides the voltage band of each bus, and the highest loading of each branch."""

from typing import Any

import networkx as nx
import numpy as np

from gridparley.arrays import Bools, Floats
from gridparley.grid import tables
from gridparley.grid.admittance import BRANCH_TABLES
from gridparley.scenario.schema import Limits

_DEFAULT_BAND_PU = (0.95, 1.05)
# pandapower's values for "no limit".
NO_BAND_PU = (0.0, 2.0)
# Buses are as one if their voltages differ by less than this at the rated current, or at the
# most that any switchgear carries.
_JOINED_PU, _MOST_KA = 2e-4, 2.0
_MOST_NAMED = 3


def apply_limits(net: Any, limits: Limits, fixed_setpoints: bool = True) -> None:
    """Write the limits into the net, and what a reader must know of them into `limit_notes`.

    A limit that the scenario leaves open is the net's own, or a default. `fixed_setpoints` is
    false where voltage control may move the generators' voltages.
    """
    stated = [tables.numbers(net.bus, name) for name in ("min_vm_pu", "max_vm_pu")]
    own = np.where(
        np.greater(stated, NO_BAND_PU[0]) & np.less(stated, NO_BAND_PU[1]), stated, np.nan
    )
    band = np.where(np.isnan(own), np.reshape(_DEFAULT_BAND_PU, (2, 1)), own)
    for side, given in enumerate((limits.vm_min_pu, limits.vm_max_pu)):
        band[side] = given or band[side]

    joints = _joints(net)
    slack = net.gen.slack.astype(bool) & net.gen.in_service.astype(bool)
    source_pu = _held_vm_pu(net, joints, [net.ext_grid, net.gen[slack]])
    exempt = (tables.numbers(net.bus, "voltage_exempt") == 1) | ~np.isnan(source_pu)
    chosen = net.bus.index.isin(limits.exempt_buses) & ~exempt
    notes = _looser_voltages(net, own, band, ~exempt & ~chosen)
    if (unbound := chosen & ~np.isnan(own).all(axis=0)).any():
        notes.append(
            f"The scenario lifts the network's own voltage limits at {_buses(net, unbound)}."
        )

    holders = [tables.voltage_holding_devices(net), *[net.gen] * fixed_setpoints]
    generator_pu = _held_vm_pu(net, joints, holders)
    generator_pu[exempt | chosen] = np.nan
    for holder, held_pu in (("A source", source_pu), ("A generator", generator_pu)):
        notes += _held_outside(net, holder, held_pu, band, limits.tolerance_vm_pu)
    band = np.array([np.fmin(band[0], generator_pu), np.fmax(band[1], generator_pu)])
    net.bus["min_vm_pu"], net.bus["max_vm_pu"] = np.where(
        exempt | chosen, np.reshape(NO_BAND_PU, (2, 1)), band
    )

    for table in BRANCH_TABLES:
        key = "trafo_loading_percent" if "trafo" in table else "line_loading_percent"
        stated_percent = tables.numbers(net[table], "max_loading_percent")
        own_percent = np.where(stated_percent > 0, stated_percent, 100.0)
        given = getattr(limits, key)
        net[table]["max_loading_percent"] = given or own_percent
        if given and (own_percent < given).any():
            notes.append(
                f"The scenario's limits are looser than the network's own: {key} is {given:g}, "
                f"where the network allows {own_percent.min():g} %."
            )
    net["limit_notes"] = list(dict.fromkeys(notes))


def _joints(net: Any) -> Any:
    """The graph of closed switches and lines, weighted by the most voltage that each can drop."""
    switches = net.switch[(net.switch.et == "b") & net.switch.closed.astype(bool)]
    opened = net.switch.element[(net.switch.et == "l") & ~net.switch.closed.astype(bool)]
    lines = net.line[net.line.in_service.astype(bool) & ~net.line.index.isin(opened)]
    line_ohm = np.hypot(lines.r_ohm_per_km, lines.x_ohm_per_km) * lines.length_km
    graph = nx.MultiGraph()
    graph.add_nodes_from(net.bus.index)
    for one, other, ohm, rated_ka in (
        (switches.bus, switches.element, tables.numbers(switches, "z_ohm"), np.nan),
        (lines.from_bus, lines.to_bus, line_ohm.to_numpy(), tables.numbers(lines, "max_i_ka")),
    ):
        ka = np.where(np.greater(rated_ka, 0), np.fmin(rated_ka, _MOST_KA), _MOST_KA)
        drop_pu = np.sqrt(3) * np.nan_to_num(ohm) * ka / net.bus.vn_kv[one].to_numpy()
        graph.add_weighted_edges_from(zip(one, other, np.abs(drop_pu), strict=True))
    return graph


def _held_vm_pu(net: Any, joints: Any, holders: list[Any]) -> Floats:
    """By bus: the setpoint of the holder to which it is joined, or NaN."""
    held = {
        bus: float(each.vm_pu)
        for frame in holders
        for each in frame[frame.in_service.astype(bool)].itertuples()
        for bus in nx.single_source_dijkstra_path_length(joints, each.bus, _JOINED_PU)
    }
    return np.array([held.get(bus, np.nan) for bus in net.bus.index])


def _held_outside(
    net: Any, holder: str, held_pu: Floats, band: Floats, tolerance_pu: float
) -> list[str]:
    beyond_pu = np.nan_to_num(np.maximum(band[0] - held_pu, held_pu - band[1]))
    if not (outside := beyond_pu > tolerance_pu).any():
        return []
    worst = beyond_pu.argmax()
    return [
        f"{holder}'s own setpoint lies outside the voltage limits at {_buses(net, outside)} "
        f"({'at worst ' * int(outside.sum() > 1)}{held_pu[worst]:.5g} pu, against "
        f"{band[0, worst]:g} to {band[1, worst]:g}). No market can change that, so it is not "
        "counted as a violation."
    ]


def _looser_voltages(net: Any, own: Floats, band: Floats, limited: Bools) -> list[str]:
    return [
        f"The scenario's limits are looser than the network's own: {key} is "
        f"{band[side, looser][0]:g}, where the network allows {tightest(own[side, looser]):g} pu "
        f"({_buses(net, looser)})."
        for side, (key, sign, tightest) in enumerate(
            (("vm_min_pu", -1, max), ("vm_max_pu", 1, min))
        )
        if (looser := limited & (sign * (band[side] - own[side]) > 1e-9)).any()
    ]


def _buses(net: Any, which: Bools) -> str:
    frame = net.bus[which]
    if len(frame) > _MOST_NAMED:
        return f"{len(frame)} buses"
    names = [name or str(at) for at, name in zip(frame.index, tables.names(frame), strict=True)]
    return f"bus{'es' * (len(names) > 1)} {', '.join(names)}"
