"""What each branch is rated for, in current or in apparent power, and at which of its ends.

Branches are numbered through the lines, the two kinds of transformer, and the rated switches.
"""

from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

from gridparley.arrays import Bools, Floats, Ints
from gridparley.grid.tables import numbers, option

BRANCH_TABLES = ("line", "trafo", "trafo3w")
SWITCHED_TABLES = {"b": "bus", "l": "line", "t": "trafo", "t3": "trafo3w"}
# By end: its name, its block of pandapower's branch rows, and 0 for their from side or 1 for to.
_ENDS = {
    "line": (("from", 0, 0), ("to", 0, 1)),
    "trafo": (("hv", 0, 0), ("lv", 0, 1)),
    "trafo3w": (("hv", 0, 0), ("mv", 1, 1), ("lv", 2, 1)),
}


class Terminals(NamedTuple):
    """Ends of branches. One rated in MVA has the current that carries it at nominal voltage."""

    branch: Ints
    ppc_row: Ints
    side: Ints
    rating_ka: Floats
    in_mva: Bools
    charging_mvar: Floats
    """At 1 pu. It flows through this end, but stands in the net as a shunt at the bus."""


def rated_switches(net: Any) -> Any:
    """The switches with a rating. One that fuses two buses carries no known current."""
    switch = net.switch
    on_branch = (switch.et != "b") | (numbers(switch, "z_ohm") > 0)
    return switch[on_branch & (numbers(switch, "in_ka") > 0)]


def branch_count(net: Any) -> int:
    return sum(len(net[table]) for table in BRANCH_TABLES) + len(rated_switches(net))


def rating_mva(net: Any, table: str) -> Floats:
    """What each branch of a table carries at its rating and its nominal voltage."""
    if table == "switch":
        switches = rated_switches(net)
        return np.sqrt(3) * _bus_kv(net, switches.bus) * numbers(switches, "in_ka")
    frame = net[table]
    if table == "line":
        return np.sqrt(3) * _bus_kv(net, frame.from_bus) * _rating_ka(net, table, "from")
    if table == "trafo":
        return numbers(frame, "sn_mva") * numbers(frame, "df") * numbers(frame, "parallel")
    return numbers(frame, "sn_hv_mva")


def terminals(net: Any) -> Terminals:
    """The rated ends of a solved net's branches."""
    parts = [np.broadcast_arrays(*part) for part in _terminals(net)]
    found = Terminals(*map(np.concatenate, zip(*parts, strict=True)))
    return Terminals._make(column[found.rating_ka > 0] for column in found)


def loading_percent(net: Any) -> Floats:
    """The loading of each branch, from the result tables of `runpp`."""
    return np.concatenate(
        [
            *(_two_ended_percent(net, table) for table in ("line", "trafo")),
            net.res_trafo3w.loading_percent,
            net.res_switch.loading_percent[rated_switches(net).index],
        ]
    ).astype(float)


def _two_ended_percent(net: Any, table: str) -> Floats:
    result = net[f"res_{table}"]
    mva = [
        np.hypot(
            result[f"p_{end}_mw"],
            result[f"q_{end}_mvar"] - _charging_mvar(net, table, end) * result[f"vm_{end}_pu"] ** 2,
        )
        for end, _, _ in _ENDS[table]
    ]
    by_power = 100 * np.maximum(*mva) / rating_mva(net, table)
    return np.where(_in_mva(net, table), by_power, result.loading_percent)


def _charging_mvar(net: Any, table: str, end: str) -> Floats:
    return np.nan_to_num(numbers(net[table], f"charging_{end}_mvar"))


def _terminals(net: Any) -> Iterator[tuple[Any, ...]]:
    lookup, first_branch = net._pd2ppc_lookups["branch"], 0
    switches = rated_switches(net)
    switch_ka = numbers(switches, "in_ka")
    switch_branch = branch_count(net) - len(switches) + np.arange(len(switches))
    for table, ends in _ENDS.items():
        frame = net[table]
        count = np.arange(len(frame))
        on_table = np.flatnonzero(switches.et.map(SWITCHED_TABLES) == table)
        switched = frame.index.get_indexer(switches.element.iloc[on_table])
        for end, block, side in ends:
            rows = lookup.get(table, (0, 0))[0] + block * len(frame) + count
            rated = _rating_ka(net, table, end), _in_mva(net, table)
            yield first_branch + count, rows, side, *rated, _charging_mvar(net, table, end)
            # As in pandapower, a line's switch takes the larger of the line's two currents.
            here = frame[f"{end}_bus"].to_numpy()[switched] == switches.bus.to_numpy()[on_table]
            here |= table == "line"
            at = on_table[here]
            yield switch_branch[at], rows[switched[here]], side, switch_ka[at], False, 0.0
        first_branch += len(frame)
    if "switch" in lookup:
        position = net.switch.index[net._impedance_bb_switches].get_indexer(switches.index)
        at = np.flatnonzero(position >= 0)
        yield switch_branch[at], lookup["switch"][0] + position[at], 0, switch_ka[at], False, 0.0


def _in_mva(net: Any, table: str) -> Bools:
    if table == "line":
        return numbers(net.line, "rated_in_mva") == 1
    return np.full(len(net[table]), option(net, "trafo_loading") == "power")


def _rating_ka(net: Any, table: str, end: str) -> Floats:
    frame = net[table]
    share = 1.0 if table == "trafo3w" else numbers(frame, "df") * numbers(frame, "parallel")
    if table == "line":
        return share * numbers(frame, "max_i_ka")
    mva = numbers(frame, "sn_mva" if table == "trafo" else f"sn_{end}_mva")
    kv = np.where(
        _in_mva(net, table), _bus_kv(net, frame[f"{end}_bus"]), numbers(frame, f"vn_{end}_kv")
    )
    return share * mva / (np.sqrt(3) * kv)


def _bus_kv(net: Any, buses: Any) -> Floats:
    return net.bus.vn_kv[buses].to_numpy(float)
