"""The units of a transmission network, and what a market leaves unused of its file."""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandapower as pp

from gridparley.grid import tables
from gridparley.grid.labelling import energised_buses
from gridparley.grid.unit_costs import FileCost, cost_of, priced
from gridparley.scenario.system import Unit

# From here on, a limit in pandapower stands for none.
_UNLIMITED_MW = 1e8
_MOST_LISTED = 5

Element = tuple[str, int]


@dataclass(frozen=True)
class FileUnit:
    """What the network states of one unit."""

    element: str
    index: int
    bus: int
    limits: dict[str, float]
    cost: FileCost
    held_mw: float | None
    """The output of one that the file does not let a market move."""

    def keys(self, entry: dict[str, Any], cost_scale: float = 1.0) -> dict[str, Any]:
        """Its keys under a `[[units]]` entry, which may replace the file's whole cost."""
        cost = {
            key: [[mw, cost_scale * per_mwh] for mw, per_mwh in value]
            if key == "cost_steps"
            else cost_scale * value
            for key, value in self.cost.keys.items()
        }
        if "cost_per_mwh" in entry and ("cost_per_mw2h" in entry or "cost_steps" in cost):
            cost = {}
        limits = self.limits
        if self.held_mw is not None and not entry.keys() & {"p_min_mw", "p_max_mw"}:
            limits = {"p_min_mw": self.held_mw, "p_max_mw": self.held_mw}
            cost = cost if self.cost.keys or self.cost.fault else {"cost_per_mwh": 0.0}
        place = {"element": self.element, "index": self.index, "bus": self.bus}
        return {"cost_per_h": 0.0, "cost_per_mw2h": 0.0} | limits | cost | entry | place


def share_voltage_control(net: Any) -> None:
    """A dispatchable static generator beside a generator becomes one, with its reactive range."""
    holding = net.gen[net.gen.in_service.astype(bool)].groupby("bus").vm_pu.first()
    moving = net.sgen[tables.dispatchable_sgens(net) & net.sgen.bus.isin(holding.index)]
    for index, unit in moving.iterrows():
        limits = unit.reindex(["min_p_mw", "max_p_mw", "min_q_mvar", "max_q_mvar"]).astype(float)
        new = pp.create_gen(
            net,
            unit.bus,
            unit.p_mw,
            holding[unit.bus],
            scaling=unit.scaling,
            in_service=unit.in_service,
            **limits,
        )
        for costs in (net.poly_cost, net.pwl_cost):
            costs.loc[(costs.et == "sgen") & (costs.element == index), ["et", "element"]] = (
                "gen",
                new,
            )
    net.sgen = net.sgen.drop(moving.index)


def file_units(net: Any) -> list[FileUnit]:
    """The generators in service, with the limits and costs that the net gives."""
    units, buses = [], list(energised_buses(net))
    frames = {
        "ext_grid": net.ext_grid,
        "gen": net.gen,
        "sgen": net.sgen[tables.dispatchable_sgens(net)],
    }
    for element, listed in frames.items():
        frame = listed[listed.in_service.astype(bool) & listed.bus.isin(buses)]
        columns = ("min_p_mw", "max_p_mw", "p_mw", "scaling", "controllable")
        rows = np.transpose([tables.numbers(frame, name) for name in columns]).tolist()
        for index, bus, row in zip(frame.index, frame.bus, rows, strict=True):
            low, high, mw, scaling, free = row
            limits = {"p_min_mw": low if low > -_UNLIMITED_MW else 0.0}
            limits |= {"p_max_mw": high} if high < _UNLIMITED_MW else {}
            cost = cost_of(net, element, index)
            held_mw = mw * scaling if element == "gen" and free == 0 else None
            units.append(FileUnit(element, int(index), int(bus), limits, cost, held_mw))
    return units


def units_of(net: Any) -> list[Unit]:
    """The same, as the entries of a scenario that changes none of them."""
    return [Unit.model_construct(**unit.keys({})) for unit in file_units(net)]


def market_notes(net: Any, units: Sequence[Unit]) -> list[str]:
    """What the file states for an optimal power flow, and this market treats otherwise."""
    return [
        f"{_listed(elements)}: {remark}."
        for elements, remark in (*_of_units(net, units), *_of_others(net))
        if elements
    ]


def _of_units(net: Any, units: Sequence[Unit]) -> Iterator[tuple[set[Element], str]]:
    used = {(str(unit.element), unit.index or 0): unit for unit in units}
    stated = {(each.element, each.index): each for each in file_units(net)}
    pairs = [(key, used[key], stated[key]) for key in used.keys() & stated.keys()]
    yield (
        {
            key
            for key, unit, own in pairs
            if (own.cost.keys.get("cost_per_h") and not unit.cost_per_h)
            or (own.cost.keys.get("cost_steps") and not unit.cost_steps)
        },
        "the scenario's cost replaces the file's, with its constant term and any pieces",
    )
    yield (
        {
            key
            for key, unit, own in pairs
            if own.held_mw is not None and unit.p_min_mw == unit.p_max_mw
        },
        "not controllable, so held at p_mw. To free one, give it p_min_mw or p_max_mw in [[units]]",
    )
    yield (
        _where(net, "sgen", tables.numbers(net.sgen, "controllable") == 0) & used.keys(),
        "dispatched for having a cost, though not marked controllable",
    )
    yield (
        {
            key
            for table in ("ext_grid", "gen", "sgen")
            for key in _where(net, table, tables.numbers(net[table], "min_p_mw") <= -_UNLIMITED_MW)
            if key in used and used[key].p_min_mw == 0
        },
        "min_p_mw is unlimited, and 0 stands in. To let one absorb power, give it a p_min_mw",
    )
    yield (
        _with_reactive_range(net, "sgen") & used.keys(),
        "reactive power stays at q_mvar, whatever the dispatch and the reactive limits",
    )
    yield _with_reactive_range(net, "ext_grid"), "the slack is not held to its reactive limits"


def _of_others(net: Any) -> Iterator[tuple[set[Element], str]]:
    running = {
        key
        for table in ("ext_grid", "gen", "sgen", "load", "storage", "dcline")
        for key in _where(net, table, True)
    }
    yield priced(net, reactive=True) & running, "the cost of reactive power is left out"
    movable = {
        key for key in priced(net, reactive=False) & running if key[0] in ("load", "storage")
    }
    for table in ("load", "storage"):
        movable |= _where(net, table, tables.numbers(net[table], "controllable") == 1)
    yield (
        movable | _where(net, "dcline", True),
        "not dispatched, so power follows p_mw, and any cost and range are left out",
    )


def _where(net: Any, table: str, rows: Any) -> set[Element]:
    frame = net[table]
    return {(table, int(index)) for index in frame.index[frame.in_service.to_numpy(bool) & rows]}


def _with_reactive_range(net: Any, table: str) -> set[Element]:
    lowest, highest = tables.reactive_limits_mvar(net[table])
    is_stated = (lowest > -_UNLIMITED_MW) | (highest < _UNLIMITED_MW)
    return _where(net, table, is_stated & ((lowest < highest) | (table == "ext_grid")))


def _listed(elements: Iterable[Element]) -> str:
    names = [f"{table} {index}" for table, index in sorted(elements)]
    more = len(names) - _MOST_LISTED
    return ", ".join(names[:_MOST_LISTED]) + f" and {more} more" * (more > 0)
